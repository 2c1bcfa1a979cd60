"""A look at a few entries before the sampling, to choose the leaf size and the first sample.

The pilot only tunes. A wrong guess costs time or memory, never accuracy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from ... import _arguments as arguments
from ..._dense import Basis, Batch
from ..._operators.access import Access
from ..._operators.array_product import add_product
from ..._outline import Outline
from ..._tree import cluster_points
from ..._types import Array, Indices, Reals
from ..options import Options
from ..tolerances import ROUNDOFF_CLEARANCE, level_shares

SMALLEST_LEAF, LARGEST_LEAF = 40, 512
FULL = 0.85  # of its size, above which a node counts as not compressed
LEAF_GAIN = 12  # the leaf is the smallest node that sheds this many rows more than that


@dataclass(frozen=True)
class Pilot:
    outline: Outline
    order: Indices | None  # the user's number of each unknown, in the tree's order
    ranks: list[int]  # of nested nodes, the largest last
    levels_above: float  # between the last of them and the root's children
    locality: float  # see `seen_fraction`
    diagonal_part: float  # of the norm of A, in the diagonal blocks
    full: bool  # whether even the largest node kept nearly all its rows


def survey(A: Access, options: Options) -> Pilot:
    """Collective: estimate the ranks of nested nodes of growing size."""
    n, given = A.n, None if options.tree is None else Outline.of(options.tree)
    if given is None and options.leaf_size is not None:
        given = Outline.bisect(n, options.leaf_size)
    finest = given or Outline.bisect(n, SMALLEST_LEAF)
    points = options.points
    order = None if points is None else cluster_points(points, finest.tree(), A.team)
    if order is None and options.tree is None and A.fast_product is not None:
        order = A.fast_product.kernel.boxes.order
    least = 0 if given is None else min(given.largest_leaf, LARGEST_LEAF) // 2
    path, rng = _path(n), np.random.default_rng(options.seed)
    ranks: list[int] = []
    locality, leaf, size, diagonal_part = None, None, n, 1.0
    for depth in range(len(path) - 1, 0, -1):
        if len(path[depth][0]) <= least and depth > 1:
            continue
        if ranks and ranks[-1] > FULL * size:
            ranks.pop()  # a node that does not compress says nothing of how ranks grow
        size, probe = len(path[depth][0]), _Probe(A, path[1 : depth + 1], order, rng)
        rank = A.team.broadcast(probe.rank(options, locality or 1))
        if locality is None and 0 < rank <= FULL * size:
            locality = A.team.broadcast(probe.locality(rank))
            rank = A.team.broadcast(probe.rank(options, locality))
        ranks.append(rank)
        largest = 2 * size > LARGEST_LEAF or depth == 1
        if leaf is None and (rank <= FULL * size - LEAF_GAIN or largest):
            leaf = size + 1  # bisection leaves sizes that differ by one
            diagonal_part = A.team.broadcast(probe.diagonal_part)
        if leaf is not None and (len(ranks) > 1 or size > 128 or largest):
            break
    outline = given or Outline.bisect(n, leaf or SMALLEST_LEAF)
    levels_above = max(math.log2(n / size) - 1, 0)
    ranks = ranks or [0]
    full = ranks[-1] > FULL * size
    return Pilot(outline, order, ranks, levels_above, locality or 1, diagonal_part, full)


def _path(n: int) -> list[tuple[range, range]]:
    """Nodes of the bisection and their siblings, from the root to a leaf far from the ends."""
    path = [(range(n), range(0))]
    while len(node := path[-1][0]) > SMALLEST_LEAF:
        halves = node[: len(node) // 2], node[len(node) // 2 :]
        path.append(halves if len(path) % 2 else halves[::-1])
    return path


class _Probe:
    """A node's rows: in its sibling's columns, and in a few that stand for each farther block."""

    def __init__(
        self,
        A: Access,
        path: list[tuple[range, range]],
        order: Indices | None,
        rng: np.random.Generator,
    ) -> None:
        def read(I: Indices, J: Indices) -> Array:
            block = A.block(*((I, J) if order is None else (order[I], order[J])))
            return np.asfortranarray(arguments.finite("A", block), np.result_type(block, float))

        (node, sibling), size = path[-1], len(path[-1][0])
        I, exact = np.array(node), np.array(sibling)
        if A.takes_passes:
            exact = np.append(exact, _neighbours(A, I, exact, order))
        columns, weights = [I, exact], [np.ones(len(exact))]
        for step, (_, cousin) in enumerate(path[-2::-1]):
            count = min(max(size // 2 ** (step + 1), size // 8, 8), len(cousin))
            columns.append(
                np.setdiff1d(cousin.start + rng.choice(len(cousin), count, False), exact)
            )
            weights.append(np.full(len(columns[-1]), math.sqrt(len(cousin) / count)))
        block, self._weights = read(I, np.concatenate(columns)), np.concatenate(weights)
        self._n, self._size, self._near, self._rng = A.n, size, len(sibling), rng
        D, hankel = block[:, :size], block[:, size:]
        self._norm = math.hypot(norm(D.ravel("K")), norm((hankel * self._weights).ravel("K"))) or 1
        self._hankel, self.diagonal_part = hankel / self._norm, norm(D.ravel("K")) / self._norm

    def rank(self, options: Options, locality: float) -> int:
        """The rank at about the tolerance that this node would get."""
        n, size, hankel = self._n, self._size, self._hankel * self._weights
        if options.error_control == "global":
            sizes = size * 2.0 ** np.arange(max(round(math.log2(n / size)), 1))
            tolerance = max(options.rtol, options.atol * math.sqrt(size / n) / self._norm)
            tolerance *= 0.2 / math.sqrt(level_shares(sizes, n, size, locality).sum())
        else:
            tolerance = max(options.rtol * norm(hankel), options.atol / self._norm)
            tolerance /= math.log2(2 * n / size)
        limit = max(tolerance, ROUNDOFF_CLEARANCE * options.roundoff)
        return int(_basis(hankel, np.full(size + 1, limit), self._rng).rank[0])

    def locality(self, rank: int) -> float:
        """The part of the error at this rank that lies in the sibling's columns, for each of them.

        The fit is unweighted: it would match the few heavy far columns exactly.
        """
        basis = _basis(
            self._hankel, np.where(np.arange(self._size + 1) < rank, 0, np.inf), self._rng
        )
        residual = basis.eliminate(Batch.of([self._hankel], self._hankel.dtype))[1]
        errors = residual.T.row_squares(1)[0] * self._weights**2
        return float(errors[: self._near].sum() / errors.sum() if errors.any() else 1) / self._size


def _neighbours(A: Access, I: Indices, known: Indices, order: Indices | None) -> Indices:
    """The largest columns in other subtrees. Beside a pass over A, whole rows cost little."""
    rows, count = I[:: max(len(I) // 16, 1)], 2 * len(I)
    strip = A.strip(rows if order is None else order[rows])
    with A.team.agreement():
        heights = abs(arguments.finite("A", strip)).max(axis=0)
    places = A.rows.index
    if order is not None:  # without inverting all of it
        places = np.flatnonzero((A.rows.mine.start <= order) & (order < A.rows.mine.stop))
        places = places[np.argsort(order[places])]
    wanted = (heights > 0) & ~np.isin(places, np.append(I, known))

    def tallest(*tables: Array) -> Array:
        table = np.hstack(tables)
        return table[:, np.lexsort(table)[:count]]

    own = tallest(np.array([places[wanted], -heights[wanted]], float))
    return A.team.merged(own, tallest)[0].astype(np.int64)


def _basis(hankel: Array, limits: Reals, rng: np.random.Generator) -> Basis:
    """The ID's fast pivoting relies on columns that are random mixtures."""
    m, d = len(hankel), len(hankel) + 8
    mixtures = np.zeros((m, d), hankel.dtype, order="F")
    add_product(mixtures, np.asfortranarray(hankel), rng.uniform(-1, 1, (d, hankel.shape[1])).T)
    samples = Batch.of([mixtures], hankel.dtype)
    limits = limits * np.sqrt((d - np.arange(m + 1)) / 3)
    return Basis(*samples.interpolate(np.ones((1, m)), limits[None], False, np.ones(1, bool))[:2])
