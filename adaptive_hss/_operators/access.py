"""All that compression and refinement know of A: a way to multiply and a way to read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, DType, Symmetry
from .readers import Reader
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
    def reads_all_entries(self) -> bool:
        """If so, a call costs N^2 however few its vectors are."""

    def run(self, products: Sequence[Product]) -> None:
        """Collective: form all the products, in one pass over A."""


@dataclass(frozen=True)
class Access:
    dtype: DType
    multiplier: Multiplier
    reader: Reader
    workers: Workers
    symmetry: Symmetry | None = None  # as declared; None leaves it to be detected
    adjoint_is_faster: bool = False  # under a symmetry, it then stands in for the product
    sparse_is_faster: bool = False  # a sparse sketch spares much of a product
    has_callbacks: bool = False  # products and entries come from separate user code
    fixed_precision: bool = False  # products are no more accurate for wider vectors
    alternative: Callable[[], Equivalent] | None = None  # to try if A itself has high rank

    @property
    def rows(self) -> RowLayout:
        return self.multiplier.rows

    @property
    def n(self) -> int:
        return self.rows.n

    @property
    def team(self) -> Team:
        return self.rows.team

    def times(self, x: Array) -> Array:
        y = self.rows.empty(x.shape[1], x.dtype)
        self.multiplier.run([Product(x, y)])
        return y


@dataclass(frozen=True)
class Equivalent:
    """C = Q A Q* for a unitary Q, which acts on vectors in the row layout of A."""

    name: str
    access: Access
    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
