"""An H^2 matrix: A = S_0 + U_1 (S_1 + U_2 (S_2 + ...) W_2^T) W_1^T.

The bases U and W are block diagonal. S_0 holds the near field of the leaves, and each
further S the entries between the skeletons of the boxes in one level's interaction lists.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._dense import Basis, Batch
from ..._parallel.row_exchange import RowExchange
from ..._parallel.rows import RowLayout, even_offsets
from ..._parallel.team import Team
from ..._parallel.threads import Workers
from ..._types import Array, Indices, Reals, Symmetry
from .active_set import ActiveSet
from .boxes import Pairs
from .couplings import Couplings
from .skeletonizer import COLUMNS_PER_RANK, Skeletonize, Skeletonizer

GROUP_ENTRIES = 2**21
ID_COST = 1.5  # of an entry that goes into an ID, over one in a product


@dataclass(frozen=True)
class _Bases:
    """One side of a level, in groups: each has its bases and the edges of their rows."""

    groups: list[tuple[Basis, Indices, Indices]]  # among the candidates, and among the skeletons
    candidates: RowLayout
    skeletons: RowLayout
    from_below: RowExchange

    def reduce(self, x: Array, workers: Workers) -> Array:
        x, y = self.from_below.forward(x), self.skeletons.empty(x.shape[1], x.dtype)

        def step(group: tuple[Basis, Indices, Indices]) -> None:
            basis, wide, narrow = group
            transposed = Basis(basis.order, basis.E.astype(x.dtype).conj())
            _rows(y, narrow).assign(transposed.adjoint_times(_rows(x, wide)))

        workers.map(step, self.groups)
        return y

    def expand(self, x: Array, workers: Workers) -> Array:
        y = self.candidates.empty(x.shape[1], x.dtype)

        def step(group: tuple[Basis, Indices, Indices]) -> None:
            basis, wide, narrow = group
            _rows(y, wide).assign(
                Basis(basis.order, basis.E.astype(x.dtype)).times(_rows(x, narrow))
            )

        workers.map(step, self.groups)
        return self.from_below.backward(y)


class Forecast:
    """The depth of the leaves that a few IDs suggest, and the entries that they would cost."""

    def __init__(self, skeletonizer: Skeletonizer, points: Sequence[range], team: Team) -> None:
        boxes, self.skeletonizer = skeletonizer.boxes, skeletonizer
        self.depth, self.rank = depth, k = skeletonizer.leaves(points, team)
        self.sets = [ActiveSet.of(boxes, depth, part) for part in points]
        self.product = self.set_up = np.inf
        if not boxes.is_crowded(depth):
            a, b = (nodes - (2**depth - 1) for nodes in boxes.near_field(depth))
            near = float(self.sets[0].counts[a] @ self.sets[-1].counts[b])
            self.product = near * (1 + 3 * (k / boxes.largest(depth)) ** 2)
            rows = sum(map(len, points)) + 3 * k * 2**depth * len(points)
            self.set_up = ID_COST * COLUMNS_PER_RANK * k * rows


class H2Matrix:
    """Everything here is collective.

    Attributes
    ----------
    errors : ndarray
        For each leaf: the squared error of its rows in all the IDs, relative to that norm of A.
    """

    def __init__(
        self, forecast: Forecast, symmetry: Symmetry | None, team: Team, workers: Workers
    ) -> None:
        """The near field alone. `build` adds the rest."""
        self._symmetry = symmetry
        self._team, self._workers, self._bases = team, workers, list[list[_Bases]]()
        self._entries, boxes = forecast.skeletonizer.entries, forecast.skeletonizer.boxes
        near_field = boxes.near_field(forecast.depth)
        self._couplings = [self._couple(forecast.depth, near_field, forecast.sets)]
        self.layouts = [
            RowLayout(team, layout.offsets, active.index(layout.mine))
            for layout, active in zip(self._couplings[0].layouts, _both(forecast.sets), strict=True)
        ]
        self._leaf_sizes = boxes.tree.size[boxes.tree.level(forecast.depth)]
        self._leaf_rows, self.errors = forecast.sets[0].counts, np.zeros(2**forecast.depth)

    @classmethod
    def build(
        cls,
        forecast: Forecast,
        symmetry: Symmetry | None,
        team: Team,
        workers: Workers,
        limit: float,
    ) -> H2Matrix | None:
        """None if a product would take more than `limit` entries."""
        H = cls(forecast, symmetry, team, workers)
        sets, boxes = forecast.sets, forecast.skeletonizer.boxes
        levels = range(1, forecast.depth + 1)
        top = next((d for d in levels if len(boxes.interaction_list(d)[0])), levels.stop)
        for depth in range(forecast.depth, top - 1, -1):
            if H.size + sum((active.counts**2).sum() for active in sets) > limit:
                return None
            rank = 1.2 * forecast.rank if depth == forecast.depth else np.inf
            sides = [
                H._skeletonize(skeletonize, depth, sets[side], side)
                for side, skeletonize in enumerate(
                    forecast.skeletonizer.on_level(depth, sets, rank)
                )
            ]
            bases, sets = [bases for bases, _ in sides], [active for _, active in sides]
            H._bases.append(bases if len(bases) == 2 else [bases[0], _mirror(bases[0], symmetry)])
            H._couplings.append(H._couple(depth, boxes.interaction_list(depth), sets))
            sizes = boxes.tree.size[boxes.tree.level(depth)]
            per_point = (sets[0].errors + sets[-1].errors) / sizes
            H.errors += per_point.repeat(2 ** (forecast.depth - depth)) * H._leaf_sizes
            sets = [active.of_parents() for active in sets]
        return H if H.size <= limit else None

    @property
    def size(self) -> int:
        """The entries that a product takes."""
        return sum(couplings.size for couplings in self._couplings)

    def row_errors(self) -> Reals:
        """The error of each of this rank's rows in `layouts[0]`, if those of a leaf are alike."""
        mine = RowLayout.even(self._team, len(self.errors)).mine
        return np.sqrt(self.errors / self._leaf_sizes)[mine].repeat(self._leaf_rows[mine])

    def keep(self, entries: float) -> None:
        """Store up to so many entries on this rank, rather than evaluate them each time."""
        for couplings in self._couplings:
            entries = couplings.keep(entries)

    def times(self, x: Array, side: int = 0) -> Array:
        """A x on side 0, and A^T x on side 1; from the other side's layout to this one's."""
        levels, workers = [x], self._workers
        for bases in self._bases:
            levels.append(bases[1 - side].reduce(levels[-1], workers))
        y = self._couplings[-1].times(levels.pop(), side, workers)
        for bases, couplings in zip(self._bases[::-1], self._couplings[-2::-1], strict=True):
            y = bases[side].expand(y, workers)
            y += couplings.times(levels.pop(), side, workers)
        return y

    def _couple(self, depth: int, pairs: Pairs, sets: Sequence[ActiveSet]) -> Couplings:
        return Couplings(self._entries, depth, pairs, _both(sets), self._symmetry, self._team)

    def _skeletonize(
        self, skeletonize: Skeletonize, depth: int, active: ActiveSet, side: int
    ) -> tuple[_Bases, ActiveSet]:
        team = self._team
        shares = even_offsets(2**depth, team.size)
        mine, m = np.arange(*shares[team.rank : team.rank + 2]), int(active.counts.max())
        longest = max(GROUP_ENTRIES // (m * m + 2000), 1)
        groups = [mine[span] for span in self._workers.spans(len(mine), longest)]
        with team.agreement():
            found = self._workers.map(lambda group: skeletonize(group + 2**depth - 1), groups)
        skeletons = active.joined([part for _, part in found], team)
        wide, narrow = (RowLayout(team, p.offsets[shares]) for p in (active, skeletons))

        def edges(of: ActiveSet, rows: RowLayout, group: Indices) -> Indices:
            return of.offsets[group[0] : group[-1] + 2] - rows.mine.start

        bases = [
            (basis, edges(active, wide, group), edges(skeletons, narrow, group))
            for (basis, _), group in zip(found, groups, strict=True)
        ]
        from_below = wide.exchange_from(self._couplings[-1].layouts[side])
        return _Bases(bases, wide, narrow, from_below), skeletons


def _both(sets: Sequence[ActiveSet]) -> list[ActiveSet]:
    return [sets[0], sets[-1]]


def _mirror(U: _Bases, symmetry: Symmetry | None) -> _Bases:
    if symmetry != "hermitian":
        return U
    groups = [(basis.conj(), wide, narrow) for basis, wide, narrow in U.groups]
    return _Bases(groups, U.candidates, U.skeletons, U.from_below)


def _rows(x: Array, edges: Indices) -> Batch:
    return Batch.row_blocks(x, edges[:-1], edges[1:])
