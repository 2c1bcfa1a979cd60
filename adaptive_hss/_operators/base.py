"""The common part of the public operators."""

from typing import Any

from scipy.sparse.linalg import LinearOperator

from .. import _arguments as arguments
from .._parallel.blas import blas_threads
from .._parallel.team import ALONE, Team
from .._parallel.threads import Workers, default_threads
from .._parallel.vectors import accept, apply_promoted
from .._types import Array, Indices
from .access import Access, Product


class Operator(LinearOperator):
    """A square SciPy `LinearOperator` whose entries can be read."""

    def entries(self, I: Any, J: Any) -> Array:
        """The submatrix ``A[I][:, J]``. Collective if the operator is distributed."""
        rows, columns = (arguments.indices(*named, self.shape[0]) for named in (("I", I), ("J", J)))
        return self._entries(rows, columns)

    def _entries(self, I: Indices, J: Indices) -> Array:
        raise NotImplementedError

    def _access(self, team: Team, workers: Workers) -> Access:
        raise NotImplementedError

    def _home(self) -> Team:
        return ALONE

    def _matmat(self, X: Any) -> Array:
        return multiply(self._access(self._home(), Workers(default_threads())), X)

    def _rmatmat(self, X: Any) -> Array:
        return multiply(self._access(self._home(), Workers(default_threads())), X, adjoint=True)

    def _rmatvec(self, x: Any) -> Array:
        return self._rmatmat(x)


def multiply(A: Access, x: Any, adjoint: bool = False) -> Any:
    """A x or A* x, in the layout of x."""

    def product(local: Array) -> Array:
        y = A.rows.empty(local.shape[1], local.dtype)
        A.multiplier.run([Product(local, adjoint=y) if adjoint else Product(local, y)])
        return y

    vectors = accept("x", x, A.rows)
    with blas_threads(1):
        return vectors.restore(apply_promoted(product, A.dtype, vectors.local, "x"))
