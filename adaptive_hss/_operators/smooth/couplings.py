"""The near field, or one level's coupling matrices: entries between pairs of nodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._native.scatter import add_to_rows
from ..._parallel.rows import RowLayout, even_offsets
from ..._parallel.team import Team
from ..._parallel.threads import Workers
from ..._types import Array, Indices, Symmetry
from ..array_product import add_product
from ..readers import Entries
from .active_set import ActiveSet
from .boxes import Pairs

TILE_ENTRIES = 2**17
TASK_ENTRIES = 2**19  # of the vectors that a task gathers
TASKS_PER_THREAD = 8  # whose mirror images wait to be added


class Couplings:
    """Ranks hold even shares of the level's nodes. Side 0 gives A x, and side 1 A^T x.

    Under a symmetry, one block between two nodes of a rank also stands for its mirror image.
    """

    def __init__(
        self,
        entries: Entries,
        depth: int,
        pairs: Pairs,
        sets: Sequence[ActiveSet],
        symmetry: Symmetry | None,
        team: Team,
    ) -> None:
        self._entries, shares = entries, even_offsets(2**depth, team.size)
        self._mine, self._symmetry = np.arange(*shares[team.rank : team.rank + 2]), symmetry
        self.layouts = [RowLayout(team, active.offsets[shares]) for active in sets]
        first, last = shares[team.rank : team.rank + 2].tolist()
        own = slice(*pairs[0].searchsorted(np.array([first, last], np.int32) + (2**depth - 1)))
        targets, sources = (nodes[own].astype(np.int64) - (2**depth - 1) for nodes in pairs)
        self.size = int(team.sum(sets[0].counts[targets] @ sets[-1].counts[sources]))
        has_source = (first <= sources) & (sources < last)
        has_mirror = has_source & (targets != sources) & (symmetry in ("symmetric", "hermitian"))
        # Of each mirror pair one is kept, in a chequered pattern that evens out the work.
        kept = ~(has_mirror & ((targets < sources) == ((targets + sources) % 2 == 0)))
        keys = (2 * targets + has_mirror)[kept]
        order = np.argsort(keys, kind="stable")
        targets, sources = targets[kept][order], sources[kept][order]
        # Node i's pairs without a mirror image start at _edges[2 i], the others at _edges[2 i + 1].
        self._edges = np.searchsorted(keys[order], np.arange(2 * first, 2 * last + 1))
        self._has_mirror, seen = bool(has_mirror[kept].any()), np.union1d(sources, self._mine)
        self._sources, self._first_own = seen.searchsorted(sources), seen.searchsorted(first)
        self._fetches = [
            rows.fetching(active.members(seen))
            for rows, active in zip(self.layouts, sets, strict=True)
        ]
        # Only the nodes that this rank sees are kept, which include its own.
        self._partners = [active.select(seen) for active in sets]
        self._index = [partners.index(slice(None)) for partners in self._partners]
        self._columns: dict[int, tuple[Indices, list[int]]] = {}
        sizes = sets[0].counts[targets] * sets[-1].counts[sources]
        self._evaluated = np.append(0, np.cumsum(sizes))[self._edges[2::2]]  # up to each node
        self._kept: dict[tuple[int, int], Array] = {}
        self._first_unkept = 0

    def keep(self, entries: float) -> float:
        """Store up to so many of this rank's entries of A x on first use. Returns what is left."""
        self._first_unkept = count = int(np.searchsorted(self._evaluated, entries, "right"))
        return entries - self._evaluated[count - 1] if count else entries

    def times(self, x: Array, side: int, workers: Workers) -> Array:
        layout, count, (members, ends) = self.layouts[side], len(self._mine), self._columns_of(side)
        own, other = self._partners[side], self._partners[1 - side]
        fetched = np.ascontiguousarray(self._fetches[1 - side].forward(x))
        y = np.zeros((layout.count, x.shape[1]), x.dtype)
        offsets = (own.offsets[self._first_own :] - own.offsets[self._first_own]).tolist()

        def add_rows(span: slice) -> tuple[Indices, Array]:
            """Returns what the mirror images of these nodes' blocks add to rows of `fetched`."""
            base, top = ends[2 * span.start], ends[2 * span.stop]
            columns = members[base:top]
            vectors = fetched.take(columns, axis=0)
            images = np.zeros_like(vectors if self._has_mirror else vectors[:0])
            for i in range(span.start, span.stop):
                first, middle, last = (e - base for e in ends[2 * i : 2 * i + 3])
                rows = slice(offsets[i], offsets[i + 1])
                width = max(TILE_ENTRIES // (rows.stop - rows.start or 1), 64)
                for start in range(first, last if rows.stop > rows.start else 0, width):
                    stop, mirrored = min(start + width, last), max(start, middle)
                    tile = self._tile(i, start - first, columns[start:stop], side)
                    add_product(y[rows], tile, vectors[start:stop])
                    if mirrored < stop:
                        image = tile[:, mirrored - start :].T
                        add_product(images[mirrored:stop], image, self._mirror(x[rows]))
            return columns[: len(images)], images

        gathered = x.shape[1] * len(members) / (count or 1) + 8192  # by a node
        spans = workers.spans(count, int(TASK_ENTRIES / gathered) + 1)
        # The images are summed apart and in order, so that the threads' timing changes no bit of y.
        sums = np.zeros(fetched.shape, x.dtype)
        step = TASKS_PER_THREAD * workers.threads if self._has_mirror else len(spans) + 1
        with layout.team.agreement():
            for first in range(0, len(spans), step):
                for images in workers.map(add_rows, spans[first : first + step]):
                    add_to_rows(sums, *images)
        if self._has_mirror:
            y += self._mirror(sums[other.offsets[self._first_own] :][: len(y)])
        return np.asfortranarray(y)

    def _columns_of(self, side: int) -> tuple[Indices, list[int]]:
        """The partners' members, pair after pair, and where each of `_edges` lies among them."""
        if side not in self._columns:
            other = self._partners[1 - side]
            ends = np.append(0, np.cumsum(other.counts[self._sources]))[self._edges]
            self._columns[side] = other.members(self._sources), ends.tolist()
        return self._columns[side]

    def _mirror(self, x: Array) -> Array:
        return x.conj() if self._symmetry == "hermitian" else x

    def _tile(self, node: int, start: int, columns: Indices, side: int) -> Array:
        """`node` is counted among this rank's."""
        if not side and (node, start) in self._kept:
            return self._kept[node, start]
        first, last = self._partners[side].offsets[self._first_own + node :][:2]
        I, J = self._index[side][first:last], self._index[1 - side][columns]
        if side:
            return self._entries(J, I).T
        if node >= self._first_unkept:
            return self._entries(I, J)
        self._kept[node, start] = np.array(self._entries(I, J))  # a callback may reuse its buffer
        return self._kept[node, start]
