"""What to change after a failed attempt. `choice` then picks the method for the changed problem."""

from __future__ import annotations

from dataclasses import replace

from .._compression.failure import Cause, Failure
from .choice import SMOOTH
from .equilibration import equilibrated
from .method import Factored, Method
from .methods.hss import TIGHTEST
from .problem import Problem, Tolerance

SMOOTH_STEP = 1e-4


def revised(
    problem: Problem, method: Method, factored: Factored | None, failure: Failure
) -> Problem | None:
    """The problem for the next attempt, or None if nothing would do better than this one."""
    system, cause = problem.system, failure.cause
    afresh = replace(problem, H=None, compressor=None, extension=None)
    if cause is Cause.COARSE_FACTORS and factored and not factored.is_stable:
        cause = Cause.UNSUITED
    if cause is Cause.UNSUITED:
        kernel = (problem.interior or problem).kernel
        if method.name == SMOOTH.name and kernel and not kernel.smooth.is_trusted:
            system = system.with_product(None)  # it rests on the same assumption
        return replace(afresh, system=system, failed={**problem.failed, method: failure.text})
    if cause is Cause.COARSE_PRODUCT:
        assert system.fast is not None
        return replace(afresh, system=system.with_product(system.fast.after_miss(failure.size)))
    if cause is Cause.COARSE_FACTORS and factored and factored.can_tighten:
        assert problem.tolerance is not None
        # The condition of a coarse H is only a lower bound, hence the three extra digits.
        rtol = 1e-3 * min(problem.tolerance.rtol, 1 / failure.size if failure.size else 1)
        if method.name == SMOOTH.name:  # its errors lie in the far field, and do less harm
            rtol = max(rtol, SMOOTH_STEP * problem.tolerance.rtol)
        finer = Tolerance(max(rtol, TIGHTEST * problem.options.roundoff))
        options = replace(problem.options, atol=0.0)
        return replace(afresh, options=options, tolerance=finer, compressor=factored.compressor)
    if problem.extension is not None and cause is Cause.COARSE_FACTORS:
        return afresh
    # For a badly scaled matrix, and for factors that can be no finer, better units may help.
    if scaled := equilibrated(system):
        is_single = problem.tolerance and problem.tolerance.is_single
        return replace(afresh, system=scaled, tolerance=None if is_single else problem.tolerance)
    return None
