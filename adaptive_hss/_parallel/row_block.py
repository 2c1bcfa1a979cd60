"""Users' vectors that are split by rows."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._types import Array, Communicator
from .rows import RowLayout, as_columns
from .team import Team


class RowBlock:
    """A vector or a tall matrix whose consecutive rows lie on the ranks in order.

    Parameters
    ----------
    local_array : array_like, 1-D or 2-D
        This rank's rows. Blocks may have any sizes, and may be empty.
    comm : mpi4py communicator
        Construction is collective.

    Attributes
    ----------
    local_array : ndarray
    global_shape : tuple of int
    rows : range
        The global numbers of this rank's rows.

    Examples
    --------
    >>> from mpi4py import MPI
    >>> import adaptive_hss as hss
    >>> comm = MPI.COMM_WORLD
    >>> b = hss.RowBlock([1.0, 2.0], comm)
    >>> b.rows == range(2 * comm.rank, 2 * comm.rank + 2)
    True
    """

    def __init__(self, local_array: Any, comm: Communicator) -> None:
        team = Team.of(comm)
        with team.agreement():
            self.local_array = arguments.numeric_array("local_array", local_array, [1, 2])
        shape = self.local_array.shape
        if len(team.distinct((shape[1:], self.dtype))) > 1:
            found = ", ".join(team.allgather(f"{self.dtype} {shape}"))
            raise ValueError(f"local_array differs in columns or type between ranks: {found}")
        self._inner = RowLayout(team, np.append(0, np.cumsum(team.joined(np.array(shape[:1])))))
        self.global_shape = (self._inner.n, *self.local_array.shape[1:])
        self.rows = range(self._inner.mine.start, self._inner.mine.stop)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.local_array.dtype

    def to_global_array(self) -> Array:
        """The whole array, on every rank.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> from mpi4py import MPI
        >>> import adaptive_hss as hss
        >>> hss.RowBlock([MPI.COMM_WORLD.rank + 5], MPI.COMM_WORLD).to_global_array()[:1]
        array([5])
        """
        return self._inner.gather(as_columns(self.local_array)).reshape(self.global_shape)
