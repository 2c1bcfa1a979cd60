"""The package's warnings, and a way to raise them at the caller's line."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
REORDER = "If the unknowns have coordinates, pass points= so that neighbours are ordered together"


class AccuracyWarning(RuntimeWarning):
    """A tolerance or a residual was missed. The message gives the figure that was reached.

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> import warnings
    >>> A = np.random.default_rng(0).random((200, 200))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     H = hss.compress(A, max_rank=5)
    >>> H.converged, caught[-1].category is hss.AccuracyWarning
    (False, True)
    """


class CompressionWarning(RuntimeWarning):
    """The off-diagonal blocks have nearly full rank, so HSS saves no time or memory.

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> import warnings
    >>> A = np.random.default_rng(0).random((600, 600))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     H = hss.compress(A)
    >>> H.converged, caught[0].category is hss.CompressionWarning
    (True, True)
    """


def warn(message: str, category: type[Warning]) -> None:
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
