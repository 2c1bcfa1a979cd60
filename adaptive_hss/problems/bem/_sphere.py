"""A geodesic sphere."""

import itertools
import math

import numpy as np
from scipy.spatial import ConvexHull

from ..._arguments import count
from .._arguments import positive
from ._mesh import Mesh
from ._refinement import require_room
from ._surface import Surface


def sphere_mesh(panels: int, radius: float = 1.0) -> Mesh:
    """An icosahedron with each face cut into ``f**2`` triangles, projected onto a sphere.

    Parameters
    ----------
    panels : int
        The mesh gets the nearest ``20 f**2`` panels: 20, 80, 180, 320, ..., 27380, ...
    radius : float
        Of the sphere through the vertices, centred at the origin.

    Returns
    -------
    Mesh

    Examples
    --------
    >>> from adaptive_hss.problems import bem
    >>> bem.sphere_mesh(300)
    <Mesh of 320 panels and 162 vertices>
    """
    panels, radius = count("panels", panels), positive(radius, "radius")
    require_room(panels, "Ask for fewer panels")
    below = max(math.isqrt(panels // 20), 1)
    f = min(below, below + 1, key=lambda cuts: abs(20 * cuts**2 - panels))
    corners = np.einsum("tcw,fwx->ftcx", _subdivision(f), _icosahedron()).reshape(-1, 3)
    corners *= radius / np.linalg.norm(corners, axis=1, keepdims=True)
    # Mending joins the loose triangles, and turns them outward.
    joined = Surface(corners, np.arange(len(corners)).reshape(-1, 3), 1e-10, [])
    return Mesh(joined.vertices, joined.triangles)


def _icosahedron() -> np.ndarray:
    """The corners of its 20 faces."""
    golden = (1 + math.sqrt(5)) / 2
    rectangle = [(0, a, b) for a, b in itertools.product((-1, 1), (-golden, golden))]
    vertices = np.vstack([np.roll(rectangle, turn, axis=1) for turn in range(3)])
    # Sorted, so that the numbering of the panels does not depend on Qhull's.
    return vertices[np.unique(np.sort(ConvexHull(vertices).simplices), axis=0)]


def _subdivision(f: int) -> np.ndarray:
    """Barycentric coordinates, times f, of the corners of the f^2 parts of a triangle."""

    def lattice(total: int) -> np.ndarray:
        rows = [(i, j, total - i - j) for i in range(total + 1) for j in range(total + 1 - i)]
        return np.reshape(rows, (-1, 1, 3))

    return np.vstack([lattice(f - 1) + np.eye(3), lattice(f - 2) + 1 - np.eye(3)])
