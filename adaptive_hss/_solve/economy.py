"""How coarse the first H may be, if it serves nothing but the refinement of known vectors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .. import _arguments as arguments
from .._compression.compressor import Compressor
from .._operators.access import Access, Cost
from .._types import Array
from .system import System

FEWEST_ROWS = 4096  # below it, there is too little to save
FEW_COLUMNS = 4
CAUCHY_RTOL = 1e-4  # its verification then aims at a little above the roundoff of single precision
BLOCK = 192
LOST_DIGITS = 0.5  # those of the tolerance that a step does not gain, even at a condition of 1
SINGLE_DIGITS = 4.5  # the most that single precision can certify
RANGE = 1e10  # of the size of a row that single precision takes safely, and its inverse
# In flops at the speed of GEMM:
NODE_COST = 60  # to compress and factor, times the cube of the rank
EVALUATION = 100  # of an entry, for each of its real parts
READING = 25


@dataclass(frozen=True)
class Workload:
    """The right-hand sides, and their residual."""

    columns: int
    rtol: float


@dataclass(frozen=True)
class Aim:
    rtol: float
    single: bool = False


def may_economise(system: System) -> bool:
    A = system.A
    return A.n >= FEWEST_ROWS and np.finfo(A.dtype).bits == 64 and A.scaling is None


def for_transform(system: System, workload: Workload) -> Aim | None:
    """Its ranks grow only like the digits, so double precision pays for more than a few columns."""
    assert system.A.structure is not None
    size = math.hypot(system.A.structure.norm / math.sqrt(system.A.n), abs(complex(system.shift)))
    return Aim(CAUCHY_RTOL, True) if workload.columns <= FEW_COLUMNS and _is_safe(size) else None


def cheapest(
    system: System, fine: Compressor, usual: Aim, points: Array | None, workload: Workload
) -> Aim | None:
    """Collective. `fine` is ready to compress at the `usual` aim, which None says to keep."""
    A = system.A
    if not fine.method.dear_passes:
        return None
    ease = A.team.broadcast(_ease(system, points))
    if A.approximation is not None and ease:
        A.approximation.aim_at(max(0.1 * workload.rtol * ease, 100 * arguments.roundoff(A.dtype)))
    lost, fine_digits = LOST_DIGITS - 2 * math.log10(ease or 1e-300), -math.log10(usual.rtol)
    if lost > 2.5 or (ranks := fine.construction.foreseen_ranks()) is None:
        return None
    parts = 1 + (A.dtype.kind == "c")
    copies = fine.construction.bank.mapping.outline.copies
    building = NODE_COST * parts**2 * float(copies @ ranks**3)
    step = _product_cost(A, parts, workload.columns)
    step += 40 * parts**2 * workload.columns * float(copies @ ranks**2)
    wanted = -math.log10(max(workload.rtol, 1e-15))

    def cost(digits: float) -> float:
        precision = 0.5 if digits <= SINGLE_DIGITS else 1
        steps = math.ceil(wanted / max(digits - lost, 0.01))
        return building * precision * (digits / fine_digits) ** 2.5 + steps * step

    digits = min([fine_digits, 4.5, 4, 3.5, 3, 2.5, 2], key=cost)
    return None if digits == fine_digits else Aim(10**-digits, True)


def _is_safe(size: float) -> bool:
    return 1 / RANGE < size < RANGE


def _product_cost(A: Access, parts: int, columns: int) -> float:
    entries = A.n**2 if A.approximation is None else A.approximation.size
    access = EVALUATION if A.cost is Cost.EVALUATED_PASS else READING
    return entries * (access * parts + 2 * parts**2 * columns)


def _ease(system: System, points: Array | None) -> float:
    """The smallest singular value of a block of neighbours, over the size of their rows.

    It is near 1 for an equation of the second kind. A wrong guess only costs time.
    """
    A, middle = system.A, system.A.n // 2
    I = np.arange(middle, middle + BLOCK)
    if A.approximation is not None:
        I = A.approximation.boxes.order[I]
    elif points is not None:
        I = np.argsort(((points - points[middle]) ** 2).sum(axis=1), kind="stable")[:BLOCK]
    D, row_norms = (
        arguments.finite("A", a) for a in (A.block(I, I), A.rows.norms(A.strip(I[:4]).T))
    )
    shift = A.rows.at(system.shift_column, I)[:, 0]
    size = math.hypot(*row_norms / 2, abs(shift).max())
    if not _is_safe(size):
        return 0.0
    return min(float(scipy.linalg.svdvals(D + np.diag(shift))[-1]) / size, 1.0)
