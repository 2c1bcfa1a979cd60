"""Which method a matrix gets.

`RULES` is read from the top. The first rule whose method can serve the problem, and whose
condition holds, decides. A method that has failed is passed over, so the rules below it are its
fallback. What a method can serve is in its `obstacle`: "shared" needs a Toeplitz matrix with smooth
diagonals, for example. Nothing here changes any state, and everything is collective.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._compression.compressor import Limits
from .._operators.access import Access, Cost, Origin
from .._operators.smooth.fast_product import FastProduct
from .._operators.smooth.kernel import Kernel
from .._warnings import REORDER
from .inspection import (
    has_off_diagonal_rank,
    is_likely_hermitian,
    is_likely_sparse,
    is_locally_indefinite,
    is_rough_kernel,
    local_conditioning,
    products_show_rank,
)
from .method import Method
from .methods import flops
from .methods.banded import Banded, bandwidths
from .methods.border import Elimination, Whole
from .methods.dense import Dense, DenseInSingle
from .methods.hss import Cauchy, Given, Products, Sampling, Shared, Smooth
from .methods.krylov import Krylov, circulant_of, neighbours, set_up_flops, step_flops
from .methods.levinson import Levinson
from .methods.sparse import Sparse
from .methods.storing import stores
from .methods.triangular import Triangular
from .methods.woodbury import Woodbury
from .problem import Problem
from .symbol_error import LOST_DIGITS, offers_exact_residuals
from .system import System

# Where one method gives way to another. Each heading names the benchmark that set its figures.

# benchmarks/dense.py
DENSE_ROWS = 2048  # up to this n, LU costs little more than finding the rank
TRIANGLE_ROWS = 300  # below this n, LU of a triangle takes under a millisecond
DENSE_ROWS_ON_RANKS = 600  # below this n, an H costs ranks only milliseconds more than LU
DENSE_SAMPLES = 1 / 9  # a compression that samples this part of n costs as much as LU
SINGLE_ROWS = 1200  # LU in single precision pays from this n on,
SINGLE_COLUMNS = 1 / 40  # for at most this times n right-hand sides,
SINGLE_RTOL = 1e-12  # and from this rtol on: below it, a stall at roundoff is taken for a failure

# benchmarks/toeplitz.py
LEVINSON_ROWS = 5000  # up to this n, Levinson's recursion is faster than any H
LEVINSON_ROUGH_ROWS = 22_000  # up to this n, it is faster than the Cauchy-like transform
DENSE_ROUGH_ROWS = 1500  # and up to this n, so is LU, where the recursion cannot serve
LEVINSON_ENTRIES = 250_000  # a larger b is solved faster by the GEMMs of an H
TRANSFORM_RANK = 128  # beyond this rank (or n / 6), the transform has a lower one than A

# benchmarks/smooth.py
FAST_PRODUCT_ROWS = 5000  # below this n, a kernel is read whole
FAST_PRODUCT_ENTRIES = 0.6  # the most that a fast product may read, as a part of A

# benchmarks/regret.py
DENSE_PRODUCT_ROWS = 1000  # DENSE_ROWS where products are cheap, as a compression then is
DENSE_TOEPLITZ_ROWS = 400  # DENSE_ROWS for a Toeplitz matrix, with a few right-hand sides
DENSE_RANK = 1 / 40  # from products alone, an H whose rank is this part of n costs as much as LU
LEVINSON_FIRST_ROWS = 1500  # up to this n, Levinson's recursion is faster than CG
WIDEST_BAND = 600  # up to so many diagonals, a band's LU is faster than any H
HOLLOW_BAND = 100  # from so many on, sparse factors may be faster still
KRYLOV_ROWS = 600  # an iteration is tried from this n on,
KRYLOV_STEPS = 15  # if the next method would cost as much as this many steps,
KRYLOV_COLUMNS = 8  # and for up to this many right-hand sides, or n / 100 if A is not Toeplitz
SOLVES = 6  # a `Solver` iterates first if so many solves would cost less than the next method
HIGH_RANK = 32  # if the user's products show it, an H is no cheap way out of an iteration,
HIGH_RANK_STEPS = 1 / 6  # and storing A costs at least this times n steps,
STENCIL_STEPS = 4  # or this times n if they also show sparse columns, and so are cheap;
LOW_RANK_STEPS = 40, 80  # otherwise an H costs n / 60 steps, within these bounds
UNKNOWN_COST_ROWS = 3000  # from this n on, LU costs far more than n / 6 cheap steps
ROUGH_KERNEL_STEPS, SMOOTH_KERNEL_STEPS = 10, 40  # replace KRYLOV_STEPS for a covariance
UNEVEN_CUT = 0.382  # of n, to test the rank: the middle may lie between bodies that hardly interact
FEW_DIMENSIONS = 4  # with points in more dimensions, DENSE_ROWS counts twice,
STEPS_IN_MANY_DIMENSIONS = 150  # and this replaces KRYLOV_STEPS
CIRCULANT_CONDITION = 1e7  # beyond it, shared generators are faster than CG with a circulant,
CIRCULANT_ENTRIES = 80_000  # unless n (right-hand sides + 1) is at most this

DENSE, BANDED, SPARSE, KRYLOV = Dense(), Banded(), Sparse(), Krylov()
LEVINSON, WOODBURY, TRIANGULAR = Levinson(), Woodbury(), Triangular()
SHARED, CAUCHY, SMOOTH, SAMPLING, PRODUCTS = Shared(), Cauchy(), Smooth(), Sampling(), Products()
SAMPLING_THE_TRANSFORM, DENSE_IN_SINGLE = Sampling(transformed=True), DenseInSingle()


@dataclass(frozen=True)
class Rule:
    method: Method
    reason: str
    holds: Callable[[Problem], bool] = lambda problem: True
    warning: str = ""


_FULL_RANK = f"the matrix does not compress, so it is factored densely. {REORDER}"
GIVEN = "H was given"
_SUPPOSED = "it is supposed to have failed"  # to price the method after it
_SMALL_TOEPLITZ = "the Toeplitz matrix is small"
_LITTLE_FILL = "the matrix is sparse, and its factors should be"
_LOW_RANK = "the matrix is diagonal but for a term of low rank"
_ROUGH = "the Toeplitz matrix is fairly small, and its diagonals are not smooth"

RULES = [
    Rule(BANDED, "the matrix has a narrow band", lambda p: _has_narrow_band(p)),
    Rule(TRIANGULAR, "the matrix is triangular", lambda p: _may_omit_H(p) and p.n >= TRIANGLE_ROWS),
    Rule(SPARSE, _LITTLE_FILL, lambda p: _has_little_fill(p) and _is_cheap(SPARSE, p)),
    Rule(WOODBURY, _LOW_RANK, lambda p: _may_omit_H(p) and _is_cheap(WOODBURY, p)),
    Rule(LEVINSON, _SMALL_TOEPLITZ, lambda p: _is_short(p, LEVINSON_FIRST_ROWS)),
    Rule(KRYLOV, "a few steps of CG or GMRES may be enough", lambda p: _may_iterate(p)),
    Rule(SPARSE, _LITTLE_FILL, lambda p: _has_little_fill(p)),
    Rule(BANDED, "the matrix is banded", lambda p: _has_band(p)),
    Rule(WOODBURY, _LOW_RANK, lambda p: _may_omit_H(p)),
    Rule(LEVINSON, _SMALL_TOEPLITZ, lambda p: _is_short(p, LEVINSON_ROWS)),
    Rule(DENSE, "the matrix is small", lambda p: _may_choose_dense(p) and _is_small(p)),
    Rule(DENSE, "the matrix does not compress", lambda p: _has_full_rank(p), _FULL_RANK),
    Rule(DENSE, _ROUGH, lambda p: _lu_beats_transform(p) and _is_plainly_rough(p)),
    Rule(LEVINSON, _ROUGH, lambda p: _beats_transform(p) and _is_plainly_rough(p)),
    # Its obstacle is the condition: one ID for each size of node must find a low rank.
    Rule(SHARED, "the matrix is Toeplitz, with smooth diagonals"),
    Rule(LEVINSON, _ROUGH, lambda p: _beats_transform(p)),
    Rule(DENSE, "it costs less than an H of this matrix", lambda p: _is_lu_cheaper(p)),
    Rule(SMOOTH, "the kernel is smooth, and has a fast product", lambda p: bool(p.system.fast)),
    Rule(SAMPLING, "the matrix offers entries and products", lambda p: _is_within_limits(p)),
    Rule(DENSE, "the blocks are too large for an H to pay", lambda p: _has_large_blocks(p)),
    # A Toeplitz matrix gets this far only if SHARED and SAMPLING have found its rank too high.
    Rule(CAUCHY, "the Toeplitz matrix has a high rank, unlike its Cauchy-like transform"),
    Rule(SAMPLING_THE_TRANSFORM, "the Toeplitz matrix has a high rank, unlike its transform"),
    Rule(PRODUCTS, "the matrix offers only products", lambda p: _suits_products(p)),
    Rule(DENSE, "the rank is too high for an H to pay", lambda p: _may_choose_dense(p)),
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
    if problem.interior is not None:
        return choose(Elimination.related(problem))  # for its error
    if (name := problem.options.method) is None:
        raise ValueError(
            f"{_obstacle(PRODUCTS, problem)}, but A offers only products; leave it out, or give "
            "hss.MatrixFree the entries"
        )
    reasons = [_obstacle(method, problem) for method in _methods(name)]
    others = dict.fromkeys(m.name for m in _methods() if not _obstacle(m, problem))
    verdict = f"cannot serve this matrix: {reasons[0]}" if reasons else "is unknown"
    has_failed = any(method in problem.failed for method in _methods(name))
    raise (np.linalg.LinAlgError if has_failed else ValueError)(
        f"method={name!r} {verdict}. These can serve it: {', '.join(map(repr, others))}"
    )


def ranked(problem: Problem) -> Iterator[Rule]:
    """Best first. A named method needs no condition to hold, and never gives way to another."""
    name = problem.options.method
    if problem.interior is not None:
        yield from (rule for rule in _for_border(problem) if rule.method not in problem.failed)
        return
    if problem.H is not None:
        yield Rule(Given(problem.H.stats.construction), GIVEN)
    if name is not None and len(methods := _methods(name)) == 1:
        if not _obstacle(methods[0], problem):
            yield Rule(methods[0], "it was asked for")
        return
    asking = next((keyword for keyword in _PAPERS if keyword in problem.options.named), None)
    for rule in RULES:
        can_serve = name in (None, rule.method.name) and not _obstacle(rule.method, problem)
        if can_serve and rule.holds(problem):
            if rule.method == DENSE and _may_factor_in_single(problem):
                reason = f"{rule.reason}; LU in single precision may be enough"
                yield replace(rule, method=DENSE_IN_SINGLE, reason=reason)
            is_asked = asking and rule.method == SAMPLING
            yield replace(rule, reason=f"{asking} asks for it") if is_asked else rule


def _for_border(problem: Problem) -> Iterator[Rule]:
    """A gets the method that it would get alone. LU of the whole is more stable, if it is cheap."""
    name, interior = problem.options.method, Elimination.related(problem)
    if problem.extension is not None:
        yield Rule(problem.extension, "the factors of the smaller matrix are reused")
    if name in (None, DENSE.name) and not _obstacle(DENSE, Whole.related(problem)):
        if name or (_may_store(problem) and _is_small(interior)):
            yield Rule(Whole(DENSE), "it was asked for" if name else "the matrix is small")
        elif _may_store(problem) and interior.failed.keys() - {KRYLOV, LEVINSON, WOODBURY}:
            yield Rule(Whole(DENSE), "eliminating the border has failed")
    for rule in ranked(interior) if name != DENSE.name else ():
        reason = f"{rule.reason}; the border is eliminated"
        yield replace(rule, method=Elimination(rule.method), reason=reason)
    for rule in ranked(Whole.related(problem)) if name is None else ():
        yield replace(rule, method=Whole(rule.method), reason="eliminating the border has failed")


def limits(method: Method, problem: Problem) -> Limits:
    """An attempt stops where a method further down would do better."""

    def may_take_over(other: Method) -> bool:
        return problem.options.method in (None, other.name) and not _obstacle(other, problem)

    if isinstance(method, Elimination | Whole):
        return limits(method.method, method.related(problem))
    if method == KRYLOV and problem.options.method is None:
        return Limits(
            flops=partial(_flops_for_iteration, problem),
            more_flops=partial(_flops_instead_of_lu, problem),
        )
    if method not in (SAMPLING, PRODUCTS):
        return Limits()
    rank = min(max(problem.n // 6, 32), TRANSFORM_RANK)
    may_store = _may_choose_dense(problem) and may_take_over(DENSE)
    return Limits(
        rank if method == SAMPLING and may_take_over(SAMPLING_THE_TRANSFORM) else math.inf,
        DENSE_SAMPLES * problem.n if may_store else math.inf,
    )


def fast_product(problem: Problem, kernel: Kernel, tolerance: float) -> FastProduct | None:
    """One for a large kernel, if a few IDs show that it would pay."""
    if problem.options.exact or problem.A.n < FAST_PRODUCT_ROWS:
        return None
    products, progress = 6 if problem.is_solve else 1, problem.options.progress
    coarsest = FastProduct(kernel, math.inf, products, FAST_PRODUCT_ENTRIES, progress)
    return coarsest.at_most(tolerance)


def are_many(A: Access, columns: int) -> bool:
    """Whether so many right-hand sides at once are too many for an iteration."""
    return columns > KRYLOV_COLUMNS and (A.structure is not None or columns > A.n / 100)


def _methods(name: str | None = None) -> list[Method]:
    return list({rule.method: None for rule in RULES if name in (None, rule.method.name)})


def _obstacle(method: Method, problem: Problem) -> str | None:
    for keyword in problem.options.named & KEYWORDS.keys():
        if method.name not in KEYWORDS[keyword]:
            return f"it takes no {keyword}"
    return problem.failed.get(method) or method.obstacle(problem)


def _flops_for_iteration(problem: Problem, system: System) -> float:
    """What it may spend. The user's products have an unknown cost, so they are counted instead."""
    if problem.A.products is not Origin.USER:
        return _flops_after(problem, system)
    step = problem.foreseen_solves * step_flops(problem)
    if products_show_rank(problem, HIGH_RANK, UNEVEN_CUT):
        steps = STENCIL_STEPS if is_likely_sparse(problem) else HIGH_RANK_STEPS
        return min(flops.dense(problem), steps * problem.n * step)
    return float(np.clip(problem.n / 60, *LOW_RANK_STEPS)) * step


def _flops_instead_of_lu(problem: Problem) -> float:
    """What an iteration on the user's products may spend if no H would follow it; or else 0.

    Its usual budget suits products that read n^2 numbers, and the flops of LU suit cheap ones. The
    geometric mean has the least loss in the worse of these cases.
    """
    may_store = _may_store(problem) and not _obstacle(DENSE, problem)
    if not (may_store and problem.A.reader is None and problem.n >= UNKNOWN_COST_ROWS):
        return 0.0
    if not products_show_rank(problem, int(DENSE_RANK * problem.n)):
        return 0.0
    return math.sqrt(_flops_for_iteration(problem, problem.system) * flops.dense(problem))


def _flops_after(problem: Problem, system: System) -> float:
    """Those of the method that would follow an iteration on this system, and not store A again."""
    later = replace(problem, system=system, failed={**problem.failed, KRYLOV: _SUPPOSED})
    later.memo.update(problem.memo)
    following = choose(later).method
    problem.memo.update(later.memo)
    saved = flops.storing(system.exact) * (following.name == DENSE.name and stores(problem))
    return problem.A.team.broadcast(following.cost(later).flops() - saved)


def _needs_no_H(problem: Problem) -> bool:
    """Whether the right-hand sides are known, and nothing but x is wanted."""
    return problem.workload is not None and _may_omit_H(problem)


def _may_omit_H(problem: Problem) -> bool:
    """Also for a `Solver`, which then makes an H only if it is asked for one."""
    is_reported = problem.workload and problem.workload.reports_H
    return not (is_reported or problem.options.named & OF_A_COMPRESSION)


def _has_band(problem: Problem) -> bool:
    widest = min(WIDEST_BAND, problem.n / 8)
    return _may_omit_H(problem) and sum(bandwidths(problem) or [problem.n]) <= widest


def _has_narrow_band(problem: Problem) -> bool:
    if not (_has_band(problem) and _is_cheap(BANDED, problem)):
        return False
    may_be_hollow = sum(bandwidths(problem) or ()) > HOLLOW_BAND and not _obstacle(SPARSE, problem)
    return not (may_be_hollow and _has_little_fill(problem))


def _has_little_fill(problem: Problem) -> bool:
    """Whether sparse factors would cost less than those of the band, or of the whole."""
    other = BANDED if _has_band(problem) else DENSE
    return _may_omit_H(problem) and SPARSE.cost(problem).flops() < other.cost(problem).flops()


def _is_cheap(method: Method, problem: Problem) -> bool:
    """Whether it costs so little that an iteration could gain nothing."""
    return method.cost(problem).flops() < 2 * KRYLOV_STEPS * step_flops(problem)


def _may_iterate(problem: Problem) -> bool:
    A, columns = problem.A, problem.columns
    if not (_needs_no_H(problem) or (problem.solves and _may_omit_H(problem))):
        return False
    if A.scaling is not None or A.n < KRYLOV_ROWS:
        return False
    if problem.failed and problem.workload:  # for a `Solver`, the next method may now cost more
        return False
    if problem.tolerance is not None:  # an H has been tried, and was too coarse
        return False
    if are_many(A, columns):
        return False
    if A.structure is not None:
        may_be_shared = problem.workload is None and not problem.failed  # which a `Solver` prefers
        return _has_good_circulant(problem) and (not may_be_shared or _are_steps_cheaper(problem))
    if _compresses_in_few_steps(problem):
        return False
    if A.blocks is not None and not _has_decaying_blocks(problem):
        return False
    is_evaluated = A.cost is Cost.EVALUATED_PASS and not (A.fast_product or stores(problem))
    if is_evaluated and not neighbours(problem):
        return False  # there would be many steps, and each would evaluate all of A
    if _dimensions(problem) == 1 and neighbours(problem):
        return False  # on a line, an H costs less than the preconditioner
    return _are_steps_cheaper(problem)


def _are_steps_cheaper(problem: Problem) -> bool:
    """Than LU, and than the next method. Pricing that one can take as long as the steps."""
    A, columns, count = problem.A, problem.columns, neighbours(problem)
    of_lu = flops.dense(problem) - flops.storing(A) * stores(problem)

    def work(steps: float) -> float:
        return set_up_flops(problem) + problem.foreseen_solves * steps * step_flops(problem)

    is_covariance = count > 0 and is_likely_hermitian(problem, A)
    is_slow = _dimensions(problem) > FEW_DIMENSIONS
    steps = float(STEPS_IN_MANY_DIMENSIONS if is_slow else KRYLOV_STEPS)
    is_priced = is_covariance or (A.fast_product is not None and columns > 2)
    if is_priced and not count:
        steps /= math.sqrt(max(local_conditioning(problem), 1e-4))
    elif is_covariance and A.takes_passes and not is_slow and of_lu >= work(ROUGH_KERNEL_STEPS):
        is_rough = is_rough_kernel(problem)
        steps = ROUGH_KERNEL_STEPS if is_rough else SMOOTH_KERNEL_STEPS
        is_priced = not is_rough or A.fast_product is not None or columns > KRYLOV_COLUMNS
    if of_lu < work(steps):
        return False
    if A.takes_passes and problem.points is not None and is_locally_indefinite(problem):
        return False
    is_priced |= problem.workload is None  # a `Solver` may do well with a cheap H
    return not is_priced or _flops_after(problem, problem.system) > work(steps)


def _compresses_in_few_steps(problem: Problem) -> bool:
    """From products alone, an H takes about four for each unit of rank, and a step one a column."""
    if problem.A.reader is not None or (problem.workload and problem.columns <= KRYLOV_COLUMNS):
        return False
    rank = min(problem.columns, TRANSFORM_RANK) if problem.workload else HIGH_RANK
    return not products_show_rank(problem, rank, UNEVEN_CUT)


def _has_good_circulant(problem: Problem) -> bool:
    assert problem.A.structure is not None
    if problem.extent.processes > 1:
        return False
    T, half = problem.A.structure.diagonals, problem.A.n // 2
    sizes = np.maximum(abs(T.column), abs(T.row()))
    decays = sizes[half:].max() < 0.01 * sizes[:half].max()  # a circulant leaves out the outer half
    is_noisy = not decays and _is_plainly_rough(problem)
    if is_noisy and not (problem.n > LEVINSON_ROWS and is_likely_hermitian(problem, problem.A)):
        return False
    if not (circulant := circulant_of(problem)) or (is_noisy and not circulant.is_definite):
        return False
    if problem.workload and problem.workload.rtol == 0 and offers_exact_residuals(problem.system):
        return circulant.condition < LOST_DIGITS  # only factors recover the digits beyond it
    entries = problem.n * (problem.columns + 1)
    return circulant.condition < CIRCULANT_CONDITION or entries <= CIRCULANT_ENTRIES


def _has_decaying_blocks(problem: Problem) -> bool:
    """Otherwise a circulant is far from A."""
    assert problem.A.stencil is not None
    sizes = abs(problem.A.stencil.values).max(axis=(1, 2))
    outer = abs(np.arange(len(sizes)) - len(sizes) // 2) > len(sizes) // 4
    return problem.extent.processes == 1 and sizes[outer].max(initial=0) < 0.01 * sizes.max()


def _is_short(problem: Problem, rows: int) -> bool:
    n, columns = problem.n, problem.columns
    is_few = columns <= min(max(n / 2, 32), LEVINSON_ENTRIES / n)
    return _needs_no_H(problem) and n <= rows and is_few


def _beats_transform(problem: Problem) -> bool:
    return _may_omit_H(problem) and problem.n <= LEVINSON_ROUGH_ROWS


def _lu_beats_transform(problem: Problem) -> bool:
    is_choice = _needs_no_H(problem) and _may_store(problem) and _obstacle(LEVINSON, problem)
    return bool(is_choice and problem.n <= DENSE_ROUGH_ROWS)


def _is_plainly_rough(problem: Problem) -> bool:
    """One small LU spares the search for shared generators."""
    T = problem.A.structure
    return T is not None and has_off_diagonal_rank(T.diagonals.entries, problem.A.n, 48)


def _may_store(problem: Problem) -> bool:
    """Whether "dense" may be chosen on one process without being named."""
    is_free = problem.is_solve and not problem.options.named & OF_A_COMPRESSION
    return is_free and problem.extent.processes == 1


def _may_choose_dense(problem: Problem) -> bool:
    """Also on several ranks. There "dense" makes no H, so only if none is wanted."""
    return _may_store(problem) or (_needs_no_H(problem) and problem.n >= DENSE_ROWS_ON_RANKS)


def _may_factor_in_single(problem: Problem) -> bool:
    """Cholesky costs too little for that to pay, and its matrices are often ill-conditioned."""
    if problem.n < SINGLE_ROWS or problem.columns > SINGLE_COLUMNS * problem.n:
        return False
    if problem.workload is None or problem.workload.rtol < SINGLE_RTOL:
        return False
    is_first = DENSE_IN_SINGLE not in problem.failed and problem.tolerance is None
    is_double = np.finfo(problem.A.dtype).bits == 64
    is_free = _needs_no_H(problem) and _may_store(problem) and problem.options.method is None
    return is_first and is_double and is_free and not is_likely_hermitian(problem, problem.A)


def _is_small(problem: Problem) -> bool:
    if problem.A.structure is not None:
        per_column = 10 if problem.system.has_vector_shift else 0.5  # then Levinson cannot serve
        return problem.n <= min(DENSE_TOEPLITZ_ROWS + per_column * problem.columns, DENSE_ROWS)
    if not problem.A.takes_passes:
        return problem.n <= DENSE_PRODUCT_ROWS
    return problem.n <= DENSE_ROWS * (1 + (_dimensions(problem) > FEW_DIMENSIONS))


def _dimensions(problem: Problem) -> int:
    return 0 if problem.points is None else problem.points.shape[1]


def _has_full_rank(problem: Problem) -> bool:
    """In the user's order. One small LU shows most cases, and the pilot's blocks the others."""
    if not (_may_store(problem) and problem.extent.is_array) or problem.points is not None:
        return False
    A, rank = problem.system.exact.array, int(DENSE_SAMPLES * problem.n)
    if A is not None and has_off_diagonal_rank(lambda I, J: A[np.ix_(I, J)], len(A), rank):
        return True
    return SAMPLING.cost(problem).is_full_rank and not _is_within_limits(problem)


def _is_lu_cheaper(problem: Problem) -> bool:
    """Than an H of a large kernel, or than refining many right-hand sides against all of A."""
    other = SMOOTH if problem.system.fast else SAMPLING
    is_many = problem.A.takes_passes and problem.columns > KRYLOV_COLUMNS
    if not (_may_store(problem) and (other == SMOOTH or is_many)) or _obstacle(other, problem):
        return False
    dense = DENSE_IN_SINGLE if _may_factor_in_single(problem) else DENSE
    return dense.cost(problem).flops() < other.cost(problem).flops()


def _has_large_blocks(problem: Problem) -> bool:
    is_choice = problem.A.blocks and _may_store(problem) and not _obstacle(CAUCHY, problem)
    return bool(is_choice and DENSE.cost(problem).flops() < CAUCHY.cost(problem).flops())


def _is_within_limits(problem: Problem) -> bool:
    """Whether the pilot foresees a rank at which no method further down would do better."""
    cost = SAMPLING.cost(problem)
    return limits(SAMPLING, problem).admit(cost.rank, cost.samples)


def _suits_products(problem: Problem) -> bool:
    """Whether A has no entries to read, and a few products do not show a rank that is too high."""
    if problem.A.reader is not None:
        return False
    rank = int(DENSE_RANK * problem.n)
    has_iterated = problem.failed.get(KRYLOV, _SUPPOSED) != _SUPPOSED  # which took more products
    is_doubtful = rank <= TRANSFORM_RANK or has_iterated
    is_doubtful &= limits(PRODUCTS, problem).samples < math.inf
    is_doubtful &= problem.extent.processes == 1
    return not (is_doubtful and products_show_rank(problem, rank))
