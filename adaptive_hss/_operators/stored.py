"""Any matrix as an array in memory, which is multiplied whole. For one process."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import get_blas_funcs

from .._dense import Batch
from .._native.batch import count_flops
from .._native.thin_product import is_thin
from .._parallel.blas import THREADED_WORK, blas_threads
from .._parallel.rows import RowLayout
from .._parallel.team import ALONE
from .._parallel.threads import Workers
from .._types import Array, DType, Symmetry
from .access import Access, Cost
from .array_product import add_product
from .multiplier import Product
from .readers import LocalReader, array_reader
from .sketches import Sketch
from .tiles import TileMultiplier

PANEL_ENTRIES = 2**18  # that are evaluated at a time
PRODUCT_COLUMNS = 256  # of the identity at a time, for a product that is a GEMM
THREADED_ENTRIES = 5e5  # of the array, from which a product gains from threads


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
    workers = A.workers if is_threaded and array.size > PANEL_ENTRIES / 4 else Workers(1)
    least = PRODUCT_COLUMNS if A.reader is None else 32
    workers.map(fill, workers.spans(A.n, max(PANEL_ENTRIES // A.n, least)))
    return array


def stored_access(
    array: Array, dtype: DType, workers: Workers, symmetry: Symmetry | None = None
) -> Access:
    """For a contiguous array, in either order. `dtype` may be wider than its own."""
    wide, rows = array.astype(dtype, copy=False), RowLayout.even(ALONE, len(array))
    return Access(
        dtype,
        _WholeMultiplier(wide, rows, workers),
        array_reader(wide, ALONE, workers),
        workers,
        symmetry,
        Cost.COLUMN_MAJOR_PASS if wide.flags.f_contiguous else Cost.ROW_MAJOR_PASS,
        array=wide,
        rebind=partial(stored_access, array, dtype, workers, symmetry),
    )


class _WholeMultiplier:
    """It calls SciPy's BLAS, whose threads LAPACK uses too; NumPy's would compete with them."""

    panel = None

    def __init__(self, array: Array, rows: RowLayout, workers: Workers) -> None:
        self._array, self.rows, self._workers = array, rows, workers

    @property
    def _reading_workers(self) -> Workers:
        """For a product whose time is that of reading the array."""
        return self._workers if self._array.size > THREADED_ENTRIES else Workers(1)

    def run(self, products: Sequence[Product]) -> None:
        a = self._array
        if any(isinstance(product.vectors, Sketch) for product in products):
            workers = self._reading_workers
            TileMultiplier(self.rows, workers, lambda I, J: a[I, J], stored=True).run(products)
            return
        for product in products:
            x = np.asarray(product.vectors)
            if product.forward is not None:
                self._multiply(a, x, product.forward)
            if product.adjoint is not None:
                self._multiply(a.T, x.conj(), product.adjoint)
                np.conjugate(product.adjoint, out=product.adjoint)

    def _multiply(self, a: Array, x: Array, out: Array) -> None:
        if x.dtype != a.dtype or (x.shape[1] > 1 and is_thin(x)):
            out[...], workers = 0, self._reading_workers
            spans = workers.spans(len(a), len(a))
            workers.map(lambda span: add_product(out[span], a[span], x), spans)
            return
        count_flops((8 if x.dtype.kind == "c" else 2) * a.size * x.shape[1])
        if x.shape[1] == 1:
            gemv, is_flipped = get_blas_funcs("gemv", (a,)), not a.flags.f_contiguous
            with blas_threads(self._reading_workers.threads):
                out[:, 0] = gemv(1, a.T if is_flipped else a, x[:, 0], trans=is_flipped)
        else:
            gemm, is_flipped = get_blas_funcs("gemm", (a,)), not a.flags.f_contiguous
            is_large = a.size * x.shape[1] > THREADED_WORK
            with blas_threads(self._workers.threads if is_large else 1):
                out[...] = gemm(1, a.T if is_flipped else a, x, trans_a=is_flipped)
