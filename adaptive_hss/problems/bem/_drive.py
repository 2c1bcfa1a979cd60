"""What drives and damps the sound: velocities and impedances by group, and point sources."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import numeric_array
from ..._warnings import warn
from .._arguments import finite_array, vectors_in_space
from ._fluid import Fluid
from ._impedance import checked_impedance
from ._surface import MeshWarning, Surface

ByGroup = ArrayLike | Mapping[str, ArrayLike] | None


class Drive:
    """Each quantity is one number, or one for each of `count` frequencies."""

    def __init__(
        self,
        surface: Surface,
        fluid: Fluid,
        count: int,
        velocity: ByGroup,
        along: Mapping[str, ArrayLike] | None,
        impedance: ByGroup,
        rho_c: float,
    ) -> None:
        self._size, self._index = len(surface.areas), fluid.space.index
        self._velocities = _by_group(surface, velocity, "velocity", count)
        self._impedances = _by_group(surface, impedance, "impedance", count)
        self.moves = bool(self._velocities)
        for name, (panels, values) in self._velocities.items():
            finite_array(values, f"the velocity of {name!r}", real=False)
            if not np.isin(panels, self._index).any():
                warn(f"the group {name!r} touches no fluid, so it makes no sound", MeshWarning)
        for name, panels in linings(surface, velocity, impedance).items():
            left_out = np.count_nonzero(~np.isin(panels, self._index))
            if fluid.is_interior and 0 < left_out < len(panels):
                warn(
                    f"{left_out} panels of the group {name!r} lie in a plane, and take its "
                    "condition instead; if they are a wall, give them a group of their own",
                    MeshWarning,
                )
        for name, (panels, Z) in self._impedances.items():
            checked_impedance(Z, count)
            if 0 < abs(Z).max() < min(20, rho_c / 20):
                warn(
                    f"the impedance of {name!r} is nearly that of a soft surface. It is taken in "
                    f"Pa s/m; if yours is divided by rho c, multiply it by {rho_c:.5g}",
                    UserWarning,
                )
            is_hard = np.isinf(Z)
            self._impedances[name] = (
                panels,
                np.where(is_hard, np.inf, np.where(is_hard, 0, Z) / rho_c),
            )

        self._cosines, normals = np.ones(self._size), np.zeros((self._size, 3))
        normals[self._index] = fluid.space.surface.normals
        for name, axis in (along or {}).items():
            if name not in self._velocities:
                raise ValueError(f"along names the group {name!r}, which has no velocity")
            vector, panels = finite_array(axis, f"along[{name!r}]"), self._velocities[name][0]
            if vector.shape != (3,) or not vector.any():
                raise ValueError(f"along[{name!r}] must be one direction in space, not {axis!r}")
            self._cosines[panels] = normals[panels] @ vector / np.linalg.norm(vector)

    def velocity(self, frequency: int) -> np.ndarray:
        """Into the fluid, for each unknown."""
        return (self._spread(self._velocities, frequency, 0) * self._cosines)[self._index]

    def impedance(self, frequency: int) -> np.ndarray:
        """Over rho c, for each unknown."""
        return self._spread(self._impedances, frequency, np.inf)[self._index]

    def _spread(self, groups: dict[str, Any], frequency: int, default: float) -> np.ndarray:
        spread = np.full(self._size, default, complex)
        for panels, values in groups.values():
            spread[panels] = values[frequency]
        return spread


def linings(surface: Surface, *quantities: ByGroup) -> dict[str, np.ndarray]:
    """The panels of each group that one of these names."""
    names = [name for given in quantities if isinstance(given, Mapping) for name in given]
    return {name: surface.groups[name] for name in names}


def _by_group(
    surface: Surface, given: ByGroup, what: str, count: int
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each name, its panels, and its value at each frequency."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return {"the surface": (np.arange(len(surface.areas)), _spectrum(given, what, count))}
    groups, owners = {}, np.full(len(surface.areas), -1)
    for number, (name, values) in enumerate(given.items()):
        panels = surface.groups[name]
        if (other := owners[panels].max()) >= 0:
            raise ValueError(
                f"the groups {[*given][other]!r} and {name!r} share panels, and both have a {what}"
            )
        owners[panels] = number
        groups[name] = panels, _spectrum(values, f"the {what} of {name!r}", count)
    return groups


def _spectrum(values: Any, name: str, count: int) -> np.ndarray:
    array = numeric_array(name, values, None)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {count} frequencies, "
            f"not of shape {array.shape}"
        )
    return np.broadcast_to(array.astype(complex), count)


def point_sources(
    sources: ArrayLike | None, volume_velocity: ArrayLike | None, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The positions, and the volume velocities in a row for each frequency."""
    if (sources is None) != (volume_velocity is None):
        raise TypeError("sources and their volume_velocity, in m^3/s, must be given together")
    if sources is None or volume_velocity is None:
        return np.empty((0, 3)), np.empty((count, 0))
    positions = vectors_in_space(sources, "sources").reshape(-1, 3)
    Q, shape = finite_array(volume_velocity, "volume_velocity", real=False), (count, len(positions))
    if len(positions) == 1 and Q.shape == (count,):
        Q = Q[:, None]
    if Q.shape not in ((), shape[1:], shape):
        raise ValueError(
            f"volume_velocity must be one number, one for each source, or of shape {shape} with a "
            f"row for each frequency, not of shape {Q.shape}"
        )
    return positions, np.broadcast_to(Q, shape)
