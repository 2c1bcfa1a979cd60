"""The rounds of the construction from products: a sweep over all samples, until they suffice."""

from __future__ import annotations

import numpy as np

from ..._hss.generators import Generators
from ..._mapping import Mapping
from ..._outline import Outline
from ..._tree import cluster_points
from ..construction import Construction, Task
from ..samples import SampleBank
from ..tolerances import Budget
from .sweep import Sweep
from .truncation import Truncation
from .widths import LEAF_SIZE, SPARE, first_width, next_width


class FromProducts(Construction):
    name = "products"

    def __init__(self, task: Task) -> None:
        A, options, self._task = task.A, task.options, task
        self._outline = outline = (
            Outline.of(options.tree)
            if options.tree
            else Outline.bisect(A.n, options.leaf_size or LEAF_SIZE)
        )
        order = (
            A.order
            if options.points is None
            else cluster_points(options.points, outline.tree(), A.team)
        )
        mapping, symmetry = Mapping(outline, order, A.team, A.workers), A.symmetry or "general"
        self.bank = SampleBank(
            A, mapping, options.seed, symmetry, task.ledger, journal=task.journal
        )
        self.ranks = np.zeros(len(outline), np.int64)

    def first_width(self) -> int:
        return self._task.options.d0 or first_width(self._outline.largest_leaf)

    def sweep(self, budget: Budget) -> Generators | int:
        options, outline, samples = self._task.options, self._outline, self.bank.edges[-1]
        if samples < outline.largest_leaf + SPARE:
            return first_width(outline.largest_leaf) - samples
        truncation = Truncation(outline, options, budget.target, budget.scale)
        sweep = Sweep(self.bank, truncation, self._task.ledger)
        needed, H = sweep.run(), sweep.telescope.H
        self.ranks = H.mapping.largest_by_kind(H.ranks)
        if needed > samples:
            return options.dd or next_width(needed, samples)
        return sweep.telescope.generators()

    def bytes_needed(self, width: int) -> float:
        bank, sides = self.bank, 2 if self.bank.symmetry == "general" else 1
        columns = sides * (width + 2 * (bank.edges[-1] + width))
        return float(columns * bank.mapping.rows.count * bank.A.dtype.itemsize)
