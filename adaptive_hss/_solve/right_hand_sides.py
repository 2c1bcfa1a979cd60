"""The user's b, on the rows of A and well inside the floating-point range."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .. import _arguments as arguments
from .._operators.access import Access
from .._parallel.rows import column_peaks
from .._parallel.team import Team
from .._parallel.vectors import Vectors, accept
from .._types import Array
from .._warnings import warn

HEADROOM = 40  # bits at both ends of the range: above for norms and |A| |x|, below for residuals


def right_hand_sides(b: Any, A: Access) -> Vectors:
    """Collective: this rank's rows, in the type that holds both A and b.

    Columns near an end of the range are scaled by a power of two. A second call changes nothing.
    """
    if isinstance(b, Vectors):
        return b
    vectors = accept("b", b, A.rows)
    dtype = arguments.working_dtype("b", A.dtype, vectors.local.dtype)
    with A.team.agreement():
        local = np.asfortranarray(vectors.local, dtype)
    peaks, limits = arguments.finite("b", A.team.max(column_peaks(local))), np.finfo(dtype)
    exponents = np.frexp(peaks)[1]
    excess = exponents - exponents.clip(limits.minexp + HEADROOM, limits.maxexp - HEADROOM)
    if not excess.any():
        return Vectors(local, vectors.restore)
    scales = np.exp2(excess).astype(peaks.dtype)
    return Vectors(local * (1 / scales), lambda x: vectors.restore(_scaled_back(x, scales, A.team)))


def _scaled_back(x: Array, scales: Array, team: Team) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        x = x * scales
    peaks = team.max(column_peaks(x))[scales != 1]
    outside = f"x lies outside the range of {x.dtype}"
    if np.isinf(peaks).any():
        raise np.linalg.LinAlgError(f"the solution overflowed: {outside}. Scale b")
    if (peaks < np.finfo(x.dtype).tiny).any():
        lost = "and has lost digits that its residual and error estimate do not show"
        warn(f"the solution underflowed: {outside}, {lost}. Scale b", LinAlgWarning)
    return x
