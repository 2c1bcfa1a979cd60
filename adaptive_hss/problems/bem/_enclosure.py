"""Which panels enclose a volume, with the help of the planes, and which are open screens."""

import numpy as np

from . import _topology
from ._distances import dot
from ._planes import Planes


def is_closed(vertices: np.ndarray, triangles: np.ndarray, planes: Planes) -> np.ndarray:
    """Peel off each sheet that has a free edge, until none has. An edge in a plane is not free.

    A sheet ends at a junction, so a baffle or a fin comes off its body and leaves that whole.
    """
    edges = _topology.Edges(triangles)
    ends = vertices[np.column_stack([edges.tail, edges.head])]
    in_plane = np.asarray(planes.holding(ends).any(axis=1))
    sheet = _sheets(edges, ~in_plane)
    closed = np.ones(len(triangles), bool)
    while True:
        is_left = closed.repeat(3)
        is_free = is_left & ~in_plane & (np.bincount(edges.label, is_left)[edges.label] == 1)
        if not is_free.any():
            return closed
        closed &= ~np.isin(sheet, sheet[np.flatnonzero(is_free) // 3])


def outward(vertices: np.ndarray, triangles: np.ndarray, planes: Planes) -> np.ndarray | None:
    """Closed triangles, turned to face outward. None if they do not have one inside and outside."""
    edges = _topology.Edges(triangles)
    turned, is_two_sided = _topology.orientation(vertices[triangles], edges)
    if not is_two_sided or (edges.sharing > 2).any():
        return None
    sheet = _sheets(edges, np.ones(len(edges.label), bool))
    signed = np.where(turned, -1, 1) * cone_volumes(vertices[triangles], planes)
    turned ^= np.bincount(sheet, signed)[sheet] < 0
    return np.where(turned[:, None], triangles[:, ::-1], triangles)


def inset_rims(
    vertices: np.ndarray, triangles: np.ndarray, is_screen: np.ndarray, planes: Planes
) -> np.ndarray:
    """The vertices, with the free edges of screens moved half way to their collocation points.

    Constant dipoles act as if a screen were wider by that much. This is the quarter-panel inset of
    vortex lattice methods, and it takes the error on a disc of 2,400 panels from 2.7% to 0.3%.
    """
    edges, corners = _topology.Edges(triangles), vertices[triangles]
    ends = np.column_stack([edges.tail, edges.head])
    is_free = (edges.sharing == 1) & is_screen.repeat(3)
    is_free &= ~planes.holding(vertices[ends]).any(axis=1)
    tail, head = np.moveaxis(vertices[ends[is_free]], 1, 0)
    arm, along = corners.mean(axis=1).repeat(3, axis=0)[is_free] - tail, head - tail
    inward = arm - along * (dot(arm, along) / dot(along, along))[:, None]
    moves, rim = np.zeros_like(vertices), ends[is_free].ravel()
    np.add.at(moves, rim, inward.repeat(2, axis=0) / 2 / np.bincount(rim)[rim, None])
    moves[planes.axes & (vertices == 0)] = moves[triangles[~is_screen]] = 0

    # No panel may turn over, so a vertex moves by less than a third of the least height there.
    doubled_areas = 2 * np.linalg.norm(_topology.area_vectors(corners), axis=1)
    room = np.full(len(vertices), np.inf)
    heights = doubled_areas / _topology.edge_lengths(corners).max(axis=1)
    np.minimum.at(room, triangles, heights[:, None] / 3)
    return vertices + moves / np.maximum(np.linalg.norm(moves, axis=1) / room, 1)[:, None]


def cone_volumes(corners: np.ndarray, planes: Planes) -> np.ndarray:
    """From an apex in all the planes, so that a face that a plane stands for would add nothing."""
    centroids = corners.mean(axis=1)
    apex = np.where(planes.axes, 0, centroids.mean(axis=0))
    return dot(centroids - apex, _topology.area_vectors(corners)) / 3


def _sheets(edges: _topology.Edges, joins: np.ndarray) -> np.ndarray:
    """A label for each triangle, shared across the edges that may join two, and have just two."""
    first, second = edges.adjacent_pairs()
    kept = joins[first]
    return _topology.components(len(joins) // 3, first[kept] // 3, second[kept] // 3)
