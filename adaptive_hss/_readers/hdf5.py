"""HDF5 files, which include MATLAB's v7.3 files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .._extras import require
from .._storage.opening import open_for_reading
from .source import Source
from .stored import panels

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


@dataclass(frozen=True)
class Hdf5Array:
    path: Path
    name: str
    transpose: bool
    shape: tuple[int, ...]
    dtype: np.dtype

    def whole(self) -> np.ndarray:
        with open_for_reading(self.path) as file:
            array = _values(file[self.name][()])
        return array.T if self.transpose else array

    def part(self, span: slice, axis: int) -> np.ndarray:
        stored_axis = len(self.shape) - 1 - axis if self.transpose else axis
        with open_for_reading(self.path) as file:
            array = _values(file[self.name][:, span] if stored_axis else file[self.name][span])
        return array.T if self.transpose else array

    def entries(self, I: np.ndarray, J: np.ndarray) -> np.ndarray:
        rows, columns = (J, I) if self.transpose else (I, J)
        ascending, place = np.unique(columns, return_inverse=True)
        with open_for_reading(self.path) as file:
            dataset = file[self.name]
            block = _values(np.array([dataset[row, ascending] for row in rows]))[:, place]
        return block.T if self.transpose else block

    def fill(self, out: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        if self.transpose:
            out, rows, columns = out.T, columns, rows
        column_slabs = list(_hyperslabs(columns))
        with open_for_reading(self.path) as file:
            dataset = file[self.name]
            for panel in panels(len(rows), len(columns)):
                for local_rows, file_rows in _hyperslabs(rows[panel]):
                    for local_columns, file_columns in column_slabs:
                        block = _values(dataset[file_rows, file_columns])
                        out[panel][local_rows, local_columns] = block


def open_hdf5(source: Source) -> Any:
    """An `Hdf5Array`, or the sparse array of a MATLAB file."""
    with open_for_reading(source.path) as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if _is_array(name, item) else None)
        name = source.choose(names)
        item = file[name]
        if "MATLAB_sparse" in item.attrs:
            matrix = _matlab_sparse(item)
            return matrix.T if source.transpose else matrix
        # MATLAB and Octave store their columns as HDF5's rows.
        column_major = "MATLAB_class" in item.attrs or "OCTAVE_NEW_FORMAT" in item.parent.attrs
        transpose = source.transpose != column_major
        shape = item.shape[::-1] if transpose else item.shape
        dtype = _values(np.empty(0, item.dtype)).dtype
    return Hdf5Array(source.path, name, transpose, shape, dtype)


def _is_array(name: str, item: Any) -> bool:
    if name.startswith("#") or "MATLAB_sparse" in item.parent.attrs:
        return False  # MATLAB's own bookkeeping
    if "MATLAB_sparse" in item.attrs:
        return True
    if "MATLAB_empty" in item.attrs or item.attrs.get("MATLAB_class") in (b"char", "char"):
        return False
    if getattr(item, "shape", None) is None:
        return False
    return item.dtype.kind in "biufc" or item.dtype.names in _COMPLEX_FIELDS


def _values(array: np.ndarray) -> np.ndarray:
    """Join the two fields in which HDF5 keeps a complex number."""
    if array.dtype.names is None:
        return np.asarray(array)
    real, imaginary = array.dtype.names
    return array[real] + 1j * array[imaginary]


def _matlab_sparse(group: Any) -> Any:
    pointers = group["jc"][()].astype(np.int64)
    shape = int(group.attrs["MATLAB_sparse"]), len(pointers) - 1
    if "data" not in group:
        return scipy.sparse.csc_array(shape)
    parts = _values(group["data"][()]), group["ir"][()].astype(np.int64), pointers
    return scipy.sparse.csc_array(parts, shape=shape)


def _hyperslabs(indices: np.ndarray) -> Iterator[tuple[slice, Any]]:
    """Cover block-cyclic indices by at most three selections: first, whole and last blocks."""
    if len(indices) == 0:
        return
    starts = np.r_[0, np.flatnonzero(np.diff(indices) != 1) + 1]
    edges = [*starts.tolist(), len(indices)]
    for first, stop in sorted({(edges[0], edges[1]), (edges[-2], edges[-1])}):
        yield slice(first, stop), slice(int(indices[first]), int(indices[stop - 1]) + 1)
    if len(starts) > 2:
        start, following = int(indices[edges[1]]), int(indices[edges[2]])
        blocks = require("h5py", "hdf5").MultiBlockSlice(
            start, stride=following - start, count=len(starts) - 2, block=edges[2] - edges[1]
        )
        yield slice(edges[1], edges[-2]), blocks
