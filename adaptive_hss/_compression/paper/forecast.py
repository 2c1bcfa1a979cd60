"""How many samples to draw, from the ranks that have been seen so far."""

import math
from collections.abc import Sequence

import numpy as np

from ..._operators.sketches import Sketch, SparseSign
from ..._types import Array, Indices, Reals
from ..options import Options
from ..tolerances import samples_for
from ..verification import Verdict
from .pilot import Pilot
from .strategies import STRATEGIES

FASTEST_GROWTH = math.sqrt(2)  # of the rank from one level to the next, on a surface
GROSS_MISS = 10  # times the tolerance


class Forecast:
    """Where a product reads all of A it guesses generously, and otherwise it spares columns."""

    def __init__(
        self, options: Options, pilot: Pilot, takes_passes: bool, sketch: type[Sketch]
    ) -> None:
        self._options, self._pilot, self._outline = options, pilot, pilot.outline
        self._strategy, self._sketch = STRATEGIES[options.strategy], sketch
        self._generous = takes_passes

    def first_width(self) -> int:
        width, max_rank = self._foreseen_width(not self._strategy.adapts), self._options.max_rank
        if max_rank is not None:
            width = min(width, 2 * samples_for(max_rank))
        return self._strategy.first_width(self._options.d0 or width)

    def next_width(self, d: int, ranks: Indices, unfinished: Array, refused: Array) -> int:
        """The columns to add when d were too few for some level. The tables go by kind."""
        outline, generous, seen = self._outline, self._generous, []
        for kinds in map(outline.level, reversed(range(outline.levels))):
            if unfinished[kinds].any():
                break
            seen.append(int(ranks[kinds].max()))
        levels = max(math.log2(outline.n / outline.size[refused].min() / 2), 0) + 1
        wanted = samples_for(_extrapolate(seen, levels, generous)) - d if seen else d
        least, most = (d // 2, 3 * d) if generous else (d // 5, d)
        width = max(min(wanted, most), least, 8)
        # Until a level is done, the pilot knows best how far a small d0 fell short.
        if not seen and (foreseen := self._foreseen_width()) > 1.5 * d:
            width = foreseen - d
        return self._strategy.next_width(d, self._options.dd or width)

    def width_after_miss(self, d: int, verdict: Verdict) -> int:
        """Two rows of a sparse sketch can be equal, which no tighter cut can mend."""
        noise = 1000 * self._options.roundoff * verdict.norm
        gross = verdict.excess > GROSS_MISS and verdict.error > noise
        may_grow = self._strategy.adapts and self._options.max_rank is None
        hidden = gross and may_grow and self._sketch is SparseSign
        return self._strategy.next_width(d, d) if hidden else 0

    def width_for_more_digits(self, d: int, rank: int, factor: float) -> int:
        """Ranks grow like the digits in one dimension, and faster in more."""
        if self._options.d0 is not None:
            return 0
        wanted = 1.1 * rank * max(factor, 1) ** (1.5 if self._generous else 1)
        lacking = (
            min(samples_for(min(wanted, self._options.max_rank or wanted)), self._outline.n // 2)
            - d
        )
        return max(lacking, 8) if lacking > 0 else 0

    def ranks(self) -> Reals:
        pilot, sizes, n = self._pilot, self._outline.size, self._outline.n
        distinct, kind = np.unique(sizes, return_inverse=True)
        heights = np.maximum(pilot.levels_above + np.log2(2 * distinct / n), 0)
        guesses = np.array([_extrapolate(pilot.ranks, h, self._generous) for h in heights])
        most = n if self._options.max_rank is None else self._options.max_rank
        return np.minimum(np.minimum(guesses[kind], most), np.minimum(sizes, n - sizes))

    def _foreseen_width(self, only_chance: bool = False) -> int:
        generous = self._generous or only_chance
        rank = _extrapolate(self._pilot.ranks, self._pilot.levels_above, generous)
        width = max(samples_for((1.25 if generous else 1.5) * rank), 64 if generous else 12)
        return min(width, max(self._outline.n // 2 + 1, 12))


def _extrapolate(ranks: Sequence[int], levels: float, generous: bool) -> float:
    """The rank some levels above those that gave `ranks`, which run from the leaves up.

    Ranks grow by a constant in one dimension and by a factor in more; the generous guess takes
    the factor. Both allow for the looser cuts near the root.
    """
    last = ranks[-1]
    previous = max(ranks[-2], 1) if len(ranks) > 1 else last / FASTEST_GROWTH or 1
    if generous:
        return last * min(max(last / previous, 1), FASTEST_GROWTH) ** max(levels - 1, 0)
    return last + (max(last - previous, 0) * min(levels, 2) if len(ranks) > 1 else 0)
