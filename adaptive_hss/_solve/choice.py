"""Which method a matrix gets, and which comes next if that one fails.

`RULES` is read from the top. The first rule whose method can serve the problem, and whose
condition holds, decides. Nothing here changes any state, and everything is collective.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from .._compression.compressor import Limits
from .._compression.failure import Cause, Failure
from .._operators.smooth.fast_product import FastProduct
from .._operators.smooth.kernel import Kernel
from .._warnings import REORDER
from .equilibration import equilibrated
from .method import Factored, Method
from .methods.dense import Dense, has_rank_of
from .methods.hss import TIGHTEST, Cauchy, Given, Products, Sampling, Shared, Smooth
from .methods.levinson import Levinson
from .problem import Problem, Tolerance

# Where one method gives way to another, and the benchmark that set each figure.
DENSE_ROWS = 2048  # dense.py: up to here, LU costs little more than finding the rank
DENSE_SAMPLES = 1 / 9  # dense.py: a compression that samples this part of n costs as much as LU
LEVINSON_ROWS = 5000  # toeplitz.py: up to here, the recursion is faster than any H
LEVINSON_ROUGH_ROWS = 10_000  # toeplitz.py: and up to here, than the Cauchy-like transform
LEVINSON_COLUMNS = 32  # toeplitz.py: more right-hand sides are solved faster by H's GEMMs
TRANSFORM_RANK = 128  # toeplitz.py: beyond it (or n / 6), the transform has the lower rank
FAST_PRODUCT_ROWS = 5000  # smooth.py: below it, a kernel is read whole
FAST_PRODUCT_ENTRIES = 0.6  # smooth.py: the most that a fast product may read, as a part of A

DENSE, LEVINSON, SHARED, CAUCHY = Dense(), Levinson(), Shared(), Cauchy()
SMOOTH, SAMPLING, PRODUCTS = Smooth(), Sampling(), Products()
SAMPLING_THE_TRANSFORM = Sampling(transformed=True)


@dataclass(frozen=True)
class Rule:
    method: Method
    reason: str
    holds: Callable[[Problem], bool] = lambda problem: True
    warning: str = ""


_FULL_RANK = f"the matrix does not compress, so it is factored densely. {REORDER}"
GIVEN = "H was given"
_ROUGH = "the Toeplitz matrix is fairly small, and its diagonals are not smooth"

RULES = [
    Rule(LEVINSON, "the Toeplitz matrix is small", lambda p: _suits_levinson(p, LEVINSON_ROWS)),
    Rule(DENSE, "the array is small", lambda p: _suits_lu(p) and p.n <= DENSE_ROWS),
    Rule(DENSE, "the array does not compress", lambda p: _has_full_rank(p), _FULL_RANK),
    Rule(LEVINSON, _ROUGH, lambda p: _suits_levinson(p) and _is_plainly_rough(p)),
    Rule(SHARED, "the matrix is Toeplitz, with smooth diagonals"),
    Rule(LEVINSON, _ROUGH, lambda p: _suits_levinson(p)),
    Rule(SMOOTH, "the kernel is smooth, and has a fast product", lambda p: bool(p.system.fast)),
    Rule(SAMPLING, "the matrix offers entries and products", lambda p: _has_low_rank(p)),
    Rule(CAUCHY, "the Toeplitz matrix has a high rank, unlike its Cauchy-like transform"),
    Rule(
        SAMPLING_THE_TRANSFORM, "the Toeplitz matrix has a high rank, so its transform is sampled"
    ),
    Rule(DENSE, "the rank of the array is too high for H to pay", lambda p: _suits_lu(p)),
    Rule(PRODUCTS, "the matrix offers only products", lambda p: p.A.reader is None),
]

# The methods that honour a keyword, if it is given a value other than its default.
_PAPERS = ("strategy", "criterion", "error_control", "sketch", "d0", "dd", "max_rank", "tree")
KEYWORDS = dict.fromkeys(_PAPERS, {"sampling", "products"})
KEYWORDS["leaf_size"] = {"sampling", "products", "shared", "cauchy"}
# These speak of an H, so they turn the direct methods off, unless `method` names one.
OF_A_COMPRESSION = {"atol", "compression_rtol", "H", "checkpoint"}


def choose(problem: Problem) -> Rule:
    """The rule that decides. If there is none, the error lists the methods that could serve."""
    if rule := next(ranked(problem), None):
        return rule
    if (name := problem.options.method) is None:
        raise ValueError(
            f"{_obstacle(PRODUCTS, problem)}, but A offers only products; leave it out, or give "
            "hss.MatrixFree the entries"
        )
    reasons = [_obstacle(method, problem) for method in _methods(name)]
    others = dict.fromkeys(m.name for m in _methods() if not _obstacle(m, problem))
    verdict = f"cannot serve this matrix: {reasons[0]}" if reasons else "is unknown"
    raise ValueError(
        f"method={name!r} {verdict}. These can serve it: {', '.join(map(repr, others))}"
    )


def ranked(problem: Problem) -> Iterator[Rule]:
    """Best first. A named method needs no condition to hold, and never gives way to another."""
    name = problem.options.method
    if problem.H is not None:
        yield Rule(Given(problem.H.stats.construction), GIVEN)
    if name is not None and len(methods := _methods(name)) == 1:
        if not _obstacle(methods[0], problem):
            yield Rule(methods[0], "it was asked for")
        return
    for rule in RULES:
        if (
            name in (None, rule.method.name)
            and not _obstacle(rule.method, problem)
            and rule.holds(problem)
        ):
            yield rule


def limits(method: Method, problem: Problem) -> Limits:
    """A compression stops where a method further down would do better."""

    def may_take_over(other: Method) -> bool:
        return problem.options.method in (None, other.name) and not _obstacle(other, problem)

    if method != SAMPLING:
        return Limits()
    rank = min(max(problem.n // 6, 32), TRANSFORM_RANK)
    return Limits(
        rank if may_take_over(SAMPLING_THE_TRANSFORM) else math.inf,
        DENSE_SAMPLES * problem.n if _suits_lu(problem) and may_take_over(DENSE) else math.inf,
    )


def fast_product(problem: Problem, kernel: Kernel, tolerance: float) -> FastProduct | None:
    """One for a large kernel, if a few IDs show that it would pay."""
    if problem.options.exact or problem.A.n < FAST_PRODUCT_ROWS:
        return None
    products, progress = 6 if problem.is_solve else 1, problem.options.progress
    return FastProduct(kernel, math.inf, products, FAST_PRODUCT_ENTRIES, progress).at_most(
        tolerance
    )


def revised(
    problem: Problem, method: Method, factored: Factored | None, failure: Failure
) -> Problem | None:
    """The problem for the next attempt, or None if nothing would do better than this one."""
    system, cause = problem.system, failure.cause
    afresh = replace(problem, H=None, compressor=None)
    if cause is Cause.COARSE_FACTORS and factored and not factored.is_stable:
        cause = Cause.UNSUITED
    if cause is Cause.UNSUITED:
        if method == SMOOTH and problem.kernel and not problem.kernel.smooth.is_trusted:
            system = system.with_product(None)  # it rests on the same assumption
        return replace(afresh, system=system, failed={**problem.failed, method: failure.text})
    if cause is Cause.COARSE_PRODUCT:
        assert system.fast is not None
        return replace(afresh, system=system.with_product(system.fast.after_miss(failure.size)))
    if cause is Cause.COARSE_FACTORS and factored and factored.can_tighten:
        assert problem.tolerance is not None
        # The condition of a coarse H is only a lower bound, hence the three extra digits.
        rtol = 1e-3 * min(problem.tolerance.rtol, 1 / failure.size if failure.size else 1)
        finer = Tolerance(max(rtol, TIGHTEST * problem.options.roundoff))
        options = replace(problem.options, atol=0.0)
        return replace(afresh, options=options, tolerance=finer, compressor=factored.compressor)
    if scaled := equilibrated(system):
        is_single = problem.tolerance and problem.tolerance.is_single
        return replace(afresh, system=scaled, tolerance=None if is_single else problem.tolerance)
    return None


def _methods(name: str | None = None) -> list[Method]:
    return list({rule.method: None for rule in RULES if name in (None, rule.method.name)})


def _obstacle(method: Method, problem: Problem) -> str | None:
    for keyword in problem.options.named & KEYWORDS.keys():
        if method.name not in KEYWORDS[keyword]:
            return f"it takes no {keyword}"
    return problem.failed.get(method) or method.obstacle(problem)


def _suits_levinson(problem: Problem, rows: int = LEVINSON_ROUGH_ROWS) -> bool:
    """It makes no H, so it suits only a few known right-hand sides."""
    workload = problem.workload
    if workload is None or workload.reports_H or problem.options.named & OF_A_COMPRESSION:
        return False
    return problem.n <= rows and workload.columns <= LEVINSON_COLUMNS


def _is_plainly_rough(problem: Problem) -> bool:
    """One small LU spares the search for shared generators."""
    return problem.A.structure is not None and has_rank_of(problem.A.structure.view, 48)


def _suits_lu(problem: Problem) -> bool:
    is_free = problem.is_solve and not problem.options.named & OF_A_COMPRESSION
    return is_free and problem.extent.is_array


def _has_full_rank(problem: Problem) -> bool:
    """In the user's order. One small LU shows most cases, and the pilot's blocks the others."""
    if not _suits_lu(problem) or problem.options.points is not None:
        return False
    if has_rank_of(problem.system.exact.array, int(DENSE_SAMPLES * problem.n)):
        return True
    return SAMPLING.cost(problem).is_full_rank and not _has_low_rank(problem)


def _has_low_rank(problem: Problem) -> bool:
    cost = SAMPLING.cost(problem)
    return limits(SAMPLING, problem).admit(cost.rank, cost.samples)
