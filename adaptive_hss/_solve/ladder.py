"""Preconditioners for A + shift I, from compressions at tolerances that fall as needed."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._compression.build import Builder, RankTooHigh
from .._compression.choices import rank_to_switch_at
from .._compression.options import Options
from .._compression.resumption import Journal
from .._dense.ledger import Ledger, Phase, add_phases
from .._hss.matrix import HSSMatrix
from .._operators.access import Access, Equivalent
from .._parallel.vectors import apply_promoted
from .._types import Array
from .preconditioner import Preconditioner

TIGHTEST = 30  # the smallest compression tolerance, in units of roundoff
TRUSTED_CONTRACTION = 0.3


class Ladder:
    """Holds the current `preconditioner` and its `diagnosis`. Everything here is collective."""

    def __init__(
        self,
        A: Access,
        shift: complex,
        options: Options,
        tolerance: float | None,
        H: HSSMatrix | None,
        rng: Any,
    ) -> None:
        self._A, self._shift, self._options = A, shift, options
        self.phases: dict[str, Phase] = {}
        self._tolerance = self._first_tolerance(tolerance, H)
        self._equivalent: Equivalent | None = None
        H = None if H is None else self._adopt(H)
        self._journal = self._resume(rng)
        self._prepare(None if self._journal and self._journal.latest else H)

    def descend(self) -> None:
        """Replace the preconditioner by a tighter one."""
        self._tighten()
        self._prepare()

    def _first_tolerance(self, given: float | None, H: HSSMatrix | None) -> float:
        if given is not None:
            return arguments.tolerance("compression_rtol", given)
        if H is not None:
            return max(H.error, self.tightest)
        # Matrices with fast products tend to have ranks that grow slowly with the accuracy.
        return max(1e-6 if self._A.multiplier.reads_all_entries else 1e-9, 10 * self.tightest)

    def _adopt(self, H: HSSMatrix) -> HSSMatrix:
        if H.shape[0] != self._A.n:
            raise ValueError(f"H has size {H.shape[0]}, but A has size {self._A.n}")
        if H._mapping.team.size != self._A.team.size:
            raise ValueError("H is distributed over other ranks than those of comm")
        if H.stats.transform is not None:
            if self._A.alternative is None:
                raise ValueError(
                    "H is the Fourier transform of a Toeplitz matrix, but A is not one"
                )
            self._equivalent = self._A.alternative()
        elif H.dtype.kind != self._A.dtype.kind:
            raise ValueError(f"H has type {H.dtype}, but A has type {self._A.dtype}")
        return H

    def _resume(self, rng: Any) -> Journal | None:
        """Open the checkpoint, if any, and skip to the last compression that it knows of."""
        if self._options.checkpoint is None:
            return None
        journal = self._options.checkpoint._open(
            self._A,
            dataclasses.replace(self._options, rtol=self._tolerance),
            caller="Solver",
            rng=self._A.team.broadcast(int(rng) if isinstance(rng, int | np.integer) else None),
        )
        self._options = dataclasses.replace(self._options, seed=journal.seed)
        if stage := journal.latest:
            self._tolerance = stage.rtol
            self._options = dataclasses.replace(self._options, atol=stage.atol)
            alternative = self._A.alternative if stage.transform else None
            self._equivalent = alternative() if alternative else None
        return journal

    @property
    def tightest(self) -> float:
        return TIGHTEST * self._options.roundoff

    def can_tighten(self) -> bool:
        return self._tolerance > self.tightest and not self._exhausted

    def _tighten(self, condition: float = 0.0) -> None:
        # The condition of a coarse H is only a lower bound, hence the extra digits.
        wanted = min(1e-3 * self._tolerance, 1e-3 / condition if condition else 1)
        self._tolerance = max(wanted, self.tightest)
        self._options = dataclasses.replace(self._options, atol=0.0)
        self._options.progress(f"compressing again, at rtol {self._tolerance:.1e}")

    def _prepare(self, H: HSSMatrix | None = None) -> None:
        """Compress, factor and tighten until refinement contracts in the worst direction."""
        while True:
            vars(self).pop("preconditioner", None)  # let go of the old factors first
            # An H that missed its tolerance is limited by something that a smaller one cannot mend.
            H, self._exhausted = (H, False) if H is not None else self._compress()
            try:
                self._factor(H)
            except np.linalg.LinAlgError:
                if not self.can_tighten() or H.error < self.tightest:
                    raise
                self._tighten()
            else:
                if self.diagnosis.contraction < TRUSTED_CONTRACTION or not self.can_tighten():
                    return
                self._tighten(self.diagnosis.condition)
            H = None

    def _compress(self) -> tuple[HSSMatrix, bool]:
        options, A = dataclasses.replace(self._options, rtol=self._tolerance), self._A
        if self._equivalent is None:
            try:
                H = Builder(A, options, rank_to_switch_at(A, options), self._journal).build()
            except RankTooHigh:
                options.progress("the rank is high: compressing the Cauchy-like transform instead")
                self._equivalent = A.alternative and A.alternative()
        if self._equivalent is not None:
            builder = Builder(self._equivalent.access, options, journal=self._journal)
            H = builder.build(self._equivalent.name)
            H.stats.transform = self._equivalent.name
        add_phases(self.phases, H.stats.phases)
        capped = options.max_rank is not None or options.strategy == "fixed"
        at_limit = not H.converged and (capped or options.error_control == "global")
        return H, at_limit or H.error < self.tightest / 10

    def _factor(self, H: HSSMatrix) -> None:
        self._options.progress("factoring")
        self.preconditioner = Preconditioner(self._A, H, self._shift, self._equivalent)
        ledger = Ledger()
        with ledger.phase("refinement"):
            self.diagnosis = self.preconditioner.diagnose(self.times, self._options.seed)
        add_phases(self.phases, {"factorization": H.stats.phases["factorization"]})
        add_phases(self.phases, ledger.total(self._A.team))
        if self.diagnosis.condition == math.inf:
            raise np.linalg.LinAlgError("the matrix is singular: solves with it overflow")

    def times(self, x: Array) -> Array:
        y = apply_promoted(self._A.times, self._A.dtype, x, "b")
        return y + self._shift * x if self._shift else y
