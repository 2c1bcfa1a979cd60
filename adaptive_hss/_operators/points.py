"""The coordinates by which unknowns are clustered."""

import zlib
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._parallel.team import Team
from .._types import Array


def as_points(value: Any, n: int) -> Array:
    axes = arguments.coordinates("points", value)
    points, is_time = np.empty((len(axes[0]), len(axes))), [a.dtype.kind in "mM" for a in axes]
    if len(points) != n:
        raise ValueError(
            f"points has shape {points.shape}, but needs a row for each of {n} unknowns"
        )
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
    differ = team.size > 1 and len(team.distinct(zlib.crc32(points.tobytes()))) > 1
    return team.broadcast(points) if differ else points
