"""The system that is refined: A + diag(shift), in the units that equilibration chose."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from .._hss.shifted import Shift, shifted_type
from .._operators.access import Access
from .._operators.scaled_access import scaled
from .._operators.scaling import Scaled, Scaling, diagonals
from .._parallel.vectors import apply_promoted
from .._types import Array, Map, Reals

LARGEST_SPREAD = 100  # of the norms of the rows, or of the columns, that is left alone


class System:
    """diag(r) (A + diag(shift)) diag(c) y = diag(r) b, with x = diag(c) y. r and c may be 1."""

    def __init__(self, unscaled: Access, shift: Shift, scaling: Scaling | None = None) -> None:
        self.has_vector_shift, T = isinstance(shift, np.ndarray), unscaled.structure
        least, self.largest_shift = unscaled.rows.extremes(np.abs(shift))
        if T and self.largest_shift - least > LARGEST_SPREAD * T.norm / math.sqrt(unscaled.n):
            unscaled = dataclasses.replace(unscaled, structure=None)  # the scaling will end it
        self.unscaled, self.shift, self.scaling, self.rows = unscaled, shift, scaling, unscaled.rows
        self.A = unscaled if scaling is None else scaled(unscaled, scaling)
        self.r, self.c = diagonals(scaling, self.rows)
        self.is_toeplitz = unscaled.structure is not None and not self.has_vector_shift
        self.has_even_roundoff = (
            self.is_toeplitz and scaling is None
        )  # FFTs spread it over all rows
        self._own_shift: Any = shift
        if self.has_vector_shift or (scaling is not None and shift):
            column = self.shift_column
            self._own_shift = self.r @ (self.c @ column)  # first, since r c x could underflow

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.unscaled, self.shift, self.scaling)

    @property
    def shift_column(self) -> Array:
        return np.broadcast_to(self.shift, self.rows.count)[:, None]

    def times(self, x: Array, adjoint: bool = False) -> Array:
        y = apply_promoted(lambda X: self.A.times(X, adjoint), self.A.dtype, x, "b")
        return self.shifted(y, x, adjoint)

    def shifted(self, Ax: Array, x: Array, adjoint: bool = False) -> Array:
        shift = self._own_shift.conjugate() if adjoint else self._own_shift
        if not np.any(shift):
            return Ax
        return Ax + (shift * x).astype(shifted_type(x.dtype, shift), copy=False)

    @property
    def unscaled_times(self) -> Map:
        return Scaled(self.r.inverse, self.times, self.c.inverse)

    def product_errors(self, x: Array, y: Array, in_users_units: bool = False) -> Reals:
        """Collective: how far each column of y = times(x) is off, if the product is a fast one."""
        fast, Ax = self.A.approximation, self.shifted(y, -x)
        assert fast is not None
        if in_users_units:
            return fast.errors(self.rows, self.c @ x, self.r.inverse @ Ax, None)
        return fast.errors(self.rows, x, Ax, self.scaling)
