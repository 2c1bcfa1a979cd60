"""The pattern of a sparse inverse factor: points from coarse to fine, and their neighbours.

Points that lie together form a supernode and share one pattern, after Schaefer, Katzfuss and
Owhadi.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._parallel.rows import RowLayout
from ..._parallel.team import ALONE, Team
from ..._parallel.threads import Workers
from ..._types import Indices, Reals

SUPERNODE_SIZE = 16  # to within a factor of sqrt(2)
SUPERNODES_PER_TASK = 32
SEARCH_SLACK = 1.0  # neighbours may be twice as far as the nearest: much faster in many dimensions


class Supernode(NamedTuple):
    pattern: Indices  # the earlier points that it keeps, and then its own
    size: int


def supernodes(
    points: Reals, neighbours: int, workers: Workers, seed: int, team: Team = ALONE
) -> list[Supernode]:
    """This rank's share of each level. Each keeps at most 2 `neighbours` earlier points."""
    points = _distinct(points, seed)
    order, levels = _coarse_to_fine(points)

    def gather(tree: KDTree, bounds: Indices, span: slice) -> list[Supernode]:
        first, last = bounds[span.start], bounds[span.stop]
        _, near = tree.query(tree.data[first:last], min(neighbours + 1, tree.n), eps=SEARCH_SLACK)
        near, nodes = near.reshape(last - first, -1), []
        for start, stop in pairwise(bounds[span.start : span.stop + 1].tolist()):
            # Each point's nearest comes first, then each one's second nearest, and so on. The cut
            # bounds the block in many dimensions, where the points share few neighbours.
            ranked = near[start - first : stop - first].T
            earlier = list(dict.fromkeys(ranked[ranked < start].tolist()))[: 2 * neighbours]
            nodes.append(Supernode(order[[*earlier, *range(start, stop)]], stop - start))
        return nodes

    found = []
    for bounds in levels:
        share = RowLayout.even(team, len(bounds) - 1)
        if not share.count:
            continue
        tree = KDTree(points[order[: bounds[-1]]], leafsize=16)
        task = partial(gather, tree, bounds[share.mine.start :])
        for nodes in workers.map(task, workers.spans(share.count, SUPERNODES_PER_TASK)):
            found += nodes
    return found


def _distinct(points: Reals, seed: int) -> Reals:
    """Move each point a little: a k-d tree cannot split equal ones, and its search is quadratic."""
    noise = np.random.default_rng(seed).uniform(-1, 1, points.shape)
    moved: Reals = points + noise * (1e-12 * np.abs(points, dtype=np.float64) + 1e-100)
    return moved


def _coarse_to_fine(points: Reals) -> tuple[Indices, list[Indices]]:
    """An order of the points, and for each level the bounds of its supernodes in that order.

    The finest level is every other point along a k-d tree, the next is every other one of the rest,
    and so on. So each is spread as the points are. Its supernodes are cells of the tree.
    """
    rest = np.arange(len(points))
    cells = np.array([0, len(points)])
    for _ in range(round(np.log2(len(points) / SUPERNODE_SIZE))):
        cells = np.union1d(cells, (cells[:-1] + cells[1:]) // 2)  # as the tree splits, at medians
    places, levels = [], []
    while len(cells) > 2:
        level, rest, cells = rest[::2], rest[1::2], cells[::2]
        places.append(level)
        levels.append(len(rest) + np.searchsorted(level, cells))
    order = KDTree(points, leafsize=2).indices[np.concatenate([rest, *reversed(places)])]
    return order, [np.array([0, len(rest)]), *reversed(levels)]
