"""A preconditioner in single precision, for a system in double."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._dense import Blocks
from ..._operators.access import Access
from ..._operators.multiplier import Multiplier, Product
from ..._operators.readers import Reader, Request
from ..._parallel.rows import RowLayout
from ..._types import Array, DType, Indices, Map

LARGEST = 1e30  # rows that reach it are of another scale than the rest, and will be equilibrated


def single(dtype: DType) -> DType:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def narrowed(A: Access) -> Access:
    """A, with its samples and entries rounded to single precision."""
    assert A.reader is not None
    dtype = single(A.dtype)
    multiplier = _NarrowedMultiplier(A.multiplier, A.dtype)
    reader = _NarrowedReader(A.reader, dtype)
    return replace(A, dtype=dtype, multiplier=multiplier, reader=reader, array=None, rebind=None)


@dataclass(frozen=True)
class InSingle:
    """A map that works in single precision, on vectors of any size."""

    inner: Map
    rows: RowLayout

    def __call__(self, x: Array, adjoint: bool) -> Array:
        norms = self.rows.norms(x).clip(1e-300)
        units = np.divide(x, norms, out=np.empty_like(x, single(x.dtype)), casting="same_kind")
        return np.multiply(self.inner(units, adjoint), norms, dtype=x.dtype, order="F")


class _NarrowedMultiplier:
    def __init__(self, inner: Multiplier, wide: DType) -> None:
        self.inner, self.wide, self.rows, self.panel = inner, wide, inner.rows, inner.panel

    def run(self, products: Sequence[Product]) -> None:
        def widened(out: Array | None) -> Array | None:
            return None if out is None else np.empty_like(out, self.wide)

        wide = [Product(p.vectors, widened(p.forward), widened(p.adjoint)) for p in products]
        self.inner.run(wide)
        for product, result in zip(products, wide, strict=True):
            for out, values in zip(product.outputs, result.outputs, strict=True):
                parts = values.T.view(values.real.dtype)
                parts.clip(-LARGEST, LARGEST, out=parts)
                out[...] = values


@dataclass(frozen=True)
class _NarrowedReader:
    inner: Reader
    dtype: DType

    def block(self, I: Indices, J: Indices) -> Array:
        """Only pilots and checks ask, and they gain from the digits."""
        return self.inner.block(I, J)

    def own_block(self, I: Indices, J: Indices) -> Array:
        return self.inner.own_block(I, J)

    def read(self, requests: Sequence[Request]) -> list[Blocks]:
        return [blocks.astype(self.dtype) for blocks in self.inner.read(requests)]

    def finish_sweep(self) -> None:
        self.inner.finish_sweep()
