"""The system that is refined: A + diag(shift), in the units that equilibration chose."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._hss.shifted import Shift, shifted_type
from .._operators.access import Access, Fast
from .._operators.border import BorderScaling
from .._operators.multiplier import promoted_product
from .._operators.scaled_access import scaled
from .._operators.scaling import Scaled, Scaling, diagonals
from .._types import Array, Map

LARGEST_SPREAD = 100  # of the norms of the rows, or of the columns, that is left alone


class System:
    """diag(r) (A + diag(shift)) diag(c) y = diag(r) b, with x = diag(c) y. r and c may be 1.

    It is immutable. `exact` is the user's matrix, `unscaled` has any fast product in place of its
    own, and `A` is scaled as well.
    """

    def __init__(
        self,
        exact: Access,
        shift: Shift,
        scaling: Scaling | None = None,
        fast: Fast | None = None,
        memo: dict[str, Any] | None = None,
    ) -> None:
        """`memo` holds what has been computed of A + diag(shift), and all its forms share it."""
        self.has_vector_shift, self.rows = isinstance(shift, np.ndarray), exact.rows
        if isinstance(shift, np.ndarray) and (T := exact.transformable):
            spread = np.ptp(self.rows.extremes(np.abs(shift)))
            if spread > LARGEST_SPREAD * T.norm / math.sqrt(exact.n):  # a scaling will end it
                exact = replace(exact, structure=None, blocks=None)
        self.exact, self.shift, self.scaling, self.fast = exact, shift, scaling, fast
        self.dtype = shifted_type(exact.dtype, shift)
        self.memo = {} if memo is None else memo
        self.unscaled = (
            exact if fast is None else replace(exact, multiplier=fast, fast_product=fast)
        )
        self.A = self.unscaled if scaling is None else scaled(self.unscaled, scaling)
        self.r, self.c = diagonals(scaling, self.rows)
        self.is_toeplitz = exact.structure is not None and not self.has_vector_shift
        self.has_even_roundoff = (
            self.is_toeplitz and scaling is None
        )  # FFTs spread it over all rows
        self._own_shift: Any = shift if self.has_vector_shift or shift else None
        if self.has_vector_shift or (scaling is not None and shift):
            self._own_shift = self.r @ (self.c @ self.shift_column)  # r c x could underflow

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.exact, self.shift, self.scaling, self.fast, self.memo)

    def with_product(self, fast: Fast | None) -> System:
        is_same = fast is self.fast
        return self if is_same else System(self.exact, self.shift, self.scaling, fast, self.memo)

    def with_product_of(self, tolerance: float) -> System:
        """With a fast product at least this accurate, or with none."""
        return self.with_product(self.fast and self.fast.at_most(tolerance))

    def with_scaling(self, scaling: Scaling | None) -> System:
        return System(self.exact, self.shift, scaling, self.fast, self.memo)

    @property
    def shift_column(self) -> Array:
        return np.broadcast_to(self.shift, self.rows.count)[:, None]

    def times(self, x: Array, adjoint: bool = False) -> Array:
        y = promoted_product(self.A.multiplier, self.A.dtype, x, adjoint)
        return self.shifted(y, x, adjoint)

    def shifted(self, Ax: Array, x: Array, adjoint: bool = False) -> Array:
        if self._own_shift is None:
            return Ax
        shift = self._own_shift.conjugate() if adjoint else self._own_shift
        return Ax + (shift * x).astype(shifted_type(x.dtype, shift), copy=False)

    @cached_property
    def stretch(self) -> float:
        """Collective: the 2-norm of c, by which an error in x can grow in the user's units."""
        if isinstance(self.scaling, BorderScaling):
            return max(float(np.linalg.norm(self.scaling.right, 2)), 1.0)
        return 1.0 if self.scaling is None else self.rows.extremes(self.scaling.columns)[1]

    def unscaled_residual(self, r: Array, x: Array) -> Array:
        """The user's, from the system's own r and x."""
        if not isinstance(self.scaling, BorderScaling):
            return self.r.inverse @ r
        # Unlike powers of two, these units were rounded. So the user's own border is applied.
        assert self.exact.border is not None
        without_border = self.r.inverse @ (r + self.scaling.border.times(x))
        return without_border - self.exact.border.times(self.c @ x)

    @property
    def unscaled_times(self) -> Map:
        return Scaled(self.r.inverse, self.times, self.c.inverse)
