"""A sparse inverse Cholesky factor of a positive definite kernel matrix, in linear memory.

With the points ordered from coarse to fine, a row of the inverse Cholesky factor is small except at
the nearest earlier points. Vecchia's approximation keeps only those, and takes the row from the
inverse factor of their principal block. Points that lie together form a supernode and share one
block, after Schaefer, Katzfuss and Owhadi.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from ..._native.batch import Batch
from ..._parallel.blas import blas_threads
from ..._parallel.threads import Workers
from ..._types import Array, Indices, Reals

SUPERNODE_SIZE = 16  # to within a factor of sqrt(2)
SUPERNODES_PER_TASK = 32
SEARCH_SLACK = 1.0  # neighbours may be twice as far as the nearest: much faster in many dimensions


class _Supernode(NamedTuple):
    pattern: Indices  # the earlier points that it keeps, and then its own
    size: int

    @property
    def row_lengths(self) -> Indices:
        return np.arange(len(self.pattern) - self.size, len(self.pattern)) + 1


def inverse_factor(
    entries: Callable[[Indices, Indices], Array],
    points: Reals,
    shift: float | Reals,
    workers: Workers,
    seed: int,
    neighbours: int = 30,
) -> scipy.sparse.csr_array | None:
    """W with W* W near the inverse of A + diag(shift), or None if a block of that is not definite.

    W has the dtype of A's entries, and about 2 `neighbours` + 8 nonzeros in a row. Its columns are
    in the order of the points. Its rows run from coarse to fine, which W* W does not depend on.
    """
    n = len(points)
    shifts = np.broadcast_to(shift, n)
    supernodes = _supernodes(_distinct(points, seed), neighbours, workers)
    row_starts = np.concatenate([[0], *(node.row_lengths for node in supernodes)]).cumsum()
    starts = row_starts[np.cumsum([0, *(node.size for node in supernodes)])]
    columns = np.empty(starts[-1], scipy.sparse.get_index_dtype(maxval=starts[-1]))
    values = np.empty(starts[-1], entries(np.arange(1), np.arange(1)).dtype)
    double = np.promote_types(values.dtype, np.float64)

    def fill(span: slice) -> None:
        nodes = supernodes[span]
        blocks = Batch.of([np.array(entries(I, I), double, order="F") for I, _ in nodes], double)
        blocks.add_column_to_diagonal(Batch.of([shifts[I] for I, _ in nodes], double))
        inverses = _last_rows_of_inverse_factors(blocks, np.array([node.size for node in nodes]))
        for node, rows, start, stop in zip(
            nodes, inverses, starts[:-1][span], starts[1:][span], strict=True
        ):
            lower = np.arange(len(node.pattern)) < node.row_lengths[:, None]
            values[start:stop] = rows[lower]
            columns[start:stop] = node.pattern[None].repeat(node.size, axis=0)[lower]

    try:
        with blas_threads(1):  # the same rounding on any number of threads
            workers.map(fill, workers.spans(len(supernodes), SUPERNODES_PER_TASK))
    except _NotDefinite:
        return None
    return scipy.sparse.csr_array((values, columns, row_starts.astype(columns.dtype)), (n, n))


class _NotDefinite(Exception):
    """Raised in a task, so that the tasks that have not begun are dropped."""


def _last_rows_of_inverse_factors(blocks: Batch, counts: Indices) -> Batch:
    L, definite = blocks.cholesky()
    if not definite.all() or not np.isfinite(L.diagonal(1)).all():
        raise _NotDefinite
    rows = L.zeros(counts, L.n)
    rows.columns(L.n - counts).add_to_diagonal(1)
    return rows.solve_triangular(L, lower=True, right=True)


def _distinct(points: Reals, seed: int) -> Reals:
    """Move each point a little: a k-d tree cannot split equal ones, and its search is quadratic."""
    noise = np.random.default_rng(seed).uniform(-1, 1, points.shape)
    moved: Reals = points + noise * (1e-12 * np.abs(points, dtype=np.float64) + 1e-100)
    return moved


def _supernodes(points: Reals, neighbours: int, workers: Workers) -> list[_Supernode]:
    order, levels = _coarse_to_fine(points)

    def gather(tree: KDTree, bounds: Indices, span: slice) -> list[_Supernode]:
        first, last = bounds[span.start], bounds[span.stop]
        _, near = tree.query(tree.data[first:last], min(neighbours + 1, tree.n), eps=SEARCH_SLACK)
        near, nodes = near.reshape(last - first, -1), []
        for start, stop in pairwise(bounds[span.start : span.stop + 1].tolist()):
            # Each point's nearest comes first, then each one's second nearest, and so on. The cut
            # bounds the block in many dimensions, where the points share few neighbours.
            ranked = near[start - first : stop - first].T
            earlier = list(dict.fromkeys(ranked[ranked < start].tolist()))[: 2 * neighbours]
            nodes.append(_Supernode(order[[*earlier, *range(start, stop)]], stop - start))
        return nodes

    supernodes = []
    for bounds in levels:
        task = partial(gather, KDTree(points[order[: bounds[-1]]], leafsize=16), bounds)
        for nodes in workers.map(task, workers.spans(len(bounds) - 1, SUPERNODES_PER_TASK)):
            supernodes += nodes
    return supernodes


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
