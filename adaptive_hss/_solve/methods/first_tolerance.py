"""How coarse the first H may be, if it serves nothing but the refinement of known vectors."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ... import _arguments as arguments
from ..._compression.construction import Construction
from ..._types import Array
from ..problem import Problem, Tolerance, Workload
from ..system import System
from . import flops

FEWEST_ROWS = 4096  # below it, there is too little to save
FEW_COLUMNS = 4
CAUCHY_RTOL = 1e-4  # its verification then aims at a little above the roundoff of single precision
BLOCK = 192
LOST_DIGITS = 0.5  # those of the tolerance that a step does not gain, even at a condition of 1
SINGLE_DIGITS = 4.5  # the most that single precision can certify
LEAST_CONDITIONING = 3e-4  # below it, no H in single precision is a preconditioner
SMALL_EIGENVALUE, OPPOSITE = 0.06, math.radians(160)
RANGE = 1e10  # of the size of a row that single precision takes safely, and its inverse


def may_be_coarse(system: System) -> bool:
    A = system.A
    return A.n >= FEWEST_ROWS and np.finfo(A.dtype).bits == 64 and A.scaling is None


def for_transform(system: System, workload: Workload) -> Tolerance | None:
    """Its ranks grow only like the digits, so double precision pays for more than a few columns."""
    T = system.A.transformable
    assert T is not None
    size = math.hypot(T.norm / math.sqrt(system.A.n), abs(complex(system.shift)))
    if workload.columns > FEW_COLUMNS or not _is_safe(size):
        return None
    # With blocks, a finer H takes so much memory that GMRES should first have its chance.
    return Tolerance(CAUCHY_RTOL, True, system.A.blocks is not None)


def cheapest(
    system: System, fine: Construction, usual: Tolerance, conditioning: float, workload: Workload
) -> Tolerance | None:
    """Collective: by a count of flops. None keeps the `usual` one, for which `fine` was set up."""
    if conditioning < LEAST_CONDITIONING or (ranks := fine.foreseen_ranks()) is None:
        return None
    lost, fine_digits = LOST_DIGITS - 2 * math.log10(conditioning), -math.log10(usual.rtol)
    building, solving = flops.of_ranks(fine, ranks)
    step = flops.product(system.A, workload.columns) + solving * workload.columns
    wanted = -math.log10(max(workload.rtol, 1e-15))

    def cost(digits: float) -> float:
        precision = 0.5 if digits <= SINGLE_DIGITS else 1
        # GMRES still gains where the worst direction would not contract.
        gain = max(digits - lost, 0.6 * (digits + math.log10(conditioning)) + 0.2, 0.01)
        return (
            building * precision * (digits / fine_digits) ** 2.5 + math.ceil(wanted / gain) * step
        )

    digits = min([fine_digits, 4.5, 4, 3.5, 3, 2.5, 2], key=cost)
    return None if digits == fine_digits else Tolerance(10**-digits, True, digits - lost < 1)


def _is_safe(size: float) -> bool:
    return 1 / RANGE < size < RANGE


def local_conditioning(problem: Problem) -> float:
    """Collective: the smallest singular value of a block of neighbours, over their rows' size.

    It is near 1 for an equation of the second kind. A wrong guess only costs time.
    """
    if "conditioning" not in problem.memo:
        D, size = _local_block(problem)
        ratio = scipy.linalg.svdvals(D)[-1] / size if _is_safe(size) else 0.0
        problem.memo["conditioning"] = problem.A.team.broadcast(min(float(ratio), 1.0))
    return problem.memo["conditioning"]


def is_locally_indefinite(problem: Problem) -> bool:
    """Collective: whether a block of neighbours has small eigenvalues on opposite sides of 0.

    No polynomial of low degree is small on those, so GMRES crawls. Thin-plate splines and the
    electric field equation have them; a single layer or a covariance has not.
    """
    D, size = _local_block(problem)
    if np.array_equal(D, D.conj().T):
        values = scipy.linalg.eigvalsh(D)
    elif problem.n >= FEWEST_ROWS and local_conditioning(problem) < SMALL_EIGENVALUE:
        values = scipy.linalg.eigvals(D)
    else:
        values = np.full(1, size)
    angles = np.sort(np.angle(values[abs(values) > 1e-10 * size]))
    spread = 2 * np.pi - np.diff(angles, append=angles[:1] + 2 * np.pi).max(initial=0)
    is_indefinite = spread > OPPOSITE and abs(values).min() < SMALL_EIGENVALUE * size
    return problem.A.team.broadcast(bool(is_indefinite))


def _local_block(problem: Problem) -> tuple[Array, float]:
    """With the shift; and the typical norm of its rows in A."""
    system, points, A, middle = problem.system, problem.points, problem.A, problem.A.n // 2
    I = np.arange(middle, middle + BLOCK)
    if problem.kernel is not None:
        I = problem.kernel.boxes.order[I]
    elif points is not None:
        I = np.argsort(((points - points[middle]) ** 2).sum(axis=1), kind="stable")[:BLOCK]
    D, row_norms = (
        arguments.finite("A", a) for a in (A.block(I, I), A.rows.norms(A.strip(I[:4]).T))
    )
    shift = A.rows.at(system.shift_column, I)[:, 0]
    return D + np.diag(shift), math.hypot(*row_norms / 2, abs(shift).max())
