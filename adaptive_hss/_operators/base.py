"""The common part of the public operators, which are all SciPy `LinearOperator`s."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .. import _arguments as arguments
from .._face import inner
from .._parallel.blas import blas_threads
from .._parallel.rows import RowLayout
from .._parallel.team import ALONE, Team
from .._parallel.threads import Workers
from .._parallel.vectors import accept, apply_promoted, home_team
from .._types import Array, DType, Indices, Map
from .access import Access


class Behind(NamedTuple):
    home: Team  # the ranks that an operator is distributed over
    bind: Any = None  # from a team and its workers to an `Access`, if it offers more than products

    def order(self) -> Indices | None:
        """Collective: one of the unknowns in which it is known to compress."""
        return None


class Operator(LinearOperator):
    """Its `_map` sees a rank's rows. Users' vectors may have any layout, or be sparse."""

    _team = ALONE

    @property
    def _inner(self) -> Any:
        """It has at least the `home` and the `order` of a `Behind`."""
        raise NotImplementedError

    def _map(self) -> tuple[RowLayout, Map]:
        raise NotImplementedError

    def _times(self, x: Any, adjoint: bool) -> Any:
        with self._team.guard():
            return apply_to(x, *self._map(), self.dtype, adjoint)

    def dot(self, x: Any) -> Any:
        is_scipys = isinstance(x, LinearOperator | np.matrix) or np.isscalar(x)
        return super().dot(x) if is_scipys else self._times(x, False)

    def __matmul__(self, x: Any) -> Any:
        return self.dot(x) if home_team(x) is not None else super().__matmul__(x)

    def __rmul__(self, x: Any) -> Any:
        return super().__rmul__(_operand(x))

    def matvec(self, x: Any) -> Any:
        return super().matvec(_operand(x))

    def rmatvec(self, x: Any) -> Any:
        return super().rmatvec(_operand(x))

    def matmat(self, X: Any) -> Any:
        return super().matmat(_operand(X))

    def rmatmat(self, X: Any) -> Any:
        return super().rmatmat(_operand(X))

    def _matmat(self, X: Any) -> Array:
        return self._times(X, False)

    def _rmatmat(self, X: Any) -> Array:
        return self._times(X, True)

    _rmatvec = _rmatmat

    def _adjoint(self) -> Operator:
        return _Flipped(self, self._map, conjugated=True)

    def _transpose(self) -> Operator:
        return _Flipped(self, self._map, conjugated=False)


class _Flipped(Operator):
    def __init__(self, A: Operator, map_of: Any, conjugated: bool) -> None:
        super().__init__(A.dtype, A.shape)
        self._A, self._map_of, self._team, self._conjugated = A, map_of, inner(A).home, conjugated

    @property
    def _inner(self) -> Any:
        return inner(self._A)

    def _map(self) -> tuple[RowLayout, Map]:
        rows, apply = self._map_of()
        if self._conjugated:
            return rows, lambda X, adjoint: apply(X, not adjoint)
        return rows, lambda X, adjoint: apply(X.conj(), not adjoint).conj()


class MapOperator(Operator):
    """`source` is the compressed matrix that it comes from."""

    def __init__(self, rows: RowLayout, dtype: DType, apply: Map, source: Any) -> None:
        super().__init__(dtype, (rows.n, rows.n))
        self._team, self._rows, self._apply, self._source = rows.team, rows, apply, source

    @property
    def _inner(self) -> Any:
        return self._source

    def _map(self) -> tuple[RowLayout, Map]:
        return self._rows, self._apply


class InputOperator(Operator):
    """A kind of matrix that users can give."""

    def entries(self, I: Any, J: Any) -> Array:
        """The submatrix ``A[I][:, J]``. Collective if the operator is distributed.

        Parameters
        ----------
        I, J : array_like of int, or slice

        Returns
        -------
        ndarray, shape (len(I), len(J))

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> hss.Toeplitz([4.0, 2.0, 1.0]).entries([0, 2], [0, 1])
        array([[4., 2.],
               [1., 2.]])
        """
        rows, columns = (arguments.indices(*named, self.shape[0]) for named in (("I", I), ("J", J)))
        return self._entries(rows, columns)

    def _entries(self, I: Indices, J: Indices) -> Array:
        raise NotImplementedError

    def _access(self, team: Team, workers: Workers) -> Access:
        raise NotImplementedError

    @property
    def _inner(self) -> Behind:
        return Behind(self._team, bind=self._access)

    def _map(self) -> tuple[RowLayout, Map]:
        A = self._access(self._team, Workers(self._team.default_threads()))
        return A.rows, A.times


def apply_to(x: Any, rows: RowLayout, apply: Map, dtype: DType, adjoint: bool = False) -> Any:
    """The result has the layout of x."""
    vectors = accept("x", x, rows)
    with blas_threads(1):
        y = apply_promoted(lambda X: apply(X, adjoint), dtype, vectors.local, "x")
    return vectors.restore(y)


def _operand(x: Any) -> Any:
    """SciPy's methods would mistake sparse and pandas operands."""
    if isinstance(x, LinearOperator) or np.isscalar(x):
        return x
    is_ready = isinstance(x, np.ndarray) and x.dtype.kind in "biufc"  # np.matrix keeps its class
    return x if is_ready else arguments.numeric_array("x", x, [1, 2])
