"""Distances to triangles, for a row of pairs at a time. Corners have the shape (pairs, 3, 3)."""

import numpy as np

from ._topology import area_vectors


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def nearest_on_triangles(points: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric coordinates of the nearest point of each triangle, and its distance."""
    corners = corners - points[:, None]
    weights = _projections(np.zeros((len(points), 1, 3)), corners)[0][:, 0]
    beside = np.flatnonzero((weights < 0).any(axis=1))
    tails, sides = corners[beside], _sides(corners[beside])
    steps = np.clip(-dot(tails, sides) / dot(sides, sides), 0, 1)
    feet = tails + steps[..., None] * sides
    side = dot(feet, feet).argmin(axis=1)
    step = steps[np.arange(len(side)), side]
    weights[beside] = 0
    weights[beside, side], weights[beside, (side + 1) % 3] = 1 - step, step
    return weights, np.linalg.norm(np.einsum("pc,pcx->px", weights, corners), axis=1)


def triangle_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The least distance is between two edges or from a corner to a face, or 0 if they cross."""
    faces = np.minimum(_to_face(first, second), _to_face(second, first))
    return np.minimum(faces, _between_edges(first, second))


def plane_distances(corners: np.ndarray, origins: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """From triangles to planes: a cheap lower bound on the distance to any triangle in them."""
    a, b, c = np.einsum("pcx,px->cp", corners - origins[:, None], normals)
    return np.maximum(np.minimum(np.minimum(a, b), c), -np.maximum(np.maximum(a, b), c)).clip(0)


def _sides(corners: np.ndarray) -> np.ndarray:
    return corners[:, [1, 2, 0]] - corners


def _projections(points: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric coordinates and the heights of several points over each triangle."""
    normals = area_vectors(corners)[:, None]
    squares = dot(normals, normals)
    gradients = np.cross(normals, _sides(corners)[:, [1, 2, 0]]) / (2 * squares[..., None])
    offsets = points - corners[:, :1]
    return offsets @ gradients.mT + [1, 0, 0], dot(offsets, normals) / np.sqrt(squares)


def _to_face(corners: np.ndarray, face: np.ndarray) -> np.ndarray:
    """The least height of the corners that lie over the face, or 0 if an edge pierces it."""
    weights, heights = _projections(corners, face)
    ahead = heights[:, [1, 2, 0]]
    # The coordinates of the point where each edge meets the plane, times a positive number.
    meeting = abs(ahead)[..., None] * weights + abs(heights)[..., None] * weights[:, [1, 2, 0]]
    pierces = (np.sign(heights) == -np.sign(ahead)) & (meeting > 0).all(axis=2)
    over = np.where((weights >= 0).all(axis=2), abs(heights), np.inf)
    return np.where(pierces, 0, over).min(axis=1)


def _between_edges(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The least of |w + s u - t v| over s and t in [0, 1], and over the nine pairs of edges."""
    u, v = _sides(first)[:, :, None], _sides(second)[:, None]
    w = first[:, :, None] - second[:, None]
    uu, uv, vv, uw, vw = dot(u, u), dot(u, v), dot(v, v), dot(u, w), dot(v, w)
    determinant = np.maximum(uu * vv - uv**2, 1e-16 * uu * vv)  # any s suits parallel edges
    s = np.clip((uv * vw - vv * uw) / determinant, 0, 1)
    t = np.clip((vw + s * uv) / vv, 0, 1)
    s = np.clip((t * uv - uw) / uu, 0, 1)
    rays = w + s[..., None] * u - t[..., None] * v
    return np.sqrt(dot(rays, rays).min(axis=(1, 2)))
