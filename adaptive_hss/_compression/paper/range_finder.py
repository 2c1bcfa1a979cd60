"""RS-Incrementing: grow an orthonormal basis block by block, until a criterion is met."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._dense import Blocks, GrowingStore
from ..._dense.ledger import Ledger
from ..._group import Group
from ..._mapping import Mapping
from ..._types import Array, Indices, Reals
from ..tolerances import Cut
from .criteria import Criterion


class RangeFinder:
    """One side's bases Q, kept from one round of sampling to the next."""

    def __init__(self, mapping: Mapping, criterion: Criterion, ledger: Ledger) -> None:
        self._criterion, self._ledger, self._Q = criterion, ledger, GrowingStore(len(mapping.tree))
        self._done, self._first_pivot = (
            np.zeros(len(mapping.tree), bool),
            np.zeros(len(mapping.tree)),
        )

    def has_range(self, group: Group, S: Blocks, cut: Cut, edges: Sequence[int]) -> Array:
        """Take in the blocks of columns between `edges`; return the nodes that have enough."""
        done = self._done
        done[group.nodes[S.m <= edges[-1]]] = True  # as many samples as rows span everything
        for start, stop in pairwise(edges):
            if len(open_ := np.flatnonzero(~done[group.nodes])):
                block = S.columns(start, stop).select(open_).scaled_rows(cut.weights[open_])
                self._extend(group.nodes[open_], block, cut.relative, cut.absolute[open_], start)
        if len(finished := group.nodes[done[group.nodes] & self._Q.holds(group.nodes)]):
            self._Q.pop(finished)
        return done[group.nodes]

    def _extend(self, nodes: Indices, S: Blocks, rtol: float, atol: Reals, known: int) -> None:
        """Test new samples against the `known` columns of Q, and add what lies outside them."""
        tests, done = self._criterion, self._done
        with self._ledger.phase("orthogonalize"):
            Q, S_hat = self._Q.get(nodes) if known else S.columns(0, 0), S.copy()
            for _ in range(2):
                S_hat.add_product(Q, Q.H @ S_hat, -1)
            done[nodes] = tests.after_projection(S, S_hat, rtol, atol)
        if not len(rest := np.flatnonzero(~done[nodes])):
            return
        nodes, atol = nodes[rest], atol[rest]
        with self._ledger.phase("qr"):
            Q, diagonal = S_hat.select(rest).qr()
        if not known:
            self._first_pivot[nodes] = diagonal[:, 0]
        done[nodes] = tests.after_qr(diagonal, self._first_pivot[nodes], rtol, atol)
        if len(rest := np.flatnonzero(~done[nodes])):
            self._Q.append(nodes[rest], Q.select(rest))
