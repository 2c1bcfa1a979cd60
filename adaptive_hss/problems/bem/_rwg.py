"""The basis functions of Rao, Wilton and Glisson: unit currents across the edges of a mesh.

A function is one half minus another. Half 3 t + i lives on panel t, and carries a unit current out
through its edge i, which runs from corner i onward. Half -1 is zero.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ._panels import Panels
from ._topology import Edges


class RWG:
    """An edge that s panels share has s - 1 functions, from its first panel into each other one.

    So no current leaves through a free edge, and Kirchhoff's law holds at a junction. On a ground
    plane each panel has a function of its own, whose second half is its image.
    """

    def __init__(self, panels: Panels) -> None:
        surface, planes = panels.surface, panels.planes
        self.corners = corners = surface.corners
        ends = np.stack([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 2, 3)
        on_ground = planes.holding(ends) @ (np.array(planes.signs) < 0)
        label = Edges(surface.triangles).label
        first, half = np.unique(label, return_index=True)[1][label], np.arange(len(label))
        joined = np.column_stack([first, half])[~on_ground & (first != half)]
        standing = half[on_ground]
        halves = np.vstack([joined, np.column_stack([standing, np.full(len(standing), -1)])])
        self.halves = halves[np.argsort(halves[:, 0], kind="stable")]
        self.points = ends.mean(axis=1)[self.halves[:, 0]]

    def __len__(self) -> int:
        return len(self.halves)

    def at(self, nodes: np.ndarray) -> list[scipy.sparse.csr_array]:
        """For each axis, the functions times the panel's area at some barycentric nodes.

        Row i is function i, and column t * len(nodes) + j is node j of panel t.
        """
        function, side = np.nonzero(self.halves >= 0)
        panel, edge = np.divmod(self.halves[function, side], 3)
        arms = nodes @ self.corners[panel] - self.corners[panel, edge - 1, None]
        values = arms * (0.5 - side)[:, None, None]
        places = (
            np.repeat(function, len(nodes)),
            np.ravel(panel[:, None] * len(nodes) + np.arange(len(nodes))),
        )
        shape = len(self), len(self.corners) * len(nodes)
        return [
            scipy.sparse.csr_array((values[..., axis].ravel(), places), shape) for axis in range(3)
        ]
