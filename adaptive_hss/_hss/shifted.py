"""The matrix that a factorization is given: generators, and a diagonal to add to them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from .._dense import Batch
from .._group import Group
from .._operators.scaling import Scaling
from .._parallel.memory import require_memory
from .._types import Array, DType
from .generators import Generators

Shift = complex | Array  # one number, or one for each of a rank's rows


class _Factorization(Protocol):
    def __init__(self, generators: Generators, shift: Shift, dtype: DType) -> None: ...
    @staticmethod
    def bytes_needed(generators: Generators) -> float: ...


Kind = TypeVar("Kind", bound=_Factorization)


@dataclass(frozen=True)
class Shifted:
    """diag(r) (A + diag(shift)) diag(c), where the generators stand for diag(r) A diag(c)."""

    generators: Generators
    scaling: Scaling | None  # it and a vector `shift` are in the tree's row layout
    shift: Shift
    norm: float  # Frobenius, of what the generators stand for
    error: float  # the 2-norm of their error

    @property
    def scaled_shift(self) -> Shift:
        scaling = self.scaling
        if scaling is None or (np.isscalar(self.shift) and not self.shift):
            return self.shift
        if self.generators.mapping.is_translation_invariant and not scaling.keeps_symmetry:
            return self.shift  # the scaling that keeps a matrix Toeplitz has r[i] c[i] = 1
        return self.shift * scaling.rows * scaling.columns

    def factored(self, kind: type[Kind], margin: float = 0.0) -> Kind:
        """Collective. `margin` is added to the diagonal after the scaling."""
        generators, shift = self.generators, self.scaled_shift + margin
        dtype = shifted_type(generators.dtype, shift)
        if isinstance(shift, np.ndarray):
            generators = generators.per_node()
            shift = shift.astype(dtype)
        widening = dtype.itemsize / generators.dtype.itemsize
        needed = widening * kind.bytes_needed(generators)
        require_memory(generators.mapping.team, needed, "the factorization")
        return kind(generators, shift, dtype)


def shifted_type(dtype: DType, shift: Shift) -> DType:
    """A shift never widens the precision."""
    return np.result_type(dtype, 1j if np.iscomplexobj(shift) else 1.0)


def add_shift(D: Any, leaves: Group, shift: Shift, order: Batch | None = None) -> None:
    """A vector has this rank's rows and the type of D, whose rows may be in another `order`."""
    if isinstance(shift, np.ndarray):
        column = leaves.rows_of(shift[:, None])
        D.add_column_to_diagonal(column if order is None else column.take_rows(order))
    else:
        D.add_to_diagonal(shift)
