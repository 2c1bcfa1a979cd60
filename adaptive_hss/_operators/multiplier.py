"""How products with A are asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from .._parallel.rows import RowLayout
from .._parallel.vectors import apply_promoted
from .._types import Array, DType
from .sketches import Sketch


@dataclass(frozen=True)
class Product:
    """Vectors X, and the arrays that receive this rank's rows of A X and A* X, where wanted."""

    vectors: Array | Sketch
    forward: Array | None = None
    adjoint: Array | None = None

    @property
    def outputs(self) -> list[Array]:
        return [out for out in (self.forward, self.adjoint) if out is not None]

    @property
    def output(self) -> Array:
        return self.outputs[0]


class Multiplier(Protocol):
    @property
    def rows(self) -> RowLayout:
        """Where vectors and their products lie."""

    @property
    def panel(self) -> int | None:
        """The columns that are multiplied at a time, if a pass can be cut between them."""

    def run(self, products: Sequence[Product]) -> None:
        """Collective: form all the products, in one pass over A."""


def product(A: Multiplier, x: Array, adjoint: bool = False) -> Array:
    y = A.rows.empty(x.shape[1], x.dtype)
    A.run([Product(x, adjoint=y) if adjoint else Product(x, y)])
    return y


def promoted_product(A: Multiplier, dtype: DType, x: Array, adjoint: bool = False) -> Array:
    """For an x of any type. `dtype` is that of A."""
    return apply_promoted(partial(product, A, adjoint=adjoint), dtype, x, "b")
