"""A matrix with a few further rows and columns."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, DType, Indices
from .access import Access
from .base import InputOperator
from .binding import bind, team_for
from .bordered_access import bordered


class Bordered(InputOperator):
    """The matrix ``[[A, B], [C, D]]``, for polynomial tails, kriging and constraints.

    A solve factors A by the method that suits it, and eliminates the border. A may be indefinite
    or singular. Where D is zero, the columns of B may have any sizes and be nearly parallel, as
    1, x and y are in map coordinates. The keyword `points` gives those of A.

    Parameters
    ----------
    A : any matrix that `compress` accepts
    B : array_like, shape (n, k) or (n,)
    C : array_like, shape (k, n), optional
        The default is the adjoint of B.
    D : array_like, shape (k, k), optional
        The default is zero.

    Examples
    --------
    The x of least norm whose entries add up to 6, and its Lagrange multiplier:

    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> hss.solve(hss.Bordered(np.eye(3), np.ones(3)), [0, 0, 0, 6]).x.round(9)
    array([ 2.,  2.,  2., -2.])
    """

    def __init__(self, A: Any, B: Any, C: Any = None, D: Any = None) -> None:
        self._team = team_for(A, None)
        with self._team.guard():
            self._A, bound = A, bind(A, self._team, 1)
            with self._team.agreement():
                self._parts = checked_border(bound.n, bound.dtype, B, C, D)
            self._own = bordered(bound, *self._parts)
        super().__init__(self._own.dtype, (self._own.n,) * 2)

    def _entries(self, I: Indices, J: Indices) -> Array:
        if self._own.reader is None:
            raise TypeError("A offers no entries; multiply by unit vectors instead")
        return self._own.block(I, J)

    def _access(self, team: Team, workers: Workers) -> Access:
        return bordered(bind(self._A, team, workers.threads), *self._parts)


def checked_border(n: int, of_A: DType, B: Any, C: Any, D: Any) -> tuple[Array, Array, Array]:
    """Copies, in one type. Integers take that of A."""
    B = arguments.numeric_array("B", B, [1, 2])
    B = B[:, None] if B.ndim == 1 else B
    if len(B) != n or not (k := B.shape[1]):
        raise ValueError(f"B must have the {n} rows of A and at least one column, not {B.shape}")
    C = B.conj().T if C is None else np.atleast_2d(arguments.numeric_array("C", C, [1, 2]))
    D = (
        np.zeros((k, k), bool)
        if D is None
        else np.atleast_2d(arguments.numeric_array("D", D, None))
    )
    for name, part, shape in ("C", C, (k, n)), ("D", D, (k, k)):
        if part.shape != shape:
            raise ValueError(f"{name} must have shape {shape} to fit A and B, not {part.shape}")
    inexact = [part.dtype for part in (B, C, D) if part.dtype.kind in "fc"]
    dtype = arguments.working_dtype("B", of_A, *inexact)
    B, C, D = (
        arguments.finite(name, np.array(part, dtype))
        for name, part in zip("BCD", (B, C, D), strict=True)
    )
    return B, C, D
