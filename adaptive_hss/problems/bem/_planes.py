"""Infinite planes, by the method of images.

A field that is even about a plane has no normal derivative there, and an odd one vanishes there.
So the kernel becomes the sum of ``sign * G(mirror * x, y)`` over all reflections. Since the mesh
lies on one side, no image is nearer than its original: boxes that are admissible stay so, and the
fast product needs to know nothing of the planes.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arguments import choice
from ._surface import Surface
from ._topology import position

AXES = "xyz"


@dataclass(frozen=True)
class Planes:
    """Any of the planes x = 0, y = 0 and z = 0."""

    signs: tuple[int, ...] = (0, 0, 0)  # 1 for an even field, -1 for an odd one, 0 for no plane
    sides: tuple[int, ...] = (1, 1, 1)  # the sign of the mesh's coordinates

    @classmethod
    def beside(
        cls, surface: Surface, planes: Mapping[str, str] | None, kinds: Mapping[str, int]
    ) -> Planes:
        """From a user's ``planes=``. `kinds` has the sign for each word that it may use."""
        if planes is None:
            return cls()
        if not isinstance(planes, Mapping):
            example = {"z": next(iter(kinds))}
            raise TypeError(f"planes must be a mapping such as {example}, not {planes!r}")
        signs, sides = [0, 0, 0], [1, 1, 1]
        for name, kind in planes.items():
            axis = AXES.index(choice("the axis of a plane", name, tuple(AXES)))
            signs[axis] = kinds[choice(f"the plane {name} = 0", kind, tuple(kinds))]
            sides[axis] = _side(surface, axis)
        return cls(tuple(signs), tuple(sides))

    def __bool__(self) -> bool:
        return any(self.signs)

    @cached_property
    def axes(self) -> np.ndarray:
        """Whether each axis has a plane."""
        return np.array(self.signs) != 0

    @cached_property
    def images(self) -> list[tuple[np.ndarray, int]]:
        """The diagonal of each reflection, and its sign. The identity comes first."""
        mirrors = itertools.product(*([1.0, -1.0] if sign else [1.0] for sign in self.signs))
        return [(m, int(np.where(m < 0, self.signs, 1).prod())) for m in map(np.array, mirrors)]

    def even(self) -> Planes:
        """The same planes, for sums over the mirrored geometry."""
        return Planes(tuple(map(abs, self.signs)), self.sides)

    def sum(self, term: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The sum of ``sign * term(mirror)``. Each term must be a new array."""
        (identity, _), *others = self.images
        total = term(identity)
        for mirror, sign in others:
            if sign > 0:
                total += term(mirror)
            else:
                total -= term(mirror)
        return total

    def is_behind(self, points: np.ndarray) -> np.ndarray:
        """For each coordinate, whether a plane parts it from the mesh."""
        return self.axes & (points * self.sides < 0)

    def fold(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The images on the mesh's side, and the sign that the field takes from there."""
        behind = self.is_behind(points)
        return np.where(behind, -points, points), np.where(behind, self.signs, 1).prod(axis=-1)

    def snapped(self, surface: Surface) -> np.ndarray:
        """The vertices, where those within the resolution of a plane lie exactly in it."""
        vertices = surface.vertices
        return np.where(self.axes & (abs(vertices) <= surface.resolution), 0, vertices)

    def holding(self, corners: np.ndarray) -> np.ndarray:
        """For each triangle or edge of snapped vertices, whether each plane holds all of it."""
        return self.axes & (corners == 0).all(axis=1)


def _side(surface: Surface, axis: int) -> int:
    heights, name = surface.vertices[:, axis], AXES[axis]
    low, high = heights.min(), heights.max()
    if low >= -surface.resolution:
        return 1
    if high <= surface.resolution:
        return -1
    farthest = surface.vertices[heights.argmin() if high >= -low else heights.argmax()]
    raise ValueError(
        f"the mesh crosses the plane {name} = 0: it reaches from {name} = {low:.6g} to {high:.6g}, "
        f"with a vertex at {position(farthest)}; move it, or keep only its part on one side"
    )
