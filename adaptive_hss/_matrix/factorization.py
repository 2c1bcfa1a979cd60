"""The factors as users see them, with the checks that keep a solve from failing silently."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning

from .. import _arguments as arguments
from .._dense.ledger import Ledger
from .._hss.factors import MAX_PERTURBATION, Factors
from .._hss.schur import BorderedFactors
from .._operators.base import MapOperator
from .._parallel.blas import blas_threads
from .._parallel.rows import column_peaks
from .._parallel.vectors import accept, apply_promoted
from .._types import Array
from .._warnings import warn


class LogDeterminant(NamedTuple):
    sign: Any
    logabsdet: Any


class Factorization:
    """The factors of ``H + diag(shift)``, from `HSSMatrix.factor`, `.cholesky` or a `Solver`.

    Attributes
    ----------
    inverse : LinearOperator
        For ``M=`` in SciPy's Krylov solvers. It never warns.
    nbytes : int
        The size of the factors over all ranks. Solves also use H's bases and couplings.
    shape, dtype

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> A = hss.Toeplitz(0.5 ** np.arange(300))
    >>> H = hss.compress(A, rtol=1e-12)
    >>> from scipy.sparse.linalg import gmres
    >>> x, info = gmres(A, np.ones(300), M=H.factor().inverse, maxiter=1)
    >>> info
    0
    """

    def __init__(self, factors: Factors | BorderedFactors) -> None:
        self._inner, self._team = factors, factors.rows.team
        self.inverse = MapOperator(factors.rows, factors.dtype, factors.solve, factors.H)
        self.shape, self.dtype, self.nbytes = self.inverse.shape, factors.dtype, factors.nbytes

    def solve(self, b: Any, trans: str = "N") -> Any:
        """Solve with the matrix ("N"), its transpose ("T") or its adjoint ("H").

        This solves with H, not with A; `hss.solve` refines against A.

        Parameters
        ----------
        b : array_like of shape (n,) or (n, k), RowBlock or DistributedMatrix
            The solution has the same layout.
        trans : {"N", "T", "H"}

        Returns
        -------
        x : like b

        Warns
        -----
        scipy.linalg.LinAlgWarning
            If H's error passes a tenth of the smallest singular value of the matrix, or if x
            underflows.

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> A = hss.Toeplitz(0.5 ** np.arange(300))
        >>> H = hss.compress(A, rtol=1e-12)
        >>> np.allclose(H.factor().solve(A @ np.ones(300)), 1)
        True
        """

        def solve(rhs: Array) -> Array:
            if trans == "T":
                return self._inner.solve(rhs.conj(), True).conj()
            return self._inner.solve(rhs, trans == "H")

        with self._team.guard(), blas_threads(1):
            arguments.choice("trans", trans, ("N", "T", "H"))
            self._team.require_same(trans=trans)
            vectors, ledger = accept("b", b, self._inner.rows), Ledger()
            with self._team.agreement():
                arguments.finite("b", vectors.local)
            with ledger.phase("solve"), np.errstate(over="ignore", invalid="ignore"):
                x = apply_promoted(solve, self.dtype, vectors.local, "b")
            self._inner.H.stats.phases.update(ledger.total(self._team))
            self._check_range(x, vectors.local)
            self._warn_if_ill_conditioned(
                "x", "Use hss.solve, which refines against A, or compress"
            )
            return vectors.restore(x)

    def slogdet(self) -> LogDeterminant:
        """The sign and the logarithm of the determinant, as `numpy.linalg.slogdet` gives them.

        It warns where `solve` does.

        Returns
        -------
        sign : scalar
            Of modulus 1.
        logabsdet : float

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> A = hss.Toeplitz(0.5 ** np.arange(300))
        >>> H = hss.compress(A, rtol=1e-12)
        >>> sign, logabsdet = H.factor().slogdet()
        >>> print(sign, np.isclose(logabsdet, 299 * np.log(0.75)))
        1.0 True
        """
        with self._team.guard(), blas_threads(1):
            sign, log = self._inner.slogdet()
            self._warn_if_ill_conditioned("the determinant", "Compress")
        phase = self.dtype.type(sign if self.dtype.kind == "c" else np.sign(sign.real))
        return LogDeterminant(phase, arguments.real_dtype(self.dtype).type(log))

    def inverse_diagonal(self) -> Array:
        """The diagonal of the inverse, at O(n r^2) flops: in the user's order, and on every rank.

        It warns where `solve` does.

        Returns
        -------
        ndarray, shape (n,)

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> A = hss.Toeplitz(0.5 ** np.arange(300))
        >>> H = hss.compress(A, rtol=1e-12)
        >>> H.factor().inverse_diagonal()[:3].round(3)
        array([1.333, 1.667, 1.667])
        """
        with self._team.guard(), blas_threads(1):
            with np.errstate(over="ignore", invalid="ignore"):
                diagonal = self._inner.inverse_diagonal()
            if not np.isfinite(diagonal).all():
                raise np.linalg.LinAlgError("the matrix is singular: its inverse overflowed")
            self._warn_if_ill_conditioned("the inverse", "Compress")
            return diagonal

    def _check_range(self, x: Array, b: Array) -> None:
        """Raise if x overflowed, and warn if it underflowed for a nonzero column of b."""
        own = np.nan_to_num(column_peaks(x), nan=np.inf, posinf=np.inf)
        largest, is_nonzero = self._team.max(np.array([own, b.any(axis=0)], float))
        outside = f"x lies outside the range of {x.dtype}"
        if np.isinf(largest).any():
            raise np.linalg.LinAlgError(
                f"the solution overflowed: the matrix is singular, or {outside}"
            )
        if (is_nonzero * (largest < np.finfo(x.dtype).tiny)).any():
            warn(f"the solution underflowed: {outside}. Scale b", LinAlgWarning)

    def _warn_if_ill_conditioned(self, what: str, remedy: str) -> None:
        if not (ratio := self._inner.perturbation) <= MAX_PERTURBATION:
            remedy += " with a smaller tolerance"
            if self._inner.H.error < 100 * arguments.roundoff(self.dtype):
                remedy = "H is accurate to roundoff, so only a larger shift or precision can help"
            warn(
                f"{what} is not determined by these factors: the matrix is too ill-conditioned "
                f"for the accuracy of H, whose error is {ratio:.1e} times the smallest singular "
                f"value of H + shift I. {remedy}",
                LinAlgWarning,
            )


class CholeskyFactorization(Factorization):
    """What `HSSMatrix.cholesky` makes.

    Attributes
    ----------
    sqrt : LinearOperator
        W with ``W W* = H + diag(shift)``, so ``W @ z`` has that covariance for white noise z.
        It is square, but neither triangular nor Hermitian.
    """

    def __init__(self, factors: Factors) -> None:
        super().__init__(factors)
        self.sqrt = MapOperator(factors.rows, factors.dtype, factors.sqrt, factors.H)
