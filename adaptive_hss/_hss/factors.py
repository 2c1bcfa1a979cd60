"""The factors of H + diag(shift), and how far they can be trusted."""

from __future__ import annotations

import functools
import math
from contextlib import suppress
from typing import Literal

import numpy as np

from .. import _arguments as arguments
from .._dense.ledger import Ledger
from .._operators.access import Access
from .._operators.fourier import FourierBasis
from .._operators.scaling import Diagonal, Scaled, diagonals
from .._operators.sketches import Gaussian
from .._types import Array, Map
from .cholesky import Cholesky, Indefinite
from .compressed import Compressed
from .definite import cholesky
from .dense_lu import LU, DenseLU
from .hermitian import is_stored_hermitian, made_hermitian
from .maps import Moved, Rotated
from .pivots import check_pivots
from .rescaling import equilibrated_for_shift
from .shifted import Shift, Shifted, shifted_type
from .toeplitz_inverse import toeplitz_inverse_diagonal
from .ulv import ULV

MAX_PERTURBATION = 0.1  # of |A - H|_2 / sigma_min, above which the factors do not determine x
MIN_COMPONENT = 1e-3  # a standard normal variable is smaller with probability 0.0008

Method = Literal["ulv", "cholesky", "fastest"]


class Factors:
    """`solve` acts on `rows`, for the same matrix as `Compressed.product`. All is collective."""

    def __init__(
        self,
        H: Compressed,
        shift: Shift,
        A: Access | None = None,
        method: Method = "ulv",
        lu: LU | None = None,
    ) -> None:
        """A vector `shift` is on the rows of A, or without A on the tree's.

        "fastest" is Cholesky where H is stored as Hermitian and proves definite, and else ULV.
        `lu` is that of an H of one block, if it has been factored already.
        """
        generators, stats, ledger = H.generators, H.stats, Ledger()
        self.H, self._mapping = H, generators.mapping
        self.rows, team = self._mapping.rows, self._mapping.team
        is_vector = isinstance(shift, np.ndarray)
        if is_vector and stats.transform:
            raise ValueError(
                "shift must be one number here: H is the Fourier transform of a Toeplitz matrix, "
                "and in that basis a vector is not diagonal. Use hss.compress on the matrix itself"
            )
        if isinstance(shift, np.ndarray) and A is not None:
            shift = A.rows.moved(shift[:, None], self.rows)[:, 0]
        scaling = None if stats.transform and A is None else H.scaling
        scaling = scaling and scaling.on(self.rows)
        error = H.error * stats.norm if stats.spectral_error is None else stats.spectral_error
        M = Shifted(generators, scaling, shift, stats.norm, error)
        with ledger.phase("factorization"):
            M, factors = (M, lu) if lu else _factored(M, method, H.error)
        stats.phases.update(ledger.total(team))
        self._factors, self._scaling = factors, M.scaling
        self._own_dtype = self.dtype = shifted_type(generators.dtype, M.shift)
        is_rescaled = M.generators.sides[0] is not generators.sides[0]
        # Rescaled generators are a copy that only the factors use, so they count toward nbytes.
        kept = factors.H.local_nbytes if is_rescaled and not isinstance(factors, LU) else 0
        self.nbytes = int(team.sum(factors.local_nbytes + kept))
        smallest = -float(team.max(-factors.pivots.smallest.min()))
        check_pivots(min(smallest, 1.0))  # it is infinite if no node eliminates anything

        solve: Map = factors.solve
        self._transformed = A if stats.transform else None
        if stats.transform and A is not None:
            assert A.transformable is not None
            solve = Moved(solve, self.dtype, self.rows, A.rows)
            solve = Rotated(solve, FourierBasis(A.transformable.dft, A.workers))
            self.rows, self.dtype = A.rows, shifted_type(A.dtype, shift)
        r, c = diagonals(M.scaling, self.rows)
        self.solve = Scaled(c, solve, r)
        self._logdet_of_scaling = 0.0 if M.scaling is None else M.scaling.logdet()

        # Estimates of the 2-norms of the factored matrix, and of the error in it.
        size = stats.norm / math.sqrt(stats.n)
        # With a scaling or a vector shift, a few pivots may be huge without harm to the solve.
        if M.scaling is None and not is_vector:
            size = max(size, float(team.max(factors.pivots.largest.max())), float(np.abs(shift)))
        self._error_norm = max(M.error, arguments.roundoff(self.dtype) * size)
        self.relative_pivot = smallest / (size or smallest)

    @property
    def sqrt(self) -> Map:
        """Only for the method "cholesky", and without A."""
        assert isinstance(self._factors, Cholesky)
        r, _ = diagonals(self._scaling, self.rows)
        return Scaled(r.inverse, self._factors.sqrt, Diagonal())

    def inverse_diagonal(self) -> Array:
        """Whole, and in the user's order."""
        if (A := self._transformed) is not None:
            if A.structure is None:
                raise ValueError(
                    "these are the factors of a block Toeplitz matrix's Fourier transform, which "
                    'do not give that diagonal; make the Solver with method="sampling" or "dense"'
                )
            last_column = A.structure.diagonals.row()[::-1]
            return toeplitz_inverse_diagonal(last_column, self.solve, self.rows, self.dtype)
        r, c = diagonals(self._scaling, self.rows)
        return self.rows.gather(c @ (r @ self._factors.inverse_diagonal()))[:, 0]

    def slogdet(self) -> tuple[complex, float]:
        team, pivots = self._mapping.team, self._factors.pivots
        counted = self._mapping.first == team.rank
        sign = team.merged(pivots.signs[counted].prod(), np.multiply)
        return sign / abs(sign), team.sum(pivots.logs[counted].sum()) - self._logdet_of_scaling

    @functools.cached_property
    def perturbation(self) -> float:
        """|E|_2 / sigma_min(M), for the factored matrix M and its error E.

        One step of inverse iteration on M* M, from a Gaussian x, estimates 1 / sigma_min. Its
        first solve already gives the probable bound 1 / sigma_min <= |M^-* x| / MIN_COMPONENT. If
        that is small enough, it is returned and the second solve is spared.
        """
        rows = self._mapping.rows
        x = Gaussian(0, 2**50, 1).draw(rows.index, self._own_dtype, self._mapping.workers)
        with np.errstate(all="ignore"):
            x = self._factors.solve(x, True)
            length = float(rows.norms(x)[0])
            if (bound := self._error_norm * length / MIN_COMPONENT) <= MAX_PERTURBATION:
                return bound
            return self._error_norm * float(rows.norms(self._factors.solve(x / length, False))[0])


def _factored(M: Shifted, method: Method, error: float) -> tuple[Shifted, Cholesky | LU | ULV]:
    """The factors, and the form of M that they belong to."""
    mapping = M.generators.mapping
    if method == "cholesky":
        M = equilibrated_for_shift(made_hermitian(M, error))
        return M, cholesky(M)
    if len(mapping.outline) == mapping.team.size == 1:
        return M, M.factored(DenseLU)
    M = equilibrated_for_shift(M)
    if method == "fastest" and is_stored_hermitian(M):
        with suppress(Indefinite):
            return M, M.factored(Cholesky)
    return M, M.factored(ULV)
