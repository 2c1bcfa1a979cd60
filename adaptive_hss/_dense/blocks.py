"""The interface that the algorithms are written against."""

from __future__ import annotations

from typing import Any, Protocol, Self, TypeVar

from .._native.batch import Batch
from .._types import Array, DType, Indices, Reals

Sizes = int | Indices


class Blocks(Protocol):
    """One matrix for each node of a group. Every operation acts on all of them.

    `Batch` holds many local matrices and calls LAPACK. `SharedBlock` holds one block-cyclic
    matrix and calls ScaLAPACK. Index vectors are always a `Batch`, and reductions are arrays
    with one row for each node; the ranks of a shared node all have the same copy of both.
    """

    @property
    def dtype(self) -> DType: ...
    @property
    def m(self) -> Indices: ...
    @property
    def n(self) -> Indices: ...

    # Views, which copy nothing

    @property
    def H(self) -> Self: ...
    @property
    def T(self) -> Self: ...
    def conj(self) -> Self: ...
    def rows(self, start: Sizes, stop: Sizes | None = None) -> Self: ...
    def columns(self, start: Sizes, stop: Sizes | None = None) -> Self: ...
    def select(self, which: Indices) -> Self:
        """The matrices of some of the nodes, at least one."""

    # New matrices on the same ranks

    def empty(self, m: Sizes, n: Sizes) -> Self: ...
    def zeros(self, m: Sizes, n: Sizes) -> Self: ...
    def copy(self) -> Self: ...
    def astype(self, dtype: DType) -> Self: ...
    def take_rows(self, index: Batch) -> Self: ...
    def scaled_rows(self, weights: Reals) -> Self: ...
    def __matmul__(self, other: Any) -> Self: ...
    def stack(self, below: Any) -> Self:
        """[self; below]."""

    def interleave(self, below: Any, order: Batch) -> Self:
        """The matrix X with X[order] = [self; below]."""

    # In place; each returns self

    def assign(self, source: Any) -> Self: ...
    def assign_upper(self, source: Any) -> Self:
        """Only the entries of a square on and above its diagonal."""

    def add_to_diagonal(self, shift: complex) -> Self: ...
    def add_product(self, a: Any, b: Any, alpha: float = 1, beta: float = 1) -> Self:
        """Become alpha a b + beta self."""

    def solve_triangular(
        self, triangle: Any, *, lower: bool, unit: bool = False, right: bool = False
    ) -> Self:
        """Multiply by the inverse of `triangle`. `lower` describes the view that is passed."""

    def multiply_triangular(self, triangle: Any, *, lower: bool) -> Self:
        """Multiply by `triangle`, from the left."""

    # Reductions; `scale` multiplies the entries first, so that squares do not overflow

    def diagonal(self, fill: float) -> Array: ...
    def row_squares(self, scale: float) -> Reals: ...

    # Factorizations

    def lu(self) -> tuple[Batch, Self]:
        """The row order, and L and U in one matrix, with self[order] = L U. May overwrite self."""

    def cholesky(self) -> tuple[Self, Array]:
        """L with self = L L*, and for each node whether it exists. May overwrite self.

        Only the lower triangles of self and of L have a meaning.
        """

    def qr(self) -> tuple[Self, Reals]:
        """Q of a tall matrix, and the sizes of R's diagonal, padded with infinity."""

    def interpolate(
        self, weights: Reals, limits: Reals, by_pivot: bool, may_keep_all: Array
    ) -> tuple[Batch, Self, Indices, Reals]:
        """The row ID self[order[k:]] = E self[order[:k]]: order, E, k and the residual's norm.

        Rows are weighted before pivoting. The rank is the first k at which the next pivot
        (`by_pivot`) or the Frobenius norm of the remainder is at most limits[node, k]. Where
        there is none, the basis is the identity, and k is -1 unless `may_keep_all`.
        """


Stackable = TypeVar("Stackable", bound=Blocks)


def block_diagonal_times(first: Blocks, second: Blocks, X: Stackable) -> Stackable:
    """[first, 0; 0, second] X."""
    product = X.empty(first.m + second.m, X.n)
    product.rows(0, first.m).add_product(first, X.rows(0, first.n), 1, 0)
    product.rows(first.m).add_product(second, X.rows(first.n), 1, 0)
    return product
