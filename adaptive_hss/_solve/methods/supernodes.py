"""The pattern of a sparse inverse factor: points from coarse to fine, and their neighbours.

The finest level is every other point along the tree of boxes, the next is every other one of the
rest, and so on. So each is spread as the points are. A level's points in one box form a supernode,
and share one pattern, after Schaefer, Katzfuss and Owhadi.

Neighbours are sought in one region at a time, with a halo around it, so that no rank holds a search
tree of all the points. The regions do not depend on the ranks.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._operators.smooth.boxes import Boxes, ranges
from ..._parallel.rows import RowLayout
from ..._parallel.team import ALONE, Team
from ..._parallel.threads import Workers
from ..._types import Indices, Reals

SUPERNODE_SIZE = 16  # roughly: half of a box of the last level
SUPERNODES_PER_TASK = 32
SEARCH_SLACK = 1.0  # neighbours may be twice as far as the nearest: much faster in many dimensions
# In levels above the box of a supernode: a region, and the cells that make up its halo.
REGION_HEIGHT, CELL_HEIGHT = 8, 3
MOST_CELLS = 512  # of a region and its halo; only outliers or many dimensions ask for more


class Supernode(NamedTuple):
    pattern: Indices  # the earlier points that it keeps, and then its own
    size: int


def supernodes(
    boxes: Boxes, neighbours: int, workers: Workers, seed: int, team: Team = ALONE
) -> list[Supernode]:
    """Collective: this rank's share of each level. Each keeps up to 2 `neighbours` other points."""
    found, order = [], _finer_order(boxes, workers, seed, team)
    for depth in range(boxes.depth + 1):
        level, mine = _Level(boxes, order, depth, neighbours), RowLayout.even(team, 2**depth).mine
        count = 2 ** min(depth, REGION_HEIGHT)  # of supernodes in a region
        for region in range(mine.start // count, -(-mine.stop // count)):
            first, last = max(mine.start, region * count), min(mine.stop, (region + 1) * count)
            if first == last:
                continue
            places = level.around(region)
            tree = KDTree(_distinct(boxes.points[order[places]], seed), leafsize=16)
            nodes = boxes.tree.level(depth)[first:last]
            tasks = [nodes[span] for span in workers.spans(len(nodes), SUPERNODES_PER_TASK)]
            for some in workers.map(partial(level.patterns, tree, places), tasks):
                found += some
    return found


@dataclass(frozen=True)
class _Level:
    """That with a supernode in each box of this depth. Points go by their place in `order`."""

    boxes: Boxes
    order: Indices
    depth: int
    neighbours: int

    @property
    def stride(self) -> int:
        """Between the points of this level and the coarser ones together."""
        return 2 ** (self.boxes.depth - self.depth)

    def around(self, region: int) -> Indices:
        """Those points, in a region and its halo."""
        boxes, tree, top = self.boxes, self.boxes.tree, max(self.depth - REGION_HEIGHT, 0)
        # A box that holds more points than are sought bounds their distance by its diameter.
        height = max(int(self.neighbours / SUPERNODE_SIZE).bit_length() - 1, 0)
        filled = tree.level(max(self.depth - height, top)).reshape(2**top, -1)[region]
        cells = tree.level(max(self.depth - CELL_HEIGHT, top))
        gaps = boxes.gaps(tree.level(top)[[region]], cells)
        gaps.reshape(2**top, -1)[region] = -1  # its own come first, even among equal points
        nearest = np.flatnonzero(gaps <= boxes.diameters[filled].max())
        cells = cells[np.sort(nearest[np.argsort(gaps[nearest], kind="stable")[:MOST_CELLS]])]
        first, last = tree.start[cells] // self.stride, tree.stop[cells] // self.stride
        return (ranges(first, last - first) + 1) * self.stride - 1

    def patterns(self, tree: KDTree, places: Indices, nodes: Indices) -> list[Supernode]:
        """Those of consecutive boxes. `tree` has the points at `places`."""
        edges, found = np.append(self.boxes.tree.start[nodes], self.boxes.tree.stop[nodes[-1]]), []
        own = np.arange(*places.searchsorted(edges[[0, -1]]))
        own = own[~self._is_coarser(places[own])]
        _, near = tree.query(tree.data[own], min(self.neighbours + 1, tree.n), eps=SEARCH_SLACK)
        near, own = places[near.reshape(len(own), -1)], places[own]
        is_coarser = self._is_coarser(near)
        for start, stop in pairwise(own.searchsorted(edges).tolist()):
            # Each point's nearest comes first, then each one's second nearest, and so on. The cut
            # bounds the block in many dimensions, where the points share few neighbours.
            ranked = near[start:stop].T
            ranked = ranked[is_coarser[start:stop].T | (ranked < own[start])]
            earlier = list(dict.fromkeys(ranked.tolist()))[: 2 * self.neighbours]
            found.append(Supernode(self.order[earlier + own[start:stop].tolist()], stop - start))
        return found

    def _is_coarser(self, places: Indices) -> Indices:
        """The root's supernode has all the points that are left."""
        return ((places + 1) & self.stride == 0) & (self.depth > 0)


def _finer_order(boxes: Boxes, workers: Workers, seed: int, team: Team) -> Indices:
    """Collective: that of the boxes, and along a k-d tree within each, so that pairs are close."""
    tree = boxes.tree

    def ordered(leaves: Indices) -> Indices:
        members = boxes.order[tree.start[leaves[0]] : tree.stop[leaves[-1]]]
        along = KDTree(_distinct(boxes.points[members], seed), leafsize=2).indices
        box = np.repeat(leaves, tree.size[leaves])[along]
        return members[along[np.argsort(box, kind="stable")]]

    regions = tree.level(boxes.depth).reshape(-1, 2 ** min(boxes.depth, REGION_HEIGHT))
    parts = workers.map(ordered, list(regions[RowLayout.even(team, len(regions)).mine]))
    return team.joined(np.concatenate([boxes.order[:0], *parts]))


def _distinct(points: Reals, seed: int) -> Reals:
    """Move each point a little: a k-d tree cannot split equal ones, and its search is quadratic."""
    noise = np.random.default_rng(seed).uniform(-1, 1, points.shape)
    moved: Reals = points + noise * (1e-12 * np.abs(points, dtype=np.float64) + 1e-100)
    return moved
