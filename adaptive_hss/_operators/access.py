"""All that compression and refinement know of A: what its operator offers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Protocol

from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, DType, Indices, Symmetry
from .block_cauchy import BlockCauchyLike
from .border import Border, BorderedProduct
from .cauchy import CauchyLike
from .diagonals import Diagonals
from .fourier import Transform
from .low_rank_factors import LowRankFactors
from .multiplier import Multiplier, product
from .readers import Reader
from .scaling import Scaling
from .smooth.fast_product import FastProduct
from .smooth.kernel import Smooth
from .stencil import Stencil

Fast = FastProduct | BorderedProduct


class Cost(Enum):
    """What the price of a product depends on."""

    PER_COLUMN = auto()
    PER_NONZERO = auto()  # of the vectors, so that a sparse sketch spares much of it
    ROW_MAJOR_PASS = auto()  # these three take all of A, however few the vectors are
    COLUMN_MAJOR_PASS = auto()
    EVALUATED_PASS = auto()


class Origin(Enum):
    """Who forms the products."""

    NUMPY = auto()  # in the precision of the vectors, if that is higher than A's
    FACTORS = auto()  # likewise, but the entries are rounded products of those factors
    SCALAPACK = auto()  # in the precision of A
    USER = auto()  # likewise, and they may disagree with the entries

    @property
    def follows_vectors(self) -> bool:
        """Whether a product has the precision of its vectors."""
        return self in (Origin.NUMPY, Origin.FACTORS)

    @property
    def is_from_entries(self) -> bool:
        """Whether a copy of the entries has the same products."""
        return self in (Origin.NUMPY, Origin.SCALAPACK)


class Transformable(Protocol):
    """What a Toeplitz or block Toeplitz matrix offers beyond products and entries."""

    @property
    def dft(self) -> Transform: ...

    @property
    def norm(self) -> float:
        """Frobenius."""

    def transformed(self, A: Access) -> Access:
        """F A F* for the unitary DFT, which has low rank even if A has not."""

    def balancing(self) -> Scaling | None:
        """A scaling that keeps the structure, if one is worth while."""

    def scaled(self, A: Access, scaling: Scaling) -> Access: ...


class Structure(Transformable, Protocol):
    """And what only a Toeplitz matrix offers."""

    diagonals: Diagonals

    def spectral_norm(self, shift: complex) -> float:
        """Of A + shift I, from below."""

    def exact_residual(self, x: Array, b: Array, shift: complex) -> Array:
        """b - (A + shift I) x, with about ten more digits than a product has. On one rank."""


@dataclass(frozen=True)
class Stored:
    """Some of the numbers that define a matrix, as a 2-D array."""

    values: Array
    # The global rows and columns of this rank's part. None if every rank has the whole array.
    index: tuple[Indices, Indices] | None = None


@dataclass(frozen=True)
class Access:
    """Immutable: a scaled matrix, or one with another product, is a new `Access`."""

    dtype: DType
    multiplier: Multiplier
    reader: Reader | None  # None if there are no entries
    workers: Workers
    symmetry: Symmetry | None = None  # as declared; None leaves it to be detected
    cost: Cost = Cost.PER_COLUMN
    products: Origin = Origin.NUMPY
    structure: Structure | None = None
    blocks: Transformable | None = None  # of a block Toeplitz matrix
    stencil: Stencil | None = None  # of a block or multilevel Toeplitz matrix
    cauchy: CauchyLike | BlockCauchyLike | None = None  # A itself, if it is a Fourier transform
    smooth: Smooth | None = None  # these two are of the user's matrix, whatever the scaling
    fast_product: Fast | None = None  # which then stands behind `multiplier`
    border: Border | None = None  # of a bordered matrix,
    interior: Access | None = None  # and what that surrounds
    array: Array | None = None  # A itself, if it is a dense array
    sparse: Any = None  # or a SciPy array in CSR form
    low_rank: LowRankFactors | None = None  # of a `LowRankUpdate`
    order: Indices | None = None  # of the unknowns, if one is known in which A compresses
    scaling: Scaling | None = None  # with any transform, it leads from the user's matrix to this
    stored: Callable[[], Sequence[Stored]] = tuple  # by which a checkpoint recognises A
    rebind: Any = None  # a picklable function that binds the user's matrix again

    def __reduce__(self) -> tuple[Any, ...]:
        return self.rebind, ()

    @property
    def rows(self) -> RowLayout:
        return self.multiplier.rows

    @property
    def n(self) -> int:
        return self.rows.n

    @property
    def team(self) -> Team:
        return self.rows.team

    @property
    def transformable(self) -> Transformable | None:
        return self.structure or self.blocks

    @property
    def transform(self) -> str | None:
        return None if self.cauchy is None else "fourier"

    @property
    def is_built_in_kernel(self) -> bool:
        """Then its smoothness and symmetry follow from its formula, not from the user's word."""
        return self.smooth is not None and self.smooth.is_trusted

    @property
    def takes_passes(self) -> bool:
        """Whether a product reads all of A, and so costs much however few its vectors are."""
        return self.cost not in (Cost.PER_COLUMN, Cost.PER_NONZERO)

    def block(self, I: Indices, J: Indices) -> Array:
        assert self.reader is not None
        return self.reader.block(I, J)

    def strip(self, I: Indices, transposed: bool = False) -> Array:
        """Collective: these rows of A or its transpose, in this rank's share of the columns."""
        assert self.reader is not None
        J = self.rows.index
        return self.reader.own_block(J, I).T if transposed else self.reader.own_block(I, J)

    def times(self, x: Array, adjoint: bool = False) -> Array:
        return product(self.multiplier, x, adjoint)
