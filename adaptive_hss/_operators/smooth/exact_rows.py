"""A few rows of A, read whole, which measure its size and the error of a fast product."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._parallel.rows import RowLayout
from ..._parallel.threads import Workers
from ..._types import Array, Indices, Reals
from ..readers import Entries
from .active_set import ActiveSet
from .boxes import Boxes
from .couplings import TILE_ENTRIES


class ExactRows:
    """A random sample, in which isolated points are favoured, and any rows that are `sure`."""

    def __init__(
        self,
        entries: Entries,
        boxes: Boxes,
        points: range,
        count: int,
        seed: int,
        workers: Workers,
        sure: Indices | tuple[()] = (),
    ) -> None:
        self._entries, self._workers = entries, workers
        active = ActiveSet.of(boxes, boxes.depth, points)
        # Of each point in a box of the last level.
        chances = count * (1 / len(points) + boxes.spacings / (boxes.spacings @ active.counts)) / 2
        strata = np.arange(count) + np.random.default_rng(seed).random(count)
        edges = np.append(0, np.cumsum(chances * active.counts))
        picks = np.interp(strata, edges, active.offsets).astype(np.int64).clip(max=len(points) - 1)
        picks = picks[~np.isin(active.index(picks), sure)]
        self.index = np.append(active.index(picks), sure).astype(np.int64)
        weights = chances[active.offsets.searchsorted(picks, "right") - 1] ** -0.5
        self._weights = np.append(weights, np.ones(len(sure)))[:, None]

    def typical_norm(self, columns: RowLayout) -> float:
        """Collective. The median, so that a few huge rows cannot hide the errors in the others."""

        def norms(J: Indices, _: slice) -> Reals:
            block = abs(self._entries(self.index, J)).astype(float)
            peaks = np.nan_to_num(block.max(axis=1), posinf=0)
            return peaks * np.linalg.norm(block / np.where(peaks > 0, peaks, 1)[:, None], axis=1)

        parts = np.hypot.reduce([np.zeros(len(self.index)), *self._over(columns, norms)])
        sizes = np.nan_to_num(columns.team.merged(parts, np.hypot), posinf=0)
        return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0

    def differences(self, columns: RowLayout, x: Array, rows: RowLayout, y: Array) -> Array:
        """Collective: these rows of A x - y, weighted so that their norm estimates that of all."""
        total = np.zeros((len(self.index), x.shape[1]), np.result_type(x, y))
        total += sum(self._over(columns, lambda J, span: self._entries(self.index, J) @ x[span]))
        held = np.flatnonzero(np.isin(rows.index, self.index))
        mine, picks = np.nonzero(rows.index[held, None] == self.index)
        total[picks] -= y[held[mine]]
        return self._weights * rows.team.sum(total)

    def _over(self, columns: RowLayout, task: Callable[[Indices, slice], Array]) -> list[Array]:
        spans = self._workers.spans(columns.count, TILE_ENTRIES // len(self.index))
        with columns.team.agreement(), np.errstate(all="ignore"):
            return self._workers.map(lambda span: task(columns.index[span], span), spans)
