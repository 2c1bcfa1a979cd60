"""Factor once, and solve to a residual against A many times."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._compression.options import parse
from .._dense.ledger import Ledger, add_phases
from .._face import inner
from .._hss.factors import MAX_PERTURBATION
from .._matrix.factorization import Factorization
from .._matrix.matrix import HSSMatrix
from .._matrix.shift import accept_shift
from .._operators.access import Origin
from .._operators.binding import bind, team_for
from .._parallel.blas import blas_threads
from .._parallel.vectors import accept
from .._types import Array, Communicator, Symmetry
from .economy import Workload
from .ladder import Ladder
from .polish import polish
from .refinement import Refinement
from .result import Result, judge
from .route import Route, allows_lu


class Solver:
    """Compress and factor ``A + diag(shift)``, for solves that are refined against A.

    The compression is tightened whenever it proves too coarse for the matrix's condition. A
    badly scaled matrix is equilibrated. A Toeplitz matrix of high rank is replaced by its
    Cauchy-like transform, and an array that is small or of high rank is factored by LU.

    Parameters
    ----------
    A : any matrix that `compress` accepts
    compression_rtol : float, optional
        The tolerance to start from.
    H : HSSMatrix, optional
        A compression of A to start from, such as a loaded one.
    shift : scalar, or a vector in the user's order
    **keywords
        Those of `compress`, except `rtol`.

    Attributes
    ----------
    H : HSSMatrix
    factorization : Factorization
        Acts for ``A + diag(shift)``, whatever H stands for.
    phases : dict of str to Phase
        Time and flops of all compressions, factorizations and refinements so far.
    """

    def __init__(
        self,
        A: Any,
        *,
        compression_rtol: float | None = None,
        H: HSSMatrix | None = None,
        shift: Any = 0.0,
        comm: Communicator | None = None,
        threads: int | None = None,
        symmetry: Symmetry | None = None,
        _workload: Workload | None = None,
        **keywords: Any,
    ) -> None:
        if H is not None and not isinstance(H, HSSMatrix):
            raise TypeError(f"H must be an HSSMatrix, not {type(H).__name__}")
        self._team = team_for(A, comm) if H is None or comm is not None else inner(H).home
        with self._team.guard(), blas_threads(1):
            if "rtol" in keywords:
                raise TypeError("give rtol to Solver.solve, and compression_rtol to Solver")
            self._A = bind(A, self._team, threads, symmetry)
            self._shift = accept_shift(shift, self._A.rows, self._A.dtype)
            options = parse(self._A, **keywords)
            self._team.require_same(
                shift=self._shift if np.isscalar(self._shift) else "a vector",
                compression_rtol=compression_rtol,
                H=H is None,
            )
            named = keywords | {"compression_rtol": compression_rtol, "H": H}
            whole = self._A.array is not None and allows_lu(self._team.size, named)
            route = Route(self._A, self._shift, options, whole, _workload)
            given = None if H is None else inner(H)
            self._ladder = Ladder(route, compression_rtol, given, keywords.get("rng"))
            made = self._ladder.preconditioner.H
            self._H = H if made is given else HSSMatrix(made)  # now, since it is collective
        self._progress, self.phases = options.progress, self._ladder.phases
        self._factorization: Factorization | None = None

    @property
    def H(self) -> HSSMatrix:
        if self._H is None or inner(self._H) is not self._ladder.preconditioner.H:
            self._H = HSSMatrix(self._ladder.preconditioner.H)
        return self._H

    @property
    def factorization(self) -> Factorization:
        self._factorization = self._factorization or Factorization(
            self._ladder.preconditioner.factors
        )
        return self._factorization

    def solve(self, b: Any, rtol: float = 1e-10, max_iterations: int = 200) -> Result:
        """Refine until ``|b - A x| <= rtol |b|``, or until the backward error is at roundoff.

        It then goes on while the error in x is above ``30 rtol`` and still falls.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is singular to working precision and b lies outside its range.

        Warns
        -----
        AccuracyWarning
            If neither goal is reached.
        scipy.linalg.LinAlgWarning
            If x has fewer than three correct digits, by ``error_estimate``.
        """
        with self._team.guard(), blas_threads(1):
            rtol = arguments.tolerance("rtol", rtol)
            most = arguments.count("max_iterations", max_iterations)
            self._team.require_same(rtol=rtol, max_iterations=most)
            vectors = accept("b", b, self._A.rows)
            dtype = arguments.working_dtype("b", self._A.dtype, vectors.local.dtype)
            with self._team.agreement():
                rhs = np.asfortranarray(vectors.local, np.result_type(dtype, self._shift))
                arguments.finite("b", rhs)
            widens = self._A.products is Origin.NUMPY
            roundoff = arguments.roundoff(rhs.dtype if widens else self._A.dtype)
            return self._refine(rhs, rtol, roundoff, most, vectors.restore)

    def _refine(
        self, b: Array, rtol: float, roundoff: float, most: int, restore: Callable[[Array], Any]
    ) -> Result:
        ladder, ledger, state = self._ladder, Ledger(), None
        while True:
            M, last = ladder.preconditioner, not ladder.can_tighten()
            if state is None or state.system is not M.system:
                state = Refinement(M.system, M.system.r @ b, rtol, roundoff, self._progress)
            with ledger.phase("refinement"), np.errstate(over="ignore", invalid="ignore"):
                state.run(M, most, patient=last)
                if state.converged or state.iterations >= most or last:
                    outcome = polish(state, M, most)
                    # A probe in one direction can trust an H that is too coarse in another.
                    if not (outcome.stalled and M.factors.perturbation > MAX_PERTURBATION):
                        break
            if not ladder.find_better():
                M.trusted &= M.resolves_all
                outcome = polish(state, M, most)
                break
            self._H = self._factorization = None
            del M  # and its factors, before the next are made
            ladder.prepare()
        add_phases(self.phases, ledger.total(self._team))
        return judge(state, M, self.H, restore(M.system.c @ state.x), outcome)
