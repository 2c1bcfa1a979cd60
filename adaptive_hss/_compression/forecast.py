"""How many samples to draw, from the ranks that have been seen so far."""

import math
from collections.abc import Sequence

# Under the error budget, rank k needs SPARE + RATIO k samples.
SPARE, RATIO = 6, 1.12
FASTEST_GROWTH = math.sqrt(2)  # of the rank from one level to the next, on a surface


def usable_rank(d: int) -> int:
    return math.floor((d - SPARE) / RATIO)


def samples_for(rank: float) -> int:
    return math.ceil(SPARE + RATIO * rank)


def extrapolate(ranks: Sequence[int], levels: float, generous: bool) -> float:
    """The rank some levels above those that gave `ranks`, which run from the leaves up.

    Ranks grow by a constant in one dimension and by a factor in more. The generous guess is for
    matrices whose every pass is dear, and the other for those whose every column is. Both allow
    for the looser cuts near the root.
    """
    last = ranks[-1]
    previous = max(ranks[-2], 1) if len(ranks) > 1 else last / FASTEST_GROWTH or 1
    if generous:
        return last * min(max(last / previous, 1), FASTEST_GROWTH) ** max(levels - 1, 0)
    return last + (max(last - previous, 0) * min(levels, 2) if len(ranks) > 1 else 0)


def first_width(ranks: Sequence[int], levels: float, n: int, dear_passes: bool) -> int:
    """The first sample, from the pilot's ranks and the number of levels above them."""
    rank = extrapolate(ranks, levels, dear_passes)
    width = max(samples_for((1.25 if dear_passes else 1.5) * rank), 64 if dear_passes else 12)
    return min(width, max(n // 2 + 1, 12))


def next_width(ranks: Sequence[int], levels: float, d: int, dear_passes: bool) -> int:
    """The columns to add when d were too few for a level that has `levels` above it."""
    wanted = samples_for(extrapolate(ranks, levels + 1, dear_passes)) - d if ranks else d
    least, most = (d // 2, 3 * d) if dear_passes else (d // 5, d)
    return max(min(wanted, most), least, 8)
