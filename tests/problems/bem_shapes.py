"""Plates and boxes, as arrays of corners, and the mesh that they make."""

import warnings

import numpy as np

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


def slab(thickness, cuts, top_cuts, taper=False):
    """A closed unit square whose faces have their own meshes. It may taper to an edge."""
    closed = box(np.array([-0.5, -0.5, 0]), [1, 1, thickness], [cuts, cuts, 1])
    is_top = (closed[..., 2] == thickness).all(axis=1)
    corners = np.vstack([closed[~is_top], plate(1, 1, thickness, (top_cuts, top_cuts))])
    if taper:
        corners[..., 2] *= corners[..., 0] + 0.5
    return corners
