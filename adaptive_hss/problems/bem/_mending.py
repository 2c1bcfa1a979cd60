"""Repairs that leave the shape of a surface as it is, to within a distance `gap`."""

import numpy as np
from scipy.spatial import KDTree

from ..._native import bem
from ._distances import nearest_on_triangles
from ._search import BoxTree, boxes_around
from ._topology import Edges, area_vectors, components, edge_lengths, orientation


def weld(vertices: np.ndarray, gap: float) -> np.ndarray:
    """For each vertex, the first of those that coincide with it."""
    pairs = KDTree(vertices).query_pairs(gap, output_type="ndarray")
    label = components(len(vertices), pairs[:, 0], pairs[:, 1])
    return np.unique(label, return_index=True)[1][label]


def has_area(vertices: np.ndarray, triangles: np.ndarray, gap: float) -> np.ndarray:
    """Which triangles have a least height above `gap`."""
    corners = vertices[triangles]
    areas = np.linalg.norm(area_vectors(corners), axis=1)
    return 2 * areas > gap * edge_lengths(corners).max(axis=1)


def first_copies(cells: np.ndarray) -> np.ndarray:
    """For each cell, the first of those that have the same corners."""
    _, first, label = np.unique(
        np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True
    )
    return first[label.ravel()]


def shared_faces(
    vertices: np.ndarray, triangles: np.ndarray, with_repeats: np.ndarray, gap: float
) -> np.ndarray:
    """The triangles where two closed bodies lie face to face, as a half and its mirror image do.

    They form a patch that is covered twice, leaves no hole if dropped, and then lies inside.
    """
    centroids, layers = vertices[triangles].mean(axis=1), np.zeros(len(triangles), int)
    covers = vertices[with_repeats]
    for point, cover in BoxTree(*boxes_around(covers, gap)).holding(centroids):
        np.add.at(layers, point, nearest_on_triangles(centroids[point], covers[cover])[1] <= gap)
    doubled, edges = layers > 1, Edges(triangles).label.reshape(-1, 3)
    patch = components(edges.max() + 1, edges[doubled, :2].ravel(), edges[doubled, 1:].ravel())
    left = np.bincount(edges[~doubled].ravel(), minlength=len(patch))
    is_seamless = (np.bincount(patch, left % 2) == 0) & (np.bincount(patch, left) > 0)
    patch = patch[edges[:, 0]]
    shared = doubled & is_seamless[patch]
    if shared.any():
        rest = vertices[triangles[~shared]]
        signs = np.where(orientation(rest, Edges(triangles[~shared]))[0], -1, 1)
        for label in np.unique(patch[shared]):
            members = shared & (patch == label)
            # By Gauss, the static double layer of density 1 is -1 inside a body, and 0 outside.
            winding = bem.combined_layer(centroids[members][:1], rest, 0, 0).real @ signs
            shared[members] = winding < -0.5
    return shared


def close_t_junctions(
    vertices: np.ndarray, triangles: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Split free edges at the vertices that hang on them, as a dropped sliver leaves behind.

    Returns the new triangles, and the old one that each lies in.
    """
    origins = np.arange(len(triangles))
    while splits := _hanging_vertices(vertices, triangles, gap):
        triangles, halves = triangles.copy(), []
        for triangle, (side, vertex) in splits.items():
            tail, head, apex = np.roll(triangles[triangle], -side)
            triangles[triangle] = tail, vertex, apex
            halves.append((vertex, head, apex))
        triangles, origins = np.vstack([triangles, halves]), np.r_[origins, origins[[*splits]]]
    return triangles, origins


def _hanging_vertices(
    vertices: np.ndarray, triangles: np.ndarray, gap: float
) -> dict[int, tuple[int, int]]:
    """At most one (side, vertex) for each triangle."""
    edges = Edges(triangles)
    free = np.flatnonzero(edges.sharing == 1)
    if not len(free):
        return {}
    rim = np.union1d(edges.tail[free], edges.head[free])
    tails, heads = vertices[edges.tail[free]], vertices[edges.head[free]]
    lengths = np.linalg.norm(heads - tails, axis=1)
    # The ball around an edge's midpoint that stops short of its ends.
    balls = KDTree(vertices[rim]).query_ball_point((tails + heads) / 2, (lengths - gap) / 2)
    owner = np.repeat(np.arange(len(free)), [len(ball) for ball in balls])
    vertex = rim[np.concatenate(balls).astype(int)]
    lever = np.cross(vertices[vertex] - tails[owner], (heads - tails)[owner])
    hangs = np.linalg.norm(lever, axis=1) <= gap * lengths[owner]
    hangs &= (triangles[free[owner] // 3] != vertex[:, None]).all(axis=1)
    found = zip(free[owner[hangs]], vertex[hangs], strict=True)
    return {edge // 3: (edge % 3, hanging) for edge, hanging in found}
