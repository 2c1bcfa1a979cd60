"""Any SciPy `LinearOperator`, as a matrix of which only products are known."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .. import _arguments as arguments
from .._face import inner
from .._parallel.rows import RowLayout
from .._parallel.team import ALONE, Team
from .._parallel.threads import Workers
from .._types import Array, DType, Symmetry
from .access import Access
from .base import Operator
from .matrix_free import MatrixFree

UNDECLARED_SYMMETRY = 1e4  # in units of roundoff: the asymmetry that inner solves may leave
NARROW = 2, 3  # columns, which NumPy's and SciPy's matrices multiply faster one by one
_NO_ADJOINT = "has no adjoint: give the LinearOperator an rmatvec or rmatmat"


def is_linear_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "shape")


def home_of(L: Any) -> Team:
    """The ranks that the HSS matrices within a sum or a product lie on."""
    homes = (inner(part).home for part in _parts(L) if isinstance(part, Operator))
    return max(homes, key=lambda team: team.size, default=ALONE)


def linear_operator_access(
    A: Any, team: Team, workers: Workers, symmetry: Symmetry | None
) -> Access:
    with team.agreement():
        n, L = arguments.square_size("A", tuple(A.shape)), aslinearoperator(A)
        products = _Products(L, arguments.working_dtype("A", *_types_in(L)))
    matmat: Callable[[Array], Array]
    rmatmat: Callable[[Array], Array]
    matmat, rmatmat, rows = products.forward, products.adjoint, None
    if home_of(L).size > 1:  # its products are collective, so the ranks cannot divide the columns
        if home_of(L) is not team:
            raise ValueError("A is distributed over other ranks than those of comm")
        layout = RowLayout.even(team, n)
        rows = range(n)[layout.mine]
        matmat, rmatmat = (partial(_on_rows, layout, whole) for whole in (matmat, rmatmat))
    mirrored = symmetry in ("symmetric", "hermitian")
    operator = MatrixFree(
        n, products.dtype, matmat, None if mirrored else rmatmat, symmetry=symmetry, rows=rows
    )
    orders = (inner(part).order() for part in _parts(L) if isinstance(part, Operator))
    order = next((order for order in orders if order is not None and len(order) == n), None)
    return dataclasses.replace(inner(operator).bind(team, workers), order=order)


def _on_rows(rows: RowLayout, times: Callable[[Array], Array], X: Array) -> Array:
    return rows.take(times(rows.gather(X)))


class _Products:
    def __init__(self, L: LinearOperator, dtype: DType) -> None:
        self._L, self.dtype = L, dtype
        self._symmetry: Symmetry | None = None  # looked for only if the adjoint is missing

    def forward(self, X: Array) -> Array:
        try:
            return self._times(X, "matmat", "matvec")
        except (NotImplementedError, TypeError) as error:
            if _is_missing(error):
                raise TypeError(
                    f"A holds the transpose of an operator that {_NO_ADJOINT}"
                ) from None
            raise

    def adjoint(self, X: Array) -> Array:
        if self._symmetry is None:
            try:
                return self._times(X, "rmatmat", "rmatvec")
            except (NotImplementedError, TypeError) as error:
                if not _is_missing(error):
                    raise
            self._symmetry = self._symmetry_of_products()
        return self.forward(X) if self._symmetry == "hermitian" else self.forward(X.conj()).conj()

    def _times(self, X: Array, of_block: str, of_vector: str) -> Array:
        parts = _parts(self._L)
        is_narrow = X.shape[1] in NARROW and all(map(_wraps_matrix, parts))
        if not is_narrow and all(_defines(part, of_block) for part in parts):
            return getattr(self._L, of_block)(X)
        # SciPy's own loop would pass n x 1 arrays, which code written for its solvers never sees.
        columns, times = [], getattr(self._L, of_vector)
        for x in np.array(X.T, order="C"):
            try:
                columns.append(np.array(times(x)))  # a copy, since it may reuse its buffer
            except ValueError as error:
                raise ValueError(
                    f"{of_vector} failed, or did not return {len(x)} numbers: {error}"
                ) from error
        return arguments.finite(f"the result of {of_vector}", np.array(columns).T)

    def _symmetry_of_products(self) -> Symmetry:
        G = np.random.default_rng(0).standard_normal((self._L.shape[0], 2)).astype(self.dtype)
        Y = np.asarray(self.forward(G), np.result_type(G, float))
        M, size = G.T @ Y, np.abs(Y).max() * np.sqrt(len(Y))
        mirrors: dict[Symmetry, Array] = {"symmetric": M.T, "hermitian": M.conj().T}
        gaps = {name: abs(M - mirror).max() / (size or 1) for name, mirror in mirrors.items()}
        if gaps[
            nearest := min(gaps, key=gaps.__getitem__)
        ] > UNDECLARED_SYMMETRY * arguments.roundoff(self.dtype):
            raise TypeError(
                f"A {_NO_ADJOINT}. Its products differ from {nearest} ones by {gaps[nearest]:.0e}; "
                f'if that is only their own error, pass symmetry="{nearest}"'
            )
        return nearest


def _is_missing(error: Exception) -> bool:
    """SciPy has two ways to say that a function was not given."""
    return isinstance(error, NotImplementedError) or "'NoneType' object is not callable" in str(
        error
    )


def _terms(L: Any) -> Iterator[Any]:
    """The operators and numbers that SciPy's sums, products and transposes are made of."""
    args = getattr(L, "args", ()) if type(L).__module__.startswith("scipy.") else ()
    if any(isinstance(term, LinearOperator) for term in args):
        for term in args:
            yield from _terms(term)
    else:
        yield L


def _parts(L: Any) -> list[Any]:
    return [term for term in _terms(L) if not np.isscalar(term)]


def _types_in(L: LinearOperator) -> Iterator[Any]:
    """Those of its terms, since SciPy lets a Python number widen single precision."""
    for term in _terms(L):
        if isinstance(term, LinearOperator):
            known = term.dtype is not None
            yield term.dtype if known else np.asarray(term.matvec(np.zeros(term.shape[1]))).dtype
        else:
            yield term


def _wraps_matrix(L: LinearOperator) -> bool:
    """As `aslinearoperator` does, for an array or a sparse one."""
    return type(L).__module__.startswith("scipy.") and hasattr(L, "A")


def _defines(L: LinearOperator, method: str) -> bool:
    """Whether L has its own `matmat` or `rmatmat`. SciPy has no public way to ask."""
    if hasattr(L, given := f"_CustomLinearOperator__{method}_impl"):
        return getattr(L, given) is not None
    hooks = [method, f"_{method}", *["_adjoint"] * (method == "rmatmat")]
    return any(getattr(type(L), hook) is not getattr(LinearOperator, hook) for hook in hooks)
