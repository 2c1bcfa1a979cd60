"""What a few entries or products show of A: a symmetry, a high rank, the local conditioning.

These figures only steer the choice of a method and its first tolerance. A wrong one costs time.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg
from scipy.linalg import get_lapack_funcs

from .. import _arguments as arguments
from .._compression.checks import likely_symmetry
from .._hss.hermitian import is_hermitian
from .._operators.access import Access, Origin
from .._operators.readers import Entries
from .._operators.sketches import Uniform
from .._outline import Outline
from .._tree import cluster_points
from .._types import Array, Reals
from .problem import Problem

LEAST_PIVOT = 1e-4  # of a block that counts as of full rank, in an equilibrated matrix
BLOCK = 192  # neighbours
EIGENVALUE_ROWS = 4096  # of A, from which a general block's eigenvalues are worth their cost
SMALL_EIGENVALUE, OPPOSITE = 0.06, math.radians(160)
FIRST_KIND_CONDITION = 10  # of that block: about 30 for a single layer, and 3 for the second kind
ROUGH_DECAY = 150  # from its 16th to its 64th eigenvalue: 8 for exp(-d), and 50 for Matérn 3/2
STENCIL = 200  # the most entries in a column that counts as sparse
RANGE = 1e10  # of the size of a row that single precision takes safely, and its inverse


def is_likely_hermitian(problem: Problem, A: Access) -> bool:
    """As far as a few entries show. If it is not, CG fails, and another method takes over."""
    if "symmetry" not in problem.memo:
        needs_test = A.reader is not None and not (A.structure or A.stencil)
        problem.memo["symmetry"] = likely_symmetry(A, problem.options.seed) if needs_test else None
    symmetry = problem.memo["symmetry"] or A.symmetry or "general"
    return is_hermitian(symmetry, A.dtype) and not np.iscomplexobj(problem.system.shift)


def has_off_diagonal_rank(entries: Entries, n: int, rank: int) -> bool:
    """Whether evenly spaced rows and columns show an off-diagonal block of this rank."""
    rank = max(rank, 1)
    for k in (min(48, rank), rank):  # the first is enough to dismiss a smooth kernel
        index = np.arange(2 * k) * n // (2 * k)
        part = entries(index, index)
        part = part.astype(np.result_type(part, np.float32))
        geequb, getrf = get_lapack_funcs(("geequb", "getrf"), (part,))
        r, c, *_, info = geequb(part)
        if info or not np.isfinite(part).all():
            return False
        if abs(getrf(r[:k, None] * part[:k, k:] * c[k:])[0].diagonal()).min() < LEAST_PIVOT:
            return False
    return True


def products_show_rank(problem: Problem, rank: int, part: float = 0.5) -> bool:
    """Collective: whether so many products show that rank, between this part and the rest."""
    key, memo = f"rank {rank, part, problem.system.scaling is None}", problem.system.memo
    if key not in memo:
        memo[key] = _products_show_rank(problem, rank, part)
    return bool(memo[key])


def _products_show_rank(problem: Problem, rank: int, part: float) -> bool:
    A, points = problem.A, problem.points
    order = (
        A.order
        if points is None
        else cluster_points(points, Outline.bisect(A.n, -(-A.n // 2)).tree())
    )
    first = int(part * A.n)
    is_second = A.rows.index >= first if order is None else np.isin(A.rows.index, order[first:])
    samples, size = np.empty((np.count_nonzero(is_second), 0), A.dtype), 0.0
    while (k := samples.shape[1]) < rank:  # they double, so that a low rank takes few
        sketch = Uniform(problem.options.seed, 2**53 + k, min(max(k, 16), rank - k))
        x = sketch.draw(A.rows.index, A.dtype, A.workers)
        x[is_second] = 0
        y = A.times(x)
        size = max(size, float(arguments.finite("A", A.team.max(abs(y).max(initial=0)))))
        samples = np.hstack([samples, y[is_second]])
        # The ranks' triangular factors, one below the other, have the singular values of the block.
        R = np.asarray(np.linalg.qr(samples, "r"))
        values = scipy.linalg.svdvals(A.team.joined(R))
        negligible = max(1e-9, 100 * arguments.roundoff(A.dtype)) * math.sqrt(A.n)
        if A.team.broadcast(values[-1] <= negligible * size):
            return False
    return True


def is_likely_sparse(problem: Problem) -> bool:
    """Collective. Of the user's own products, which are then cheap, one shows two columns."""
    A, memo, most = problem.A, problem.system.memo, min(STENCIL, problem.n / 30)
    if A.products is not Origin.USER:
        return A.sparse is not None and A.sparse.nnz <= most * A.n
    if "sparse" not in memo:
        x = np.isin(A.rows.index, [int(0.21 * A.n), int(0.62 * A.n)])[:, None].astype(A.dtype)
        memo["sparse"] = A.team.sum(np.count_nonzero(A.times(x))) <= 2 * most
    return bool(memo["sparse"])


def fits_single(size: float) -> bool:
    return 1 / RANGE < size < RANGE


def local_conditioning(problem: Problem) -> float:
    """Collective: the smallest singular value of a block of neighbours, over their rows' size.

    It is near 1 for an equation of the second kind.
    """
    return min(float(_local_spectrum(problem)[-1]), 1.0)


def is_of_first_kind(problem: Problem) -> bool:
    """Collective: whether a large A is ill-conditioned among neighbours, but not indefinite.

    A single layer is. Its fine scales are what slows GMRES, and a local inverse removes them.
    """
    if problem.n < EIGENVALUE_ROWS:
        return False
    values = _local_spectrum(problem)
    is_spread = bool(values[0] > FIRST_KIND_CONDITION * values[-1] > 0)
    return is_spread and not is_locally_indefinite(problem)


def is_rough_kernel(problem: Problem) -> bool:
    """Collective: whether the eigenvalues of a block of neighbours fall like a low power.

    Those of a Matérn kernel do, and a Gaussian's do not. Near points then screen the far ones, so
    that a sparse inverse is accurate, while the ranks of an H are high.
    """
    values = _local_spectrum(problem)
    early, late = values[[15, 63]] - values[-1]  # without the noise on the diagonal
    return bool(max(early / ROUGH_DECAY, 30 * problem.options.roundoff * values[0]) < late)


def is_locally_indefinite(problem: Problem) -> bool:
    """Collective: whether a block of neighbours has small eigenvalues on opposite sides of 0.

    No polynomial of low degree is small on those, so GMRES crawls. Thin-plate splines and the
    electric field equation have them; a single layer or a covariance has not.
    """
    if "indefinite" in problem.memo:
        return problem.memo["indefinite"]
    D, size = _local_block(problem)
    if np.array_equal(D, D.conj().T):
        values = scipy.linalg.eigvalsh(D)
    elif problem.n >= EIGENVALUE_ROWS and local_conditioning(problem) < SMALL_EIGENVALUE:
        values = scipy.linalg.eigvals(D)
    else:
        values = np.full(1, size)
    angles = np.sort(np.angle(values[abs(values) > 1e-10 * size]))
    spread = 2 * np.pi - np.diff(angles, append=angles[:1] + 2 * np.pi).max(initial=0)
    is_indefinite = spread > OPPOSITE and abs(values).min() < SMALL_EIGENVALUE * size
    return problem.memo.setdefault("indefinite", problem.A.team.broadcast(bool(is_indefinite)))


def _local_spectrum(problem: Problem) -> Reals:
    """The block's singular values over the size of a row, or zeros where that size is extreme."""
    if "spectrum" not in problem.memo:
        D, size = _local_block(problem)
        values = scipy.linalg.svdvals(D) / size if fits_single(size) else np.zeros(len(D))
        problem.memo["spectrum"] = problem.A.team.broadcast(values)
    return problem.memo["spectrum"]


def _local_block(problem: Problem) -> tuple[Array, float]:
    """With the shift; and the typical norm of its rows in A."""
    if "local block" in problem.memo:
        return problem.memo["local block"]
    system, points, A, middle = problem.system, problem.points, problem.A, problem.A.n // 2
    I = np.arange(middle, middle + BLOCK)
    if problem.kernel is not None:
        I = problem.kernel.boxes.order[I]
    elif points is not None:
        squares = np.zeros(len(points))
        for axis in points.T:
            squares += (axis - axis[middle]) ** 2
        I = np.argsort(squares, kind="stable")[:BLOCK]
    D, row_norms = (
        arguments.finite("A", a) for a in (A.block(I, I), A.rows.norms(A.strip(I[:4]).T))
    )
    shift = A.rows.at(system.shift_column, I)[:, 0]
    size = math.hypot(*row_norms / 2, abs(shift).max())
    return problem.memo.setdefault("local block", (D + np.diag(shift), size))
