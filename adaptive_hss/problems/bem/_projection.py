"""Points that are meant to be on the surface, but for the digits that were written down."""

import numpy as np

from ._distances import dot, nearest_on_triangles
from ._search import BoxTree, boxes_around
from ._surface import Surface
from ._topology import Edges

_NEAR = 0.01  # of a panel's size
_SIX_DIGITS = 1e-5  # of the coordinates, which is more on a small panel far from the origin


class Projection:
    """Moves the points that are on a closed surface to just outside it.

    A double layer jumps at the surface, and at an edge or a vertex its limit depends on the
    direction. Along the pseudonormal, that limit is a mean over the panels that meet there.
    """

    def __init__(self, surface: Surface) -> None:
        lengths, sizes = surface.lengths, np.linalg.norm(surface.centroids, axis=1)
        self._surface = surface
        self._depths = np.clip(_SIX_DIGITS * sizes, _NEAR * lengths, lengths / 4)
        self._roundoff = 1e-14 * (sizes + lengths**2 / surface.widths)  # in a height over a panel
        self._tree = BoxTree(*boxes_around(surface.corners, self._depths))

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the points, and which of them were moved."""
        near, panel = self._nearest_panels(points)
        corners, lengths = self._surface.corners[panel], self._surface.lengths[panel]
        weights, distance = nearest_on_triangles(points[near], corners)
        offsets = points[near] - np.einsum("pc,pcx->px", weights, corners)

        weights[weights < _NEAR] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        on_edge, roundoff = (weights == 0).any(axis=1), self._roundoff[panel]
        normals = _pseudonormals(self._surface, panel, weights)
        chosen = (dot(offsets, normals) < roundoff) | (on_edge & (distance < _NEAR * lengths))
        lifts = np.where(on_edge, 1e-5 * lengths + 100 * roundoff, roundoff)
        lifted = np.einsum("pc,pcx->px", weights, corners) + lifts[:, None] * normals

        moved, is_moved = points.copy(), np.zeros(len(points), bool)
        moved[near[chosen]], is_moved[near[chosen]] = lifted[chosen], True
        return moved, is_moved

    def _nearest_panels(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points that are within the depth of their nearest panel, and those panels."""
        least, nearest = np.full(len(points), np.inf), np.zeros(len(points), int)
        for point, panel in self._tree.holding(points):
            distance = nearest_on_triangles(points[point], self._surface.corners[panel])[1]
            np.minimum.at(least, point, distance)
            best = distance == least[point]
            nearest[point[best]] = panel[best]
        near = np.flatnonzero(least <= self._depths[nearest])
        return near, nearest[near]


def _pseudonormals(surface: Surface, panel: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean of the normals around a point, weighted by angle (Baerentzen and Aanaes, 2005)."""
    normals, zeros = surface.normals[panel], (weights == 0).sum(axis=1)
    if (on_edge := zeros == 1).any():
        label = Edges(surface.triangles).label.reshape(-1, 3)
        side = (weights[on_edge].argmin(axis=1) + 1) % 3
        normals[on_edge] = _sums(label, surface.normals[:, None])[label[panel[on_edge], side]]
    if (on_vertex := zeros == 2).any():
        ahead, behind = (np.roll(surface.corners, n, axis=1) - surface.corners for n in (-1, 1))
        angles = np.arctan2(2 * surface.areas[:, None], dot(ahead, behind))
        vertex = surface.triangles[panel[on_vertex], weights[on_vertex].argmax(axis=1)]
        terms = angles[..., None] * surface.normals[:, None]
        normals[on_vertex] = _sums(surface.triangles, terms)[vertex]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _sums(labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    sums = np.zeros((labels.max() + 1, 3))
    np.add.at(sums, labels, vectors)
    return sums
