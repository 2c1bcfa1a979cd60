"""One-call solvers."""

from typing import Any

from .. import _arguments as arguments
from .._operators.binding import bind, team_for
from .._parallel.vectors import accept
from .direct import solve_directly
from .economy import Workload
from .result import Result
from .solver import Solver


def solve(
    A: Any, b: Any, rtol: float = 1e-10, *, max_iterations: int = 200, **keywords: Any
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
    **keywords
        Those of `Solver`: `points`, `comm`, `rng`, `shift`, `compression_rtol` and so on.

    See Also
    --------
    Solver : for the errors and warnings, and to reuse the factorization.
    """
    if keywords.get("comm") is None:
        limits = (
            arguments.tolerance("rtol", rtol),
            arguments.count("max_iterations", max_iterations),
        )
        if result := solve_directly(A, b, *limits, keywords):
            return result
    team = team_for(A, keywords.get("comm"))
    with team.guard():  # a bad b should fail now, not after the compression
        rtol, workload = arguments.tolerance("rtol", rtol), None
        arguments.count("max_iterations", max_iterations)
        if keywords.get("H") is None:
            A = bind(A, team, keywords.get("threads"), keywords.get("symmetry"))
            local = accept("b", b, A.rows).local
            with team.agreement():
                arguments.finite("b", local)
            team.require_same(rtol=rtol)
            workload = Workload(local.shape[1], rtol)
            del local
    return Solver(A, _workload=workload, **keywords).solve(b, rtol, max_iterations)
