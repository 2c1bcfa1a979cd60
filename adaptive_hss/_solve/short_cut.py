"""Refinement for systems so small that a `Solver`'s own steps would cost more than the inverse.

It takes the same measures of x as `polish`. Whatever is doubtful or faulty goes to the `Solver`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .. import _arguments as arguments
from .._native.sketch import fill
from .._parallel.rows import column_norms
from .._types import Array
from .refinement import ACCEPTED, FEWEST_DIGITS, error_goal, ratios


class Found(NamedTuple):
    x: Array
    residual: float
    backward_error: float
    steps: int
    condition: float
    error: float


class ShortCut(ABC):
    is_stable = True  # whether the inverse is that of a matrix within roundoff of A

    @abstractmethod
    def _times(self, x: Array, adjoint: bool = False) -> Array: ...

    @abstractmethod
    def _inverse(self, b: Array, adjoint: bool = False) -> Array: ...

    def _scaled_condition(self, start: Array) -> float | None:
        """That of the matrix which was inverted, if it is not A."""
        return None

    def solve(self, b: Array, rtol: float, most_steps: int) -> Found | None:
        n, roundoff = len(b), arguments.roundoff(b.dtype)
        signs = np.empty((n, 6), b.real.dtype, order="F")
        fill(signs, 0, np.arange(n), 0, False)
        start = signs[:, :1].astype(b.dtype)
        norm, growth = self._power(self._times, start, 4), self._power(self._inverse, start, 2)
        if not (self._scaled_condition(start) or norm * growth) * roundoff < 0.01:
            return None
        if not (self.is_stable or self._contracts(start)):
            return None
        x, b_norms = self._inverse(b), column_norms(b)
        goal, previous = error_goal(rtol), math.inf
        floor = self._effect_of_roundoff(x, signs)
        for step in range(1, most_steps + 1):
            r = b - self._times(x)
            correction, r_norms, x_norms = self._inverse(r), column_norms(r), column_norms(x)
            error = float(ratios(column_norms(correction), x_norms).max())
            residuals = ratios(r_norms, b_norms)
            backward = ratios(r_norms, norm * x_norms + b_norms)
            converged = ((residuals <= rtol) | (backward <= ACCEPTED * roundoff)).all()
            if converged and (error <= max(goal, 3 * floor) or error > previous / 2):
                figures = float(residuals.max()), float(backward.max()), step, max(norm * growth, 1)
                sound = error + floor <= FEWEST_DIGITS / 3 and np.isfinite(x_norms + b_norms).all()
                return Found(x, *figures, error + floor) if sound else None
            x, previous = x + correction, error
        return None

    def _effect_of_roundoff(self, x: Array, signs: Array) -> float:
        """On the largest entries that the columns of x have, relative to their norms."""
        units = x * ratios(np.ones(x.shape[1]), column_norms(x))
        terms = self._times((abs(units).max(axis=1, keepdims=True) * signs[:, :3]).astype(x.dtype))
        noise = 2 * arguments.roundoff(x.dtype) * abs(terms) * signs[:, 3:]
        return math.hypot(*column_norms(self._inverse(noise.astype(x.dtype)))) / math.sqrt(3)

    def _contracts(self, start: Array) -> bool:
        """Whether a step of refinement gains digits even in the weakest direction."""
        r = self._inverse(start, True)
        return bool(column_norms(r - self._times(self._inverse(r))) < 0.01 * column_norms(r))

    @staticmethod
    def _power(apply: Any, x: Array, steps: int) -> float:
        """The 2-norm of a map, from below."""
        length = float(column_norms(x)[0])
        for step in range(steps):
            x = apply(x / length, step % 2 == 0)
            length = float(column_norms(x)[0])
        return length
