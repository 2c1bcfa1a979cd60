"""A Krylov solve, where the preconditioner is too rough to show the condition of A.

One or two random right-hand sides then go along with the user's. If they converge too, A has almost
surely no nearly singular direction, and their Krylov space shows the smallest singular value. The
iteration is abandoned once its rate shows that the next method would cost less.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .. import _arguments as arguments
from .._compression.failure import Cause, Failure
from .._operators.scaling import Scaled
from .._types import Array, Indices, Reals
from .equilibration import shows_bad_scaling
from .forward_error import ForwardError, figures
from .krylov import GMRES, MINRES, BiCGSTAB, ConjugateGradients, KrylovProcess
from .method import Factored, Iterative
from .preconditioner import Preconditioner, power_iteration, unit
from .refinement import ACCEPTED, AIM, FEWEST_DIGITS, Refinement, error_goal, ratios, take
from .step_budget import StepBudget
from .structured_roundoff import effect_of_structure
from .symbol_error import effect_of_symbol, symbol_roundoff
from .system import System

MISS_PROBABILITY = 1e-5  # that the probes show nothing of a nearly singular direction
ONE_PROBE_RTOL = 1e-7  # above it, two probes to half the digits take fewer steps than one
POWER_STEPS = 3  # for the norm of A
CHEAP_STEPS = 100  # without an H, that count as one toward `max_iterations` if they have a budget
REPORTED_STEPS = 5  # between lines of progress, where a step can take long
LONGEST_CYCLE = 400  # of GMRES
LARGEST_CONDITION = 1e-3  # times 1 / roundoff; beyond it, factors must judge x
TRIAL_STEPS = 150  # on the probes alone; a right-hand side tends to take a third more

UNDETERMINED = Failure(
    Cause.COARSE_FACTORS,
    "the iteration cannot determine x, as A is ill-conditioned or badly scaled",
)


class Iteration(Preconditioner):
    """Its figures are those of a `Preconditioner`, but are known only after the first solve."""

    trusted, resolves_all = True, False

    def __init__(self, system: System, factored: Factored, seed: int, settings: Iterative) -> None:
        self.factored, self._seed, self._settings = factored, seed, settings
        self._M = self.solve if self._settings.is_preconditioned else None
        self.budget = StepBudget(self._settings, system)
        self._kinds = _processes(self._settings, system)
        self._steps = self._lost_steps = 0  # of this run; those of processes that gave way
        # sigma is the least singular value of the preconditioned A: 0 until the probe converges.
        self._sigma = self.inverse_size = self.norm = 0.0
        self.condition = self.unscaled_condition = 1.0
        self._power_steps = 0  # that have yet to be taken for the norm
        if system.is_toeplitz and system.A.structure is not None:
            self.norm = float(system.A.structure.spectral_norm(complex(system.shift)))
        self.unscaled_norm = self.norm
        if system.scaling is not None:
            unscaled = Scaled(system.r.inverse, partial(self.times, system), system.c.inverse)
            self.unscaled_norm = power_iteration(
                unscaled, self.random_vectors(system, 1), system.rows, 2
            )

    def run(self, state: Refinement, most_iterations: int) -> Failure | None:
        """Until the residuals and the errors are small enough, or stop falling."""
        if self._settings.budget is not None and self.factored.H is None:
            most_iterations *= CHEAP_STEPS
        if most_iterations <= LONGEST_CYCLE:  # then every step counts, and GMRES needs no restart
            self._kinds = [kind for kind in self._kinds if kind not in (MINRES, BiCGSTAB)]
        errors, self._steps, self._lost_steps = np.full(len(state.b_norms), math.inf), 0, 0
        self._corrections = np.empty((2, 0))  # the last |r| and |A^-1 r|, which spare a solve
        while True:
            if self._sigma and state.iterations and (failure := state.check_product(self)):
                return failure
            previous, errors = errors, self._errors(state)
            is_open = (state.r_norms > self._targets(state)) | (errors > error_goal(state.rtol))
            is_open &= state.r_norms > AIM * state.roundoff * state.sizes
            is_open &= ~(errors > previous / 2)
            if self._sigma and not is_open.any():
                self.budget.record(self._steps, len(errors))
                return None
            steps, start = most_iterations + self._lost_steps - state.iterations, self._steps
            longest = min(max(steps, 1), LONGEST_CYCLE) if self._kinds[0] is GMRES else 1
            parts, length = state.parts(np.flatnonzero(is_open), longest)
            for columns in parts:
                self._steps = start
                if not (is_well := steps > 0 and self._cycle(state, columns, steps, length)):
                    break
            state.count(self._steps - start)
            if not is_well:
                is_spent = state.iterations >= most_iterations + self._lost_steps
                limit = "for max_iterations" if is_spent else "to pay"
                taken = state.iterations if is_spent else self._steps
                text = f"after {taken} steps, the iteration converges too slowly {limit}"
                return Failure(Cause.COARSE_FACTORS, text)

    def try_out(self, system: System) -> Failure | None:
        """On the probes alone, so that a new `Solver` knows whether it must factor."""
        roundoff = arguments.roundoff(system.dtype)
        b = np.zeros((system.rows.count, 1), system.dtype)
        failure = self.run(Refinement(system, b, 0.0, roundoff), TRIAL_STEPS)
        if failure is None and self.condition * roundoff >= LARGEST_CONDITION:
            return UNDETERMINED
        return failure

    def forward_error(self, state: Refinement) -> ForwardError:
        """It counts as stalled wherever a warning would be due, so that factors take over."""
        root_n, now = math.sqrt(state.system.rows.n), figures(state, self)
        noise = max(state.roundoff, self.factored.noise) * state.sizes + state.hidden
        floor = state.system.stretch * self.inverse_size / root_n * ratios(noise, now.x_norms)
        error = float((self._errors(state) + floor).max(initial=0))
        if (size := symbol_roundoff(state)) and self._sigma:
            error += effect_of_symbol(state, size, self.solve) / self._sigma
        if self._sigma:
            error += effect_of_structure(state, self, now.x_norms)
        is_sure = error < FEWEST_DIGITS / 3 and self.condition * state.roundoff < LARGEST_CONDITION
        return ForwardError(error, now, stalled=not is_sure)

    def changes_of_x(self, system: System, r: Array) -> Reals:
        """From above: A^-1 is M^-1 times the inverse of the preconditioned A."""
        z = r if self._M is None else self._M(r)
        return system.stretch / self._sigma * system.rows.norms(z)

    def may_need_scaling(self, state: Refinement, error: float) -> bool:
        """Whether bad units may be what keeps the error above its goal."""
        system, is_named = state.system, self._settings.budget is None
        is_small = error <= max(error_goal(state.rtol), 1e4 * state.roundoff)
        if is_named or system.is_toeplitz or is_small:
            return False
        return shows_bad_scaling(system, self._seed)

    def _targets(self, state: Refinement) -> Reals:
        """For the system's residuals, and lower where the user's own is still too large."""
        targets = state.targets(AIM)
        if state.system.scaling is None or not self._sigma:
            return targets
        now = figures(state, self)
        lowered = ratios(state.rtol * state.r_norms, 4 * now.residuals)
        return np.where(now.converged, targets, np.minimum(targets, lowered))

    def _errors(self, state: Refinement) -> Reals:
        """|A^-1 r| / |x|, from above."""
        system = state.system
        if not (self._sigma and state.iterations):
            return np.where(state.b_norms > 0, math.inf, 0)
        if not np.array_equal(self._corrections[0], state.r_norms):
            self._corrections = np.array([state.r_norms, self.changes_of_x(system, state.r)])
        return ratios(self._corrections[1], system.rows.norms(system.c @ state.x))

    def _cycle(self, state: Refinement, columns: Indices, steps: int, length: int) -> bool:
        """Whether it went well. `length` is the most steps for which a GMRES basis fits."""
        system, rows, count = state.system, state.system.rows, len(columns)
        b, x, targets = (
            take(state.r, columns),
            take(state.x, columns),
            self._targets(state)[columns],
        )
        targets, floors = 0.9 * targets, state.roundoff * state.sizes[columns]
        if is_first := not self._sigma:
            probes, wanted = self._probes(state)
            b = np.asfortranarray(np.hstack([b, probes]))
            floors = np.append(floors, np.full(probes.shape[1], state.roundoff))
            targets = np.append(targets, np.full(probes.shape[1], wanted))
            if self._M is not None and not system.is_toeplitz:  # else the norm is known without
                self._power_steps, self._dominant = POWER_STEPS, probes[:, :1]
        steps = min(steps, length) if self._kinds[0] is GMRES else steps
        self._last_sigma: float | None = None  # from this cycle's Krylov space
        times = partial(self._times_with_power_step, system)
        process = self._kinds[0](times, self._M, b, floors, steps, rows)
        is_too_slow = False
        for _ in range(steps):
            process.step()
            self._steps += 1
            if system.fast is not None and self._steps % REPORTED_STEPS == 0:
                worst = ratios(process.residuals[-1][:count], state.b_norms[columns]).max(initial=0)
                state.progress(f"step {self._steps}: residual {worst:.2e}")
            if process.has_broken_down:
                break
            if (process.residuals[-1] <= targets).all():
                if self._is_accurate(process, state, x, floors):
                    break
            elif is_too_slow := not self.budget.allows_more(process, targets, self._steps):
                break
        has_stalled = isinstance(process, BiCGSTAB) and (process.residuals[-1] > targets).any()
        if process.has_broken_down or has_stalled:
            del self._kinds[0]
            self._lost_steps += len(process.residuals) - 1
            return self._cycle(state, columns, steps, state.parts(columns, LONGEST_CYCLE)[1])
        if is_too_slow:
            if (process.residuals[-1] < process.residuals[0] / 10)[:count].all():
                state.correct(columns, process.solution()[:, :count], self.norm, state.r_norms)
            return False
        while self._power_steps:
            times(b[:, :0])
        solution = process.solution()
        if is_first and (process.residuals[-1] <= targets)[count:].all():
            self._read_probe(process, system, b[:, -1:], solution[:, -1:])
        limits = state.converged_residuals() + floors.max()
        state.correct(columns, solution[:, :count], self.norm, limits)
        return self._sigma > 0

    def _times_with_power_step(self, system: System, x: Array) -> Array:
        """A x. The power iteration goes along, since a further column costs less than a pass."""
        if not self._power_steps:
            return system.times(x)
        y = system.times(np.asfortranarray(np.hstack([x, self._dominant])))
        self._dominant, norm = unit(y[:, -1:].copy(), system.rows)
        self._power_steps, self.norm = self._power_steps - 1, max(self.norm, norm)
        if system.scaling is None:
            self.unscaled_norm = self.norm
        return y[:, :-1]

    def _probes(self, state: Refinement) -> tuple[Array, float]:
        """Random unit vectors, and their residual t / sqrt(n).

        A given direction has less than that share in one of them with a probability below t.
        A second probe pays only where a further column costs little beside the product itself.
        """
        rows, is_cheap = state.system.rows, state.system.exact.takes_passes
        count = 2 if is_cheap and max(state.rtol, state.roundoff) > ONE_PROBE_RTOL else 1
        probes = self.random_vectors(state.system, count).astype(state.b.dtype)
        probes /= rows.norms(probes)
        wanted = MISS_PROBABILITY ** (1 / count) / math.sqrt(rows.n)
        return probes, max(wanted, ACCEPTED * state.roundoff)

    def _is_accurate(
        self, process: KrylovProcess, state: Refinement, x: Array, floors: Reals
    ) -> bool:
        """Whether x plus the process's solution is, or has reached roundoff."""
        system, count = state.system, x.shape[1]
        x = x + process.solution()[:, :count]
        noise = floors[:count] + state.roundoff * self.norm * system.rows.norms(x)
        goals = 0.7 * error_goal(state.rtol) * system.rows.norms(system.c @ x) / system.stretch
        changes = process.preconditioned_residuals()[:count]

        def holds_for(sigma: float) -> bool:
            is_exact = process.residuals[-1][:count] <= noise
            return bool((is_exact | (changes <= sigma * goals)).all())

        if self._sigma:
            return holds_for(self._sigma)
        # The estimate only falls, and can cost as much as many steps, so the last is tried first.
        if self._last_sigma is not None and not holds_for(self._last_sigma):
            return False
        self._last_sigma = process.extreme_values()[0]
        return holds_for(self._last_sigma)

    def _read_probe(self, process: KrylovProcess, system: System, g: Array, z: Array) -> None:
        """z = A^-1 g, for a random unit vector g."""
        rows, (self._sigma, largest) = system.rows, process.extreme_values()
        growth = float(rows.norms(z)[0])
        self.inverse_size = growth * math.sqrt(rows.n)
        if self._M is None:
            self.norm = self.unscaled_norm = max(self.norm, largest)
            growth = max(growth, 1 / self._sigma) if self._sigma else math.inf
        elif isinstance(process, GMRES):
            growth = max(growth, process.inverse_norm())
        else:  # z* z / z* A z
            growth /= abs(rows.team.sum(np.vdot(z / growth, g)))
        self.condition = max(self.norm * growth, self.condition)
        if system.scaling is not None:
            growth = float(rows.norms(system.c @ z)[0] / rows.norms(system.r.inverse @ g)[0])
        self.unscaled_condition = max(self.unscaled_norm * growth, self.unscaled_condition)


def _processes(settings: Iterative, system: System) -> list[type[KrylovProcess]]:
    """Each gives way to the next if it breaks down. BiCGSTAB can also stall where GMRES would not.

    GMRES takes the fewest products, but its growing basis costs more than cheap ones do.
    """
    is_cheap = not (settings.is_preconditioned or system.exact.takes_passes)
    if settings.is_hermitian:
        return [ConjugateGradients, MINRES, GMRES] if is_cheap else [ConjugateGradients, GMRES]
    return [BiCGSTAB, GMRES] if is_cheap and settings.is_sparse else [GMRES]
