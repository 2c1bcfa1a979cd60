"""The ULV factors as users see them, with the checks that keep a solve from failing silently."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning

from .. import _arguments as arguments
from .._dense.ledger import Ledger
from .._parallel.blas import blas_threads
from .._parallel.memory import require_memory
from .._parallel.vectors import accept, apply_promoted
from .._types import Array
from .._warnings import warn
from .generators import Generators
from .operator import TreeOperator
from .stats import Stats
from .ulv import ULV


class LogDeterminant(NamedTuple):
    sign: Any
    logabsdet: Any


class Factorization:
    """The ULV factors of ``H + shift I``, made by `HSSMatrix.factor`.

    Attributes
    ----------
    inverse : LinearOperator
        For ``M=`` in SciPy's Krylov solvers.
    nbytes : int
        The size of the factors over all ranks. Solves also use H's bases and couplings.
    shape, dtype
    """

    def __init__(self, generators: Generators, shift: complex, error: float, stats: Stats) -> None:
        shift, mapping, ledger = arguments.scalar("shift", shift), generators.mapping, Ledger()
        self.dtype, self.shape = np.result_type(generators.dtype, shift), (stats.n, stats.n)
        self._mapping, self._team, self._stats = mapping, mapping.team, stats
        widening = self.dtype.itemsize / generators.dtype.itemsize
        require_memory(self._team, widening * ULV.bytes_needed(generators), "the factorization")
        with ledger.phase("factorization"):
            self._ulv = ulv = ULV(generators, shift, self.dtype)
        stats.phases.update(ledger.total(self._team))
        self.nbytes = int(self._team.sum(ulv.local_nbytes))
        self.inverse = TreeOperator(
            mapping, self.dtype, lambda b, adjoint: (ulv.solve_adjoint if adjoint else ulv.solve)(b)
        )
        self._smallest = -float(self._team.max(-ulv.smallest.min()))
        self._largest = float(self._team.max(ulv.largest.max()))
        if not self._smallest > 0:
            raise np.linalg.LinAlgError("the matrix is singular: its ULV factors have a zero pivot")
        # The size of H x, and of the error in it, for a typical unit vector x.
        typical = stats.norm / math.sqrt(stats.n)
        self._size = max(typical, abs(shift))
        self._uncertainty = max(error * typical, arguments.roundoff(self.dtype) * self._size)

    def solve(self, b: Any, trans: str = "N") -> Any:
        """Solve with the matrix ("N"), its transpose ("T") or its adjoint ("H").

        This solves with H, not with A; `hss.solve` refines against A. A `LinAlgWarning` says
        that x is so large that the difference between them leaves it no correct digit.

        Parameters
        ----------
        b : array_like of shape (n,) or (n, k), RowBlock or DistributedMatrix
            The solution has the same layout.
        """
        rows, ledger = self._mapping.rows, Ledger()

        def solve(rhs: Array) -> Array:
            if trans == "T":
                return self._ulv.solve_adjoint(rhs.conj()).conj()
            return self._ulv.solve_adjoint(rhs) if trans == "H" else self._ulv.solve(rhs)

        with self._team.guard(), blas_threads(1):
            arguments.choice("trans", trans, ("N", "T", "H"))
            vectors = accept("b", b, rows)
            with self._team.agreement():
                arguments.finite("b", vectors.local)
            with ledger.phase("solve"):
                x = apply_promoted(solve, self.dtype, vectors.local, "b")
            self._stats.phases.update(ledger.total(self._team))
            self._check_growth(rows.norms(x), rows.norms(vectors.local))
            return vectors.restore(x)

    def slogdet(self) -> LogDeterminant:
        """The sign and the logarithm of the determinant, as `numpy.linalg.slogdet` gives them."""
        with self._team.guard():
            counted = self._mapping.first == self._team.rank
            parts = self._ulv.signs[counted].prod(), self._ulv.logs[counted].sum()
            signs, logs = zip(*self._team.allgather(parts), strict=True)
        sign = np.prod(signs) / abs(np.prod(signs))
        sign = self.dtype.type(sign if self.dtype.kind == "c" else np.sign(sign.real))
        return LogDeterminant(sign, arguments.real_dtype(self.dtype).type(sum(logs)))

    def _warn_if_nearly_singular(self) -> None:
        ratio = self._smallest / max(self._largest, self._size)
        if ratio < 16 * arguments.roundoff(self.dtype):
            warn(
                f"the matrix is singular or ill-conditioned: its smallest pivot is {ratio:.1e} "
                "of its size, so solutions may have no correct digit",
                LinAlgWarning,
            )

    def _check_growth(self, x_norms: Array, b_norms: Array) -> None:
        if not np.isfinite(x_norms).all():
            raise np.linalg.LinAlgError("the matrix is singular: the solution overflowed")
        growth = np.divide(x_norms, b_norms, out=np.zeros_like(x_norms), where=b_norms > 0)
        if (residual := growth.max(initial=0) * self._uncertainty) > 0.1:
            warn(
                f"the matrix is too ill-conditioned (at least {growth.max() * self._size:.1e}) "
                f"for the accuracy of H: the residual against A may be about {residual:.1g}. "
                "Use hss.solve, which refines against A, or compress with a smaller rtol",
                LinAlgWarning,
            )
