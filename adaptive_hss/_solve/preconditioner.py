"""An approximate inverse of a system, and what it reveals of the system's condition."""

from __future__ import annotations

import math

import numpy as np

from .. import _arguments as arguments
from .._hss.factors import Factors
from .._hss.maps import Moved
from .._hss.shifted import shifted_type
from .._operators.scaling import Scaled
from .._operators.sketches import Uniform
from .._types import Array, Map
from .precision import InSingle, single
from .system import System

TRUSTED_CONTRACTION = 0.3
RESOLVES_ALL = 3000  # the error of H, in units of roundoff, that leaves nothing to gain


class Preconditioner:
    """Its maps act on the system's rows and in its units, whichever matrix H stands for.

    Attributes
    ----------
    norm, condition : float
        Of the system, in the 2-norm, from below.
    unscaled_norm, unscaled_condition : float
        The same in the user's units.
    inverse_size : float
        The Frobenius norm of the inverse, by one random vector.
    contraction : float
        What a step of refinement leaves of a residual in the worst direction.
    trusted : bool
        Whether that is little enough.
    """

    def __init__(self, system: System, F: Factors, seed: int) -> None:
        self.system, self.H, self.factors, self._seed = system, F.H, F, seed
        H, A = F.H, system.unscaled
        self._is_single = H.scaling is None and single(H.generators.dtype) == H.generators.dtype
        self._is_single &= single(A.dtype) != A.dtype
        dtype = single(F.dtype) if self._is_single else F.dtype
        inverse = self._in_own_precision(Moved(F.solve, dtype, F.rows, system.rows))
        self._solve = Scaled(system.c.inverse, inverse, system.r.inverse)
        self._H_times = Scaled(system.r, self._in_own_precision(H.product(A)), system.c)
        with np.errstate(all="ignore"):
            if system.is_toeplitz and system.A.structure is not None:
                self.norm = system.A.structure.spectral_norm(complex(system.shift))
            else:
                self.norm = self._norm(self.times)
            self.unscaled_norm = self.norm
            r, z, growth, self.inverse_size = self._weakest_direction(self._solve)
            self.condition = self.unscaled_condition = max(self.norm * growth, 1)
            # If A is singular and H is not, r is near a left null vector of A. No A z can cancel
            # it, so nothing contracts, whether or not the user's b lies in the range.
            left = self._unit(r - system.times(z))[1] if growth < math.inf else math.inf
            self.contraction, self.trusted = left, left < TRUSTED_CONTRACTION
            if system.scaling is not None:
                self.unscaled_norm = self._norm(system.unscaled_times)
                growth = self._weakest_direction(inverse)[2]
                self.unscaled_condition = max(self.unscaled_norm * growth, 1)

    @property
    def resolves_all(self) -> bool:
        return self.H.error < RESOLVES_ALL * arguments.roundoff(self.system.A.dtype)

    def finds_singular(self, roundoff: float) -> bool:
        """H cannot show a condition beyond its own accuracy; there, a failed contraction tells."""
        return self.condition * roundoff > 0.5 or (self.resolves_all and not self.trusted)

    def solve(self, b: Array) -> Array:
        return self._solve(b, False)

    def times(self, x: Array, adjoint: bool = False) -> Array:
        """The system's product, but with H, which needs no pass over A."""
        if self.H.stats.construction == "dense":
            return self.system.times(x, adjoint)
        return self.system.shifted(self._H_times(x, adjoint), x, adjoint)

    def random_vectors(self, count: int) -> Array:
        A = self.system.A
        dtype = shifted_type(A.dtype, self.system.shift)
        return Uniform(self._seed, 2**50, count).draw(A.rows.index, dtype, A.workers)

    def _in_own_precision(self, inner: Map) -> Map:
        return InSingle(inner, self.system.rows) if self._is_single else inner

    def _norm(self, times: Map) -> float:
        x, norm = self._unit(self.random_vectors(1))
        for step in range(4):
            x, norm = self._unit(times(x, step % 2 == 1))
        return norm

    def _weakest_direction(self, solve: Map) -> tuple[Array, Array, float, float]:
        """By inverse iteration: a unit vector r, z = solve(r), its length, and `inverse_size`."""
        r, typical = self._unit(solve(self._unit(self.random_vectors(1))[0], True))
        z = solve(r, False)
        growth = float(self.system.rows.norms(z)[0])
        growth = growth if growth < math.inf else math.inf
        return r, z, growth, max(growth, typical * math.sqrt(self.system.rows.n))

    def _unit(self, x: Array) -> tuple[Array, float]:
        """In place."""
        length = float(self.system.rows.norms(x)[0])
        return (np.divide(x, length, out=x) if 0 < length < math.inf else x), length
