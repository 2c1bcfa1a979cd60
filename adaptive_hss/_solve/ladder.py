"""Preconditioners for A + shift I, from compressions at tolerances that fall as needed."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._compression.resumption import Journal
from .._dense.ledger import Ledger, Phase, add_phases
from .._face import inner
from .._hss.compressed import Compressed
from .._hss.factors import Factors
from .economy import Aim
from .preconditioner import Preconditioner
from .route import TIGHTEST, Route

SUSPECT_CONDITION = 1e-3  # times 1 / roundoff: bad units may be to blame, even if samples hid them


class Ladder:
    """Holds the current `preconditioner`. Everything here is collective."""

    def __init__(
        self, route: Route, tolerance: float | None, H: Compressed | None, rng: Any
    ) -> None:
        self._route, self._roundoff = route, route.options.roundoff
        self.tightest = TIGHTEST * self._roundoff
        self.phases: dict[str, Phase] = {}
        if tolerance is not None:
            route.aim = Aim(arguments.tolerance("compression_rtol", tolerance))
        if H is not None:
            route.aim = route.aim or Aim(max(H.error, self.tightest))
            route.adopt(H)
        self._journal = self._resume(rng)
        self.prepare(None if self._journal and self._journal.latest else H)

    @functools.cached_property
    def preconditioner(self) -> Preconditioner:
        """`prepare` sets it. It is missing only if that failed, as when a callback raised."""
        self.prepare()
        return self.preconditioner

    def find_better(self) -> bool:
        """Whether `prepare` could now make a better preconditioner."""
        if not self.can_tighten():
            return self._route.equilibrate()
        self._tighten()
        return True

    def _resume(self, rng: Any) -> Journal | None:
        """Open the checkpoint, if any, and skip to the last compression that it knows of."""
        route, A = self._route, self._route.system.unscaled
        if route.options.checkpoint is None:
            return None
        # Whichever way the route takes, and in every release, the default has one name.
        default = route.usual_tolerance(A, dataclasses.replace(route.options, general=True))
        journal = inner(route.options.checkpoint)(
            A,
            dataclasses.replace(route.options, rtol=route.aim.rtol if route.aim else default),
            caller="Solver",
            shift=route.system.shift,
            rng=A.team.broadcast(int(rng) if isinstance(rng, int | np.integer) else None),
        )
        route.options = dataclasses.replace(route.options, seed=journal.seed)
        if journal.latest:
            route.resume(journal.latest)
        return journal

    @property
    def _tolerance(self) -> float:
        return self._route.aim.rtol if self._route.aim else 1.0

    def can_tighten(self) -> bool:
        return self._tolerance > self.tightest and not self._exhausted

    def _tighten(self, condition: float = 0.0) -> None:
        # The condition of a coarse H is only a lower bound, hence the extra digits.
        wanted = min(1e-3 * self._tolerance, 1e-3 / condition if condition else 1)
        self._route.tighten(max(wanted, self.tightest))
        self._route.options.progress(f"compressing again, at rtol {self._tolerance:.1e}")

    def prepare(self, H: Compressed | None = None) -> None:
        """Compress, factor and tighten until refinement contracts in the worst direction."""
        while True:
            vars(self).pop("preconditioner", None)  # let go of the old factors first
            H, self._exhausted = (H, False) if H is not None else self._compress()
            try:
                self._factor(H)
            except np.linalg.LinAlgError:
                if self.can_tighten() and H.error >= self.tightest:
                    self._tighten()
                elif not self._route.equilibrate():
                    raise
            else:
                trusted, condition = self.preconditioner.trusted, self.preconditioner.condition
                suspect = not trusted or condition * self._roundoff > SUSPECT_CONDITION
                if not trusted and self.can_tighten():
                    self._tighten(condition)
                elif not (suspect and self._route.equilibrate()):
                    self._route.drop_samples(self._journal)
                    return
            H = None

    def _compress(self) -> tuple[Compressed, bool]:
        """H, and whether it is limited by something that a smaller tolerance cannot mend."""
        H, options = self._route.compress(self._journal), self._route.options
        add_phases(self.phases, H.stats.phases)
        capped = options.max_rank is not None or options.strategy == "fixed"
        at_limit = not H.converged and (capped or options.error_control == "global")
        is_single = self._route.aim is not None and self._route.aim.single
        floor = self.tightest * (3 if H.stats.construction == "shared" else 0.1)
        return H, (at_limit and not is_single) or H.error < floor

    def _factor(self, H: Compressed) -> None:
        system, options, ledger = self._route.system, self._route.options, Ledger()
        options.progress("factoring")
        factors = Factors(H, system.shift, system.unscaled, "fastest")
        with ledger.phase("refinement"):
            self.preconditioner = Preconditioner(system, factors, options.seed)
        add_phases(self.phases, {"factorization": H.stats.phases["factorization"]})
        add_phases(self.phases, ledger.total(system.rows.team))
        if self.preconditioner.condition == math.inf:
            raise np.linalg.LinAlgError("the matrix is singular: solves with it overflow")
