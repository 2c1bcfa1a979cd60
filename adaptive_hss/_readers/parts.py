"""Read one rank's part of a dense matrix, or of vectors."""

import math
from typing import Any

import numpy as np

from .._parallel.rows import RowLayout, as_columns
from .arrays import as_vectors, first_not_finite, load_dense, not_finite_error, working_dtype
from .formats import blamed_on, open_array
from .source import Source
from .stored import StoredArray, panels


def read_local_part(source: Source, opened: Any, matrix: Any) -> None:
    """Fill the local array of the DistributedMatrix `matrix`, without communication.

    Of a .npy or HDF5 file only that part is read; other formats are in memory already.
    """
    local, rows, columns = matrix.local_array, matrix.row_indices(), matrix.col_indices()
    with blamed_on(source), np.errstate(over="ignore"):
        if isinstance(opened, np.ndarray):
            local[...] = opened[np.ix_(rows, columns)]
        else:
            opened.fill(local, rows, columns)
    if index := first_not_finite(local):
        position = int(rows[index[0]]), int(columns[index[1]])
        raise not_finite_error(source.path, position, local[index])


def read_own_rows(
    source: Source, rows: RowLayout, name: object, keep: bool = True
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Collective: this rank's rows of one vector or several, and the shape in the file.

    Of a .npy or HDF5 file only those are read, and without `keep` they are only checked. Rank 0
    reads any other format for all.
    """
    team, whole = rows.team, None
    found: Any = None
    with team.agreement():
        if team.rank == 0 and isinstance(opened := open_array(source), StoredArray):
            found = opened, opened.shape, working_dtype(opened.dtype, None, source.path)
        elif team.rank == 0:
            whole = load_dense(source, opened)
            found = None, whole.shape, whole.dtype
    stored, shape, dtype = team.broadcast(found)
    columns = as_vectors(np.broadcast_to(0, shape), rows.n, name).shape[1:]
    if 0 in columns:
        raise source.error(f"is empty, with shape {shape}")
    if stored is None:
        given = np.empty((0, *columns), dtype) if whole is None else as_vectors(whole, rows.n, name)
        own = RowLayout.on_first(team, rows.n).moved(as_columns(given), rows)
        return own.reshape(-1, *columns), shape
    local_shape, axis = (rows.count, *columns), int(shape[0] != rows.n)  # a vector may be a row
    own = np.empty(local_shape, dtype) if keep else np.broadcast_to(dtype.type(0), local_shape)
    with team.agreement(), blamed_on(source), np.errstate(over="ignore"):
        for panel in panels(rows.count, math.prod(columns)):
            span = range(rows.n)[rows.mine][panel]
            part = np.asarray(stored.part(slice(span.start, span.stop), axis), dtype)
            if index := first_not_finite(part):
                position = tuple(i + span.start * (k == axis) for k, i in enumerate(index))
                raise not_finite_error(source.path, position, part[index])
            if keep:
                own[panel] = part.reshape(-1, *columns)
    return own, shape
