"""RS-Incrementing: grow an orthonormal basis block by block, until a criterion is met."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._dense import Blocks, hstack
from ..._dense.ledger import Ledger
from ..._group import Group
from ..._mapping import Mapping
from ..._types import Array
from ..tolerances import Cut
from .criteria import Criterion


class RangeFinder:
    """One side's bases Q, kept from one round of sampling to the next."""

    def __init__(self, mapping: Mapping, criterion: Criterion, ledger: Ledger) -> None:
        self._criterion, self._ledger, self._Q = criterion, ledger, mapping.store()
        self._done, self._first_pivot = (
            np.zeros(len(mapping.tree), bool),
            np.zeros(len(mapping.tree)),
        )

    def has_range(self, group: Group, S: Blocks, cut: Cut, edges: Sequence[int]) -> Array:
        """Take in the blocks of columns between `edges`; return the nodes that have enough."""
        tests, done = self._criterion, self._done
        # As many samples as rows span everything. Such nodes give up their Q.
        complete = group.nodes[(S.m <= edges[-1]) & ~done[group.nodes]]
        if len(complete) and edges[0]:
            self._Q.pop(complete)
        done[complete] = True
        S = S.scaled_rows(cut.weights)
        for start, stop in pairwise(edges):
            open_ = np.flatnonzero(~done[group.nodes])
            if not len(open_):
                break
            nodes, atol = group.nodes[open_], cut.absolute[open_]
            block = S.select(open_).columns(start, stop)
            Q = self._Q.pop(nodes) if start else block.columns(0, 0)
            with self._ledger.phase("orthogonalize"):
                S_hat = block.copy()
                for _ in range(2):
                    S_hat.add_product(Q, Q.H @ S_hat, -1)
                done[nodes] = tests.after_projection(block, S_hat, cut.relative, atol)
            if len(rest := np.flatnonzero(~done[nodes])):
                nodes, atol, Q = nodes[rest], atol[rest], Q.select(rest)
                with self._ledger.phase("qr"):
                    Q_new, diagonal = S_hat.select(rest).qr()
                if not start:
                    self._first_pivot[nodes] = diagonal[:, 0]
                done[nodes] = tests.after_qr(diagonal, self._first_pivot[nodes], cut.relative, atol)
                if len(rest := np.flatnonzero(~done[nodes])):
                    self._Q.put(nodes[rest], hstack(Q.select(rest), Q_new.select(rest)))
        return done[group.nodes]
