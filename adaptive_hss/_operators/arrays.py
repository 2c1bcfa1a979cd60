"""Dense, memory-mapped and sparse arrays, of which every rank has the whole."""

from typing import Any

import numpy as np
import scipy.sparse

from .. import _arguments as arguments
from .._native.batch import count_flops
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, Indices
from .access import Access, Cost, Stored
from .panels import column_multiplier
from .readers import LocalReader, array_reader
from .tiles import TileMultiplier

SEPARATE_COLUMNS = 4  # up to so many, SciPy multiplies vectors faster one by one than as a block


def dense_access(A: Any, team: Team, workers: Workers) -> Access:
    if callable(A):
        raise TypeError(
            f"A is a {type(A).__name__}, whose size and type are unknown: wrap it in a SciPy "
            "LinearOperator, or in hss.MatrixFree(n, dtype, matmat=..., rmatmat=...)"
        )
    if hasattr(A, "slogdet"):
        raise TypeError("A is a factorization; pass its `inverse`, or the matrix itself")
    array = arguments.numeric_array("A", A, [2])
    rows = RowLayout.even(team, arguments.square_size("A", array.shape))
    dtype = arguments.working_dtype("A", array.dtype)

    def stored() -> list[Stored]:
        return [Stored(array)]

    usable = array.dtype == dtype and not any(step % array.itemsize for step in array.strides)
    if usable and array.flags.aligned:
        contiguous = array.itemsize in array.strides and min(array.strides) > 0

        def view(I: slice, J: slice) -> Array:
            return array[I, J] if contiguous else np.asfortranarray(array[I, J])

        multiplier = TileMultiplier(rows, workers, view, stored=contiguous)
        order = (
            Cost.ROW_MAJOR_PASS if array.strides[1] == array.itemsize else Cost.COLUMN_MAJOR_PASS
        )
        reader = array_reader(array, team, workers)
        cost = order if contiguous else Cost.EVALUATED_PASS
        return Access(dtype, multiplier, reader, workers, cost=cost, array=array, stored=stored)
    # Other types are converted piece by piece, so that a large file is never copied whole.
    multiplier = TileMultiplier(rows, workers, lambda I, J: array[I, J].astype(dtype), stored=False)
    converted = LocalReader(lambda I, J: array[np.ix_(I, J)].astype(dtype), dtype, team, workers)
    cost = Cost.EVALUATED_PASS
    return Access(dtype, multiplier, converted, workers, cost=cost, array=array, stored=stored)


def sparse_access(A: Any, team: Team, workers: Workers) -> Access:
    rows = RowLayout.even(team, arguments.square_size("A", A.shape))
    dtype = arguments.working_dtype("A", A.dtype)
    matrix = scipy.sparse.csr_array(A, dtype=dtype, copy=True)
    matrix.sum_duplicates()
    arguments.finite("A", matrix.data)

    def apply(x: Array, y: Array | None, z: Array | None) -> None:
        if y is not None and x.shape[1] <= SEPARATE_COLUMNS:
            for j in range(x.shape[1]):
                y[:, j] = matrix @ x[:, j]
        elif y is not None:
            y[...] = matrix @ x
        if z is not None:
            z[...] = (matrix.T @ x.conj()).conj()
        count_flops(2.0 * matrix.nnz * x.shape[1] * ((y is not None) + (z is not None)))

    def entries(I: Indices, J: Indices) -> Array:
        # SciPy's column indexing costs O(n) a call, which would make compression quadratic.
        starts, counts = matrix.indptr[I], matrix.indptr[I + 1] - matrix.indptr[I]
        row = np.repeat(np.arange(len(I)), counts)
        stored = np.arange(len(row)) + (starts - np.cumsum(counts) + counts)[row]
        distinct, repeats = np.unique(J, return_inverse=True)
        column = np.searchsorted(distinct, matrix.indices[stored]).clip(max=len(distinct) - 1)
        found = distinct[column] == matrix.indices[stored]
        block = np.zeros((len(I), len(distinct)), dtype)
        block[row[found], column[found]] = matrix.data[stored[found]]
        return block[:, repeats]

    def csr() -> list[Stored]:
        return [Stored(a[:, None]) for a in (matrix.data, matrix.indices, matrix.indptr)]

    reader = LocalReader(entries, dtype, team, workers)
    return Access(
        dtype, column_multiplier(rows, workers, apply), reader, workers, sparse=matrix, stored=csr
    )
