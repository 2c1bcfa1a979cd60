"""The seam between the loop that controls the error and the ways to build H."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .._dense.ledger import Ledger
from .._hss.generators import Generators
from .._operators.access import Access
from .._operators.smooth.kernel import Kernel
from .._types import Indices, Reals
from .failure import Failure
from .options import Options
from .resumption import Journal
from .samples import SampleBank
from .tolerances import Budget
from .verification import Verdict, certifiable

AIM = 0.9


@dataclass(frozen=True)
class Task:
    """What a construction is made from."""

    A: Access
    options: Options
    ledger: Ledger
    journal: Journal | None
    kernel: Kernel | None  # if A is smooth


class Construction(ABC):
    """Its methods are collective. Widths are numbers of columns to add to the bank.

    The defaults suit a construction that draws no samples, and whose bank only verifies H.
    """

    name: ClassVar[str]
    bank: SampleBank
    ranks: Indices  # the largest of each kind of node, as far as they are known
    diagonal_part = 0.0  # a guess at the part of |A|_F that `least_norm` will reach
    least_norm = 0.0  # a lower bound on |A|_F. One that is known before any sweep is exact
    is_full_rank = False  # as far as a look at a few entries shows

    @abstractmethod
    def __init__(self, task: Task) -> None:
        """Choose the tree. It may read a few entries, but forms no sample."""

    @abstractmethod
    def sweep(self, budget: Budget) -> Generators | int | Failure:
        """H from the bank's samples, the width that is lacking, or why there can be no H."""

    def obstacle(self) -> str | None:
        """Why it cannot compress A, if that is plain before the first sweep."""
        return None

    def foreseen_ranks(self) -> Reals | None:
        """A guess for each kind of node before any sample, if one can be made."""
        return None

    def first_width(self) -> int:
        return 0

    def after_miss(self, verdict: Verdict, is_last: bool) -> int | Failure:
        """The width to add before a sweep with a smaller budget, or why it gives up."""
        return 0

    def width_for_more_digits(self, factor: float) -> int:
        """For an H with `factor` times as many digits as the last."""
        return 0

    def bytes_needed(self, width: int) -> float:
        """By this rank, for more samples and the sweep that follows."""
        return 0.0

    def first_budget(self, rtol: float, atol: float, norm: float) -> Budget:
        """Aim a little below the largest error that the first verification can certify."""
        norm = max(norm, 1e-300) if norm else 1.0
        target = AIM * certifiable(self.bank, self.diagonal_part) * max(rtol, atol / norm)
        return Budget(rtol, atol, min(target, 1), 1 / norm)
