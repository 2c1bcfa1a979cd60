"""The tolerance of the first H, if it serves nothing but the refinement of known vectors."""

from __future__ import annotations

import math

import numpy as np

from ..._compression.construction import Construction
from ..inspection import (
    fits_single,
    is_likely_hermitian,
    is_locally_indefinite,
    local_conditioning,
)
from ..problem import Problem, Tolerance, Workload
from ..system import System
from . import flops

FEWEST_ROWS = 4096  # below it, there is too little to save
FEW_COLUMNS = 4
CAUCHY_RTOL = 1e-4  # its verification then aims at a little above the roundoff of single precision
LOST_DIGITS = 0.5  # those of the tolerance that a step does not gain, even at a condition of 1
SINGLE_DIGITS = 4.5  # the most that single precision can certify
LEAST_CONDITIONING = 3e-4  # below it, no H in single precision is a preconditioner
# An H contracts while its error, in the Frobenius norm, is up to about 100 times the smallest
# eigenvalue. Where it would not, this leaves a margin.
CONTRACTING_ERROR, SAFE_ERROR = 100, 3


def for_definite(problem: Problem, usual: Tolerance, tightest: float) -> Tolerance | None:
    """Collective: a finer one than `usual`, if a block of neighbours shows that that would fail.

    The smallest eigenvalue of a positive definite A is at most that of any principal block.
    """
    A = problem.A
    if A.n < FEWEST_ROWS / 2 or A.scaling is not None or not is_likely_hermitian(problem, A):
        return None
    smallest = local_conditioning(problem) / math.sqrt(A.n)  # over the Frobenius norm of A
    if not 0 < CONTRACTING_ERROR * smallest < usual.rtol or is_locally_indefinite(problem):
        return None
    return Tolerance(max(SAFE_ERROR * smallest, tightest))


def may_be_coarse(system: System) -> bool:
    A = system.A
    return A.n >= FEWEST_ROWS and np.finfo(A.dtype).bits == 64 and A.scaling is None


def for_transform(system: System, workload: Workload) -> Tolerance | None:
    """Its ranks grow only like the digits, so double precision pays for more than a few columns."""
    T = system.A.transformable
    assert T is not None
    size = math.hypot(T.norm / math.sqrt(system.A.n), abs(complex(system.shift)))
    if workload.columns > FEW_COLUMNS or not fits_single(size):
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
