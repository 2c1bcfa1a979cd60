"""The entries between the members of some pairs of nodes, as a block-sparse matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._native.batch import count_flops
from ..._parallel.rows import RowFetch, RowLayout, even_offsets
from ..._parallel.team import Team
from ..._parallel.threads import Workers
from ..._types import Array, Indices
from ..readers import Entries
from .boxes import Pairs, ranges
from .pool import Pool

TILE_ENTRIES = 2**17


class Couplings:
    """Ranks hold even shares of the level's nodes. Side 0 gives A x, and side 1 A^T x."""

    def __init__(
        self, entries: Entries, depth: int, pairs: Pairs, pools: Sequence[Pool], team: Team
    ) -> None:
        self._entries, self._pools, shares = entries, pools, even_offsets(2**depth, team.size)
        self._mine = np.arange(*shares[team.rank : team.rank + 2])
        self.layouts = [RowLayout(team, pool.offsets[shares]) for pool in pools]
        targets, sources = (nodes - (2**depth - 1) for nodes in pairs)
        self.size = int(pools[0].counts[targets] @ pools[-1].counts[sources])
        edges = np.searchsorted(targets, np.append(self._mine, shares[team.rank + 1]))
        self._partners = np.split(sources, edges)[1:-1]
        seen = np.unique(sources[edges[0] : edges[-1]])
        self._fetches = [
            RowFetch(layout, ranges(pool.offsets[seen], pool.counts[seen]))
            for pool, layout in zip(pools, self.layouts, strict=True)
        ]
        self._kept: dict[tuple[int, int], Array] | None = None

    def keep(self) -> None:
        """Store the entries of A x once they have been evaluated."""
        self._kept = {}

    def times(self, x: Array, side: int, workers: Workers) -> Array:
        own, other = self._pools[side], self._pools[1 - side]
        layout, fetch = self.layouts[side], self._fetches[1 - side]
        fetched, y = np.ascontiguousarray(fetch(x)), np.zeros((layout.count, x.shape[1]), x.dtype)

        def add_rows(span: slice) -> None:
            for node, partners in zip(self._mine[span], self._partners[span], strict=True):
                I = own.index[own.offsets[node] : own.offsets[node + 1]]
                members = ranges(other.offsets[partners], other.counts[partners])
                out = y[own.offsets[node] - layout.mine.start :][: len(I)]
                width = max(TILE_ENTRIES // (len(I) or 1), 64)
                for start in range(0, len(members) if len(I) else 0, width):
                    part = members[start : start + width]
                    tile = self._tile((node, start), I, other.index[part], side)
                    out += tile @ fetched.take(fetch.places(part), axis=0)
                count_flops((8 if x.dtype.kind == "c" else 2) * out.size * len(members))

        with layout.team.agreement():
            workers.map(add_rows, workers.spans(len(self._mine), 16))
        return np.asfortranarray(y)

    def _tile(self, key: tuple[int, int], I: Indices, J: Indices, side: int) -> Array:
        if side:
            return self._entries(J, I).T
        if self._kept is None:
            return self._entries(I, J)
        if key not in self._kept:
            self._kept[key] = np.array(self._entries(I, J))  # a callback may reuse its buffer
        return self._kept[key]
