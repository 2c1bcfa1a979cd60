"""A SciPy `LinearOperator` around a map that works on rows in the tree's order."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._mapping import Mapping
from .._parallel.blas import blas_threads
from .._parallel.vectors import accept, apply_promoted, home_team
from .._types import Array, DType


class TreeOperator(LinearOperator):
    """`apply(X, adjoint)` sees this rank's rows; users' vectors may have any layout."""

    def __init__(
        self, mapping: Mapping, dtype: DType, apply: Callable[[Array, bool], Array]
    ) -> None:
        super().__init__(dtype, (mapping.tree.n,) * 2)
        self._mapping, self._apply = mapping, apply

    def dot(self, x: Any) -> Any:
        is_array = home_team(x) is not None or (type(x) is np.ndarray and x.ndim > 0)
        return self._times(x, False) if is_array else super().dot(x)

    def __matmul__(self, x: Any) -> Any:
        return self.dot(x) if home_team(x) is not None else super().__matmul__(x)

    def _matmat(self, X: Any) -> Array:
        return self._times(X, False)

    def _rmatmat(self, X: Any) -> Array:
        return self._times(X, True)

    def _rmatvec(self, x: Any) -> Array:
        return self._times(x, True)

    def _adjoint(self) -> TreeOperator:
        return TreeOperator(
            self._mapping, self.dtype, lambda X, adjoint: self._apply(X, not adjoint)
        )

    def _transpose(self) -> TreeOperator:
        def apply(X: Array, adjoint: bool) -> Array:
            return self._apply(X.conj(), not adjoint).conj()

        return TreeOperator(self._mapping, self.dtype, apply)

    def _times(self, x: Any, adjoint: bool) -> Any:
        with self._mapping.team.guard(), blas_threads(1):
            vectors = accept("x", x, self._mapping.rows)
            y = apply_promoted(lambda X: self._apply(X, adjoint), self.dtype, vectors.local, "x")
            return vectors.restore(y)
