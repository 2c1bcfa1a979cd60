"""The loop around any construction: construct at a budget, verify, tighten."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._dense.ledger import Ledger, Phase
from .._hss.compressed import Compressed
from .._hss.generators import Generators
from .._hss.stats import PHASES, Stats
from .._operators.access import Access
from .._operators.smooth.kernel import Kernel
from .._parallel.memory import require_memory
from .._parallel.rows import RowLayout
from .._types import Array
from .._warnings import REORDER, CompressionWarning, warn
from .checks import checked
from .construction import Construction, Task
from .failure import Cause, Failure
from .options import Options
from .resumption import Journal, Stage
from .tolerances import Budget, usable_rank
from .verification import Verdict, planned_vectors, verify

MOST_TIGHTENINGS = 5


@dataclass(frozen=True)
class Limits:
    """When to stop, because another attempt would do better."""

    rank: float = math.inf
    samples: float = math.inf
    flops: Callable[[Any], float] | None = None  # those of the next method, on a given system
    more_flops: Callable[[], float] | None = None  # a larger figure, which is costlier to find
    # Judges the first products, A R and perhaps A* R.
    is_badly_scaled: Callable[[list[Array], RowLayout], bool] | None = None

    def admit(self, rank: int, samples: int) -> bool:
        return rank <= self.rank and samples <= self.samples


_HIGH_RANK = Failure(Cause.UNSUITED, "the rank is high")


class Compressor:
    """Making one chooses the tree, but draws no sample. Everything here is collective."""

    def __init__(
        self,
        kind: type[Construction],
        A: Access,
        options: Options,
        journal: Journal | None = None,
        kernel: Kernel | None = None,
        narrowed: bool = False,
    ) -> None:
        """`narrowed` says that A is the user's matrix in a lower precision."""
        self._start, self._journal = time.perf_counter(), journal
        A, self._noise = checked(A, options.seed)
        options = dataclasses.replace(options, roundoff=max(options.roundoff, self._noise / 2))
        checksum = None if A.scaling is None else A.scaling.checksum()
        self._stage = Stage(options.rtol, options.atol, A.transform, checksum, narrowed)
        if journal and journal.latest and journal.latest.aim == self._stage.aim:
            self._stage = journal.latest
            rtol, atol = self._stage.pilot or (options.rtol, options.atol)
            options = dataclasses.replace(options, rtol=rtol, atol=atol)
        self._task = Task(A, options, Ledger(), journal, kernel)
        self.construction = kind(self._task)
        self._extensions = self._tightenings = 0
        self._advice = ""  # for a user whose memory runs out

    @property
    def can_go_on(self) -> bool:
        """Whether it holds every sample that it has drawn, and they would serve a tighter H."""
        bank = self.construction.bank
        return bank.drawn == bank.edges[-1] > 0 and bank.A.fast_product is None

    def is_of(self, kind: type[Construction], transformed: bool) -> bool:
        return type(self.construction) is kind and bool(self._stage.transform) == transformed

    def aim_at(self, rtol: float, atol: float) -> None:
        """Make the next H a tighter one, from the same tree and the samples so far."""
        bank, options = self.construction.bank, self._task.options
        digits = math.log(rtol) / math.log(min(self._stage.rtol, 0.1))
        self._stage = dataclasses.replace(
            self._stage,
            rtol=rtol,
            atol=atol,
            pilot=[options.rtol, options.atol],
            columns=bank.drawn + self.construction.width_for_more_digits(digits),
            checks=bank.checks_drawn,
        )
        self._start = time.perf_counter()
        self._extensions = self._tightenings = bank.passes = 0
        self._task.ledger.phases.clear()

    def compress(self, limits: Limits, may_verify: bool) -> Compressed | Failure:
        """`may_verify` allows an exact pass, to check a fast product."""
        if self._journal is None:
            return self._compress(limits, may_verify)
        return self._journal.compress(self._stage, lambda: self._compress(limits, may_verify))

    def _compress(self, limits: Limits, may_verify: bool) -> Compressed | Failure:
        task, construction, bank = self._task, self.construction, self.construction.bank
        rtol, atol, bank.checks_drawn = self._stage.rtol, self._stage.atol, self._stage.checks
        if failure := self._first_products(limits, may_verify):
            return failure
        norm = bank.norm if bank.first_products else construction.least_norm
        budget, previous = construction.first_budget(rtol, atol, norm), math.inf
        looser: Budget | None = None  # that of the previous H
        while not isinstance(H := self._construct(budget, limits), Failure):
            verdict = verify(H, bank, rtol, atol, construction.least_norm, task.ledger)
            task.options.progress(
                f"rank {construction.ranks.max()}, error {verdict.relative_error:.2e}"
            )
            if looser is not None and verdict.error > 2 * previous and not verdict.certified:
                del H  # near roundoff, tighter cuts can keep noise and make the bases unstable
                budget, looser, previous = looser, None, 0.0
                continue
            is_last = verdict.certified or not self._can_tighten(verdict, previous)
            width = 0 if verdict.certified else construction.after_miss(verdict, is_last)
            if isinstance(width, Failure):
                return width
            if is_last:
                return self._finish(H, verdict, max(rtol * verdict.norm, atol))
            del H
            target = budget.target / min(max(2 * verdict.excess, 2), 1e3)
            looser, previous = budget, verdict.error
            budget = dataclasses.replace(budget, target=target)
            self._tightenings += 1
            if failure := self._sample(width, limits):
                return failure
            task.options.progress("tightening the cuts")
        return H

    def _first_products(self, limits: Limits, may_verify: bool) -> Failure | None:
        construction, bank, stage = self.construction, self.construction.bank, self._stage
        if bank.A.fast_product and (
            miss := bank.check_fast_product(stage.rtol, stage.atol, may_verify)
        ):
            return miss
        failure = None if stage.columns else self._sample(construction.first_width(), limits)
        while bank.drawn < stage.columns and not failure:  # a checkpoint may hold several blocks
            failure = self._sample(stage.columns - bank.drawn, limits)
        if not (failure or bank.first_products or construction.least_norm):
            bank.unused_checks.append(bank.take_check(planned_vectors(bank, 0)))  # to show |A|_F
        judge = None if failure else limits.is_badly_scaled
        if judge and judge(bank.first_products, bank.mapping.rows):
            return Failure(Cause.BADLY_SCALED, "the matrix is badly scaled")
        return failure

    def _construct(self, budget: Budget, limits: Limits) -> Generators | Failure:
        while not isinstance(outcome := self.construction.sweep(budget), Failure):
            rank = self.construction.ranks.max()
            if not isinstance(
                outcome, Generators
            ):  # some node needs more than the samples can show
                rank = max(rank, usable_rank(self.construction.bank.edges[-1]))
            if rank > limits.rank:
                return _HIGH_RANK
            self._warn_of_full_rank()
            if isinstance(outcome, Generators):
                break
            if failure := self._sample(outcome, limits):
                return failure
        return outcome

    def _warn_of_full_rank(self) -> None:
        outline, ranks = self.construction.bank.mapping.outline, self.construction.ranks
        full = (outline.size >= min(max(outline.n // 4, 128), 1024)) & (ranks >= 0.9 * outline.size)
        if full.any() and not self._advice:
            self._advice = f"The matrix does not compress. {REORDER}"
            node = np.flatnonzero(full)[-1]
            hint = REORDER if self._task.options.points is None else "Try a looser tolerance"
            warn(
                f"the matrix does not compress: an off-diagonal block of {outline.size[node]} rows "
                f"has rank {ranks[node]}, so HSS costs more than a dense solver. {hint}",
                CompressionWarning,
            )

    def _sample(self, width: int, limits: Limits) -> Failure | None:
        if not width:
            return None
        task, construction, bank = self._task, self.construction, self.construction.bank
        total, first = width + bank.edges[-1], not (bank.passes and bank.drawn)
        if total > limits.samples:
            return _HIGH_RANK
        needed, purpose = construction.bytes_needed(width), f"a sample of {total} columns"
        require_memory(task.A.team, needed, purpose, self._advice)
        task.options.progress(
            f"sampling {width} columns" + f", {total} in all" * (total > width or not first)
        )
        # Where a product reads all of A, the verifying vectors go along with the first one.
        along = first and task.A.takes_passes and not bank.unused_checks
        bank.extend(width, planned_vectors(bank, width) if along else 0)
        self._extensions += not first
        return None

    def _can_tighten(self, verdict: Verdict, previous_error: float) -> bool:
        options = self._task.options
        # Where the tolerance itself is within roundoff, the first cuts were at the floor already.
        floor = 100 if self._stage.rtol < 32 * options.roundoff else 4
        at_roundoff = verdict.error < floor * options.roundoff * verdict.norm
        gained = verdict.error < 0.8 * previous_error and not at_roundoff
        return options.error_control == "global" and gained and self._tightenings < MOST_TIGHTENINGS

    def _finish(self, H: Generators, verdict: Verdict, allowed: float) -> Compressed:
        A, options, ledger = self._task.A, self._task.options, self._task.ledger
        bank, converged = self.construction.bank, verdict.certified
        if options.error_control == "local":
            converged = verdict.error <= allowed
        is_fast = A.fast_product is not None and not A.fast_product.is_exact
        stats = Stats.of(
            H,
            samples=bank.edges[-1],
            adaptation_steps=self._extensions,
            tightenings=self._tightenings,
            passes=bank.passes,
            norm=verdict.norm,
            sketch=bank.sketch.name if bank.blocks else "none",
            transform=A.transform,
            seconds=float(A.team.max(time.perf_counter() - self._start)),
            phases=dict.fromkeys(PHASES, Phase()) | ledger.total(A.team),
            flops_per_process=A.team.joined(
                np.array([sum(p.flops for p in ledger.phases.values())], float)
            ).tolist(),
            construction=self.construction.name,
            equilibrated=A.scaling is not None,
            noise=self._noise,
            spectral_error=verdict.spectral_error,
            fast_product_error=bank.product_error / (verdict.norm or 1) if is_fast else None,
            fast_product_verified=bank.is_verified,
        )
        return Compressed(H, verdict.relative_error, converged, stats, A.scaling)
