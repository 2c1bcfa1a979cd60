"""The coordinates by which unknowns are clustered."""

import zlib
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._parallel.team import Team
from .._types import Array


def as_points(value: Any, n: int) -> Array:
    """Doubles with a row for each point, in C order. Such an array is not copied."""
    axes = arguments.coordinates("points", value)
    if (shape := (len(axes[0]), len(axes)))[0] != n:
        raise ValueError(f"points has shape {shape}, but needs a row for each of {n} unknowns")
    if type(value) is np.ndarray and value.dtype == float and value.flags.c_contiguous:
        return arguments.finite("points", value.reshape(shape))
    points, is_time = np.empty(shape), [axis.dtype.kind in "mM" for axis in axes]
    for column, axis, timed in zip(points.T, axes, is_time, strict=True):
        column[:] = arguments.ticks(axis) if timed else arguments.finite("points", axis)
    if any(is_time):
        # No unit relates a time to other axes, so it counts as long as the longest of them.
        extents = np.ptp(points, axis=0)
        longest = extents[np.logical_not(is_time)].max(initial=0) or 1
        points *= np.where(is_time, longest / np.where(extents > 0, extents, 1), 1)
    return points


def same_on_all_ranks(points: Array, team: Team) -> Array:
    """Roundoff in a rank's own copy can break a tie, and so give that rank another order."""
    differ = team.size > 1 and len(team.distinct(zlib.crc32(np.ascontiguousarray(points).data))) > 1
    return team.broadcast(points) if differ else points
