"""Products and entries of diag(r) A diag(c), from those of A."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._dense import Batch, Blocks
from .._mapping import Mapping
from .._types import Array, Indices, Reals
from .access import Access, Multiplier, Product
from .readers import Entries, Request
from .scaling import Diagonal, Scaling, diagonals
from .sketches import Sketch


def scaled(A: Access, scaling: Scaling) -> Access:
    if A.structure is not None:
        return replace(A.structure.scaled(A, scaling), scaling=scaling)
    return replace(
        A,
        multiplier=_ScaledMultiplier(A.multiplier, scaling),
        reader=None if A.reader is None else _ScaledReader(A.reader, scaling),
        symmetry=A.symmetry if scaling.keeps_symmetry else "general",
        scaling=scaling,
        array=None,
        rebind=None,
    )


def scaled_entries(entries: Entries, scaling: Scaling | None) -> Entries:
    if scaling is None:
        return entries
    return lambda I, J: scaling.rows[I, None] * entries(I, J) * scaling.columns[J]


class _ScaledMultiplier:
    def __init__(self, inner: Multiplier, scaling: Scaling) -> None:
        self.inner, self.scaling, self.rows, self.panel = inner, scaling, inner.rows, inner.panel

    def run(self, products: Sequence[Product]) -> None:
        r, c = diagonals(self.scaling, self.rows)

        def weighted(vectors: Array | Sketch, whole: Reals, local: Diagonal) -> Array | Sketch:
            if isinstance(vectors, Sketch):
                return replace(vectors, weights=whole)
            return local @ vectors

        forward = [
            Product(weighted(p.vectors, self.scaling.columns, c), p.forward)
            for p in products
            if p.forward is not None
        ]
        adjoint = [
            Product(weighted(p.vectors, self.scaling.rows, r), adjoint=p.adjoint)
            for p in products
            if p.adjoint is not None
        ]
        self.inner.run(forward + adjoint)
        for last, side in ((r, forward), (c, adjoint)):
            for product in side:
                product.output[...] = last @ product.output


@dataclass(frozen=True)
class _ScaledReader:
    inner: Any  # a `Reader`, or the `LevelReader` that it gave
    scaling: Scaling

    def block(self, I: Indices, J: Indices) -> Array:
        block = self.inner.block(I, J)
        return (self.scaling.rows[I, None] * block * self.scaling.columns[J]).astype(block.dtype)

    def for_tree(self, mapping: Mapping) -> _ScaledReader:
        return _ScaledReader(self.inner.for_tree(mapping), self.scaling)

    def read(self, requests: Sequence[Request]) -> list[Blocks]:
        r, c = self.scaling.rows, self.scaling.columns
        return [
            blocks.T.scaled_rows(_at(c, request.J)).T.scaled_rows(_at(r, request.I))
            for request, blocks in zip(requests, self.inner.read(requests), strict=True)
        ]

    def finish_sweep(self) -> None:
        self.inner.finish_sweep()


def _at(values: Reals, index: Batch) -> Reals:
    """The values at each node's indices, one node to a row."""
    table = np.ones((len(index), max(index.m.max(), 1)))
    for row, positions in zip(table, index, strict=True):
        row[: len(positions)] = values[positions[:, 0]]
    return table
