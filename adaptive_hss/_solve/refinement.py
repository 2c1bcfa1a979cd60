"""Iterative refinement by restarted GMRES, with the residual recomputed after every cycle."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._compression.failure import Failure, coarse_product
from .._parallel.blas import blas_threads
from .._parallel.memory import available_bytes
from .._parallel.rows import column_norms
from .._types import Array, Indices, Reals
from .krylov import gmres_cycle
from .preconditioner import Preconditioner
from .system import System

CYCLE = 20
CANCELLATION = 4  # in a sum of solutions, beyond which its residual is not the sum of theirs
AIM = 4  # the backward error to stop at, in units of roundoff
ACCEPTED = 40  # and the one to settle for when products are too noisy to reach that
FEWEST_DIGITS = 1e-3  # a larger error in x is warned of
ERROR_PER_RTOL = 30  # the error in x that is not worth another step
HIDDEN_SHARE = 0.3  # of the residual, that the error of a fast product may take


def error_goal(rtol: float) -> float:
    return min(ERROR_PER_RTOL * rtol, FEWEST_DIGITS / 3)


class Refinement:
    """The state of a solve, in the system's units. It outlives a change of preconditioner."""

    def __init__(
        self,
        system: System,
        b: Array,
        rtol: float,
        roundoff: float,
        progress: Callable[[str], None] = lambda line: None,
    ) -> None:
        self.system, self.b, self.rtol, self.roundoff = system, b, rtol, roundoff
        self._rows, self.progress = system.rows, progress
        self.x, self.r, self.iterations = np.zeros(b.shape, b.dtype, "F"), b, 0
        self.b_norms = system.rows.norms(b)
        self.r_norms, self.sizes = self.b_norms.copy(), self.b_norms.copy()  # |A| |x| + |b|
        # The error of a fast product in each residual: in the system's units, and in the user's.
        self.hidden = self.hidden_unscaled = np.zeros(b.shape[1])
        self.is_verified = system.fast is None  # whether r comes from A itself
        self.history = {0: float(self.b_norms.any())}

    @property
    def worst_residual(self) -> float:
        return float(ratios(self.r_norms + self.hidden, self.b_norms).max(initial=0))

    @property
    def converged(self) -> bool:
        return bool((self.r_norms <= self.targets(ACCEPTED)).all())

    def move_to(self, system: System) -> None:
        """Keep x, for a system in the same units whose product differs."""
        self.system, self.is_verified = system, system.fast is None
        self._set_residual(self._residual(self.x, np.arange(len(self.b_norms))))

    def combine(self, other: Refinement, W: Array, norm: float) -> None:
        """Start from x = other.x W, where b is nearly other.b W."""
        with blas_threads(self.system.A.workers.threads):
            self.x = (W.T @ other.x.T).T
            r = self.b - (W.T @ (other.b - other.r).T).T
        # Where the terms cancel, their roundoff is large beside x, and only a product shows it.
        x_norms, terms = self._rows.norms(self.x), abs(W) * self._rows.norms(other.x)[:, None]
        if len(lost := np.flatnonzero(column_norms(terms) > CANCELLATION * x_norms)):
            r[:, lost] = self._residual(take(self.x, lost), lost)
        self._set_residual(r)
        self.sizes = norm * x_norms + self.b_norms
        self.iterations, self.history = other.iterations, other.history
        self.is_verified = other.is_verified and (self.system.fast is None or not len(lost))

    def run(self, M: Preconditioner, most_iterations: int, patient: bool) -> Failure | None:
        """Refine until all columns are done or stall. A patient run settles for slow progress."""
        if self.iterations and (failure := self.check_product(M)):
            return failure
        active = np.flatnonzero(self.r_norms > self.targets(AIM))
        is_exact = M.resolves_all and M.trusted
        while len(active) and self.iterations < most_iterations:
            # The first step stands alone: it shows how large x is, and so what can be reached.
            # With factors that are exact to roundoff, GMRES adds nothing to single steps.
            is_single_step = not self.iterations or is_exact
            steps = min(1 if is_single_step else CYCLE, most_iterations - self.iterations)
            before, taken, (parts, steps) = self.r_norms[active], 0, self.parts(active, steps)
            for columns in parts:
                taken = max(taken, self._cycle(columns, M, steps))
            self.count(taken)
            needed = 0.9 if patient else min(0.5, 0.6**taken)
            gained = (self.r_norms[active] < needed * before) | (self.iterations == 1)
            if is_exact and self.iterations > 1:  # the probe can miss a direction that is slow
                limits = np.maximum(before / 10, self.targets(ACCEPTED)[active])
                is_slow = self.r_norms[active] > limits
                gained, is_exact = gained | is_slow, not is_slow.any()
            if failure := self.check_product(M):
                return failure
            active = active[gained & (self.r_norms > self.targets(AIM))[active]]
        return None

    def verify(self, M: Preconditioner, seconds: float, is_first: bool) -> Failure | None:
        """Take the residual from A itself, if a call that has taken `seconds` can afford that."""
        system, fast, was_converged = self.system, self.system.fast, self.converged
        if fast is None or fast.is_exact or not self.iterations:
            self.is_verified = True
            return None
        if not fast.affords(self._pass_seconds, seconds, is_first):
            return None
        errors = fast.exact_errors(self._rows, self.x, self._product(), system.scaling)
        self.hidden, self.hidden_unscaled = map(
            self._rows.norms, (errors, system.r.inverse @ errors)
        )
        failure, self.is_verified = self._judge_product(M), True
        self._set_residual(self.r - errors.astype(self.r.dtype))
        return failure or (coarse_product(1.0) if was_converged and not self.converged else None)

    def correct(self, columns: Indices, correction: Array, norm: float, limits: Reals) -> Indices:
        """Add it to the columns whose residual then lies below their limit, and return those.

        `correction` is overwritten.
        """
        x = np.add(correction, take(self.x, columns), out=correction)
        r = self._residual(x, columns)
        r_norms, sizes = self._rows.norms(r), norm * self._rows.norms(x) + self.b_norms[columns]
        better = r_norms < limits[columns]
        kept = columns[better]
        if len(kept) == len(self.r_norms):
            self.x, self.r = x, r
        elif len(kept):
            self.r = self.r.copy(order="F") if self.r is self.b else self.r
            self.x[:, kept], self.r[:, kept] = x[:, better], r[:, better]
        self.is_verified &= self.system.fast is None or not len(kept)
        self.r_norms[kept], self.sizes[kept] = r_norms[better], sizes[better]
        return kept

    def converged_residuals(self) -> Reals:
        """The largest residuals that would leave each column as converged as it is."""
        return np.maximum(self.r_norms, self.targets(ACCEPTED))

    def count(self, iterations: int) -> None:
        self.iterations += iterations
        self.history[self.iterations] = residual = self.worst_residual
        self.progress(f"iteration {self.iterations}: residual {residual:.2e}")

    def _cycle(self, columns: Indices, M: Preconditioner, steps: int) -> int:
        residual, taken = take(self.r, columns), 1
        if steps == 1 and M.trusted:  # GMRES would spend a product on a weight of about 1
            correction = M.solve(residual)
        else:
            targets = 0.5 * self.targets(AIM)[columns]
            maps = self.system.times, M.solve
            correction, taken = gmres_cycle(*maps, residual, targets, steps, self._rows)
        # Keep whatever lowers the residual. On the first step, keep a lower backward error too.
        limits = np.where(self.sizes > self.b_norms, self.r_norms, np.inf)
        self.correct(columns, correction, M.norm, limits)
        return taken

    def _residual(self, x: Array, columns: Indices) -> Array:
        product = self.system.times(x)
        return np.subtract(take(self.b, columns), product, out=product)

    def _set_residual(self, r: Array) -> None:
        self.r, self.r_norms = r, self._rows.norms(r)
        self.hidden = self.hidden_unscaled = np.zeros(len(self.b_norms))

    def _product(self) -> Array:
        """A x as the residual has it, without the shift."""
        return self.system.shifted(self.b - self.r, -self.x)

    def check_product(self, M: Preconditioner) -> Failure | None:
        """Estimate the error of a fast product, on x itself."""
        system, fast = self.system, self.system.fast
        if fast is None:
            return None
        Ax = self._product()
        self.hidden, self._pass_seconds = fast.check(self._rows, self.x, Ax, system.scaling)
        self.hidden_unscaled = self.hidden
        if system.scaling is not None:
            x, y = system.c @ self.x, system.r.inverse @ Ax
            self.hidden_unscaled = fast.check(self._rows, x, y, None).errors
        return self._judge_product(M)

    def _judge_product(self, M: Preconditioner) -> Failure | None:
        system, x_norms = self.system, self._rows.norms(self.x)
        of_x = error_goal(self.rtol) * M.norm / M.condition * x_norms
        excess = self._excess(self.hidden, self.b_norms, M.norm * x_norms, of_x)
        if system.scaling is not None:  # the user's own residual must hold too
            b, x = map(self._rows.norms, (system.r.inverse @ self.b, system.c @ self.x))
            excess = max(excess, self._excess(self.hidden_unscaled, b, M.unscaled_norm * x, np.inf))
        if excess <= 1:
            return None
        assert system.fast is not None
        is_refuted = system.fast.is_refuted_by(self.hidden, self._rows, self.x, system.scaling)
        return coarse_product(math.inf if is_refuted else excess)

    def _excess(self, errors: Reals, b: Reals, Ax: Reals, most: Reals | float) -> float:
        """The errors of a product over their share of the residual. b and Ax are sizes."""
        noise = ACCEPTED * self.roundoff * (Ax + b)
        allowed = np.maximum(np.minimum(self.rtol * b, most), noise)
        return float(ratios(errors, HIDDEN_SHARE * allowed).max())

    def targets(self, roundoffs: float) -> Reals:
        wanted, noise = self.rtol * self.b_norms, self.roundoff * self.sizes
        most = np.maximum(wanted, ACCEPTED * noise) - self.hidden
        return np.minimum(np.maximum(wanted, roundoffs * noise), most)

    def parts(self, columns: Indices, steps: int) -> tuple[list[Indices], int]:
        """The columns in parts, and the steps, for which the Krylov spaces fit on every rank."""
        vector, team = self._rows.largest_count * self.b.itemsize, self._rows.team
        vector += steps * self.b.itemsize  # the Hessenberg matrix, and its rotations
        if (2 * steps + 6) * len(columns) * vector < 1e8:
            return [columns], steps
        room = max(-team.max(-available_bytes(team)) / 2 / vector, 1)
        parts = min(1 + int((2 * steps + 6) * len(columns) / room), len(columns))
        return np.array_split(columns, parts), int(np.clip(room / 2 - 3, 1, steps))


def take(x: Array, columns: Indices) -> Array:
    """It is x itself if `columns` are all of them, in order."""
    is_all = len(columns) == x.shape[1] and columns.tolist() == list(range(len(columns)))
    return x if is_all else x.T[columns].T


def ratios(top: Reals, bottom: Reals) -> Reals:
    """0 where `bottom` is."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
