"""A sparse factored inverse of a kernel matrix, in linear memory: Vecchia's approximation.

With the points ordered from coarse to fine, a row of the inverse Cholesky factor is small except at
the nearest earlier points. Only those are kept, and the row is taken from the inverse factor of
their principal block B. The inverse of A is then a sum over the supernodes, of the terms

    Z* W = X[:, S] inv(X[S, S]) X[S, :],    X = inv(B),

where S is the supernode's own points. That needs no symmetry, so it also serves an integral
equation of the first kind. For a positive definite B, Z = W is the last rows of its inverse factor.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._hss.shifted import Shift
from ..._native.batch import Batch
from ..._native.scatter import add_to_rows
from ..._operators.readers import Entries
from ..._operators.smooth.boxes import Boxes
from ..._parallel.blas import blas_threads
from ..._parallel.row_exchange import RowExchange
from ..._parallel.rows import RowLayout
from ..._parallel.threads import Workers
from ..._parallel.vectors import apply_promoted
from ..._types import Array, DType, Indices
from .supernodes import SUPERNODE_SIZE, Supernode, supernodes

BLOCK_ENTRIES = 2**19  # of the principal blocks that a task factors
TASKS_PER_THREAD = 8  # whose results wait to be added


def sparse_inverse(
    entries: Entries,
    boxes: Boxes,
    shift: Shift,
    is_hermitian: bool,
    rows: RowLayout,
    workers: Workers,
    seed: int,
    neighbours: int = 30,
) -> SparseInverse | None:
    """Collective. None if a block of A + diag(shift) is singular, or Hermitian and not definite.

    Every rank has all the boxes, and a vector shift on its `rows`. Each factor has about
    2 `neighbours` + 16 entries for a point, in double precision, and the ranks divide them.
    """
    team, is_needed = rows.team, np.zeros(rows.n, bool)
    with team.agreement():
        dtype = np.result_type(entries(np.arange(1), np.arange(1)), shift, np.float64)
    nodes = supernodes(boxes, neighbours, workers, seed, team)
    for node in nodes:
        is_needed[node.pattern] = True
    exchange = rows.fetching(needed := np.flatnonzero(is_needed))
    shifts = exchange.forward(np.full(rows.count, shift, dtype)[:, None])

    def factor(group: Sequence[Supernode]) -> _Terms:
        patterns, sizes = [I for I, _ in group], np.array([node.size for node in group])
        B = Batch.of([np.array(entries(I, I), dtype, order="F") for I in patterns], dtype)
        index, ends = needed.searchsorted(np.concatenate(patterns)), np.cumsum(B.m)
        B.add_column_to_diagonal(Batch.row_blocks(shifts[index], ends - B.m, ends))
        return _Terms(index, *(_by_cholesky if is_hermitian else _by_lu)(B, sizes))

    # Neither the groups nor the rounding depend on the number of threads.
    count, terms = max(BLOCK_ENTRIES // (2 * neighbours + SUPERNODE_SIZE) ** 2, 1), None
    with team.agreement(), suppress(_Breakdown), blas_threads(1):
        terms = workers.map(factor, [nodes[i : i + count] for i in range(0, len(nodes), count)])
    if team.sum(int(terms is None)) or terms is None:
        return None
    return SparseInverse(terms, dtype, exchange, workers)


@dataclass(frozen=True)
class _Terms:
    """Those of a group of supernodes."""

    index: Indices  # their patterns, one after another, among the rows that this rank fetches
    Z: Batch
    W: Batch

    def __reduce__(self) -> tuple[Any, ...]:
        return _terms_of, (self.index, list(self.Z), list(self.W))

    def times(self, r: Array) -> Array:
        """What they add to the rows `index`. Both arrays are row-major."""
        x, ends = np.asfortranarray(r.take(self.index, axis=0)), np.cumsum(self.W.n)
        parts = Batch.row_blocks(x, ends - self.W.n, ends)
        parts.add_product(self.Z.H, self.W @ parts, 1, 0)
        return np.ascontiguousarray(x)


def _terms_of(index: Indices, *factors: list[Array]) -> _Terms:
    return _Terms(index, *(Batch.of(blocks, blocks[0].dtype) for blocks in factors))


@dataclass(frozen=True)
class SparseInverse:
    terms: list[_Terms]  # this rank's
    dtype: DType
    exchange: RowExchange  # to the rows that they read
    workers: Workers

    def __call__(self, r: Array) -> Array:
        """Collective."""
        return apply_promoted(self._times, self.dtype, r, "b").astype(r.dtype, copy=False)

    def _times(self, r: Array) -> Array:
        r = np.ascontiguousarray(self.exchange.forward(r))
        sums, step = np.zeros_like(r), TASKS_PER_THREAD * self.workers.threads
        for first in range(0, len(self.terms), step):
            some = self.terms[first : first + step]
            products = self.workers.map(partial(_Terms.times, r=r), some)
            for terms, product in zip(some, products, strict=True):
                add_to_rows(sums, terms.index, product)
        return self.exchange.summed_back(np.asfortranarray(sums))


class _Breakdown(Exception):
    """Raised in a task, so that the tasks that have not begun are dropped."""


def _by_cholesky(B: Batch, sizes: Indices) -> tuple[Batch, Batch]:
    if (B.diagonal(-1).real < 0).all():  # a negative definite A has the inverse -W* W
        W, _ = _by_cholesky(_negated(B), sizes)
        return _negated(W), W
    L, definite = B.cholesky()
    if not definite.all() or not np.isfinite(L.diagonal(1)).all():
        raise _Breakdown
    W = _last_rows_of_identity(L, sizes).solve_triangular(L, lower=True, right=True)
    return W, W


def _negated(X: Batch) -> Batch:
    return X.scaled_rows(np.full((len(X), X.m.max()), -1.0))


def _by_lu(B: Batch, sizes: Indices) -> tuple[Batch, Batch]:
    E = _last_rows_of_identity(B, sizes).H.copy()
    rows, columns = _solved(B.H.copy(), E).H.copy(), _solved(B, E)
    return columns.H, _solved(columns.rows(columns.m - sizes).copy(), rows)


def _last_rows_of_identity(B: Batch, sizes: Indices) -> Batch:
    rows = B.zeros(sizes, B.n)
    rows.columns(B.n - sizes).add_to_diagonal(1)
    return rows


def _solved(B: Batch, X: Batch) -> Batch:
    """inv(B) X. It overwrites B."""
    order, LU = B.lu()
    pivots = LU.diagonal(1)
    if not (np.isfinite(pivots).all() and pivots.all()):
        raise _Breakdown
    X = X.take_rows(order).solve_triangular(LU, lower=True, unit=True)
    return X.solve_triangular(LU, lower=False)
