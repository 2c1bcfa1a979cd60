"""The checkpoint as users see it."""

from __future__ import annotations

import os
from functools import partial

from .._compression import resumption
from .._extras import require
from .._storage.matrix_file import as_path
from .folder import Folder
from .journal import Journal


class Checkpoint(resumption.Checkpoint):
    """A folder in which a compression keeps its work, for the next job to go on from.

    Pass it as ``checkpoint=`` to `compress`, `Solver` or `solve`. The same call in a later job,
    on any number of ranks, reads the samples or the finished H instead of computing them. It
    raises `ValueError` if the folder is from another matrix or other settings.

    During a compression in the main thread, SIGUSR1 or SIGTERM on any rank makes all ranks
    finish their current product with A, write, and raise ``SystemExit(75)``.

    Parameters
    ----------
    path : str or path
        A folder that all ranks see. It is made if need be.
    interval : float
        Seconds of work after which new samples are written. A finished H is always written.

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> A, checkpoint = hss.Toeplitz(0.5 ** np.arange(300)), hss.Checkpoint("work")
    >>> first = hss.compress(A, checkpoint=checkpoint)
    >>> again = hss.compress(A, checkpoint=checkpoint)  # reads the folder
    >>> np.array_equal(again.to_dense(), first.to_dense())
    True
    """

    def __init__(self, path: str | os.PathLike[str], interval: float = 120.0) -> None:
        if isinstance(interval, bool) or not hasattr(interval, "__float__"):
            raise TypeError(f"interval must be a number of seconds, not {interval!r}")
        if not interval >= 0:
            raise ValueError(f"interval must be 0 or more seconds, not {interval}")
        require("h5py", "hdf5")
        self.path, self.interval = as_path(path).absolute(), float(interval)

    def __repr__(self) -> str:
        return f"Checkpoint({str(self.path)!r}, interval={self.interval})"

    def clear(self) -> None:
        """Delete the checkpoint's files, and the folder if it holds nothing else.

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> checkpoint = hss.Checkpoint("scratch")
        >>> H = hss.compress(np.eye(100), checkpoint=checkpoint)
        >>> checkpoint.clear()
        >>> checkpoint.path.exists()
        False
        """
        Folder(self.path).clear()

    @property
    def _inner(self) -> resumption.Opener:
        return partial(Journal, Folder(self.path), self.interval)
