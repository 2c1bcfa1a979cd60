"""RS-Incrementing: extend a QR of the samples block by block, until a criterion is met.

The criteria read only the norms of what a new block has outside the range of the earlier ones, and
the diagonal of R. So any QR gives the same verdict.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np

from ..._dense import Blocks, GrowingStore
from ..._dense.ledger import Ledger
from ..._group import Group
from ..._mapping import Mapping
from ..._types import Array, Indices, Reals
from ..tolerances import Cut
from .criteria import Criterion

PANEL = 32  # reflectors that are applied together


class RangeFinder:
    """One side's QR factors, kept from one round of sampling to the next."""

    def __init__(self, mapping: Mapping, criterion: Criterion, ledger: Ledger) -> None:
        count, self._criterion, self._ledger = len(mapping.tree), criterion, ledger
        self._Q, self._T = GrowingStore(count), GrowingStore(count)
        self._done, self._first_pivot = np.zeros(count, bool), np.zeros(count)

    def has_range(self, group: Group, S: Blocks, cut: Cut, edges: Sequence[int]) -> Array:
        """Take in the blocks of columns between `edges`; return the nodes that have enough."""
        done = self._done
        # A node with at least as many samples as rows is done, since they span its whole range.
        done[group.nodes[S.m <= edges[-1]]] = True
        if len(open_ := np.flatnonzero(~done[group.nodes])):
            new = S.columns(edges[0], edges[-1]).select(open_).scaled_rows(cut.weights[open_])
            self._test(group.select(open_), new, cut.relative, cut.absolute[open_], edges)
        for store in (self._Q, self._T):
            if len(finished := group.nodes[done[group.nodes] & store.holds(group.nodes)]):
                store.pop(finished)
        return done[group.nodes]

    def _test(
        self, group: Group, new: Blocks, rtol: float, atol: Reals, edges: Sequence[int]
    ) -> None:
        nodes, tests, done = group.nodes, self._criterion, self._done
        qr: _GrowingQR = (
            _Householder(self._Q, self._T, nodes, new, self._ledger)
            if group.grid is None
            else _GramSchmidt(self._Q, nodes, self._ledger)
        )
        if not edges[0]:
            self._first_pivot[nodes] = np.sqrt(new.columns(0, 1).row_squares(1).sum(axis=1))
        for start, stop in qr.blocks(edges):
            S = new.columns(start - edges[0], stop - edges[0])
            S_hat = qr.remainder(S, start)
            done[nodes] |= tests.after_projection(S, S_hat, rtol, atol)
            if not done[nodes].all():
                diagonal = qr.diagonal(S_hat)
                done[nodes] |= tests.after_qr(diagonal, self._first_pivot[nodes], rtol, atol)
            if done[nodes].all():
                break


class _GrowingQR(Protocol):
    def blocks(self, edges: Sequence[int]) -> Iterable[tuple[int, int]]:
        """The new blocks of columns, in the order in which to test them."""

    def remainder(self, S: Blocks, known: int) -> Blocks:
        """The part of S outside the `known` columns before it, in any orthonormal basis."""

    def diagonal(self, remainder: Blocks) -> Reals:
        """The sizes of the diagonal of its R."""


class _GramSchmidt:
    """The paper's, for a shared node: two projections by PDGEMM, and then PDGEQRF."""

    def __init__(self, Q: GrowingStore, nodes: Indices, ledger: Ledger) -> None:
        self._Q, self._nodes, self._ledger = Q, nodes, ledger

    def blocks(self, edges: Sequence[int]) -> Iterable[tuple[int, int]]:
        return pairwise(edges)

    def remainder(self, S: Blocks, known: int) -> Blocks:
        with self._ledger.phase("orthogonalize"):
            Q, S_hat = self._Q.get(self._nodes) if known else S.columns(0, 0), S.copy()
            for _ in range(2):
                S_hat.add_product(Q, Q.H @ S_hat, -1)
        return S_hat

    def diagonal(self, remainder: Blocks) -> Reals:
        with self._ledger.phase("qr"):
            Q, diagonal = remainder.qr()
            self._Q.append(self._nodes, Q)
        return diagonal


class _Householder:
    """For local nodes, at a third of those flops. It factors all the new blocks at once."""

    def __init__(
        self, V: GrowingStore, T: GrowingStore, nodes: Indices, new: Blocks, ledger: Ledger
    ) -> None:
        V.append(nodes, new if V.holds(nodes)[0] else new.copy())  # the criteria need `new` too
        T.append(nodes, new.empty(PANEL, new.n))
        self._R, triangles = V.get(nodes), T.get(nodes)
        known = int(self._R.n[0] - new.n[0])
        with ledger.phase("orthogonalize"):
            earlier = self._R.columns(0, known), triangles.columns(0, known)
            self._R.columns(known).apply_reflectors(*earlier)
        with ledger.phase("qr"):
            self._R.add_reflectors(triangles, known)

    def blocks(self, edges: Sequence[int]) -> Iterable[tuple[int, int]]:
        return reversed(list(pairwise(edges)))  # the last is the likeliest to pass

    def remainder(self, S: Blocks, known: int) -> Blocks:
        block = self._R.rows(known, known + S.n).columns(known, known + S.n)
        return S.zeros(S.n, S.n).assign_upper(block)

    def diagonal(self, remainder: Blocks) -> Reals:
        return abs(remainder.diagonal(np.inf))
