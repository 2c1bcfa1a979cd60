"""Maps on the tree's rows, as seen from another layout or another basis."""

from dataclasses import dataclass

import numpy as np

from .._operators.fourier import FourierBasis
from .._parallel.rows import RowLayout
from .._parallel.vectors import apply_promoted
from .._types import Array, DType, Map


class Moved:
    """A map of type `dtype` on the rows `own`, for vectors of any type on the rows `given`."""

    def __init__(self, inner: Map, dtype: DType, own: RowLayout, given: RowLayout) -> None:
        self._inner, self._dtype, self._exchange = inner, dtype, own.exchange_from(given)

    def __call__(self, x: Array, adjoint: bool) -> Array:
        x = self._exchange.forward(x)
        y = apply_promoted(lambda X: self._inner(X, adjoint), self._dtype, x, "b")
        return self._exchange.backward(y)


@dataclass(frozen=True)
class Rotated:
    """Q* inner Q, for the unitary DFT Q.

    A real x means that this matrix is real up to its error, so the imaginary part is dropped.
    """

    inner: Map
    Q: FourierBasis

    def __call__(self, x: Array, adjoint: bool) -> Array:
        y = self.Q.backward(self.inner(self.Q.forward(x), adjoint))
        return np.asfortranarray(y if x.dtype.kind == "c" else y.real)
