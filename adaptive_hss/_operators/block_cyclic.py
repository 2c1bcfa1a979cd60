"""A dense matrix that is spread over the ranks. It is sampled and read where it lies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _arguments as arguments
from .._dense import SharedBlock
from .._parallel.blas import blas_threads
from .._parallel.grid_matrix import GridMatrix
from .._parallel.layout import Consecutive, Selection, shares
from .._parallel.redistribute import Redistribution, move
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array
from .access import Access, Cost, Origin, Stored
from .array_product import add_product
from .grid_entries import grid_entries
from .multiplier import Product
from .panels import PanelMultiplier
from .readers import CollectiveReader
from .sketches import Sketch, SparseSign
from .tiles import STORED_TILE

PANEL = 256


def block_cyclic_access(A: GridMatrix, team: Team, workers: Workers) -> Access:
    if A.grid.team is not team:
        raise ValueError("A is distributed over other ranks than those of comm")
    rows = RowLayout.even(team, arguments.square_size("A", A.shape))
    multiplier = _GridMultiplier(A, rows, workers)
    reader = CollectiveReader(partial(grid_entries, A), A.dtype, team)
    cost, origin = Cost.COLUMN_MAJOR_PASS, Origin.SCALAPACK

    def stored() -> list[Stored]:
        return [Stored(A.local, (A.held(0), A.held(1)))]

    return Access(A.dtype, multiplier, reader, workers, cost=cost, products=origin, stored=stored)


class _GridMultiplier:
    """PDGEMM, as in the paper. But it cannot spare the zeros of a sparse sketch."""

    panel = PANEL

    def __init__(self, A: GridMatrix, rows: RowLayout, workers: Workers) -> None:
        self.rows, self._A, self._workers = rows, A, workers
        self._moves: dict[int, Redistribution] = {}  # by the number of columns
        self._sums = [_Sum.along(A, axis, rows) for axis in (0, 1)]

    def run(self, products: Sequence[Product]) -> None:
        if not any(isinstance(product.vectors, SparseSign) for product in products):
            PanelMultiplier(self.rows, self._workers, self._pdgemm, PANEL).run(products)
            return
        for product in products:
            assert isinstance(product.vectors, Sketch)
            for axis, out in enumerate((product.forward, product.adjoint)):
                if out is not None:
                    self._sample_in_place(product.vectors, axis, out)

    def _pdgemm(self, x: Array, y: Array | None, z: Array | None) -> None:
        A, width = SharedBlock.of(self._A), x.shape[1]
        X = A.empty(self.rows.n, width)
        if width not in self._moves:
            self._moves[width] = X.matrix.to(self.rows.layout(width))
        X.matrix.take(self._moves[width].backward(x, A.dtype))
        for out, factor in ((y, A), (z, A.H)):
            if out is not None:
                with blas_threads(self._workers.threads):
                    out[...] = self._moves[width].forward((factor @ X).matrix.local, A.dtype)

    def _sample_in_place(self, sketch: Sketch, axis: int, out: Array) -> None:
        """Each rank draws the rows of R that its own part of A meets. R is real."""
        local, index = self._A.local.T if axis else self._A.local, self._A.held(1 - axis)
        R = (
            sketch.pattern(index)
            if isinstance(sketch, SparseSign)
            else sketch.draw(index, arguments.real_dtype(out.dtype), self._workers)
        )
        part = np.zeros((len(local), sketch.width), out.dtype, order="F")
        spans = self._workers.spans(len(local), STORED_TILE // 2) if local.size else []
        self._workers.map(lambda span: add_product(part[span], local[span], R), spans)
        self._sums[axis](part, out)
        if axis:
            np.conjugate(out, out=out)


@dataclass(frozen=True)
class _Sum:
    """Adds up what the ranks of each process row (or column) have, into consecutive rows."""

    team: Team
    sent: dict[int, Selection]
    received: dict[int, Selection]

    @classmethod
    def along(cls, A: GridMatrix, axis: int, rows: RowLayout) -> _Sum:
        team, own, blocks = rows.team, A.axes[axis], Consecutive(rows.offsets)
        ranks = np.reshape(A.grid.ranks, A.grid.shape).swapaxes(0, axis)
        sent = shares(own, A.grid.position[axis], blocks)
        received = {
            int(peer): places
            for line, places in shares(blocks, team.rank, own).items()
            for peer in ranks[line]
        }
        return cls(team, sent, received)

    def __call__(self, part: Array, out: Array) -> None:
        out[...], columns = 0, slice(0, out.shape[1])
        sent, received = (
            {p: (i, columns) for p, i in s.items()} for s in (self.sent, self.received)
        )
        move(self.team, part, sent, out, received, add=True)
