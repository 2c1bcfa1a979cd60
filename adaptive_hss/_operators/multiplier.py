"""How products with A are asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from .._parallel.rows import RowLayout
from .._types import Array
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
