"""A triangle mesh that is fit for boundary elements."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import numeric_array
from ..._face import face, forwarded
from .._arguments import finite_array, positive
from . import _mending, _topology
from ._formats.contents import joined
from ._refinement import bisected


class MeshWarning(UserWarning):
    """A mesh was mended, bounds no body, or is too coarse for the problem."""


class Mesh:
    """A surface of flat triangles, called panels.

    Coincident vertices are merged, degenerate and repeated triangles dropped, T-junctions closed
    and normals turned outward. One `MeshWarning` tells what was done and what is still wrong.
    A sound mesh keeps the order of its triangles.

    Parameters
    ----------
    vertices : array_like, shape (v, 3)
    triangles : array_like of int, shape (t, 3)
        Indices into `vertices`, from 0.
    tolerance : float
        Distances below this fraction of the bounding box's diagonal count as zero.

    Attributes
    ----------
    vertices, triangles : ndarray
        After mending. Unknown i of a problem belongs to ``triangles[i]``.
    centroids, normals : ndarray, shape (panels, 3)
    areas : ndarray, shape (panels,)
    repairs : tuple of str
        What was mended.
    faults : tuple of str
        Why the surface does not bound a body; empty if it does.
    """

    def __init__(self, vertices: ArrayLike, triangles: ArrayLike, tolerance: float = 1e-6) -> None:
        self._inner = Surface(vertices, triangles, tolerance, [])
        self._inner.warn("mesh")

    vertices, triangles, centroids = map(forwarded, ("vertices", "triangles", "centroids"))
    normals, areas, repairs, faults = map(forwarded, ("normals", "areas", "repairs", "faults"))

    def refined(self, max_edge: float) -> "Mesh":
        """The same surface, with its panels halved until no edge is longer than `max_edge`.

        Panels still meet edge to edge, so a closed surface stays closed. The new vertices lie
        on the old panels: a curved body keeps its facets.

        Raises
        ------
        MemoryError
            If so many panels would not fit.
        """
        corners = bisected(self._inner.corners, positive(max_edge, "max_edge"))
        # The surface is mended already, and its parts of slivers must not be dropped now.
        return face(Mesh, Surface(*joined(corners), 1e-15, list(self.repairs)))

    def __len__(self) -> int:
        return len(self.triangles)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self)} panels and {len(self.vertices)} vertices>"


class Surface:
    """The mended panels. `repairs` holds what was done before."""

    def __init__(
        self, vertices: ArrayLike, triangles: ArrayLike, tolerance: float, repairs: list[str]
    ) -> None:
        def note(count: int, repair: str) -> None:
            if count:
                repairs.append(f"{repair}: {count}")

        points, faces = _without_unused(*_checked(vertices, triangles))
        gap = positive(tolerance, "tolerance") * float(np.linalg.norm(np.ptp(points, axis=0)))
        survivor = _mending.weld(points, gap)
        note(len(points) - len(np.unique(survivor)), "duplicate vertices merged")
        proper = _mending.drop_degenerate(points, survivor[faces], gap)
        note(len(faces) - len(proper), "degenerate triangles dropped")
        if not len(proper):
            raise ValueError("the mesh has no area: all its triangles are degenerate")
        distinct = _mending.drop_repeated(proper)
        note(len(proper) - len(distinct), "duplicate triangles dropped")
        faces = _mending.close_t_junctions(points, distinct, gap)
        note(len(faces) - len(distinct), "T-junctions closed")

        edges = _topology.Edges(faces)
        faults = _topology.faults(points, edges)
        flipped, two_sided = _topology.orientation(points[faces], edges)
        note(flipped.sum(), "flipped normals turned")
        faces[flipped] = faces[flipped, ::-1]
        self.repairs = tuple(repairs)
        self.faults = tuple(faults if two_sided else [*faults, "not orientable"])

        self.vertices, self.triangles = _without_unused(points, faces)
        self.corners = self.vertices[self.triangles]
        self.centroids = self.corners.mean(axis=1)
        area_vectors = _topology.area_vectors(self.corners)
        self.areas = np.linalg.norm(area_vectors, axis=1)
        self.normals = area_vectors / self.areas[:, None]
        self._freeze()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._freeze()  # copies of arrays are writeable

    def _freeze(self) -> None:
        for array in self.vertices, self.triangles, self.centroids, self.areas, self.normals:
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
