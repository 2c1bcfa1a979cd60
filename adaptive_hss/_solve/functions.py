"""One call to solve, and one to say what that would do."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

from .._operators.access import Access
from .._operators.binding import bind
from .._parallel.blas import blas_threads
from .._parallel.vectors import Vectors
from .._types import DType
from .choice import choose
from .column_basis import column_basis
from .method import Forecast
from .posing import for_solve, stopping_rule, team_of_call
from .problem import Problem, Workload
from .result import Result
from .right_hand_sides import right_hand_sides
from .solver import Solver


def solve(
    A: Any,
    b: Any,
    rtol: float = 1e-10,
    *,
    max_iterations: int = 200,
    method: str | None = None,
    **keywords: Any,
) -> Result:
    """Solve ``A x = b`` to a residual against A itself.

    H is made no more accurate than the refinement of b needs, and may have single precision.

    Parameters
    ----------
    A : any matrix that `compress` accepts
    b : array_like of shape (n,) or (n, k), RowBlock or DistributedMatrix
    rtol : float
        The bound on ``|b - A x| / |b|``. Where the condition of A puts it out of reach, the
        solve ends, converged, with the backward error at roundoff.
    max_iterations : int
    method : str, optional
        As for `Solver`. By default it is chosen from A and b; `plan` says how.
    **keywords
        Those of `Solver`: `points`, `comm`, `rng`, `shift`, `compression_rtol` and so on.

    Returns
    -------
    Result

    See Also
    --------
    Solver : for the errors and warnings, and to reuse the factorization.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> A, b = hss.Toeplitz(1 / np.arange(1, 20_001)), np.ones(20_000)
    >>> result = hss.solve(A, b, rtol=1e-10)
    >>> result.residual < 1e-10, result.attempts[-1].method
    (True, 'krylov')
    """
    with blas_threads(1):
        A, b, workload = _bound(A, b, rtol, max_iterations, keywords)  # a bad b should fail now
        solver = Solver(A, method=method, _workload=workload, **keywords)
        return solver.solve(b, rtol, max_iterations)


@dataclass(frozen=True)
class Plan:
    """What a solve would try first.

    Attributes
    ----------
    method : str
    reason : str
        Why, in plain words.
    nbytes : int
        An estimate of the peak memory on the largest rank, beyond A and b. For "products" it is
        a lower bound, since only sampling shows the rank.
    rtol : float
        The tolerance of the first H, or 0 if the method compresses nothing.
    dtype : numpy.dtype
        Of the factors.
    """

    method: str
    reason: str
    nbytes: int
    rtol: float
    dtype: DType


def plan(
    A: Any,
    b: Any,
    rtol: float = 1e-10,
    *,
    max_iterations: int = 200,
    method: str | None = None,
    **keywords: Any,
) -> Plan:
    """Say what `solve` would try first, without doing it.

    It takes the arguments of `solve`, and reads a few entries of A. Near a threshold the choice
    can depend on which ones, so give both calls the same `rng`. A checkpoint is not opened.

    Returns
    -------
    Plan
        With the attributes `method`, `reason`, `nbytes`, `rtol` and `dtype`.

    Raises
    ------
    ValueError
        If `method` cannot serve A. The message says why, and lists the methods that can.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> plan = hss.plan(1 + np.eye(100), np.ones(100))
    >>> plan.method, plan.reason, plan.nbytes
    ('dense', 'the matrix is small', 160000)
    """
    A, _, workload = _bound(A, b, rtol, max_iterations, keywords)
    keywords = {k: v for k, v in keywords.items() if k not in ("comm", "threads", "symmetry")}
    keywords["rng"] = copy.deepcopy(keywords.get("rng"))  # a generator is left as it is
    with A.team.guard(), blas_threads(1):
        return planned(for_solve(A, workload, method=method, **keywords))[0]


def planned(problem: Problem) -> tuple[Plan, Forecast]:
    """Collective."""
    rule = choose(problem)
    cost = rule.method.cost(problem)
    forecast, rtol = cost.forecast(), cost.tolerance.rtol if cost.tolerance else 0.0
    return Plan(rule.method.name, rule.reason, round(forecast.nbytes), rtol, cost.dtype), forecast


def _bound(
    A: Any, b: Any, rtol: float, max_iterations: int, keywords: dict[str, Any]
) -> tuple[Access, Vectors, Workload | None]:
    """A on its ranks and threads, b on its rows, and the work that b asks for."""
    team = team_of_call(A, keywords.get("H"), keywords.get("comm"))
    with team.guard():
        rtol, _ = stopping_rule(rtol, max_iterations, team)
        A = bind(A, team, keywords.get("threads"), keywords.get("symmetry"))
        b = right_hand_sides(b, A)
        if keywords.get("H") is not None:
            return A, b, None
        basis = column_basis(A, b.local, rtol)
    columns = len(basis.W) if basis else b.local.shape[1]
    return A, b, Workload(columns, rtol, b.local.dtype, basis=basis)
