"""The rounds of the paper's construction: a sweep for each block of samples.

It needs entries of A as well as products. For rank r it takes about 1.1 r + 6 products a side,
O(n r) entries and O(n r^2) flops. (Gorman, Chávez, Ghysels, Mary, Rouet and Li, 2019.)
"""

from __future__ import annotations

import math

import numpy as np

from ..._hss.footprint import Footprint
from ..._hss.generators import Generators
from ..._mapping import Mapping
from ..._operators.access import Cost
from ..._operators.sketches import SKETCHES, Gaussian, Sketch, SparseSign, Uniform
from ..._types import Reals
from ..checks import likely_symmetry
from ..construction import Construction, Task
from ..samples import SampleBank
from ..tolerances import Budget, BudgetRule, LevelRule, Rule
from ..verification import Verdict
from .forecast import Forecast
from .interpolation import Interpolator
from .pilot import survey
from .strategies import STRATEGIES
from .sweep import State, Sweep

SPARSE_SKETCH_ROWS = 2048  # below it, a dense sketch costs too little to matter


class AdaptiveSampling(Construction):
    name = "sampling"

    def __init__(self, task: Task) -> None:
        A, options, self._task = task.A, task.options, task
        assert A.reader is not None
        with task.ledger.phase("entries"):
            symmetry = likely_symmetry(A, options.seed)
            self._pilot = pilot = survey(A, options)
            self._mapping = Mapping(pilot.outline, pilot.order, A.team, A.workers)
        self._reader = A.reader
        self.bank = SampleBank(
            A, self._mapping, options.seed, symmetry, task.ledger, _sketch(task), task.journal
        )
        self.diagonal_part, self.is_full_rank = pilot.diagonal_part, pilot.full
        self.ranks = np.full(len(pilot.outline), pilot.ranks[-1])  # until a sweep knows better
        self._forecast = Forecast(options, pilot, A.takes_passes, self.bank.sketch)
        self._sweep: Sweep | None = None  # the one that waits for more samples

    def first_width(self) -> int:
        return self._forecast.first_width()

    def sweep(self, budget: Budget) -> Generators | int:
        task, mapping, d = self._task, self._mapping, self.bank.edges[-1]
        if self._sweep is None:
            interpolator = Interpolator(mapping, task.options, self._rule(budget), task.ledger)
            self._sweep = Sweep(self.bank, self._reader, interpolator, budget.scale, task.ledger)
        sweep, options = self._sweep, task.options
        # The forecast's blocks are few and wide, but those of a given `dd` may be many.
        is_narrow = options.dd is not None and STRATEGIES[options.strategy].tests_range
        finished = sweep.advance_by_levels() if is_narrow else sweep.advance()
        self.ranks = mapping.largest_by_kind(sweep.H.ranks)
        if not finished:
            unfinished = mapping.largest_by_kind(sweep.state != State.COMPRESSED) > 0
            refused = mapping.largest_by_kind(sweep.state == State.PARTIALLY_COMPRESSED) > 0
            width = self._forecast.next_width(d, self.ranks, unfinished, refused)
            return self._making_room(width)
        self._sweep = None
        self.least_norm = math.sqrt(mapping.team.sum(sweep.diagonal_energy.sum())) / budget.scale
        return sweep.H

    def after_miss(self, verdict: Verdict, is_last: bool) -> int:
        if is_last:
            return 0
        return self._making_room(self._forecast.width_after_miss(self.bank.edges[-1], verdict))

    def width_for_more_digits(self, factor: float) -> int:
        return self._forecast.width_for_more_digits(self.bank.edges[-1], self.ranks.max(), factor)

    def bytes_needed(self, width: int) -> float:
        mapping, d = self._mapping, self.bank.edges[-1]
        ranks, pending = self.foreseen_ranks()[mapping.kind], np.ones(len(mapping.tree), bool)
        if self._sweep is not None:  # some nodes needed all the samples there were
            pending = self._sweep.state != State.COMPRESSED
            ranks = np.minimum(mapping.tree.size, d) / 2
        footprint = Footprint.of(mapping, ranks, self._task.A.dtype, pending)
        sides = 2 if self.bank.symmetry == "general" else 1
        return footprint.generators(sides) + footprint.samples(width, sides, d + width)

    def foreseen_ranks(self) -> Reals:
        return self._forecast.ranks()

    def _making_room(self, width: int) -> int:
        if width and not STRATEGIES[self._task.options.strategy].keeps_samples:
            self._sweep = None
            self.bank.discard()
        return width

    def _rule(self, budget: Budget) -> Rule:
        options, pilot = self._task.options, self._pilot
        # Within roundoff the paper's rule would follow the noise up to full rank.
        attainable = max(budget.rtol, budget.atol * budget.scale) > 10 * options.roundoff
        if options.error_control == "local" and attainable:
            return LevelRule(budget.rtol, budget.atol, budget.scale, options.roundoff)
        return BudgetRule(
            pilot.outline, budget.target, pilot.locality, budget.scale, options.roundoff
        )


def _sketch(task: Task) -> type[Sketch]:
    A, options = task.A, task.options
    if (name := (task.journal and task.journal.sketch) or options.sketch) != "auto":
        return SKETCHES[name]
    if options.error_control == "local" or options.criterion == "hmt":
        return Gaussian  # as their tests assume
    pays = A.cost is not Cost.PER_COLUMN and A.n >= SPARSE_SKETCH_ROWS and not A.fast_product
    return SparseSign if pays else Uniform
