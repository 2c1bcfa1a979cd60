"""The space of one constant on each panel."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ..._face import inner
from ._assembly import Kernel, superposition
from ._mesh import Mesh
from ._planes import AXES, Planes
from ._surface import Surface
from ._topology import position

# influence(targets, J) is a new block: the field of each panel J, at unit density.
Influence = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Barycentric nodes of the three-point rule of degree 2, whose weights are equal.
NODES = (1 + 3 * np.eye(3)) / 6
FIELD_RTOL = 1e-7  # a hundredth of the error in the integrals
_NARROW = 6  # the size of a panel over the distance to its image, above which errors can pass 5%


@dataclass(frozen=True)
class Panels:
    surface: Surface  # the panels that carry an unknown
    index: np.ndarray  # their numbers in the mesh
    planes: Planes

    @property
    def points(self) -> np.ndarray:
        return self.surface.centroids

    def __len__(self) -> int:
        return len(self.index)

    def collocated(self, influence: Influence) -> Kernel:
        return partial(_at_targets, influence, self.points)

    def field(
        self,
        influence: Influence,
        dtype: DTypeLike,
        density: np.ndarray,
        points: np.ndarray,
        rtol: float = FIELD_RTOL,
    ) -> np.ndarray:
        """A row for each point. Behind a plane it is the even or odd continuation."""
        targets, signs = self.planes.fold(points)
        kernel = partial(_at_targets, influence, targets)
        return (signs * superposition(self, kernel, self.planes, dtype, targets, density, rtol).T).T

    def pattern(
        self, influence: Influence, density: np.ndarray, directions: np.ndarray
    ) -> np.ndarray:
        """A row for each direction."""
        kernel = partial(_at_targets, influence, directions)
        return superposition(self, kernel, self.planes, complex, directions, density, None)

    def too_close_to_planes(self) -> Iterator[str]:
        """Of the bodies that do not touch a plane."""
        surface, lengths = self.surface, self.surface.lengths
        for axis in np.flatnonzero(self.planes.axes):
            heights = abs(surface.corners[..., axis]).min(axis=1)
            touches = np.bincount(surface.bodies, heights == 0)[surface.bodies] > 0
            faces_it = abs(surface.normals[:, axis]) > 0.5
            ratios = lengths / np.where(touches | ~faces_it, np.inf, 2 * heights)
            if ratios[worst := ratios.argmax()] > _NARROW:
                yield (
                    f"a gap of {heights[worst]:.3g} lies between the plane {AXES[axis]} = 0 and "
                    f"panels {lengths[worst]:.3g} long, near {position(self.points[worst])}, so "
                    "results can be far off; refine the mesh there, or let the body touch the plane"
                )


def conducting_panels(surface: Surface, given: Mapping[str, str] | None) -> Panels:
    """All but those in a ground plane. One in a plane of symmetry stays: it may be a thin plate."""
    planes = Planes.beside(surface, given, {"ground": -1, "symmetry": 1})
    if not planes:
        return Panels(surface, np.arange(len(surface.areas)), planes)
    vertices = planes.snapped(surface)
    index = np.flatnonzero(planes.holding(vertices[surface.triangles]) @ planes.signs >= 0)
    if not len(index):
        raise ValueError("the whole mesh lies in a ground plane, so it is part of the ground")
    return Panels(surface.part(vertices, surface.triangles[index]), index, planes)


def surface_of(mesh: Mesh) -> Surface:
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"mesh must come from read_mesh, sphere_mesh or Mesh, not be {type(mesh).__name__}"
        )
    return inner(mesh)


def _at_targets(
    influence: Influence, targets: np.ndarray, I: np.ndarray, J: np.ndarray, mirror: np.ndarray
) -> np.ndarray:
    return influence(targets.take(I, axis=0) * mirror, J)
