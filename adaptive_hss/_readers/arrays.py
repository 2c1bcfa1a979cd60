"""Read a file as a matrix, as vectors or as points, with the checks that each needs."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from .._parallel.memory import require_memory
from .._parallel.team import ALONE
from .formats import blamed_on, open_array
from .source import InputError, Source
from .stored import StoredArray, panels


def working_dtype(stored: np.dtype, wanted: DTypeLike | None, name: object) -> np.dtype:
    """The LAPACK dtype in which to hold data that were stored as `stored`."""
    if stored.kind not in "biufc":
        raise InputError(f"{name}: holds {stored} data, not numbers")
    if wanted is not None:
        if stored.kind == "c" and np.dtype(wanted).kind != "c":
            raise InputError(f"{name}: is complex, but {np.dtype(wanted)} is needed")
        return np.dtype(wanted)
    if stored.kind == "c":
        return np.dtype(np.complex64 if stored.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if stored.kind == "f" and stored.itemsize <= 4 else np.float64)


def first_not_finite(array: np.ndarray) -> tuple[int, ...] | None:
    """The index of a NaN or an infinity. Works in panels, as the array may exceed memory."""
    if array.ndim == 2 and array.flags.f_contiguous and not array.flags.c_contiguous:
        index = first_not_finite(array.T)
        return index and index[::-1]
    for panel in panels(len(array), array[:1].size):
        finite = np.isfinite(array[panel])
        if not finite.all():
            row, *rest = np.argwhere(~finite)[0].tolist()
            return (panel.start + row, *rest)
    return None


def not_finite_error(name: object, index: tuple[int, ...], value: np.generic) -> InputError:
    what = "NaN" if np.isnan(value) else f"infinite in {value.dtype}"
    return InputError(f"{name}: entry {list(index)} (counted from 0) is {what}")


def checked(array: Any, name: object, dtype: DTypeLike | None = None) -> Any:
    """A dense or sparse `array` in a LAPACK dtype, with finite entries. Copied only if it must."""
    dtype = working_dtype(array.dtype, dtype, name)
    if 0 in array.shape:
        raise InputError(f"{name}: is empty, with shape {array.shape}")
    with np.errstate(over="ignore"):
        array = array.astype(dtype, copy=False)
    if scipy.sparse.issparse(array):
        _require_room(name, array.shape, 16 * array.shape[0])  # for the row pointers
        entries = array.tocoo()
        if index := first_not_finite(entries.data):
            position = tuple(int(axis[index]) for axis in entries.coords)
            raise not_finite_error(name, position, entries.data[index])
        return scipy.sparse.csr_array(array)
    array = np.atleast_1d(array)
    if index := first_not_finite(array):
        raise not_finite_error(name, index, array[index])
    return array


def require_square(shape: tuple[int, ...], name: object) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(f"{name}: the matrix must be square, but its shape is {shape}")


def open_matrix(source: Source) -> Any:
    """A square matrix as `open_array` gives it: the entries may be yet to be read."""
    matrix = open_array(source)
    require_square(matrix.shape, source.path)
    return matrix


def load(source: Source, opened: Any, dtype: DTypeLike | None = None) -> Any:
    """Read and check all of an opened array. A .npy file stays memory-mapped if it can."""
    with blamed_on(source):
        if hasattr(opened, "check_format"):
            opened.check_format(full_check=True)  # bad indices would crash compiled code
        array = opened.whole() if isinstance(opened, StoredArray) else opened
        return checked(array, source.path, dtype)


def load_dense(source: Source, opened: Any, dtype: DTypeLike | None = None) -> np.ndarray:
    if not isinstance(opened, np.ndarray):  # a small file may declare any shape
        _require_room(source.path, opened.shape, math.prod(opened.shape) * opened.dtype.itemsize)
    array = load(source, opened, dtype)
    return array.toarray() if scipy.sparse.issparse(array) else array


def read_array(source: Source, dtype: DTypeLike | None = None) -> np.ndarray:
    """The content of a file as an ndarray in memory."""
    return np.array(load_dense(source, open_array(source), dtype))


def _require_room(name: object, shape: tuple[int, ...], nbytes: int) -> None:
    require_memory(ALONE, nbytes, f"{name}, of shape {shape},", "Check that the shape is meant")


def as_vector(array: np.ndarray, name: object) -> np.ndarray:
    """A vector that was saved as a row or as a column."""
    if array.ndim > 2 or array.size != max(array.shape):
        raise InputError(f"{name}: must be one row or one column, but its shape is {array.shape}")
    return array.ravel()


def as_vectors(array: np.ndarray, n: int, name: object) -> np.ndarray:
    """One vector of length `n`, or several as columns."""
    if array.shape in ((n,), (n, 1), (1, n)):
        return array.ravel()
    return _with_rows(array, n, name)


def as_points(array: np.ndarray, n: int | None, name: object) -> np.ndarray:
    """Real coordinates, a point to a row. A single row or column is points on a line."""
    if array.dtype.kind == "c":
        raise InputError(f"{name}: coordinates must be real, but these are complex")
    if array.ndim == 1 or (array.ndim == 2 and len(array) == 1 and n != 1):
        array = array.reshape(-1, 1)
    if n is None and array.ndim == 2 and len(array) <= 3 < array.shape[1]:
        n = array.shape[1]  # 3 x n is surely n points in space, not 3 in n dimensions
    return _with_rows(array, len(array) if n is None else n, name)


def _with_rows(array: np.ndarray, n: int, name: object) -> np.ndarray:
    if array.ndim != 2 or len(array) != n:
        hint = "; set `transpose: true`" if array.shape[1:] == (n,) else ""
        raise InputError(f"{name}: must have {n} rows, but its shape is {array.shape}{hint}")
    return array
