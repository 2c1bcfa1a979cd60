"""What a factorization reveals of a system's condition, and whether it will serve to refine."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .. import _arguments as arguments
from .._operators.scaling import Scaled
from .._operators.sketches import Uniform
from .._parallel.rows import RowLayout
from .._types import Array, Map, Reals
from .method import Factored
from .system import System

TRUSTED_CONTRACTION = 0.3
RESOLVES_ALL = 3000  # the error of H, in units of roundoff, that leaves nothing to gain


class Preconditioner:
    """Any factorization, and the results of a few probes with it.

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
    resolves_all : bool
        Whether the factors are as good as roundoff allows.
    """

    def __init__(self, system: System, factored: Factored, seed: int) -> None:
        self.factored, self._seed, rows = factored, seed, system.rows
        self.resolves_all = (
            factored.is_stable
            and factored.error < RESOLVES_ALL * arguments.roundoff(system.A.dtype)
        )
        start = unit(self.random_vectors(system, 1), rows)[0]
        with np.errstate(all="ignore"):
            if system.is_toeplitz and system.A.structure is not None:
                self.norm = float(system.A.structure.spectral_norm(complex(system.shift)))
            else:
                self.norm = power_iteration(partial(self.times, system), start, rows)
            r, z, growth, self.inverse_size = _inverse_iteration(factored.solve, start, rows)
            if growth == math.inf:
                raise np.linalg.LinAlgError("the matrix is singular: solves with it overflow")
            self.condition = self.unscaled_condition = max(self.norm * growth, 1)
            # If A is singular and H is not, r is near a left null vector of A. No A z can cancel
            # it, so nothing contracts, whether or not the user's b lies in the range.
            size = float(np.exp2(np.floor(np.log2(growth or 1))))  # else A z could overflow
            self.contraction = float(rows.norms(r - size * system.times(z / size))[0])
            self.trusted, self.unscaled_norm = self.contraction < TRUSTED_CONTRACTION, self.norm
            if system.scaling is not None:
                self.unscaled_norm = power_iteration(system.unscaled_times, start, rows)
                inverse = Scaled(system.c, factored.solve, system.r)
                growth = _inverse_iteration(inverse, start, rows)[2]
                self.unscaled_condition = max(self.unscaled_norm * growth, 1)

    def finds_singular(self, roundoff: float) -> bool:
        """H cannot show a condition beyond its own accuracy; there, a failed contraction tells."""
        return self.condition * roundoff > 0.5 or (self.resolves_all and not self.trusted)

    def solve(self, b: Array) -> Array:
        return self.factored.solve(b, False)

    def changes_of_x(self, system: System, r: Array) -> Reals:
        """Their norms in the user's units, for these changes of the system's right-hand side."""
        return system.rows.norms(system.c @ self.solve(r))

    def times(self, system: System, x: Array, adjoint: bool = False) -> Array:
        """The system's product, but with H if there is one, which needs no pass over A."""
        if self.factored.product is None:
            return system.times(x, adjoint)
        return system.shifted(self.factored.product(x, adjoint), x, adjoint)

    def random_vectors(self, system: System, count: int) -> Array:
        sketch = Uniform(self._seed, 2**50, count)
        return sketch.draw(system.rows.index, system.dtype, system.A.workers)


def power_iteration(times: Map, x: Array, rows: RowLayout, steps: int = 4) -> float:
    """The 2-norm of a map, from below."""
    for step in range(steps):
        x, norm = unit(times(x, step % 2 == 1), rows)
    return norm


def _inverse_iteration(solve: Map, x: Array, rows: RowLayout) -> tuple[Array, Array, float, float]:
    """A unit vector r that `solve` stretches most, z = solve(r), its length, and `inverse_size`."""
    r, typical = unit(solve(x, True), rows)
    z = solve(r, False)
    growth = float(rows.norms(z)[0])
    growth = growth if growth < math.inf else math.inf  # also for NaN
    return r, z, growth, max(growth, typical * math.sqrt(rows.n))


def unit(x: Array, rows: RowLayout) -> tuple[Array, float]:
    """In place."""
    length = float(rows.norms(x)[0])
    return (np.divide(x, length, out=x) if 0 < length < math.inf else x), length
