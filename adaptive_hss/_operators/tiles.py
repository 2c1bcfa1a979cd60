"""The multiplier for matrices that are read or evaluated tile by tile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from .. import _arguments as arguments
from .._parallel.blas import blas_threads
from .._parallel.peers import exchange
from .._parallel.rows import RowLayout, even_offsets
from .._parallel.threads import Workers
from .._types import Array, Symmetry
from .array_product import add_product
from .multiplier import Product
from .sketches import Sketch, SparseRows, SparseSign

EVALUATED_TILE = 768
STORED_TILE = 2560

Tiles = Callable[[slice, slice], Array]
_Vectors = Array | SparseRows


@dataclass(frozen=True)
class _Update:
    """out += A x for a block of A, or out += A^T x."""

    out: Array
    x: _Vectors
    transposed: bool


@dataclass(frozen=True)
class TileMultiplier:
    """Each rank takes its own rows of A, against the vectors of the next rank, and so on in a ring.

    Every tile serves all products, forward and adjoint, before it is dropped. With `mirror`, a
    tile also stands for its mirror image, so half of A is never evaluated.
    """

    rows: RowLayout
    workers: Workers
    tile: Tiles
    stored: bool  # tiles are views, so their size costs nothing
    thread_safe: bool = True
    mirror: Symmetry | None = None
    panel: None = None

    @property
    def is_mirrored(self) -> bool:
        return self.mirror in ("symmetric", "hermitian")

    def keeping_tiles(self) -> Self:
        """One that evaluates each of this rank's tiles only once."""
        kept: dict[tuple[int, ...], Array] = {}

        def tile(I: slice, J: slice) -> Array:
            if (key := (I.start, I.stop, J.start, J.stop)) not in kept:
                kept[key] = self.tile(I, J)
            return kept[key]

        return replace(self, tile=tile)

    def run(self, products: Sequence[Product]) -> None:
        if not (self.stored and products[0].forward is None):
            self._run(self.tile, products)
            return
        # Taken as products with the transpose, adjoint products need no sum over ranks.
        flipped = [
            Product(
                p.vectors if isinstance(p.vectors, Sketch) else p.vectors.conj(),
                p.adjoint,
                p.forward,
            )
            for p in products
        ]
        self._run(lambda I, J: self.tile(J, I).T, flipped)
        outputs = [out for p in products for out in p.outputs if out.dtype.kind == "c"]
        self.workers.map_columns(lambda out: np.conjugate(out, out=out), outputs)

    def _run(self, tiles: Tiles, products: Sequence[Product]) -> None:
        team = self.rows.team
        mirrored = self.is_mirrored and all(product.adjoint is None for product in products)
        conjugate = not (mirrored and self.mirror == "symmetric")  # A* x = conj(A^T conj(x))
        mine = [self._vectors(product, 0) for product in products]
        self.workers.map_columns(lambda out: out.fill(0), [a for p in products for a in p.outputs])
        failure = None
        for step in range(team.size // 2 + 1 if mirrored else team.size):
            owner, updates, partial_sums = (team.rank + step) % team.size, [], []
            for product, own in zip(products, mine, strict=True):
                if product.forward is not None:
                    x = self._vectors(product, step) if step else own
                    updates.append(_Update(product.forward, x, False))
                if mirrored or product.adjoint is not None:
                    out = product.output if product.adjoint is None else product.adjoint
                    span = self.rows.span(owner)
                    part = np.zeros((span.stop - span.start, out.shape[1]), out.dtype, order="F")
                    x = own.conj() if conjugate and isinstance(own, np.ndarray) else own
                    updates.append(_Update(part, x, True))
                    partial_sums.append((part, out))
            try:
                if failure is None:
                    self._sweep_block(tiles, owner, updates, mirrored)
            except Exception as error:
                failure = error  # the other ranks need this one until the pass ends
            for part, out in partial_sums:
                part = self._passed(part, step, team.rank)
                out += np.conjugate(part, out=part) if conjugate else part
        team.agree(failure)

    def _vectors(self, product: Product, step: int) -> _Vectors:
        """Those of the rank that is `step` ahead."""
        vectors, owner = product.vectors, (self.rows.team.rank + step) % self.rows.team.size
        if not isinstance(vectors, Sketch):
            return self._passed(vectors, -step, owner)
        index = np.arange(*self.rows.offsets[owner : owner + 2])
        if isinstance(vectors, SparseSign):
            return vectors.pattern(index)
        return vectors.draw(index, arguments.real_dtype(product.output.dtype), self.workers)

    def _passed(self, x: Array, step: int, owner: int) -> Array:
        """Send x to the rank that is `step` ahead, for the rows of `owner` from the one behind."""
        if not step:
            return x
        team, span = self.rows.team, self.rows.span(owner)
        ahead, behind = (team.rank + step) % team.size, (team.rank - step) % team.size
        arrived = np.empty((span.stop - span.start, x.shape[1]), x.dtype, order="F")
        exchange(team, {ahead: x.T}, {behind: arrived.T})
        return arrived

    def _sweep_block(self, read: Tiles, owner: int, updates: list[_Update], mirrored: bool) -> None:
        team, height, width = self.rows.team, self.rows.mine, self.rows.span(owner)
        top, left = height.start, width.start
        if mirrored and 2 * (owner - team.rank) == team.size:  # both ranks come to this block
            height = slice(top, (top + height.stop) // 2)
        elif mirrored and 2 * (team.rank - owner) == team.size:
            width = slice((left + width.stop) // 2, width.stop)
        one_way = not any(update.transposed for update in updates)
        size = STORED_TILE if self.stored else EVALUATED_TILE
        rows = self._cut(height, size // 2 if one_way and self.stored else size)
        columns = self._cut(width, 8 * size if one_way and self.stored else size)

        def visit(position: tuple[int, int]) -> None:
            I, J = rows[position[0]], columns[position[1]]
            tile = read(I, J)
            i, j = slice(I.start - top, I.stop - top), slice(J.start - left, J.stop - left)
            for update in updates:
                if not update.transposed:
                    add_product(update.out[i], tile, update.x[j])
                elif not (mirrored and I == J):
                    add_product(update.out[j], tile.T, update.x[i])

        def wanted(i: int, j: int) -> bool:
            # Of each mirror pair one tile is kept, in a chequered pattern that evens out the work.
            has_mirror = mirrored and owner == team.rank and i != j
            return not has_mirror or (i < j) == ((i + j) % 2 == 0)

        # The tiles of a round share no output rows, so threads need no lock and sums keep order.
        rounds = len(columns) if one_way else max(len(rows), len(columns))
        for shift in range(rounds):
            diagonal = [(i, (i + shift) % rounds) for i in range(len(rows))]
            tiles = [(i, j) for i, j in diagonal if j < len(columns) and wanted(i, j)]
            if self.thread_safe:
                self.workers.map(visit, tiles)
            else:
                with blas_threads(self.workers.threads):
                    for position in tiles:
                        visit(position)

    @staticmethod
    def _cut(span: slice, longest: int) -> list[slice]:
        length = span.stop - span.start
        edges = span.start + even_offsets(length, max(-(-length // longest), 1))
        return [slice(int(start), int(stop)) for start, stop in pairwise(edges) if stop > start]
