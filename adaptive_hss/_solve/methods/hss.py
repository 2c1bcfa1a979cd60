"""The methods that compress A to an H and factor that: one for each construction."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

from ... import _arguments as arguments
from ..._compression.compressor import Compressor, Limits
from ..._compression.construction import Construction
from ..._compression.failure import Failure
from ..._compression.from_products.construction import FromProducts
from ..._compression.paper.adaptive import AdaptiveSampling
from ..._compression.samples import PRODUCT_SHARE
from ..._compression.skeletons.cauchy import CauchySkeletons
from ..._compression.skeletons.shared import SharedToeplitz, has_digits_to_spare
from ..._compression.skeletons.smooth import SmoothSkeletons
from ..._matrix.matrix import HSSMatrix
from ..._operators.access import Access
from ..._operators.smooth.skeletonizer import SMALLEST_LEAF
from ..._parallel.memory import available_bytes
from ..equilibration import needs_scaling
from ..inspection import is_rough_kernel, local_conditioning
from ..method import Cost, Factored, Forecast, Iterative
from ..problem import Problem, Tolerance
from ..system import System
from . import first_tolerance, flops
from .forecast import forecast
from .hss_factors import HSSFactors
from .precision import narrowed
from .storing import with_kept_tiles

TIGHTEST = 30  # the smallest compression tolerance, in units of roundoff
ROUGH_STEPS = 50  # with a rough H, that cost about as much as a fine one
SPARE_ROOM = 4  # times H: the free memory from which samples may wait beside the factors

# The construction from products has no other values of these keywords.
_OF_PRODUCTS = {
    "strategy": "incrementing",
    "criterion": "frobenius",
    "error_control": "global",
    "sketch": "gaussian",
}


class _SetUp(NamedTuple):
    system: System  # with a fast product that suits the tolerance
    tolerance: Tolerance
    compressor: Compressor


@dataclass(frozen=True)
class _Compressing:
    transformed: bool = False  # whether H stands for F A F*, the Fourier transform of A
    construction: ClassVar[type[Construction]]
    finest_error: ClassVar[float] = 0.1  # times the tightest tolerance; no H does much better

    @property
    def name(self) -> str:
        return self.construction.name

    def usual_tolerance(self, A: Access) -> Tolerance:
        """For factors that serve any number of solves."""
        return Tolerance(max(self._usual_rtol(A), _finest_first(A)))

    def cost(self, problem: Problem) -> Cost:
        system, tolerance, compressor = self._set_up(problem)
        construction = compressor.construction
        return Cost(
            construction.bank.A.dtype,
            partial(forecast, problem, system, tolerance, construction),
            partial(flops.compression, problem, system, tolerance, construction),
            tolerance,
            int(construction.ranks.max()),
            construction.first_width(),
            construction.is_full_rank,
        )

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        (system, tolerance, compressor), options = self._set_up(problem), problem.options
        if problem.is_solve:
            limits = replace(limits, is_badly_scaled=partial(needs_scaling, system))
        # Where the right-hand sides are known, x is checked against A, and H need not be.
        H = compressor.compress(limits, may_verify=problem.workload is None)
        if isinstance(H, Failure):
            return system, H
        tightest, team = TIGHTEST * options.roundoff, system.rows.team
        is_capped = options.max_rank is not None or options.strategy == "fixed"
        is_at_limit = not H.converged and (is_capped or options.error_control == "global")
        factors = HSSFactors(HSSMatrix(H), system)
        factors.phases = dict(H.stats.phases)
        is_finest = factors.error < self.finest_error * tightest
        factors.can_tighten = tolerance.rtol > tightest and not is_finest
        factors.can_tighten &= tolerance.is_single or not is_at_limit
        iterative = Iterative(partial(float, ROUGH_STEPS), columns=problem.columns)
        if tolerance.is_rough:
            factors.iterative = iterative
        elif tolerance.is_single and problem.workload and not problem.workload.reports_H:
            factors.if_rough = iterative
        if problem.is_solve and compressor.can_go_on and not tolerance.is_single:
            is_crowded = SPARE_ROOM * H.stats.nbytes / team.size > available_bytes(team)
            factors.compressor = None if team.max(is_crowded) else compressor
        return system, factors

    def _usual_rtol(self, A: Access) -> float:
        """Matrices with cheap products tend to have ranks that grow slowly with the accuracy."""
        return 1e-6 if A.takes_passes else 1e-9

    def _is_sensitive(self, problem: Problem) -> bool:
        """Whether A can be inspected, and the errors of H would meet its small eigenvalues."""
        return problem.A.takes_passes and self.construction is not FromProducts

    def _set_up(self, problem: Problem) -> _SetUp:
        if self not in problem.memo:
            problem.memo[self] = self._new_set_up(problem)
        return problem.memo[self]

    def _new_set_up(self, problem: Problem) -> _SetUp:
        system = with_kept_tiles(problem)
        workload, compressor = problem.workload, problem.compressor
        if problem.tolerance is not None:
            if compressor is None or not compressor.is_of(self.construction, self.transformed):
                return self._at(problem.tolerance, system, problem)
            compressor.aim_at(problem.tolerance.rtol, 0.0)
            return _SetUp(system, problem.tolerance, compressor)
        usual = self.usual_tolerance(system.A)
        if workload is not None and self._is_sensitive(problem):
            usual = first_tolerance.for_definite(problem, usual, _finest_first(system.A)) or usual
        if workload is None or not first_tolerance.may_be_coarse(system):
            return self._at(usual, system, problem)
        if self.transformed:
            return self._at(
                first_tolerance.for_transform(system, workload) or usual, system, problem
            )
        if not system.A.takes_passes or self.construction is FromProducts:
            return self._at(usual, system, problem)
        if conditioning := local_conditioning(problem):  # it tells how large x will be
            wanted = max(0.1 * workload.rtol * conditioning, 100 * problem.options.roundoff)
            system = system.with_product_of(wanted)
        fine = self._at(usual, system, problem)
        coarse = first_tolerance.cheapest(
            system, fine.compressor.construction, usual, conditioning, workload
        )
        return self._at(coarse, system, problem) if coarse else fine

    def _at(self, tolerance: Tolerance, system: System, problem: Problem) -> _SetUp:
        atol = problem.options.atol if system.scaling is None else 0.0  # it has the user's units
        if system.fast is not None:
            allowed = max(tolerance.rtol, atol / (system.fast.kernel.norm or 1))
            system = system.with_product_of(PRODUCT_SHARE * allowed)
        A = narrowed(system.A) if tolerance.is_single else system.A
        A = A.transformable.transformed(A) if self.transformed and A.transformable else A
        A = replace(A, reader=None) if self.construction is FromProducts else A
        roundoff = arguments.roundoff(A.dtype)
        options = replace(problem.options, rtol=tolerance.rtol, atol=atol, roundoff=roundoff)
        if problem.journal is None and options.tree is None:  # these two fix an order already
            options = replace(options, points=problem.points)
        compressor = Compressor(
            self.construction, A, options, problem.journal, problem.kernel, tolerance.is_single
        )
        return _SetUp(system, tolerance, compressor)


class Sampling(_Compressing):
    """The paper's adaptive randomized sampling."""

    construction = AdaptiveSampling

    def obstacle(self, problem: Problem) -> str | None:
        if self.transformed:
            return _obstacle_to_transform(problem)
        return "it reads entries, and A offers only products" if problem.A.reader is None else None


class Products(_Compressing):
    construction = FromProducts

    def obstacle(self, problem: Problem) -> str | None:
        for name, value in _OF_PRODUCTS.items():
            if name in problem.options.named and (given := getattr(problem.options, name)) != value:
                return f"{name}={given!r} belongs to the paper's construction, which reads entries"
        return None


class Shared(_Compressing):
    construction, finest_error = SharedToeplitz, 3

    def obstacle(self, problem: Problem) -> str | None:
        return (
            obstacle_to_toeplitz(problem)
            or self._set_up(problem).compressor.construction.obstacle()
        )

    def _usual_rtol(self, A: Access) -> float:
        return 2e-9 if has_digits_to_spare(A) else 450 * arguments.roundoff(A.dtype)


@dataclass(frozen=True)
class Cauchy(_Compressing):
    transformed: bool = True
    construction = CauchySkeletons

    def obstacle(self, problem: Problem) -> str | None:
        return _obstacle_to_transform(problem)


class Smooth(_Compressing):
    construction = SmoothSkeletons

    def obstacle(self, problem: Problem) -> str | None:
        if problem.A.smooth is None or problem.points is None:
            return "A is not a smooth kernel with points"
        return "A is too small to be divided" if problem.A.n < 2 * SMALLEST_LEAF else None

    def _is_sensitive(self, problem: Problem) -> bool:
        """Its errors lie in the far field, where a rough kernel can bear them."""
        return problem.A.n >= first_tolerance.FEWEST_ROWS and not is_rough_kernel(problem)


@dataclass(frozen=True)
class Given:
    """The user's own H, which is named after the method that made it."""

    name: str

    def obstacle(self, problem: Problem) -> str | None:
        return "no H was given" if problem.H is None else None

    def cost(self, problem: Problem) -> Cost:
        assert problem.H is not None
        nbytes = 2.0 * problem.H.stats.nbytes / problem.extent.processes  # its ULV factors
        return Cost(problem.H.dtype, partial(Forecast, nbytes), tolerance=problem.tolerance)

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored]:
        assert problem.H is not None and problem.tolerance is not None
        factors = HSSFactors(problem.H, problem.system)
        factors.can_tighten = problem.tolerance.rtol > TIGHTEST * problem.options.roundoff
        return problem.system, factors


def _finest_first(A: Access) -> float:
    """A first tolerance leaves room for a tighter one."""
    return 10 * TIGHTEST * arguments.roundoff(A.dtype)


def obstacle_to_toeplitz(problem: Problem) -> str | None:
    return "A is Toeplitz only in blocks" if problem.A.blocks else _obstacle_to_blocks(problem)


def _obstacle_to_blocks(problem: Problem) -> str | None:
    if problem.A.transformable is None:  # a widely varying shift also takes the structure away
        subject = "A plus the vector shift" if problem.system.has_vector_shift else "A"
        return f"{subject} is not a Toeplitz matrix"
    return None if problem.options.points is None else "points would reorder the Toeplitz matrix"


def _obstacle_to_transform(problem: Problem) -> str | None:
    if (obstacle := _obstacle_to_blocks(problem)) or not problem.is_solve:
        return obstacle or "its H stands for the Fourier transform of A, so it serves only solves"
    return "a vector shift has no diagonal transform" if problem.system.has_vector_shift else None
