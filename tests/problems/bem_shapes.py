"""Plates and boxes, as arrays of corners, and the mesh that they make."""

import warnings

import numpy as np
from scipy.spatial import Delaunay

from adaptive_hss.problems.bem import Mesh, MeshWarning


def rectangle(origin, u, v, cuts):
    """Its normal is along u x v."""
    steps = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    local = (np.array(list(np.ndindex(*cuts)))[:, None, None] + steps) / cuts
    return (origin + local @ np.array([u, v], float)).reshape(-1, 3, 3)


def plate(width, depth, height, cuts):
    """Level, and centred on the z axis."""
    return rectangle([-width / 2, -depth / 2, height], [width, 0, 0], [0, depth, 0], cuts)


def box(low, sides, cuts):
    edges, cuts, faces = np.diag(sides), np.broadcast_to(cuts, 3), []
    for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        faces.append(rectangle(low, edges[j], edges[i], cuts[[j, i]]))
        faces.append(rectangle(low + edges[k], edges[i], edges[j], cuts[[i, j]]))
    return np.vstack(faces)


def ball(mesh, centre, radius=1.0):
    return centre + radius * mesh.vertices[mesh.triangles]


def mesh_of(*parts):
    corners = np.vstack(parts).reshape(-1, 3)
    with warnings.catch_warnings(action="ignore", category=MeshWarning):
        return Mesh(corners, np.arange(len(corners)).reshape(-1, 3))


def named(**parts):
    """A mesh with a group for each part."""
    corners, ends = np.vstack([*parts.values()]), np.cumsum([0, *map(len, parts.values())])
    groups = {name: range(a, b) for name, a, b in zip(parts, ends, ends[1:], strict=False)}
    with warnings.catch_warnings(action="ignore", category=MeshWarning):
        triangles = np.arange(corners.size // 3).reshape(-1, 3)
        return Mesh(corners.reshape(-1, 3), triangles, groups=groups)


def disc(rings, grading=0.7):
    """Of radius 1 in the plane z = 0, with normals along z, and finer toward its rim."""
    circles = [r * np.exp(1j * np.pi * np.arange(6 * r) / (3 * r)) for r in range(1, rings + 1)]
    even = np.concatenate([[0], *circles]) / rings
    triangles = Delaunay(np.column_stack([even.real, even.imag])).simplices
    z = even * (1 + grading * (1 - abs(even)))
    return np.column_stack([z.real, z.imag, 0 * z.real])[triangles]


def octant(cuts):
    """An eighth of the unit sphere."""
    grid = rectangle(np.array([0, 0, 1]), [1, 0, -1], [-1, 1, 0], (cuts, cuts))
    corners = grid[(grid > -1e-9).all(axis=(1, 2))].round(12)
    return corners / np.linalg.norm(corners, axis=2, keepdims=True)


def mirrored(corners, axes):
    for axis in axes:
        image = corners[:, ::-1] * np.where(np.arange(3) == "xyz".index(axis), -1, 1)
        corners = np.vstack([corners, image])
    return corners


def slab(thickness, cuts, top_cuts, taper=False):
    """A closed unit square whose faces have their own meshes. It may taper to an edge."""
    closed = box(np.array([-0.5, -0.5, 0]), [1, 1, thickness], [cuts, cuts, 1])
    is_top = (closed[..., 2] == thickness).all(axis=1)
    corners = np.vstack([closed[~is_top], plate(1, 1, thickness, (top_cuts, top_cuts))])
    if taper:
        corners[..., 2] *= corners[..., 0] + 0.5
    return corners
