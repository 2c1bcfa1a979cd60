"""The bases and skeletons of nodes, from IDs of their rows in a sample of proxy columns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ... import _arguments as arguments
from ..._dense import Basis, Batch, Blocks
from ..._group import blocks_from
from ..._parallel.grid import Grid
from ..._parallel.team import Team
from ..._types import Array, DType, Indices, Reals
from ..readers import Entries
from ..sketches import SparseRows, SparseSign
from .active_set import ActiveSet
from .boxes import Boxes, ranges
from .couplings import TILE_ENTRIES
from .proxies import Proxies, ProxySampler

COLUMNS_PER_RANK, SPARE_COLUMNS = 10, 40  # rank k takes 10 k + 40 proxy columns
OVERSAMPLING = 12  # which are sketched down to 2 k + 12
CHECKED_SHARE, CHECK_WIDTH = 0.2, 8  # the same two numbers for the columns that check an ID
CHECK_MARGIN = 3  # an ID is redone if they show this many times its allowed error
ENRICHMENT, MOST_ENRICHMENT = 4, 64  # each time with four times the columns
FAILURE_RATE = 0.04  # above which all the IDs of a group are redone
SAFETY = 2  # for what the proxy columns miss
NOISE = 3  # in units of roundoff
AMPLIFICATION = 4  # the most that the squared length of a nested basis is taken to be, per row
SMALLEST_LEAF, LARGEST_LEAF = 64, 512
TRIVIAL_RANK = 16  # below it, a node of the smallest size costs mostly the interpreter's time
KEPT = 0.7  # the part of its rows that a leaf may keep

# From nodes, and their grid if they are shared, to their bases and their skeletons.
Skeletonize = Callable[..., tuple[Basis, ActiveSet]]


@dataclass(frozen=True)
class Skeletonizer:
    """Side 0 has the rows of A, and side 1 those of its transpose. A symmetry leaves one side.

    Under strong admissibility, as in an H^2 matrix, a basis serves the far field alone, and each ID
    is checked here. Under weak admissibility it serves all other boxes, and gives an HSS matrix,
    which is verified as a whole.
    """

    entries: Entries
    dtype: DType  # of the bases
    boxes: Boxes
    strong: bool
    scale: float  # 1 / |A|_F
    target: float  # the relative error that all nodes together may make
    seed: int
    oversampling: float = 1.0  # multiplies the number of proxy columns

    def leaves(self, points: Sequence[range], team: Team) -> tuple[int, int]:
        """Collective: the deepest level whose nodes are worth compressing, and their rank."""
        depth = max(math.floor(math.log2(self.boxes.n / SMALLEST_LEAF)), 1)
        while True:
            rank, size = self.probe(depth, points, team), self.boxes.largest(depth)
            is_cheap = self.strong and size < 2 * SMALLEST_LEAF and rank < TRIVIAL_RANK
            if (rank <= KEPT * size and not is_cheap) or 2 * size > LARGEST_LEAF or depth == 1:
                return depth, rank
            depth -= 1

    def probe(self, depth: int, points: Sequence[range], team: Team) -> int:
        """Collective: the rank of a few nodes, if they were leaves."""
        sets = [ActiveSet.of(self.boxes, depth, part) for part in points]
        nodes = np.unique((2**depth * np.array([1.2, 1.5, 1.7]) - 1).astype(np.int64))
        with team.agreement():
            ranks = self.on_level(depth, sets)[0](nodes)[1].counts if team.rank == 0 else None
        return int(np.median(team.broadcast(ranks)))

    def on_level(
        self, depth: int, sets: Sequence[ActiveSet], rank: float = math.inf
    ) -> list[Skeletonize]:
        """One for each side. `rank` is a guess that may spare columns."""
        samplers = [ProxySampler(self.boxes, depth, other, self.strong) for other in sets[::-1]]
        return [
            partial(_Side(self, depth, side, sets[side], sampler).skeletonize, rank)
            for side, sampler in enumerate(samplers)
        ]


@dataclass(frozen=True)
class _Side:
    """One side of one level."""

    settings: Skeletonizer
    depth: int
    side: int
    active: ActiveSet
    sampler: ProxySampler

    def skeletonize(
        self, rank: float, nodes: Indices, grid: Grid | None = None
    ) -> tuple[Basis, ActiveSet]:
        active, rng = self.active, np.random.default_rng([self.settings.seed, nodes[0], self.side])
        basis, errors = self._basis(nodes, rank, 1, grid, rng)
        skeleton, others = self._members(basis, nodes)
        sizes = self.settings.boxes.tree.size[nodes]
        lengths = _nested_lengths(basis, active.weights[skeleton], active.weights[others], sizes)
        return basis, active.part(skeleton, lengths, basis.rank, errors)

    def _basis(
        self,
        nodes: Indices,
        rank: float,
        enrichment: int,
        grid: Grid | None,
        rng: np.random.Generator,
    ) -> tuple[Basis, Reals]:
        """The IDs, and their squared errors on the fresh columns."""
        settings, (starts, m) = self.settings, self._spans(nodes)
        weights = _table(self.active.weights[ranges(starts, m)], m)
        strata = self.sampler.strata(nodes)
        for guess in (min(rank, m.max() / 2), m.max() / 2):
            count = enrichment * settings.oversampling * (COLUMNS_PER_RANK * guess + SPARE_COLUMNS)
            d = round(2 * guess) + OVERSAMPLING
            samples = [(self.sampler.draw(strata, round(count), rng), d)]
            if settings.strong:
                fresh = self.sampler.draw(strata, round(CHECKED_SHARE * count), rng)
                samples.append((fresh + self.sampler.nearest(strata, rng), CHECK_WIDTH))
            S = self._sketches(nodes, samples, grid, rng)
            basis, allowed = self._interpolate(
                S.columns(0, d) if settings.strong else S, weights, nodes
            )
            if basis.rank.max() <= 1.4 * guess or guess == m.max() / 2:
                break
        if not settings.strong:
            return basis, np.zeros(len(nodes))
        residual = basis.eliminate(S.columns(d))[1]
        lengths = _table(self.active.weights[self._members(basis, nodes)[1]], residual.m)
        errors = (residual.row_squares(1) * lengths**2).sum(axis=1)
        failed = np.flatnonzero(errors > (CHECK_MARGIN * allowed) ** 2)
        if len(failed) > FAILURE_RATE * len(nodes) + 1:  # then some that passed were only lucky
            failed = np.arange(len(nodes))
        if len(failed) and enrichment < MOST_ENRICHMENT:
            redone, errors[failed] = self._basis(
                nodes[failed], math.inf, ENRICHMENT * enrichment, grid, rng
            )
            basis = Basis(
                _replaced(basis.order, failed, redone.order), _replaced(basis.E, failed, redone.E)
            )
        return basis, errors

    def _spans(self, nodes: Indices) -> tuple[Indices, Indices]:
        positions = nodes - (2**self.depth - 1)
        return self.active.offsets[positions], self.active.counts[positions]

    def _members(self, basis: Basis, nodes: Indices) -> tuple[Indices, Indices]:
        """The members of the active set that the bases keep as skeletons, and the others."""
        starts, m = self._spans(nodes)
        order = np.concatenate(list(basis.order))[:, 0] + np.repeat(starts, m)
        is_kept = ranges(0 * m, m) < np.repeat(basis.rank, m)
        return order[is_kept], order[~is_kept]

    def _sketches(
        self,
        nodes: Indices,
        samples: list[tuple[Proxies, int]],
        grid: Grid | None,
        rng: np.random.Generator,
    ) -> Blocks:
        """Each node's rows in each sample's columns, times a sparse sketch of the given width.

        The results stand side by side. An entry costs less than its part in an ID.
        """
        entries, width, parts = self.settings.entries, 0, []
        for proxies, d in samples:
            factors = self.settings.scale * proxies.weights / math.sqrt(d)
            sketch = SparseSign(int(rng.integers(2**62)), 0, d, factors.take)
            own = sketch.pattern(np.arange(len(factors)))
            parts.append((proxies.owner, proxies.index, own.columns + width, own.values))
            width += d
        owner, *fields = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(owner, kind="stable")
        columns, *targets_and_values = (field.take(order, axis=0) for field in fields)
        pattern, (starts, m) = SparseRows(*targets_and_values), self._spans(nodes)
        edges = np.append(0, np.cumsum(np.bincount(owner, minlength=len(nodes)))).tolist()

        def fill(node: int, i: Indices | slice, j: Indices | slice, out: Array) -> None:
            I, sums = self.active.index(slice(starts[node], starts[node] + m[node]))[i], None
            step = max(TILE_ENTRIES // len(I), width)
            for start in range(edges[node], edges[node + 1], step):
                part = slice(start, min(start + step, edges[node + 1]))
                block = entries(columns[part], I).T if self.side else entries(I, columns[part])
                sums = np.zeros((len(I), width), block.dtype, "F") if sums is None else sums
                pattern[part].add_product(sums, block)
            out[...] = 0 if sums is None else sums[:, j]

        return blocks_from(fill, m, np.full_like(m, width), self.settings.dtype, grid)

    def _interpolate(self, S: Blocks, weights: Reals, nodes: Indices) -> tuple[Basis, Reals]:
        """The IDs, and the error that each may make: every row has an equal share on each level."""
        settings, boxes, d = self.settings, self.settings.boxes, int(S.n[0])
        shares = np.sqrt(boxes.tree.size[nodes] / boxes.n / (2 * boxes.depth))
        norms = np.sqrt((S.row_squares(1) * weights**2).sum(axis=1))
        noise = NOISE * arguments.roundoff(settings.dtype) * norms
        allowed = np.maximum(settings.target / SAFETY * shares, noise)
        limits = allowed[:, None] * (d - np.arange(d + 1)) / d  # a fit of rank k uses up k columns
        return Basis(*S.interpolate(weights, limits, False, np.ones(len(nodes), bool))[:2]), allowed


def _replaced(blocks: Any, positions: Indices, new: Any) -> Batch:
    arrays = list(blocks)
    for position, array in zip(positions, new, strict=True):
        arrays[position] = array
    return Batch.of(arrays, blocks.dtype).copy()


def _nested_lengths(basis: Basis, kept: Reals, others: Reals, sizes: Indices) -> Reals:
    """The norms of the nested basis vectors, as if the children's were orthogonal.

    That overstates them more with each level, so their sum of squares is capped.
    """
    k, weighted = basis.rank, basis.E.scaled_rows(_table(others, basis.E.m))
    squares = _table(kept, k) ** 2 + weighted.T.row_squares(1)
    squares *= np.minimum(AMPLIFICATION * sizes / squares.sum(axis=1).clip(1), 1)[:, None]
    return np.sqrt(squares[np.arange(squares.shape[1]) < k[:, None]].clip(1))


def _table(values: Reals, counts: Indices) -> Reals:
    """One node's values to a row, padded with zeros."""
    table = np.zeros((len(counts), max(counts.max(), 1)))
    table[np.arange(table.shape[1]) < counts[:, None]] = values
    return table
