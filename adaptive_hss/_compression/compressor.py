"""The loop around any construction: construct at a budget, verify, tighten."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np

from .._dense.ledger import Ledger, Phase
from .._hss.compressed import Compressed
from .._hss.generators import Generators
from .._hss.stats import PHASES, Stats
from .._operators.access import Access, Origin
from .._parallel.memory import require_memory
from .._types import Indices
from .._warnings import REORDER, CompressionWarning, warn
from .checks import check_callbacks, check_products
from .construction import Construction, Task, Watch
from .from_products.construction import FromProducts
from .method import choose
from .options import Options
from .paper.adaptive import AdaptiveSampling
from .resumption import Journal, Stage
from .skeletons.base import WithoutSamples
from .skeletons.cauchy import CauchySkeletons
from .skeletons.shared import SharedToeplitz
from .skeletons.smooth import SmoothSkeletons
from .tolerances import Budget
from .verification import Verdict, certifiable, planned_vectors, verify

CONSTRUCTIONS: dict[str, Callable[[Task], Construction]] = {
    "sampling": AdaptiveSampling,
    "products": FromProducts,
    "shared": SharedToeplitz,
    "cauchy": CauchySkeletons,
    "smooth": SmoothSkeletons,
}
MOST_TIGHTENINGS = 5
AIM = 0.9  # the budget, as a part of the largest error that the first verification can certify


class Compressor:
    """Making one chooses the method and the tree, but draws no sample. All is collective."""

    def __init__(
        self,
        A: Access,
        options: Options,
        watch: Watch,
        journal: Journal | None = None,
        narrowed: bool = False,
    ) -> None:
        """`narrowed` says that A is the user's matrix in a lower precision."""
        self._start, self._journal = time.perf_counter(), journal
        if A.reader is None:
            self._noise, symmetry = check_products(A, options.seed)
            A = dataclasses.replace(A, symmetry=symmetry)
        else:
            self._noise = check_callbacks(A, options.seed) if A.products is Origin.USER else 0.0
        options = dataclasses.replace(options, roundoff=max(options.roundoff, self._noise / 2))
        checksum = None if A.scaling is None else A.scaling.checksum()
        self._stage = Stage(options.rtol, options.atol, A.transform, checksum, narrowed)
        if journal and journal.latest and journal.latest.aim == self._stage.aim:
            self._stage = journal.latest
            rtol, atol = self._stage.pilot or (options.rtol, options.atol)
            options = dataclasses.replace(options, rtol=rtol, atol=atol)
        sketch = journal.sketch if journal else None
        if sketch and A.approximation is not None:
            A.approximation.give_up("the checkpoint holds exact samples")
        self.method = choose(A, options, sketch)
        self._task = Task(A, options, self.method, Ledger(), watch)
        self.construction = CONSTRUCTIONS[self.method.construction](self._task)
        if not isinstance(self.construction, WithoutSamples):
            self.construction.bank.journal = journal
        self._extensions = self._tightenings = 0
        self._advice = ""  # for a user whose memory runs out

    @property
    def can_go_on(self) -> bool:
        """Whether it holds every sample that it has drawn, and they would serve a tighter H."""
        bank = self.construction.bank
        return bank.drawn == bank.edges[-1] > 0 and not bank.product_error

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

    def compress(self) -> Compressed:
        if self._journal is None:
            return self._compress()
        return self._journal.compress(self._stage, self._compress)

    def _compress(self) -> Compressed:
        task, construction, bank = self._task, self.construction, self.construction.bank
        rtol, atol, bank.checks_drawn = self._stage.rtol, self._stage.atol, self._stage.checks
        if task.A.is_approximate or self.method.construction == "smooth":
            bank.vouch(rtol, atol, planned_vectors(bank, construction.first_width()))
        if not self._stage.columns:
            self._sample(construction.first_width())
        while bank.drawn < self._stage.columns:  # a checkpoint may cut it into its blocks
            self._sample(self._stage.columns - bank.drawn)
        task.watch.first_sample(bank.first_products, bank.mapping.rows)
        norm = bank.norm if bank.first_products else construction.least_norm
        norm, previous = max(norm, 1e-300) if norm else 1.0, math.inf
        target = AIM * certifiable(bank, construction.diagonal_part) * max(rtol, atol / norm)
        while True:
            H = self._construct(Budget(rtol, atol, min(target, 1), 1 / norm))
            verdict = verify(H, bank, rtol, atol, construction.least_norm, task.ledger)
            task.options.progress(
                f"rank {construction.ranks.max()}, error {verdict.relative_error:.2e}"
            )
            if verdict.certified or not self._can_tighten(verdict, previous):
                if not verdict.certified:
                    construction.concede(verdict)
                return self._finish(H, verdict, max(rtol * verdict.norm, atol))
            del H
            target, previous = target / min(max(2 * verdict.excess, 2), 1e3), verdict.error
            self._tightenings += 1
            self._sample(construction.width_after_miss(verdict))
            task.options.progress("tightening the cuts")

    def _construct(self, budget: Budget) -> Generators:
        while True:
            outcome = self.construction.sweep(budget)
            self._notice(self.construction.ranks)
            if isinstance(outcome, Generators):
                return outcome
            self._sample(outcome)

    def _notice(self, ranks: Indices) -> None:
        outline = self.construction.bank.mapping.outline
        self._task.watch.rank(ranks.max())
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

    def _sample(self, width: int) -> None:
        if not width:
            return
        task, construction, bank = self._task, self.construction, self.construction.bank
        total, first = width + bank.edges[-1], not (bank.passes and bank.drawn)
        task.watch.width(total)
        needed, purpose = construction.bytes_needed(width), f"a sample of {total} columns"
        require_memory(task.A.team, needed, purpose, self._advice)
        task.options.progress(
            f"sampling {width} columns" + f", {total} in all" * (total > width or not first)
        )
        # Where passes are dear, the verifying vectors go along with the first one.
        along = first and task.method.dear_passes and not bank.unused_checks
        bank.extend(width, planned_vectors(bank, width) if along else 0)
        self._extensions += not first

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
        stats = Stats.of(
            H,
            samples=bank.edges[-1],
            adaptation_steps=self._extensions,
            tightenings=self._tightenings,
            passes=bank.passes,
            norm=verdict.norm,
            sketch=self.method.sketch.name if bank.blocks else "none",
            transform=A.transform,
            seconds=float(A.team.max(time.perf_counter() - self._start)),
            phases=dict.fromkeys(PHASES, Phase()) | ledger.total(A.team),
            flops_per_process=A.team.joined(
                np.array([sum(p.flops for p in ledger.phases.values())], float)
            ).tolist(),
            construction=self.method.construction,
            equilibrated=A.scaling is not None,
            noise=self._noise,
            spectral_error=verdict.spectral_error,
            fast_product_error=bank.product_error / (verdict.norm or 1)
            if A.is_approximate
            else None,
        )
        return Compressed(H, verdict.relative_error, converged, stats, A.scaling)
