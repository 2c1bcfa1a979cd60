"""What the methods cost, in flops at the speed of GEMM, so that they can be compared.

No clock is read: the same call makes the same choice every time, and on every rank.
The constants come from `benchmarks/regret.py`.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ..._compression.construction import Construction
from ..._operators.access import Access, Cost
from ..._types import DType, Reals
from ..problem import Problem, Tolerance
from ..system import System

READING = 20  # a real number from memory
BAND_READING = 80  # the same in LAPACK's band solves: on one thread, and again for each column
EVALUATION = 100  # of an entry, for each of its real parts
FFT = 100  # a Toeplitz product, times n log2(n)
UNKNOWN_PRODUCT = 2000  # times n: a guess for the user's own
NONZERO = 120  # of a sparse matrix or its factors, in a product or a solve
SPARSE_ROW, SPARSE_FLOP = 4e4, 30  # SuperLU's overhead for a row, and the price of a multiplication
STEP = 1.2e7  # the interpreter's part of a Krylov step
VECTOR_WORK = 600  # and the rest of it, times n
NODE = 60  # to compress and factor a node, times the cube of its rank
ROW, SET_UP = 5e5, 1.5e9  # the interpreter's part of a compression: for each row, and once
VECCHIA_ROW, VECCHIA_STEP = 1e6, 8e3  # its set-up and its part of a step, with 30 neighbours
SHARED_ROW = 4e4  # the same with shared generators


def parts(dtype: DType) -> int:
    return 1 + (dtype.kind == "c")


def product(A: Access, columns: int) -> float:
    """On one rank."""
    p, share = parts(A.dtype), 1 / A.team.size
    if A.takes_passes:
        entries = A.n**2 if A.fast_product is None else A.fast_product.size
        is_evaluated = A.cost is Cost.EVALUATED_PASS and A.fast_product is None
        access = EVALUATION if is_evaluated else READING * (1 + (A.fast_product is not None))
        return share * entries * (access * p + 2 * p**2 * columns)
    if A.sparse is not None:
        return share * p * NONZERO * A.sparse.nnz * columns
    if A.low_rank is not None:  # two passes, over U and V
        return share * 2 * A.n * A.low_rank.rank * (READING * p + 2 * p**2 * columns)
    per_row = FFT * math.log2(2 * A.n) if A.structure or A.stencil else UNKNOWN_PRODUCT
    if (S := A.stencil) is not None:  # the whole grid is transformed, and padded along each axis
        per_row = (per_row + 8 * READING * S.p) * S.values.size / (2 * S.p * A.n)
    return share * p * per_row * A.n * columns


def step(A: Access, columns: int) -> float:
    """Of CG or GMRES, without the preconditioner."""
    return product(A, columns) + STEP + VECTOR_WORK * parts(A.dtype) * A.n * columns / A.team.size


def stored_step(A: Access, columns: int) -> float:
    """The same, once A is stored."""
    return step(replace(A, cost=Cost.COLUMN_MAJOR_PASS, fast_product=None), columns)


def storing(A: Access) -> float:
    if A.reader is None:
        return product(A, A.n)
    return A.n**2 * parts(A.dtype) * (EVALUATION if A.array is None else 4 * READING)


def dense(problem: Problem, is_single: bool = False) -> float:
    A, n, p = problem.system.exact, problem.n, parts(problem.A.dtype)
    factoring = (1 if A.symmetry in ("hermitian", "symmetric") and p == 1 else 2) / 3 * n**3
    solving = 4 * n**2 * problem.columns
    if is_single:  # and refinement takes about three steps
        factoring, solving = factoring / 2, 2 * solving
    return storing(A) + 1.2 * p**2 * (factoring + solving) + 15 * p * READING * n**2


def banded(problem: Problem, lower: int, upper: int) -> float:
    """Narrow bands run far below the speed of GEMM."""
    p, width, columns = parts(problem.A.dtype), lower + upper + 8, problem.columns
    pivoting = 1 if problem.A.symmetry == "hermitian" else 8  # Cholesky needs none
    factoring = 3 * pivoting * p**2 * lower * upper
    solving = p * width * (BAND_READING * columns + 5 * READING)
    return (factoring + solving) * problem.n + 3 * product(problem.A, columns + 2)


def sparse(problem: Problem, entries: float, multiplications: float) -> float:
    p = parts(problem.A.dtype)
    factoring = SPARSE_ROW * problem.n + p**2 * SPARSE_FLOP * multiplications
    return factoring + p * NONZERO * entries * (20 + problem.columns)


def levinson(problem: Problem) -> float:
    recursion = 40 * parts(problem.A.dtype) ** 2 * problem.n**2
    return recursion + 8 * product(problem.A, problem.columns + 1)


def woodbury(problem: Problem, rank: int) -> float:
    factoring = 2 * problem.A.n * rank**2 / problem.A.team.size + rank**3
    solving = 10 * product(problem.A, 1 + problem.columns // 3)
    return parts(problem.A.dtype) ** 2 * factoring + solving


def of_ranks(construction: Construction, ranks: Reals) -> tuple[float, float]:
    """To compress and factor, and to solve for one vector."""
    copies, p = construction.bank.mapping.outline.copies, parts(construction.bank.A.dtype)
    return NODE * p**2 * float(copies @ ranks**3), 40 * p**2 * float(copies @ ranks**2)


def compression(
    problem: Problem, system: System, tolerance: Tolerance, construction: Construction
) -> float:
    A, columns, ranks = system.A, problem.columns, construction.foreseen_ranks()
    steps = 12 if tolerance.is_rough else 3
    total = product(A, construction.first_width() + 16) + steps * step(A, columns)
    if construction.bank.mapping.is_translation_invariant:
        return SET_UP + total + SHARED_ROW * A.n * (1 + columns / 8) / A.team.size
    if ranks is None:  # only products, and many of them
        return SET_UP + 3 * total + 2 * ROW * A.n / A.team.size
    building, solving = of_ranks(construction, ranks)
    outline, p = construction.bank.mapping.outline, parts(construction.bank.A.dtype)
    building += p**2 * float(outline.copies @ (outline.size * outline.is_leaf) ** 3.0)
    work = ROW * A.n + (building + (steps * columns + 20) * solving) / (1 + tolerance.is_single)
    return SET_UP + total + work / A.team.size
