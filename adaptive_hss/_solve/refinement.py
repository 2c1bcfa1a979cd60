"""Restarted GMRES, judged by the true residual after every cycle."""

from collections.abc import Callable

import numpy as np

from .._parallel.memory import available_bytes
from .._types import Array, Indices, Reals
from .gmres import gmres_cycle
from .preconditioner import Preconditioner
from .system import System

CYCLE = 20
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
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.system, self.b, self.rtol, self.roundoff = system, b, rtol, roundoff
        self._rows, self._progress = system.rows, progress
        self.x, self.r, self.iterations = np.zeros(b.shape, b.dtype, "F"), b, 0
        self.b_norms = system.rows.norms(b)
        self.r_norms, self.sizes = self.b_norms.copy(), self.b_norms.copy()  # |A| |x| + |b|
        self.hidden = np.zeros(b.shape[1])  # what a fast product may keep out of the residuals
        self.history = {0: self.worst_residual}

    @property
    def worst_residual(self) -> float:
        return float(ratios(self.r_norms + self.hidden, self.b_norms).max(initial=0))

    @property
    def converged(self) -> bool:
        return bool((self.r_norms <= self._targets(ACCEPTED)).all())

    def run(self, M: Preconditioner, most_iterations: int, patient: bool) -> None:
        """Refine until all columns are done or stall. A patient run settles for slow progress."""
        active = np.flatnonzero(self.r_norms > self._targets(AIM))
        while len(active) and self.iterations < most_iterations:
            # The first step stands alone: it shows how large x is, and so what can be reached.
            steps = min(CYCLE if self.iterations else 1, most_iterations - self.iterations)
            before, taken, (parts, steps) = self.r_norms[active], 0, self._parts(active, steps)
            for columns in parts:
                taken = max(taken, self._cycle(columns, M, steps))
            self.count(taken)
            needed = 0.9 if patient else min(0.5, 0.6**taken)
            gained = (self.r_norms[active] < needed * before) | (self.iterations == 1)
            active = np.arange(len(self.r_norms)) if self._sharpen(M) else active[gained]
            active = active[(self.r_norms > self._targets(AIM))[active]]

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
        self.r_norms[kept], self.sizes[kept] = r_norms[better], sizes[better]
        return kept

    def harmless_residuals(self) -> Reals:
        """Those that would leave each column as converged as it is."""
        return np.maximum(self.r_norms, self._targets(ACCEPTED))

    def count(self, iterations: int) -> None:
        self.iterations += iterations
        self.history[self.iterations] = self.worst_residual
        if self._progress is not None:
            self._progress(f"iteration {self.iterations}: residual {self.worst_residual:.2e}")

    def _cycle(self, columns: Indices, M: Preconditioner, steps: int) -> int:
        residual, taken = take(self.r, columns), 1
        if steps == 1 and M.trusted:  # GMRES would spend a product on a weight of about 1
            correction = M.solve(residual)
        else:
            targets = 0.5 * self._targets(AIM)[columns]
            maps = self.system.times, M.solve
            correction, taken = gmres_cycle(*maps, residual, targets, steps, self._rows)
        # Keep whatever lowers the residual. On the first step, keep a lower backward error too.
        limits = np.where(self.sizes > self.b_norms, self.r_norms, np.inf)
        self.correct(columns, correction, M.norm, limits)
        return taken

    def _residual(self, x: Array, columns: Indices) -> Array:
        product = self.system.times(x)
        return np.subtract(take(self.b, columns), product, out=product)

    def _sharpen(self, M: Preconditioner) -> bool:
        """Hold a fast product against exact rows, on x itself. Returns whether it had to change."""
        system, fast, changed = self.system, self.system.A.approximation, False
        while fast is not None and fast.is_in_use:
            self.hidden = system.product_errors(self.x, self.b - self.r)
            x_norms = self._rows.norms(self.x)
            of_x = error_goal(self.rtol) * M.norm / M.condition * x_norms
            excess = self._excess(self.hidden, self.b_norms, M.norm * x_norms, of_x)
            if system.scaling is not None:  # the user's own residual must hold too
                errors = system.product_errors(self.x, self.b - self.r, in_users_units=True)
                b, x = map(self._rows.norms, (system.r.inverse @ self.b, system.c @ self.x))
                excess = max(excess, self._excess(errors, b, M.unscaled_norm * x, np.inf))
            if excess <= 1:
                break
            fast.sharpen(excess)
            self.r, changed = self._residual(self.x, np.arange(len(x_norms))), True
            self.r_norms, self.hidden = self._rows.norms(self.r), np.zeros(len(x_norms))
        return changed

    def _excess(self, errors: Reals, b: Reals, Ax: Reals, most: Reals | float) -> float:
        """The errors of a product over their share of the residual. b and Ax are sizes."""
        noise = ACCEPTED * self.roundoff * (Ax + b)
        allowed = np.maximum(np.minimum(self.rtol * b, most), noise)
        return float(ratios(errors, HIDDEN_SHARE * allowed).max())

    def _targets(self, roundoffs: float) -> Reals:
        wanted, noise = self.rtol * self.b_norms, self.roundoff * self.sizes
        most = np.maximum(wanted, ACCEPTED * noise) - self.hidden
        return np.minimum(np.maximum(wanted, roundoffs * noise), most)

    def _parts(self, columns: Indices, steps: int) -> tuple[list[Indices], int]:
        """The columns in parts, and the steps, for which the Krylov spaces fit on every rank."""
        vector, team = self._rows.largest_count * self.b.itemsize, self._rows.team
        if (2 * steps + 6) * len(columns) * vector < 1e8:
            return [columns], steps
        room = max(-team.max(-available_bytes(team)) / 2 / vector, 1)
        parts = min(1 + int((2 * steps + 6) * len(columns) / room), len(columns))
        return np.array_split(columns, parts), int(np.clip(room / 2 - 3, 1, steps))


def take(x: Array, columns: Indices) -> Array:
    """It is x itself if `columns` are all of them, in order."""
    return x if np.array_equal(columns, np.arange(x.shape[1])) else x.T[columns].T


def ratios(top: Reals, bottom: Reals) -> Reals:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
