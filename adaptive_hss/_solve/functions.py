"""One-call solvers."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._operators.binding import bind, team_for
from .._operators.toeplitz import Toeplitz
from .._parallel.vectors import accept
from .result import Result
from .solver import Solver


def solve(
    A: Any, b: Any, rtol: float = 1e-10, *, max_iterations: int = 200, **keywords: Any
) -> Result:
    """Solve ``A x = b`` to a residual against A itself.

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
    team = team_for(A, keywords.get("comm"))
    with team.guard():  # a bad b should fail now, not after the compression
        arguments.tolerance("rtol", rtol)
        arguments.count("max_iterations", max_iterations)
        if keywords.get("H") is None:
            A = bind(A, team, keywords.get("threads"))
            local = accept("b", b, A.rows).local
            with team.agreement():
                arguments.finite("b", local)
    return Solver(A, **keywords).solve(b, rtol, max_iterations)


def solve_toeplitz(c_or_cr: Any, b: Any, check_finite: bool = True, **keywords: Any) -> Any:
    """Solve any nonsingular Toeplitz system in near-linear time, with SciPy's arguments.

    Parameters
    ----------
    c_or_cr : array_like, or a tuple of two
        The first column, or the first column and row. The row defaults to ``conj(c)``.
    b : array_like, shape (n,) or (n, k)
    check_finite : bool
        Accepted for SciPy's sake. The check is cheap, and always made.
    **keywords
        Those of `solve`. `rtol` defaults to 0, which refines to a backward error at roundoff.

    Returns
    -------
    x : ndarray
        Real if the matrix and b are.
    """
    if isinstance(c_or_cr, tuple) and len(c_or_cr) != 2:
        raise ValueError("c_or_cr must be an array, or a tuple of a column and a row")
    vectors = c_or_cr if isinstance(c_or_cr, tuple) else (c_or_cr,)
    keywords.setdefault("rtol", 0.0)
    return solve(Toeplitz(*map(np.atleast_1d, vectors)), b, **keywords).x
