"""The bases of nodes, from IDs of their rows in a few columns that are drawn by distance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ... import _arguments as arguments
from ..._dense import Basis, Blocks
from ..._group import blocks_from
from ..._parallel.grid import Grid
from ..._parallel.team import Team
from ..._types import Array, DType, Indices, Reals
from ..readers import Entries
from ..sketches import SparseSign
from .boxes import Boxes, ranges
from .couplings import TILE_ENTRIES
from .pool import Lottery, Pool

COLUMNS_PER_RANK, SPARE_COLUMNS = 10, 40
OVERSAMPLING = 12
SAFETY = 2  # for what the drawn columns miss
NOISE = 3  # in units of roundoff
AMPLIFICATION = 4  # the most that the squared length of a nested basis is taken to be, per row
SMALLEST_LEAF, LARGEST_LEAF = 64, 512
TRIVIAL_RANK = 16  # below it, a node of the smallest size costs mostly the interpreter's time
KEPT = 0.7  # the part of its rows that a leaf may keep

# From nodes, and their grid if they are shared, to their bases and their skeletons.
Cut = Callable[..., tuple[Basis, Pool]]


@dataclass(frozen=True)
class Cutter:
    """Side 0 cuts the rows of A, and side 1 those of its transpose. A symmetry leaves one pool."""

    entries: Entries
    dtype: DType  # of the bases
    boxes: Boxes
    apart: bool  # whether a basis serves only the boxes that lie apart, or all others
    scale: float  # 1 / |A|_F
    target: float  # the relative error that all nodes together may make
    seed: int
    richness: float = 1.0  # multiplies the number of columns

    def leaves(self, points: Sequence[range], team: Team) -> tuple[int, int]:
        """Collective: the deepest level whose nodes are worth cutting, and their rank."""
        depth = max(math.floor(math.log2(self.boxes.n / SMALLEST_LEAF)), 1)
        while True:
            rank, size = self.probe(depth, points, team), self.boxes.largest(depth)
            is_cheap = self.apart and size < 2 * SMALLEST_LEAF and rank < TRIVIAL_RANK
            if (rank <= KEPT * size and not is_cheap) or 2 * size > LARGEST_LEAF or depth == 1:
                return depth, rank
            depth -= 1

    def probe(self, depth: int, points: Sequence[range], team: Team) -> int:
        """Collective: the rank of a few nodes, if they were leaves."""
        pools = [Pool.of(self.boxes, depth, part) for part in points]
        nodes = np.unique((2**depth * np.array([1.2, 1.5, 1.7]) - 1).astype(np.int64))
        with team.agreement():
            ranks = self.on_level(depth, pools)[0](nodes)[1].counts if team.rank == 0 else None
        return int(np.median(team.broadcast(ranks)))

    def on_level(self, depth: int, pools: Sequence[Pool], rank: float = math.inf) -> list[Cut]:
        """One for each side. `rank` is a guess that may spare columns."""
        return [
            partial(
                self._cut, depth, pool, Lottery(self.boxes, depth, other, self.apart), side, rank
            )
            for side, (pool, other) in enumerate(zip(pools, pools[::-1], strict=True))
        ]

    def _cut(
        self,
        depth: int,
        pool: Pool,
        lottery: Lottery,
        side: int,
        rank: float,
        nodes: Indices,
        grid: Grid | None = None,
    ) -> tuple[Basis, Pool]:
        positions = nodes - (2**depth - 1)
        starts, m = pool.offsets[positions], pool.counts[positions]
        weights = _table(pool.weights[ranges(starts, m)], m)
        rows = [pool.index[start : start + count] for start, count in zip(starts, m, strict=True)]
        rng = np.random.default_rng([self.seed, int(nodes[0]), side])
        for guess in (min(rank, m.max() / 2), m.max() / 2):
            count = round(self.richness * (COLUMNS_PER_RANK * guess + SPARE_COLUMNS))
            columns, d = lottery.draw(nodes, count, rng), round(2 * guess) + OVERSAMPLING
            S = self._mixtures(rows, *columns, d, side, grid, rng)
            basis = self._interpolate(S, weights, self.boxes.tree.size[nodes])
            if basis.rank.max() <= 1.4 * guess or guess == m.max() / 2:
                break
        order = np.concatenate(list(basis.order))[:, 0] + np.repeat(starts, m)
        is_kept = ranges(0 * m, m) < np.repeat(basis.rank, m)
        members = order[is_kept]
        lengths = _nested_lengths(
            basis, pool.weights[members], pool.weights[order[~is_kept]], self.boxes.tree.size[nodes]
        )
        return basis, Pool(pool.places[members], pool.index[members], lengths, basis.rank)

    def _mixtures(
        self,
        rows: list[Indices],
        columns: Indices,
        weights: Reals,
        counts: Indices,
        d: int,
        side: int,
        grid: Grid | None,
        rng: np.random.Generator,
    ) -> Blocks:
        """d random sums of each node's columns: an entry costs less than its part in an ID."""
        sketch = SparseSign(
            int(rng.integers(2**62)), 0, d, (self.scale * weights / math.sqrt(d)).take
        )
        pattern = sketch.pattern(np.arange(len(columns)))
        edges = np.append(0, np.cumsum(counts)).tolist()

        def fill(node: int, i: Indices | slice, j: Indices | slice, out: Array) -> None:
            I, sums = rows[node][i], None
            width = max(TILE_ENTRIES // len(I), d)
            for start in range(edges[node], edges[node + 1], width):
                part = slice(start, min(start + width, edges[node + 1]))
                block = self.entries(columns[part], I).T if side else self.entries(I, columns[part])
                sums = np.zeros((len(I), d), block.dtype, "F") if sums is None else sums
                pattern[part].add_product(sums, block)
            out[...] = 0 if sums is None else sums[:, j]

        m = np.array([len(I) for I in rows])
        return blocks_from(fill, m, np.full_like(m, d), self.dtype, grid)

    def _interpolate(self, S: Blocks, weights: Reals, sizes: Indices) -> Basis:
        # Every row of A gets an equal share on each level and side.
        allowed = self.target / SAFETY * np.sqrt(sizes / self.boxes.n / (2 * self.boxes.depth))
        norms = np.sqrt((S.row_squares(1) * weights**2).sum(axis=1))
        allowed = np.maximum(allowed, NOISE * arguments.roundoff(self.dtype) * norms)
        d = int(S.n[0])
        limits = allowed[:, None] * (d - np.arange(d + 1)) / d  # a fit of rank k uses up k sums
        return Basis(*S.interpolate(weights, limits, False, np.ones(len(sizes), bool))[:2])


def _nested_lengths(basis: Basis, kept: Reals, others: Reals, sizes: Indices) -> Reals:
    """As if the children's basis vectors were orthogonal, which overstates them in the end."""
    k, weighted = basis.rank, basis.E.scaled_rows(_table(others, basis.E.m))
    squares = _table(kept, k) ** 2 + weighted.T.row_squares(1)
    squares *= np.minimum(AMPLIFICATION * sizes / squares.sum(axis=1).clip(1), 1)[:, None]
    return np.sqrt(squares[np.arange(squares.shape[1]) < k[:, None]].clip(1))


def _table(values: Reals, counts: Indices) -> Reals:
    """One node's values to a row, padded with zeros."""
    table = np.zeros((len(counts), max(counts.max(), 1)))
    table[np.arange(table.shape[1]) < counts[:, None]] = values
    return table
