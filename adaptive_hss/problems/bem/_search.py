"""Find the panels near a point or near each other, in a bounding volume hierarchy.

Each panel has a box of its own size, so a graded mesh costs no more than an even one. A k-d tree
of centroids would have to search as far as the largest panel reaches.
"""

from collections.abc import Callable, Iterator

import numpy as np

Pairs = tuple[np.ndarray, np.ndarray]
# From the lower and upper bounds of two rows of boxes, which pairs of them to look into.
Filter = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_BATCH = 8192  # pairs at a time, which bounds the memory


class BoxTree:
    """A complete binary tree over items with bounds `low` and `high`, a row for each.

    The first three columns are coordinates; any others are only bounded, for a `Filter` to use.
    Node 1 is the root, and node i has the children 2 i and 2 i + 1.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self._items = _median_order((low[:, :3] + high[:, :3]) / 2)
        self._leaves = size = len(self._items)
        self._low = np.full((2 * size, low.shape[1]), np.inf)
        self._high = -self._low
        filled = np.flatnonzero(self._items < len(low))
        self._low[size + filled] = low[self._items[filled]]
        self._high[size + filled] = high[self._items[filled]]
        while size := size // 2:
            for bounds, extreme in (self._low, np.minimum), (self._high, np.maximum):
                children = bounds[2 * size : 4 * size]
                extreme(children[::2], children[1::2], out=bounds[size : 2 * size])

    def holding(self, points: np.ndarray) -> Iterator[Pairs]:
        """Batches of (point, item), where the item's box holds the point."""
        pending = _batches(np.arange(len(points)), np.ones(len(points), int))
        while pending:
            point, node = pending.pop()
            x = points.take(point, axis=0)
            keep = _overlap(x, x, *self._bounds(node))
            point, node = point[keep], node[keep]
            if len(node) and node[0] >= self._leaves:
                yield point, self._items[node - self._leaves]
            else:
                pending += _batches(point.repeat(2), (2 * node[:, None] + [0, 1]).ravel())

    def overlapping(self, wanted: Filter) -> Iterator[Pairs]:
        """Batches of items whose boxes overlap, each pair once."""
        pending = _batches(np.ones(1, int), np.ones(1, int))
        while pending:
            a, b = pending.pop()
            keep = _overlap(*self._bounds(a), *self._bounds(b)) & (a <= b)
            a, b = a[keep], b[keep]
            keep = wanted(*self._bounds(a), *self._bounds(b))
            a, b = a[keep], b[keep]
            if len(a) and a[0] >= self._leaves:
                yield self._items[a[a < b] - self._leaves], self._items[b[a < b] - self._leaves]
            else:
                a, b = 2 * a[:, None] + [0, 0, 1, 1], 2 * b[:, None] + [0, 1, 0, 1]
                pending += _batches(a.ravel(), b.ravel())

    def _bounds(self, nodes: np.ndarray) -> Pairs:
        return self._low.take(nodes, axis=0), self._high.take(nodes, axis=0)


def boxes_around(corners: np.ndarray, margins: np.ndarray | float) -> Pairs:
    """The bounds of each triangle, widened on all sides."""
    a, b, c = corners.transpose(1, 2, 0)
    low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    return (low - margins).T, (high + margins).T


def _median_order(points: np.ndarray) -> np.ndarray:
    """Bisect along the widest axis, down to single points. Repeats pad them to a power of two."""
    depth = (len(points) - 1).bit_length()
    order: np.ndarray = np.arange(2**depth)
    repeats = np.linspace(0, len(points) - 1, len(order) - len(points), dtype=int)
    padded = np.hstack([points.T, points[repeats].T])
    for level in range(depth - 1):
        order = order.reshape(2**level, -1)
        sample = padded.take(order[:, :: max(order.shape[1] // 32, 1)].T, axis=1)
        along = padded[np.ptp(sample, axis=1).argmax(axis=0)[:, None], order]
        order = np.take_along_axis(order, along.argpartition(order.shape[1] // 2), axis=1)
    return order.ravel()


def _overlap(
    low: np.ndarray, high: np.ndarray, other_low: np.ndarray, other_high: np.ndarray
) -> np.ndarray:
    meets = ((low <= other_high) & (other_low <= high)).T
    return meets[0] & meets[1] & meets[2]


def _batches(first: np.ndarray, second: np.ndarray) -> list[Pairs]:
    return [(first[i : i + _BATCH], second[i : i + _BATCH]) for i in range(0, len(first), _BATCH)]
