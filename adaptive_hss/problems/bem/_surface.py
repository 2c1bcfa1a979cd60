"""The mended panels behind a `Mesh`, and their measures."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import numeric_array
from .._arguments import finite_array, positive
from . import _groups, _mending, _topology


class MeshWarning(UserWarning):
    """A mesh was mended, bounds no body, or cannot give the right answer to the problem.

    Examples
    --------
    >>> import warnings
    >>> from adaptive_hss.problems import bem
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     problem = bem.LaplaceProblem(bem.sphere_mesh(20))
    >>> caught[0].category is bem.MeshWarning
    True
    """


class Surface:
    """The mended panels. `repairs` holds what was done before."""

    def __init__(
        self,
        vertices: ArrayLike,
        triangles: ArrayLike,
        tolerance: float,
        repairs: list[str],
        groups: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        def note(count: int, repair: str) -> None:
            if count:
                repairs.append(f"{repair}: {count}")

        points, faces = _without_unused(*_checked(vertices, triangles))
        named = _groups.checked({} if groups is None else groups, len(faces))
        gap = positive(tolerance, "tolerance") * float(np.linalg.norm(np.ptp(points, axis=0)))
        survivor = _mending.weld(points, gap)
        note(len(points) - len(np.unique(survivor)), "duplicate vertices merged")
        has_area = _mending.has_area(points, survivor[faces], gap)
        proper = survivor[faces[has_area]]
        note(len(faces) - len(proper), "degenerate triangles dropped")
        if not len(proper):
            raise ValueError("the mesh has no area: all its triangles are degenerate")
        # A triangle that is given twice is kept once, in the groups of both.
        kept_as = np.full(len(faces), -1)
        first, kept_as[has_area] = np.unique(_mending.first_copies(proper), return_inverse=True)
        distinct = proper[first]
        note(len(proper) - len(distinct), "duplicate triangles dropped")
        is_moved = (points != points[survivor]).any(axis=1)[faces[has_area]].all(axis=1)
        note(
            np.delete(is_moved, first).sum(),
            f"of those, up to {gap:.1e} from the other (a lower tolerance keeps both)",
        )
        faces, origins = _mending.close_t_junctions(points, distinct, gap)
        note(len(faces) - len(distinct), "T-junctions closed")

        edges = _topology.Edges(faces)
        if (edges.sharing > 2).any():
            shared = _mending.shared_faces(points, faces, proper, gap)
            note(shared.sum(), "bodies fused, and triangles between them dropped")
            faces, origins = faces[~shared], origins[~shared]
            edges = _topology.Edges(faces)
        faults = _topology.faults(points, edges)
        flipped, two_sided = _topology.orientation(points[faces], edges)
        note(flipped.sum(), "flipped normals turned")
        faces[flipped] = faces[flipped, ::-1]
        named = _groups.inherited(named, kept_as, origins)
        self.groups = _groups.Groups({name: own for name, own in named.items() if len(own)})
        if empty := [name for name in named if name not in self.groups]:
            repairs.append(f"groups without panels dropped: {_groups.listed(empty)}")
        self.resolution = gap  # a smaller distance counts as zero
        self.repairs = tuple(repairs)
        self.faults = tuple(faults if two_sided else [*faults, "not orientable"])
        self._measure(points, faces)

    def _measure(self, vertices: np.ndarray, triangles: np.ndarray) -> None:
        self.vertices, self.triangles = _without_unused(vertices, triangles)
        self.corners = self.vertices[self.triangles]
        self.centroids = self.corners.mean(axis=1)
        area_vectors = _topology.area_vectors(self.corners)
        self.areas = np.linalg.norm(area_vectors, axis=1)
        self.normals = area_vectors / self.areas[:, None]
        self._freeze()

    @cached_property
    def lengths(self) -> np.ndarray:
        """The longest edge of each panel."""
        return _topology.edge_lengths(self.corners).max(axis=1)

    @cached_property
    def widths(self) -> np.ndarray:
        """Twice the least height of each panel, so that half a square is as wide as it is long."""
        return 4 * self.areas / self.lengths

    @cached_property
    def bodies(self) -> np.ndarray:
        """For each panel, the number of its connected part, from 0."""
        links = self.triangles[:, :2].ravel(), self.triangles[:, 1:].ravel()
        return _topology.components(len(self.vertices), *links)[self.triangles[:, 0]]

    def subdivided(
        self, vertices: np.ndarray, triangles: np.ndarray, origins: np.ndarray
    ) -> Surface:
        """The same surface in smaller panels, of which each lies in the panel `origins` names.

        Its parts of slivers must not be dropped now.
        """
        groups = _groups.inherited(self.groups, np.arange(len(self.areas)), origins)
        finer = Surface(vertices, triangles, 1e-15, list(self.repairs), groups)
        finer.resolution = self.resolution
        return finer

    def part(self, vertices: np.ndarray, triangles: np.ndarray) -> Surface:
        """Some of the panels, perhaps turned or slightly moved. It has no groups, nor is mended."""
        part = object.__new__(Surface)
        part.resolution, part.groups = self.resolution, _groups.Groups()
        part.repairs = part.faults = ()
        Surface._measure(part, vertices, triangles)
        return part

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"groups": _groups.Groups()} | state)  # earlier versions had no groups
        self._freeze()  # copies of arrays are writeable

    def _freeze(self) -> None:
        measures = self.centroids, self.areas, self.normals
        for array in self.vertices, self.triangles, *measures, *self.groups.values():
            array.flags.writeable = False

    def warn(self, name: str) -> None:
        news = [*self.repairs, *(f"the surface is {fault}" for fault in self.faults)]
        if news:
            warnings.warn(f"{name}: {'; '.join(news)}", MeshWarning, stacklevel=3)


def _checked(vertices: ArrayLike, triangles: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    points, faces = finite_array(vertices, "vertices"), numeric_array("triangles", triangles, None)
    for name, array in ("vertices", points), ("triangles", faces):
        if array.shape[1:] != (3,) or not len(array):
            raise ValueError(f"{name} must have rows of length 3, not shape {array.shape}")
    if faces.dtype.kind not in "iu":
        raise TypeError(f"triangles must hold integers, not {faces.dtype}")
    if faces.min() < 0 or faces.max() >= len(points):
        raise ValueError(
            f"triangles name vertices {faces.min()} to {faces.max()}, "
            f"but the vertices are numbered 0 to {len(points) - 1}"
        )
    return points, faces


def _without_unused(vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    used, renumbered = np.unique(triangles, return_inverse=True)
    return vertices[used], renumbered.reshape(-1, 3)
