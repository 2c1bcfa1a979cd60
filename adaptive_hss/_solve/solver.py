"""Factor once, and solve to a residual against A many times."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._dense.ledger import add_phases
from .._matrix.factorization import Factorization
from .._matrix.matrix import HSSMatrix
from .._operators.access import Access
from .._operators.binding import bind
from .._operators.bordered import checked_border
from .._parallel.blas import blas_threads
from .._parallel.threads import PicklableLock
from .._types import Communicator, Symmetry
from .attempts import Attempt, Attempts
from .choice import SOLVES, are_many
from .column_basis import column_basis
from .iteration import Iteration
from .method import Factored, Method, OnFirstUse
from .methods.border import Extension
from .posing import for_extension, for_solve, resumed, stopping_rule, team_of_call
from .problem import Problem, Workload
from .result import Result, judge
from .right_hand_sides import right_hand_sides
from .stages import Stages
from .system import System


class Solver:
    """Factor ``A + diag(shift)`` once, for solves that are refined against A.

    It chooses a method from what A offers. A compression is tightened whenever it proves too coarse
    for the matrix's condition, and a badly scaled matrix is equilibrated. Where factors would cost
    more than six solves by CG or GMRES, it iterates until its solves have cost as much, or until
    `H`, `factorization` or `extended` needs them.

    Parameters
    ----------
    A : any matrix that `compress` accepts
    compression_rtol : float, optional
        The tolerance to start from.
    H : HSSMatrix, optional
        A compression of A to start from, such as a loaded one.
    shift : scalar, or a vector in the user's order
    method : str, optional
        "dense", "banded", "triangular", "sparse", "levinson", "woodbury", "krylov", "sampling",
        "products", "shared", "cauchy" or "smooth". A named method never gives way to another. If it
        cannot serve A, the `ValueError` lists those that can.
    **keywords
        Those of `compress`, except `rtol`.

    Attributes
    ----------
    H : HSSMatrix
        If the method needed none, it is made on first use.
    factorization : Factorization
        Acts for ``A + diag(shift)``, whatever H stands for.
    phases : dict of str to Phase
        Time and flops of all compressions, factorizations and refinements so far.
    attempts : tuple
        What has been tried, as in `Result`.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> solver = hss.Solver(hss.Toeplitz(1 / np.arange(1, 1001)), shift=1.0)
    >>> [solver.solve(np.ones(1000) * k).converged for k in (1, 2)]
    [True, True]
    >>> solver.attempts[-1].method
    'shared'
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
        method: str | None = None,
        _workload: Workload | None = None,
        _solves: int = SOLVES,
        **keywords: Any,
    ) -> None:
        self._team, start = team_of_call(A, H, comm), time.perf_counter()
        with self._team.guard(), blas_threads(1):
            if "rtol" in keywords:
                raise TypeError("give rtol to Solver.solve, and compression_rtol to Solver")
            self._A = bind(A, self._team, threads, symmetry)
            keywords |= {"compression_rtol": compression_rtol, "shift": shift, "method": method}
            problem = for_solve(self._A, _workload, H=H, _solves=_solves, **keywords)
            if problem.options.checkpoint is not None:
                problem = resumed(problem, keywords.get("rng"))
            self._start(problem, start)

    def _start(self, problem: Problem, start: float) -> None:
        self._attempts = Attempts(problem)
        self._attempts.run()
        self.phases, self._lock = self._attempts.phases, PicklableLock()
        self._iterates = isinstance(self._attempts.preconditioner, Iteration)
        self._set_up_seconds: float | None = time.perf_counter() - start  # until the first solve

    @property
    def H(self) -> HSSMatrix:
        return _H_of(self._current)

    @property
    def factorization(self) -> Factorization:
        factorization = self._factored().factorization or self._substitute().factorization
        assert factorization is not None
        return factorization

    @property
    def attempts(self) -> tuple[Attempt, ...]:
        return self._attempts.record("factored")

    def solve(self, b: Any, rtol: float = 1e-10, max_iterations: int = 200) -> Result:
        """Refine until ``|b - A x| <= rtol |b|``, or until the backward error is at roundoff.

        It then goes on while the error in x is above ``30 rtol`` and still falls. `max_iterations`
        limits each method; an iteration that was not named may take ten times as many steps.

        Returns
        -------
        Result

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

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> hss.Solver([[2, 0], [0, 4]]).solve([1, 1]).x
        array([0.5 , 0.25])
        """
        attempts, A = self._attempts, self._A
        with self._call():
            rtol, most = stopping_rule(rtol, max_iterations, self._team)
            vectors = right_hand_sides(b, A)
            dtype = np.result_type(vectors.local, attempts.problem.system.dtype)
            rhs = np.asfortranarray(vectors.local, dtype)
            roundoff = arguments.roundoff(rhs.dtype if A.products.follows_vectors else A.dtype)
            stages = Stages(attempts, rhs, rtol, roundoff, most, self._set_up_seconds)
            self._set_up_seconds = None
            workload = attempts.problem.workload
            with np.errstate(over="ignore", invalid="ignore"):
                known = workload if workload and workload.has_seen_b else None
                basis = known.basis if known else column_basis(A, rhs, rtol)
                columns = len(basis.W) if basis else rhs.shape[1]
                # Where products are cheap, a solve with factors is no faster for a few columns.
                if A.takes_passes or are_many(A, columns):
                    attempts.stop_iterating_if(
                        lambda M: M.budget.is_exceeded_by(columns),
                        "the solves cost more than factors would",
                    )
                if basis:
                    stages.start_from(basis)
                attempts.run(*stages.all())
            add_phases(self.phases, stages.ledger.total(self._team))
            x = vectors.restore(stages.state.system.c @ stages.state.x)
            H = (attempts.factored and attempts.factored.H) or partial(_H_of, self._substitute)
            return judge(stages.state, stages.forward, attempts, OnFirstUse(H), x)

    def extended(self, B: Any, C: Any = None, D: Any = None) -> Solver:
        """A solver for ``[[A + diag(shift), B], [C, D]]``, which reuses these factors.

        It takes one solve for each column of B. This solver is unchanged, and the new one can be
        extended again. Its `factorization` gives the determinant of the larger matrix.

        Parameters
        ----------
        B, C, D : array_like
            As for `Bordered`. The shift is not added to D.

        Returns
        -------
        Solver

        Examples
        --------
        >>> import numpy as np
        >>> import adaptive_hss as hss
        >>> larger = hss.Solver([[2.0, 1], [1, 2]]).extended([0, 1], D=2)
        >>> larger.solve([3, 4, 3]).x.round(9)
        array([1., 1., 1.])
        >>> print(f"{np.exp(larger.factorization.slogdet().logabsdet):.6g}")
        4
        """
        factored, attempts, start = self._factored(), self._attempts, time.perf_counter()
        larger = object.__new__(Solver)
        with self._team.guard(), blas_threads(1):
            with self._team.agreement():
                parts = checked_border(self._A.n, self._A.dtype, B, C, D)
            problem = for_extension(attempts.problem, *parts)
            extension = Extension.of(attempts.problem, attempts.method.name, factored)
            vars(larger).update(_team=self._team, _A=problem.system.exact)
            Solver._start(larger, replace(problem, extension=extension), start)
        return larger

    def _current(self) -> Factored:
        """The factorization that has an H: the current one, or else one that is made for it."""
        return factored if (factored := self._factored()).H is not None else self._substitute()

    def _factored(self) -> Factored:
        attempts, problem = self._attempts, self._attempts.problem
        is_by_choice = problem.workload is None and problem.options.method is None
        if (self._iterates and is_by_choice) or attempts.preconditioner is None:  # after an error
            with self._call():
                attempts.stop_iterating_if(lambda M: is_by_choice, "factors were asked for")
        assert attempts.factored is not None
        return attempts.factored

    @contextmanager
    def _call(self) -> Iterator[None]:
        """Threads take turns at an iteration, since it keeps state and may give way to factors."""
        with self._lock if self._iterates else nullcontext(), self._team.guard(), blas_threads(1):
            yield
            self._iterates = isinstance(self._attempts.preconditioner, Iteration)

    @cached_property
    def _substitute(self) -> OnFirstUse[Factored]:
        problem = _showing_H(self._attempts.problem, self._A)
        return OnFirstUse(partial(_substitute, problem, self._attempts.method))


def _showing_H(problem: Problem, given: Access) -> Problem:
    """The problem of a solver that has to show its H. `given` is A before any method stored it."""
    workload, system = problem.workload, problem.system
    if problem.interior is not None:  # an H has no border, and only diagonal scalings
        system = System(given, system.shift)
        problem = replace(problem, interior=None, journal=None, tolerance=None)
    elif workload is not None:  # a result outlives its solver, and should not hold A's entries
        unbuilt = copy.copy(system.fast)  # a copy, like a pickle, has only the settings
        system = System(given, system.shift, system.scaling, unbuilt, system.memo)
    workload = workload and workload._replace(reports_H=True)
    options = replace(problem.options, method=None)
    return replace(problem, system=system, workload=workload, solves=0, options=options)


def _substitute(problem: Problem, method: Method) -> Factored:
    """The factors of the first other method that makes an H."""
    while True:
        attempts = Attempts(replace(problem, failed={**problem.failed, method: "it makes no H"}))
        with problem.A.team.guard(), blas_threads(1):
            attempts.run()
        if attempts.factored is not None and attempts.factored.H is not None:
            return attempts.factored
        problem, method = attempts.problem, attempts.method


def _H_of(make: Callable[[], Factored]) -> HSSMatrix:
    H = make().H
    assert H is not None
    return H()
