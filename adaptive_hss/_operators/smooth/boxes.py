"""A perfect binary tree of bounding boxes, and which pairs of them are admissible."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..._outline import Outline
from ..._parallel.team import Team
from ..._tree import cluster_points
from ..._types import Array, Indices, Reals

FINEST = 40  # points in a box of the last level
SEPARATION = 0.4  # two boxes are admissible if their gap is this part of the larger diameter
MOST_NEIGHBOURS = 300  # boxes in the average near field; with more, an H^2 matrix saves nothing
STRETCH = 2**12  # points, or pairs of boxes, that are worked on together, to bound the work space

Pairs = tuple[Indices, Indices]  # of nodes, sorted by the first and then by the second


class Boxes:
    """The children of node s are 2 s + 1 and 2 s + 2. A point's place is its number in `order`."""

    def __init__(self, points: Array, team: Team) -> None:
        """Collective."""
        self.n = len(points)
        self.depth = max(math.ceil(math.log2(self.n / FINEST)), 0)
        self.tree = tree = self.cut_at(self.depth).tree()
        self.order = cluster_points(points, tree, team)
        self.places: Array = np.arange(self.n, dtype=np.int32 if self.n < 2**31 else np.int64)
        self.points = points
        low, high = self._bounds()
        self._unit = (high[0] - low[0]).max() or 1
        self._low, self._high = low / self._unit, high / self._unit
        self.diameters = _lengths(self._high - self._low)
        widths = self.diameters[tree.level(self.depth)]
        # For each box of the last level: in proportion to the distance between its points.
        self.spacings = widths + 0.1 * np.median(widths) + 1e-9
        root: Array = np.zeros(1, np.int32)
        self._near: dict[int, Pairs] = {0: (root, root)}
        self._clearances = {0: np.full(1, np.inf)}

    def cut_at(self, depth: int) -> Outline:
        return Outline.bisect(self.n, self.largest(depth))

    def starting_at(self, depth: int, places: Indices) -> Indices:
        nodes = self.tree.level(depth)
        return nodes[np.searchsorted(self.tree.start[nodes], places)]

    def largest(self, depth: int) -> int:
        return -(-self.n // 2**depth)

    def gaps(self, a: Indices, b: Indices) -> Reals:
        return self._gaps(a, self._low.take(b, axis=0), self._high.take(b, axis=0))

    def distances(self, nodes: Indices, places: Indices) -> Reals:
        points = self.points.take(self.order[places], axis=0) / self._unit
        return self._gaps(nodes, points, points)

    def outermost(self) -> Indices:
        """The numbers of the first and the last point along each axis."""
        return np.array([end(axis) for axis in self.points.T for end in (np.argmin, np.argmax)])

    def admissible(self, a: Indices, b: Indices, gaps: Reals) -> Array:
        """Whether each pair is well separated. If two boxes are, so are their children."""
        return (gaps >= SEPARATION * np.maximum(self.diameters[a], self.diameters[b])) & (a != b)

    def near_field(self, depth: int) -> Pairs:
        """The pairs of boxes on this level that are not admissible."""
        if depth not in self._near:
            self._near[depth] = self._of_near_parents(depth, admissible=False)
        return self._near[depth]

    def interaction_list(self, depth: int) -> Pairs:
        """The pairs of boxes that are admissible although their parents are not."""
        return self._of_near_parents(depth, admissible=True)

    def clearances(self, depth: int) -> Reals:
        """For each node of this level, the gap to the nearest admissible box."""
        if depth not in self._clearances:
            nearest = np.repeat(self.clearances(depth - 1), 2)
            for a, b, gaps in self._children_of_near_field(depth - 1):
                far = self.admissible(a, b, gaps)
                np.minimum.at(nearest, a[far] - (2**depth - 1), gaps[far])
            self._clearances[depth] = nearest
        return self._clearances[depth]

    def is_crowded(self, depth: int) -> bool:
        """Whether any level down to this one has too large a near field, as in many dimensions.

        The search stops at the first such level, since its pairs can be quadratic in number.
        """
        return any(len(self.near_field(d)[0]) > MOST_NEIGHBOURS * 2**d for d in range(depth + 1))

    def _of_near_parents(self, depth: int, admissible: bool) -> Pairs:
        parts = []
        for a, b, gaps in self._children_of_near_field(depth - 1):
            kept = np.flatnonzero(self.admissible(a, b, gaps) == admissible)
            kept = kept[np.argsort(a[kept], kind="stable")]
            parts.append(np.array([a[kept], b[kept]], np.int32))
        first, second = np.hstack(parts)
        return first, second

    def _children_of_near_field(self, depth: int) -> Iterator[tuple[Indices, Indices, Reals]]:
        """All pairs of their children and the gaps, for a few of the first boxes at a time."""
        first, second = self.near_field(depth)
        edges = np.unique([*first.searchsorted(first[::STRETCH]), len(first)])
        for start, stop in pairwise(edges):
            a, b = children(first[start:stop].repeat(2)), children(second[start:stop]).repeat(2)
            yield a, b, self.gaps(a, b)

    def _gaps(self, nodes: Indices, low: Array, high: Array) -> Reals:
        below, above = self._low.take(nodes, axis=0) - high, low - self._high.take(nodes, axis=0)
        return _lengths(np.maximum(np.maximum(below, above, out=below), 0, out=below))

    def _bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest coordinates in each box."""
        tree, lows, highs = self.tree, [], []
        finest = tree.level(self.depth)
        for nodes in np.split(finest, range(STRETCH // FINEST, len(finest), STRETCH // FINEST)):
            first, last = tree.start[nodes[0]], tree.stop[nodes[-1]]
            cloud = self.points.take(self.order[first:last], axis=0)
            lows.append(np.minimum.reduceat(cloud, tree.start[nodes] - first))
            highs.append(np.maximum.reduceat(cloud, tree.start[nodes] - first))
        return _all_levels(np.vstack(lows), np.minimum), _all_levels(np.vstack(highs), np.maximum)


def _all_levels(finest: Array, extreme: np.ufunc) -> Array:
    levels = [finest]
    while len(levels[-1]) > 1:
        levels.append(extreme(levels[-1][::2], levels[-1][1::2]))
    return np.concatenate(levels[::-1])


def children(nodes: Indices) -> Indices:
    return (2 * nodes[:, None] + np.arange(1, 3)).ravel()


def _lengths(vectors: Array) -> Reals:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """The concatenation of range(start, start + length)."""
    ends = np.cumsum(lengths)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts + lengths - ends, lengths)
