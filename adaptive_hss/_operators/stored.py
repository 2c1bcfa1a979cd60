"""Any matrix as a column-major array of our own, which BLAS multiplies whole. For one process."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import get_blas_funcs

from .._dense import Batch
from .._native.batch import count_flops
from .._parallel.blas import blas_threads
from .._parallel.rows import RowLayout
from .._parallel.team import ALONE
from .._parallel.threads import Workers
from .._types import Array, DType
from .access import Access, Cost
from .multiplier import Product
from .readers import LocalReader, StridedReader
from .sketches import Sketch

PANEL_ENTRIES = 2**18  # that are evaluated at a time
THREADED_ENTRIES = 2e5  # of the array, from which a product gains from threads


def stored(A: Access) -> Array:
    """A copy: of its array, from its entries, or from its products with the identity."""
    if A.array is not None:
        if A.array.flags.f_contiguous:
            return np.array(A.array, A.dtype, order="F")
        return Batch.of([A.array.T], A.dtype).T.copy()[0]  # faster than NumPy's transposition
    array, index = np.empty((A.n, A.n), A.dtype, order="F"), np.arange(A.n)

    def fill(span: slice) -> None:
        if A.reader is None:
            array[:, span] = A.times(np.asfortranarray(index[:, None] == index[span], A.dtype))
        else:
            array[:, span] = A.reader.own_block(index, index[span])

    is_threaded = isinstance(A.reader, LocalReader) and A.reader.thread_safe
    workers = A.workers if is_threaded else Workers(1)
    workers.map(fill, workers.spans(A.n, max(PANEL_ENTRIES // A.n, 32)))
    return array


def stored_access(array: Array, dtype: DType, workers: Workers) -> Access:
    """`dtype` may be wider than that of the array."""
    wide, rows = array.astype(dtype, copy=False), RowLayout.even(ALONE, len(array))
    return Access(
        dtype,
        _WholeMultiplier(wide, rows, workers),
        StridedReader(wide, ALONE, workers),
        workers,
        cost=Cost.COLUMN_MAJOR_PASS,
        array=wide,
        rebind=partial(stored_access, array, dtype, workers),
    )


class _WholeMultiplier:
    """It calls SciPy's BLAS, whose threads LAPACK uses too; NumPy's would compete with them."""

    panel = None

    def __init__(self, array: Array, rows: RowLayout, workers: Workers) -> None:
        self._array, self.rows, self._workers = array, rows, workers
        self._gemm, self._gemv = get_blas_funcs(("gemm", "gemv"), (array,))

    def run(self, products: Sequence[Product]) -> None:
        a, workers = self._array, self._workers
        with blas_threads(workers.threads if a.size > THREADED_ENTRIES else 1):
            for product in products:
                x = product.vectors
                x = x.draw(self.rows.index, a.dtype, workers) if isinstance(x, Sketch) else x
                for out, trans in ((product.forward, 0), (product.adjoint, 2)):
                    if out is not None:
                        out[...] = self._times(x, trans)

    def _times(self, x: Array, trans: int) -> Array:
        a = self._array
        count_flops((8 if x.dtype.kind == "c" else 2) * a.size * x.shape[1])
        if x.dtype != a.dtype:  # vectors in a higher precision
            return (a.T @ x.conj()).conj() if trans else a @ x
        if x.shape[1] == 1:  # gemm would first pack all of the array
            return self._gemv(1, a, x[:, 0], trans=trans)[:, None]
        return self._gemm(1, a, x, trans_a=trans)
