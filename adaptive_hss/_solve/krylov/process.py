"""What the Krylov processes have in common."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import eigvals_banded

from ..._parallel.rows import RowLayout
from ..._types import Array, Reals

Action = Callable[[Array], Array]


class KrylovProcess(Protocol):
    """It starts from x = 0. A column stops where its residual reaches its floor."""

    residuals: list[Reals]  # their norms: at the start, and after each step
    has_broken_down: bool

    def __init__(
        self, A: Action, M: Action | None, b: Array, floors: Reals, steps: int, rows: RowLayout
    ) -> None:
        """At most `steps` will be taken."""

    def step(self) -> None: ...

    def solution(self) -> Array: ...

    def preconditioned_residuals(self) -> Reals:
        """The norms of M^-1 r."""

    def extreme_values(self) -> tuple[float, float]:
        """The extreme singular values of the preconditioned A, within the Krylov spaces."""


def dots(a: Array, b: Array, rows: RowLayout) -> Array:
    """Column by column, in double precision."""
    return rows.team.sum(np.vecdot(a.T, b.T).astype(np.result_type(a, float)))


def quotients(top: Array | float, bottom: Array, is_open: Array) -> Array:
    """0 for the columns that have stopped, and where `bottom` is 0."""
    zeros = np.zeros(len(bottom), np.result_type(top, bottom))
    return np.divide(top, bottom, out=zeros, where=is_open & (bottom != 0))


def normalized(x: Array, norms: Reals) -> Array:
    return x / np.where(norms > 0, norms, 1).astype(x.real.dtype)


def extreme_eigenvalues(band: Reals) -> tuple[float, float]:
    """Of a semidefinite matrix in LAPACK's upper band storage, by bisection."""
    k = band.shape[1]
    least, largest = (
        eigvals_banded(band[-k:], select="i", select_range=(i, i))[0] for i in (0, k - 1)
    )
    return max(float(least), 0.0), float(largest)
