"""Products with alpha I + U diag(weights) V*, through its factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._parallel.rows import RowLayout
from .._parallel.threads import Workers
from .._types import Array, DType
from .array_product import add_product, set_product
from .sketches import SparseRows

SPAN = 4096  # the rows of a product that are formed at a time


@dataclass(frozen=True)
class LowRankFactors:
    """U and V are this rank's rows. Everything here is collective."""

    alpha: Any
    U: Array
    weights: Array  # in double precision
    V: Array
    rows: RowLayout
    workers: Workers

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def adjoint(self) -> LowRankFactors:
        alpha, weights = self.alpha.conjugate(), self.weights.conj()
        return replace(self, alpha=alpha, U=self.V, weights=weights, V=self.U)

    def apply(self, x: Array | SparseRows, y: Array | None, z: Array | None) -> None:
        """y = A x and z = A* x, where they are wanted."""
        for A, out in ((self, y), (self.adjoint, z)):
            if out is not None:
                projection = A.project(x, out.shape[1], out.dtype)
                A.expand(A.weights.astype(out.dtype)[:, None] * projection, A.alpha, x, out)

    def project(self, x: Array | SparseRows, columns: int, dtype: DType) -> Array:
        """V* x."""
        nothing, count = np.zeros((self.rank, columns), dtype, order="F"), self.rows.count

        def conjugate_over(span: slice) -> Array:
            part = np.zeros_like(nothing)
            add_product(
                part, self.V[span].T, x[span] if isinstance(x, SparseRows) else x[span].conj()
            )
            return part

        one_for_each_thread = self.workers.spans(count, count + 1)
        parts = self.workers.map(conjugate_over, one_for_each_thread)
        return self.rows.team.sum(sum(parts, nothing)).conj()

    def expand(self, coefficients: Array, alpha: Any, x: Array | SparseRows, out: Array) -> None:
        """out = U coefficients + alpha x."""

        def fill(span: slice) -> None:
            set_product(out[span], self.U[span], coefficients)
            if isinstance(x, SparseRows):
                x[span].add_to(out[span], alpha)
            else:
                out[span] += alpha * x[span]

        self.workers.map(fill, self.workers.spans(self.rows.count, SPAN))
