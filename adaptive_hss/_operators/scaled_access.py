"""Products and entries of diag(r) A diag(c), from those of A."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._dense import Batch, Blocks
from .._types import Array, Indices, Reals
from .access import Access
from .border import BorderScaling
from .bordered_access import with_orthogonal_constraints
from .multiplier import Multiplier, Product
from .readers import Entries, Reader, Request
from .scaling import Scaling, Units, diagonals
from .sketches import Sketch


def scaled(A: Access, scaling: Scaling) -> Access:
    if isinstance(scaling, BorderScaling):
        return with_orthogonal_constraints(A, scaling)
    if A.transformable is not None:
        return replace(A.transformable.scaled(A, scaling), scaling=scaling)
    return replace(
        A,
        multiplier=_ScaledMultiplier(A.multiplier, scaling),
        reader=None if A.reader is None else _ScaledReader(A.reader, scaling),
        symmetry=A.symmetry if scaling.keeps_symmetry else "general",
        scaling=scaling,
        array=None,
        low_rank=None,
        rebind=None,
    )


def scaled_entries(entries: Entries, scaling: Scaling | None) -> Entries:
    """Collective, but the result is not."""
    if scaling is None:
        return entries
    whole = scaling.whole()  # as the points are
    return lambda I, J: whole.rows[I, None] * entries(I, J) * whole.columns[J]


class _ScaledMultiplier:
    def __init__(self, inner: Multiplier, scaling: Scaling) -> None:
        self.inner, self.scaling, self.rows, self.panel = inner, scaling, inner.rows, inner.panel

    def run(self, products: Sequence[Product]) -> None:
        r, c = diagonals(self.scaling, self.rows)

        def weighted(vectors: Array | Sketch, side: int, local: Units) -> Array | Sketch:
            if isinstance(vectors, Sketch):
                return replace(vectors, weights=lambda I: _at(self.scaling, [I])[0][:, side])
            return local @ vectors

        forward = [
            Product(weighted(p.vectors, 1, c), p.forward) for p in products if p.forward is not None
        ]
        adjoint = [
            Product(weighted(p.vectors, 0, r), adjoint=p.adjoint)
            for p in products
            if p.adjoint is not None
        ]
        self.inner.run(forward + adjoint)
        for last, side in ((r, forward), (c, adjoint)):
            for product in side:
                product.output[...] = last @ product.output


@dataclass(frozen=True)
class _ScaledReader:
    inner: Reader
    scaling: Scaling

    def block(self, I: Indices, J: Indices) -> Array:
        rows, columns = (self.scaling.layout.at(self.scaling.pairs, index) for index in (I, J))
        return _scaled(self.inner.block(I, J), rows, columns)

    def own_block(self, I: Indices, J: Indices) -> Array:
        return _scaled(self.inner.own_block(I, J), *_at(self.scaling, [I, J]))

    def read(self, requests: Sequence[Request]) -> list[Blocks]:
        batches = [index for request in requests for index in (request.I, request.J)]
        pairs = _at(self.scaling, [np.concatenate(list(batch))[:, 0] for batch in batches])
        tables = [_by_node(pairs[i][:, i % 2], batch) for i, batch in enumerate(batches)]
        return [
            blocks.T.scaled_rows(c).T.scaled_rows(r)
            for blocks, r, c in zip(
                self.inner.read(requests), tables[::2], tables[1::2], strict=True
            )
        ]

    def finish_sweep(self) -> None:
        self.inner.finish_sweep()


def _at(scaling: Scaling, wanted: Sequence[Indices]) -> list[Array]:
    """Collective: r and c side by side, for each of this rank's sets of unknowns."""
    return scaling.layout.fetch(scaling.pairs, wanted)


def _scaled(block: Array, rows: Array, columns: Array) -> Array:
    return (rows[:, :1] * block * columns[:, 1]).astype(block.dtype)


def _by_node(values: Reals, index: Batch) -> Reals:
    table = np.ones((len(index), max(index.m.max(), 1)))
    table[np.arange(table.shape[1]) < index.m[:, None]] = values
    return table
