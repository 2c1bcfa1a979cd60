"""The ULV or Cholesky factors of an H, as a system sees them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial

from ... import _arguments as arguments
from ..._dense.ledger import Phase
from ..._face import inner
from ..._hss.factors import MAX_PERTURBATION, Factors
from ..._hss.maps import Moved
from ..._matrix.factorization import Factorization
from ..._matrix.matrix import HSSMatrix
from ..._operators.scaling import Scaled
from ..._types import Array, Map
from ..method import Factored
from ..system import System
from .precision import InSingle, single


class HSSFactors(Factored):
    """H may be scaled, transformed, in the tree's order or in single precision."""

    def __init__(self, H: HSSMatrix, system: System) -> None:
        self._H = inner(H)
        self.H = partial(_itself, H)
        # An H in single precision was measured against the rounded A.
        self.error = max(H.error, arguments.roundoff(H.dtype))
        self.noise = H.stats.noise
        self._A, self._shift, self._r, self._c = system.exact, system.shift, system.r, system.c

    def factor(self) -> Mapping[str, Phase]:
        H, A, r, c = self._H, self._A, self._r, self._c
        F = self._factors = Factors(H, self._shift, A, "fastest")
        is_narrowed = (
            single(H.generators.dtype) == H.generators.dtype and single(A.dtype) != A.dtype
        )
        is_narrowed &= H.scaling is None

        def in_own_precision(apply: Map) -> Map:
            return InSingle(apply, A.rows) if is_narrowed else apply

        inverse = Moved(F.solve, single(F.dtype) if is_narrowed else F.dtype, F.rows, A.rows)
        self._solve = Scaled(c.inverse, in_own_precision(inverse), r.inverse)
        if H.stats.construction != "dense":
            self.product = Scaled(r, in_own_precision(H.product(A)), c)
        return {"factorization": H.stats.phases["factorization"]}

    def solve(self, b: Array, adjoint: bool) -> Array:
        return self._solve(b, adjoint)

    @property
    def is_doubtful(self) -> bool:
        """The probe looks in one direction, and can trust an H that is too coarse in another."""
        return self._factors.perturbation > MAX_PERTURBATION

    @cached_property
    def factorization(self) -> Factorization:
        return Factorization(self._factors)


def _itself(H: HSSMatrix) -> HSSMatrix:
    return H
