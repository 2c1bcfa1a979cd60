"""Read one rank's part of a dense matrix, or of vectors."""

from typing import Any

import numpy as np
import scipy.sparse

from .._parallel.rows import RowLayout, as_columns
from .arrays import as_vectors, first_not_finite, load, not_finite_error, working_dtype
from .formats import blamed_on, open_array
from .source import Source
from .stored import StoredArray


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
    source: Source, rows: RowLayout, name: object
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Collective: this rank's rows of one vector or several, and the shape in the file.

    Of a .npy or HDF5 file only those are read. Rank 0 reads any other format for all.
    """
    team, found, whole = rows.team, None, None
    with team.agreement():
        if team.rank == 0:
            if not isinstance(opened := open_array(source), StoredArray):
                array = load(source, opened)
                whole = array.toarray() if scipy.sparse.issparse(array) else array
            dtype = working_dtype(opened.dtype, None, source.path)
            found = (
                (opened if whole is None else None),
                (opened if whole is None else whole).shape,
                dtype,
            )
    stored, shape, dtype = team.broadcast(found)
    local_shape = (rows.count, *as_vectors(np.broadcast_to(0, shape), rows.n, name).shape[1:])
    if stored is None:
        columns = (
            np.empty((0, *local_shape[1:]), dtype)
            if whole is None
            else as_vectors(whole, rows.n, name)
        )
        exchange = rows.exchange_from(RowLayout.on_first(team, rows.n))
        return exchange.forward(as_columns(columns)).reshape(local_shape), shape
    axis = int(shape[0] != rows.n)  # one vector may have been saved as a row
    with team.agreement(), blamed_on(source), np.errstate(over="ignore"):
        part = np.array(stored.part(rows.mine, axis), dtype)
        if index := first_not_finite(part):
            position = tuple(i + rows.mine.start * (k == axis) for k, i in enumerate(index))
            raise not_finite_error(source.path, position, part[index])
    return part.reshape(local_shape), shape
