"""A kernel's points and length scales as plain numbers, each axis in one unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import coordinates, plain, ticks
from ._arguments import finite_array, positive

Length = ArrayLike | timedelta | Sequence[float | timedelta | np.timedelta64]

_CALENDAR = ("Y", "M")  # units that have no fixed length


class Axes:
    """Turns points into floats. Dates count from the earliest of the first points, in their unit.

    Attributes
    ----------
    cloud : ndarray, shape (n, dim)
        The first points.
    lengths : ndarray, shape (dim,)
        A length for each axis, in the same units. `name` is the argument that gave it.
    """

    def __init__(self, points: ArrayLike, length: Length | None, name: str = "") -> None:
        axes = coordinates("points", points)
        self._labels, self.lengths = _labels(points), np.ones(len(axes))
        if length is not None:
            given = _one_for_each(length, len(axes), name)
            pairs = [_in_one_unit(*pair, name) for pair in zip(axes, given, strict=True)]
            axes, self.lengths = [axis for axis, _ in pairs], np.array([size for _, size in pairs])
            if self.lengths.min() <= 0:
                raise _refusal(length, len(axes), name)
        self._origins = [a.min() if a.dtype.kind == "M" else np.zeros((), a.dtype) for a in axes]
        self.cloud = np.column_stack(
            [ticks(a) if a.dtype.kind in "mM" else finite_array(a, "points") for a in axes]
        )

    def cloud_of(self, points: ArrayLike, name: str) -> np.ndarray:
        """Further points, in the units of the first."""
        axes, labels, dim = coordinates(name, points), _labels(points), len(self._origins)
        if len(axes) != dim:
            raise ValueError(
                f"{name} must have shape (m, {dim}), like the points, not {np.shape(points)}"
            )
        if labels and len(set(labels)) == dim and set(labels) == set(self._labels):
            axes = [axes[labels.index(label)] for label in self._labels]
        return np.column_stack(
            [_since(*pair, name) for pair in zip(self._origins, axes, strict=True)]
        )


@dataclass(frozen=True)
class Placement:
    """From users' points to those that a kernel is evaluated on, and their inverse length scales.

    A periodic axis is wound on a circle, where the Gaussian of the chord is the periodic kernel.
    So points that are a period apart are neighbours for the fast product too.
    """

    axes: Axes
    lengths: np.ndarray
    is_periodic: bool = False

    @classmethod
    def periodic(cls, points: ArrayLike, length_scale: Length, period: Length) -> Placement:
        axes = Axes(points, period, "period")
        lengths = _one_for_each(length_scale, len(axes.lengths), "length_scale")
        if any(length.dtype.kind == "m" for length in lengths):
            raise TypeError(
                "the length_scale of a periodic kernel is a pure number, not a duration"
            )
        return cls(axes, np.tile([positive(x.item(), "length_scale") for x in lengths], 2), True)

    @property
    def scale(self) -> np.ndarray:
        return 1 / self.lengths

    def __call__(self, new_points: ArrayLike) -> np.ndarray:
        return self.wound(self.axes.cloud_of(new_points, "new_points"))

    def wound(self, cloud: np.ndarray) -> np.ndarray:
        if not self.is_periodic:
            return cloud
        angles = 2 * np.pi * (np.fmod(cloud, self.axes.lengths) / self.axes.lengths)
        return np.hstack([np.cos(angles), np.sin(angles)])


def _one_for_each(length: Any, dim: int, name: str) -> list[np.ndarray]:
    # Item by item: in one array, NumPy would give an integer the unit of a duration beside it.
    shape = (len(length),) if isinstance(length, list | tuple) else np.shape(length)
    lengths = [plain(name, x) for x in (length if shape else [length] * dim)]
    if len(lengths) != dim or any(x.ndim for x in lengths):
        raise _refusal(length, dim, name)
    return lengths


def _labels(points: Any) -> list[Any]:
    """Those of a data frame's columns."""
    return list(getattr(points, "columns", ()))


def _refusal(length: Any, dim: int, name: str) -> ValueError:
    return ValueError(
        f"{name} must be a positive number, or one for each of the {dim} axes, not {length}"
    )


def _in_one_unit(axis: np.ndarray, length: np.ndarray, name: str) -> tuple[np.ndarray, float]:
    if axis.dtype.kind not in "mM":
        if length.dtype.kind == "m":
            raise TypeError(f"{name} is a duration, but its axis of points has {axis.dtype}")
        return axis, float(finite_array(length, name))
    if length.dtype.kind != "m" or _unit(length) == "generic":
        raise TypeError(
            f"points has an axis of {axis.dtype}, so its {name} must be a duration with a "
            f'unit, such as numpy.timedelta64(3, "h"), not {length}'
        )
    if _unit(axis) == "generic":
        raise TypeError("points has durations without a unit")
    if axis.dtype.kind == "M" and _unit(axis) in _CALENDAR and _unit(length) not in _CALENDAR:
        axis = axis.astype("datetime64[D]")
    if (_unit(axis) in _CALENDAR) != (_unit(length) in _CALENDAR):
        raise ValueError(
            f"a {name} of {length} cannot measure points of {axis.dtype}: "
            "months and years have no fixed length"
        )
    return axis, float(ticks(length) * (_tick(length) / _tick(axis)))


def _since(origin: Any, axis: np.ndarray, name: str) -> np.ndarray:
    if not {origin.dtype.kind, axis.dtype.kind} & set("mM"):
        return finite_array(axis, name)
    if axis.dtype.kind != origin.dtype.kind or _unit(axis) == "generic":
        raise TypeError(f"{name} has an axis of {axis.dtype} where the points have {origin.dtype}")
    is_calendar = _unit(origin) in _CALENDAR
    if is_calendar != (_unit(axis) in _CALENDAR) and (is_calendar or axis.dtype.kind == "m"):
        raise ValueError(
            f"{name} of {axis.dtype} cannot be measured in the points' {origin.dtype}: "
            "months and years have no fixed length"
        )
    return (axis - origin) / _tick(origin)


def _unit(times: np.ndarray) -> str:
    return np.datetime_data(times.dtype)[0]


def _tick(times: np.ndarray) -> Any:
    unit, count = np.datetime_data(times.dtype)
    return np.array(count, f"timedelta64[{unit}]")
