"""The near field, or one level's coupling matrices: entries between pairs of nodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._native.batch import count_flops
from ..._native.thin_product import THIN, add_thin_product
from ..._parallel.rows import RowLayout, even_offsets
from ..._parallel.team import Team
from ..._parallel.threads import Workers
from ..._types import Array, Indices
from ..readers import Entries
from .active_set import ActiveSet
from .boxes import Pairs

TILE_ENTRIES = 2**17


class Couplings:
    """Ranks hold even shares of the level's nodes. Side 0 gives A x, and side 1 A^T x."""

    def __init__(
        self, entries: Entries, depth: int, pairs: Pairs, sets: Sequence[ActiveSet], team: Team
    ) -> None:
        self._entries, self._sets, shares = entries, sets, even_offsets(2**depth, team.size)
        self._mine = np.arange(*shares[team.rank : team.rank + 2])
        self.layouts = [RowLayout(team, active.offsets[shares]) for active in sets]
        targets, sources = (nodes - (2**depth - 1) for nodes in pairs)
        self.size = int(sets[0].counts[targets] @ sets[-1].counts[sources])
        edges = np.searchsorted(targets, np.append(self._mine, shares[team.rank + 1]))
        seen, self._sources = np.unique(sources[edges[0] : edges[-1]], return_inverse=True)
        self._edges = edges - edges[0]
        self._fetches = [
            rows.fetching(active.members(seen))
            for rows, active in zip(self.layouts, sets, strict=True)
        ]
        self._partners = [active.select(seen) for active in sets]
        self._kept: dict[tuple[int, int], Array] | None = None

    def keep(self) -> None:
        """Store the entries of A x once they have been evaluated."""
        self._kept = {}

    def times(self, x: Array, side: int, workers: Workers) -> Array:
        own, other = self._sets[side], self._partners[1 - side]
        layout, fetch = self.layouts[side], self._fetches[1 - side]
        fetched = np.ascontiguousarray(fetch.forward(x))
        y = np.zeros((layout.count, x.shape[1]), x.dtype)

        def add_rows(span: slice) -> None:
            # Indices are found for many nodes at once: each call of NumPy may wait for the GIL.
            edges, nodes = self._edges[span.start : span.stop + 1], self._mine[span]
            partners = self._sources[edges[0] : edges[-1]]
            members = other.members(partners)
            J, vectors = other.index[members], fetched.take(members, axis=0)
            ends = np.append(0, np.cumsum(other.counts[partners]))[edges - edges[0]].tolist()
            for node, first, last in zip(nodes.tolist(), ends, ends[1:], strict=False):
                I = own.index[own.offsets[node] : own.offsets[node + 1]]
                out = y[own.offsets[node] - layout.mine.start :][: len(I)]
                width = max(TILE_ENTRIES // (len(I) or 1), 64)
                for start in range(first, last if len(I) else 0, width):
                    part = slice(start, min(start + width, last))
                    tile = self._tile((node, start - first), I, J[part], side)
                    if (
                        x.shape[1] <= THIN
                        and tile.dtype == x.dtype
                        and tile.itemsize in tile.strides
                    ):
                        add_thin_product(out, tile, vectors[part])
                    elif start == first:
                        np.matmul(tile, vectors[part], out=out)
                    else:
                        out += tile @ vectors[part]
                count_flops((8 if x.dtype.kind == "c" else 2) * out.size * (last - first))

        columns = x.shape[1] * self.size / (own.offsets[-1] + 1)  # entries that a node gathers
        with layout.team.agreement():
            workers.map(add_rows, workers.spans(len(self._mine), int(2**19 / (columns + 8192)) + 1))
        return np.asfortranarray(y)

    def _tile(self, key: tuple[int, int], I: Indices, J: Indices, side: int) -> Array:
        if side:
            return self._entries(J, I).T
        if self._kept is None:
            return self._entries(I, J)
        if key not in self._kept:
            self._kept[key] = np.array(self._entries(I, J))  # a callback may reuse its buffer
        return self._kept[key]
