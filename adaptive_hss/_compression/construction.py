"""The seam between the loop that controls the error and the ways to build H."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

from .._dense.ledger import Ledger
from .._hss.generators import Generators
from .._operators.access import Access
from .._parallel.rows import RowLayout
from .._types import Array, Indices, Reals
from .method import Method
from .options import Options
from .samples import SampleBank
from .tolerances import Budget
from .verification import Verdict


class Unsuited(Exception):
    """A construction that relies on a structure has found that A lacks it."""

    def __init__(self, construction: str, reason: str) -> None:
        super().__init__(construction, reason)

    def heeded_in(self, options: Options) -> Options:
        construction, reason = self.args
        options.progress(reason)
        return replace(options, ruled_out=options.ruled_out | {construction})


class Watch:
    """Sees a compression's findings as they come, and may raise to try something else."""

    def rank(self, rank: int, full: bool = False) -> None:
        """Some node needs at least this rank, which may be nearly all of its rows."""

    def width(self, columns: int) -> None:
        """The sample is about to grow to this many columns."""

    def first_sample(self, sides: list[Array], rows: RowLayout) -> None:
        """A R and perhaps A* R; or nothing, if the construction needs neither."""


@dataclass(frozen=True)
class Task:
    """What a construction is made from."""

    A: Access
    options: Options
    method: Method
    ledger: Ledger
    watch: Watch


class Construction(Protocol):
    """Its methods are collective. Widths are numbers of columns to add to the bank."""

    bank: SampleBank
    diagonal_part: float  # a guess at the part of |A|_F that `least_norm` will reach
    least_norm: float  # a sure bound on |A|_F. One that is known before any sweep is exact
    ranks: Indices  # the largest of each kind of node, as far as the last sweep came

    def first_width(self) -> int: ...

    def sweep(self, budget: Budget) -> Generators | int:
        """H from the bank's samples, or the width that is lacking."""

    def width_after_miss(self, verdict: Verdict) -> int:
        """Often 0, since a smaller budget needs no new samples until a sweep says so."""

    def concede(self, verdict: Verdict) -> None:
        """H has missed for the last time. It raises `Unsuited` if another might do better."""

    def width_for_more_digits(self, factor: float) -> int:
        """For an H with `factor` times as many digits as the last."""

    def bytes_needed(self, width: int) -> float:
        """By this rank, for more samples and the sweep that follows."""

    def foreseen_ranks(self) -> Reals | None:
        """A guess for each kind of node before any sample, if one can be made."""
