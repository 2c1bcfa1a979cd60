"""The factors of a bordered matrix, as a system sees them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._compression.failure import Failure, singular_factors
from ..._dense.ledger import Ledger, add_phases
from ..._face import inner
from ..._hss.factors import Factors
from ..._hss.schur import BorderedFactors, Schur
from ..._matrix.factorization import Factorization
from ..._operators.border import Border, BorderScaling
from ..._operators.multiplier import promoted_product
from ..._operators.scaling import Scaled, diagonals
from ..._operators.sketches import Uniform
from ..._types import Array, Map
from ..method import Factored
from ..system import System

STABLE_GROWTH = 1e4  # of |A| |A^-1 B| / |B|. Times the roundoff, it is the backward error.


def row_size(system: System) -> float:
    """A power of two near the root mean square of the norms of the rows."""
    if "row size" not in system.memo:
        A, I = system.exact, np.unique(np.linspace(0, system.rows.n - 1, 8).astype(int))
        if A.reader is None:  # the entries of a product with random signs have the rows' sizes
            rows = A.times(Uniform(0, 0, 1).draw(A.rows.index, A.dtype, A.workers)) / math.sqrt(A.n)
        else:
            rows = np.asfortranarray(A.strip(I).T) / math.sqrt(len(I))
        size = math.hypot(*A.rows.norms(rows), A.rows.extremes(abs(system.shift_column))[1])
        system.memo["row size"] = 2.0 ** round(math.log2(size)) if 0 < size < math.inf else 1.0
    return system.memo["row size"]


class InUsersUnits(Factored):
    """Other factors, without the scaling of their own system."""

    def __init__(self, system: System, factored: Factored, is_shifted: bool = False) -> None:
        self.factored, self.is_shifted, self.row_size = factored, is_shifted, row_size(system)
        self._solve = Scaled(system.c, factored.solve, system.r)
        _inherit(self, factored)
        if factored.product is not None:
            self.product = Scaled(system.r.inverse, factored.product, system.c.inverse)
        elif system.exact.array is not None:
            self.product = partial(promoted_product, system.exact.multiplier, system.exact.dtype)

    def solve(self, b: Array, adjoint: bool) -> Array:
        return self._solve(b, adjoint)

    @property
    def is_doubtful(self) -> bool:
        return self.factored.is_doubtful


def _inherit(factors: Factored, source: Factored) -> None:
    for name in "error", "noise", "is_stable", "can_tighten", "iterative", "phases", "compressor":
        setattr(factors, name, getattr(source, name))
    source.compressor = None


def eliminated(system: System, A: InUsersUnits, earlier: Schur | None) -> Eliminated | Failure:
    try:
        return Eliminated(system, A, earlier)
    except np.linalg.LinAlgError as error:
        return singular_factors(error)


def _bordered_product(A: Map, border: Border, x: Array, adjoint: bool) -> Array:
    y, count = border.times(x, adjoint), border.interior.count
    y[:count] += A(np.asfortranarray(x[:count]), adjoint)
    return y


class Eliminated(Factored):
    def __init__(self, system: System, interior: InUsersUnits, earlier: Schur | None) -> None:
        plain, ledger, self._scaling = system.A.border, Ledger(), system.scaling
        assert plain is not None
        border = replace(plain, D=plain.D + np.diagflat(plain.split(system.shift_column)[1]))
        with ledger.phase("factorization"):
            self.interior, self.schur = interior, Schur(interior.solve, border, earlier)
        _inherit(self, interior)
        self.own_phases: Mapping[str, Any] = ledger.total(system.rows.team)
        add_phases(phases := dict(self.phases), self.own_phases)
        self.phases = phases
        if self.iterative is not None:
            self.iterative = replace(self.iterative, is_hermitian=False)

        sizes = [
            border.interior.norms(np.asfortranarray(x))
            for x in (self.schur.Z, border.own_parts()[0])
        ]
        self.growth = interior.row_size * float((sizes[0] / np.maximum(sizes[1], 1e-300)).max())
        is_exact = self.growth < STABLE_GROWTH and not interior.is_shifted
        self.is_stable &= self.can_tighten or is_exact
        # A `BorderScaling` is in the border already.
        diagonal = None if isinstance(system.scaling, BorderScaling) else system.scaling
        r, c = diagonals(diagonal, system.rows)
        self._solve = Scaled(c.inverse, self.schur, r.inverse)
        if interior.product is not None:
            self.product = Scaled(r, partial(_bordered_product, interior.product, plain), c)

    def solve(self, b: Array, adjoint: bool) -> Array:
        return self._solve(b, adjoint)

    @property
    def is_doubtful(self) -> bool:
        return not self.is_stable or (self.can_tighten and self.interior.is_doubtful)

    @cached_property
    def factorization(self) -> Factorization | None:
        if self.interior.is_shifted or (own := self.interior.factored.factorization) is None:
            return None
        factors = inner(own)
        assert isinstance(factors, Factors)
        return Factorization(BorderedFactors(factors, self.schur, self._scaling))
