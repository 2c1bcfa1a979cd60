"""A triangle mesh that is fit for boundary elements."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from ..._face import face, forwarded
from .._arguments import finite_array, positive
from ._refinement import to_gaps, to_max_edge
from ._surface import Surface


class Mesh:
    """A surface of flat triangles, called panels.

    Coincident vertices are merged, degenerate and repeated triangles dropped, T-junctions closed,
    bodies that share a face fused, and normals turned outward. One `MeshWarning` tells what was
    done and what is still wrong. A sound mesh keeps the order of its triangles.

    Parameters
    ----------
    vertices : array_like, shape (v, 3)
    triangles : array_like of int, shape (t, 3)
        Indices into `vertices`, from 0.
    tolerance : float
        Distances below this fraction of the bounding box's diagonal count as zero.
    groups : dict, optional
        Names, each with the indices of its triangles or with a boolean mask of them. Groups may
        overlap, and need not cover the surface.

    Attributes
    ----------
    vertices, triangles : ndarray
        After mending. Unknown i of a problem belongs to ``triangles[i]``.
    centroids, normals : ndarray, shape (panels, 3)
    areas : ndarray, shape (panels,)
    groups : mapping
        The name of each group, and the indices of its panels after mending. It is read-only.
        The error for an unknown name lists those that exist.
    permittivity : float
        The relative permittivity of the medium that a FastCap list states, or else 1.
    repairs : tuple of str
        What was mended.
    faults : tuple of str
        Why the surface does not bound a body; empty if it does.

    Examples
    --------
    >>> from adaptive_hss.problems import bem
    >>> corners = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    >>> triangles = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]]
    >>> bem.Mesh(corners, triangles)
    <Mesh of 4 panels and 4 vertices>
    >>> bem.Mesh(corners, triangles, groups={"base": [0]}).refined(1.0).groups["base"]
    array([0, 1])
    """

    permittivity = 1.0

    def __init__(
        self,
        vertices: ArrayLike,
        triangles: ArrayLike,
        tolerance: float = 1e-6,
        *,
        groups: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self._inner = Surface(vertices, triangles, tolerance, [], groups)
        self._inner.warn("mesh")

    vertices, triangles, centroids = map(forwarded, ("vertices", "triangles", "centroids"))
    normals, areas, repairs, faults = map(forwarded, ("normals", "areas", "repairs", "faults"))

    @property
    def groups(self) -> Mapping[str, np.ndarray]:
        """The name of each group, and the indices of its panels in ascending order."""
        return MappingProxyType(self._inner.groups)

    def refined(
        self,
        max_edge: float | None = None,
        *,
        box: ArrayLike | None = None,
        edge_per_gap: float | None = None,
        edge_per_thickness: float | None = None,
    ) -> "Mesh":
        """The same surface, with its panels halved until they meet each limit that is given.

        Panels still meet edge to edge, so a closed surface stays closed. The new vertices lie
        on the old panels: a curved body keeps its facets, and a group keeps its area.

        Parameters
        ----------
        max_edge : float, optional
            No edge is longer. It is in metres, whatever the unit of the file.
        box : array_like, shape (2, 3), optional
            Two opposite corners of a box along the axes. `max_edge` then holds only in there.
        edge_per_gap : float, optional
            No edge of a panel is longer than this multiple of its distance from another body.
        edge_per_thickness : float, optional
            No panel is larger than this multiple of its distance from an opposite face of its own
            body, across a wall or a slot.

        Returns
        -------
        Mesh

        Raises
        ------
        MemoryError
            If so many panels would not fit.
        ValueError
            If gaps or walls are to be resolved on surfaces that touch or cross.

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.sphere_mesh(80)
        >>> len(ball.refined(0.3)), len(ball.refined(0.3, box=[[-1, -1, 0.9], [1, 1, 1]]))
        (800, 164)
        """
        if max_edge is None and box is not None:
            raise ValueError("a box needs a max_edge, to hold in it")
        if max_edge is None and edge_per_gap is None and edge_per_thickness is None:
            raise TypeError("refined needs a max_edge, an edge_per_gap or an edge_per_thickness")
        per_gap, per_thickness = (
            np.inf if ratio is None else positive(ratio, name)
            for name, ratio in [
                ("edge_per_gap", edge_per_gap),
                ("edge_per_thickness", edge_per_thickness),
            ]
        )
        surface = self._inner
        if max_edge is not None:
            bounds = None if box is None else _bounds(box)
            surface = to_max_edge(surface, positive(max_edge, "max_edge"), bounds)
        if min(per_gap, per_thickness) < np.inf:
            surface = to_gaps(surface, per_gap, per_thickness)
        return mesh_in_medium(surface, self.permittivity)

    def __len__(self) -> int:
        return len(self.triangles)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self)} panels and {len(self.vertices)} vertices>"


def mesh_in_medium(surface: Surface, permittivity: float) -> Mesh:
    mesh = face(Mesh, surface)
    mesh.permittivity = permittivity
    return mesh


def _bounds(box: ArrayLike) -> np.ndarray:
    corners = finite_array(box, "box")
    if corners.shape != (2, 3):
        raise ValueError(f"box must be two opposite corners, of shape (2, 3), not {corners.shape}")
    return np.sort(corners, axis=0)
