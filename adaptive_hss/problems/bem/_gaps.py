"""Where a surface comes close to another body, or to a distant part of itself."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ._distances import dot, plane_distances, triangle_distances
from ._search import BoxTree, boxes_around
from ._surface import Surface
from ._topology import Edges

# Cosines of the angle between two normals of one body.
_SAME_SHEET = 0.5  # above this, nearby panels are taken for neighbours, and are not compared
_OPPOSITE = -0.94  # below this, within 20 degrees, they are the two faces of a wall or a slot
_SHARP = -0.77  # below this, within 40 degrees, two neighbours form the edge of a wedge
_WEDGE = 100  # a wedge is at most so many times as long as it is thick
_THIN_SHARE = 0.25  # of a body's area: with so much of it too thin, a wedge costs about 5%


@dataclass(frozen=True)
class Gaps:
    """Pairs of panels that share no vertex, and the least distance between the two."""

    panel: np.ndarray
    partner: np.ndarray
    distance: np.ndarray

    def __len__(self) -> int:
        return len(self.panel)

    def where(self, chosen: np.ndarray) -> Gaps:
        return Gaps(self.panel[chosen], self.partner[chosen], self.distance[chosen])


@dataclass(frozen=True)
class Proximity:
    contacts: Gaps  # panels that touch or cross
    gaps: Gaps  # between two bodies
    walls: Gaps  # between opposite faces of one body, across the solid or across a slot


def proximity(surface: Surface, gap_ratio: float, wall_ratio: float) -> Proximity:
    """The gaps below ``lengths / gap_ratio``, and the walls below ``widths / wall_ratio``.

    A wall is measured against the width of a panel, so that long panels on a rod do not count.
    """
    bodies, normals = surface.bodies, surface.normals
    gap_reach = surface.lengths / gap_ratio * bodies.any()
    wall_reach = surface.widths / wall_ratio
    near = _near_pairs(surface, gap_reach, wall_reach)
    touches = near.distance <= surface.resolution
    apart = bodies[near.panel] != bodies[near.partner]
    opposite = dot(normals[near.panel], normals[near.partner]) < _OPPOSITE
    gaps = near.where(~touches & apart & (near.distance < gap_reach[near.panel]))
    walls = near.where(~touches & ~apart & opposite & (near.distance < wall_reach[near.panel]))
    return Proximity(near.where(touches), gaps, _without_sound_wedges(surface, walls))


def _near_pairs(surface: Surface, gap_reach: np.ndarray, wall_reach: np.ndarray) -> Gaps:
    """All contacts and walls within reach; of the gaps, at least the narrowest of each panel."""
    corners, normals, bodies = surface.corners, surface.normals, surface.bodies
    tight = boxes_around(corners, 0)
    margins = np.maximum(gap_reach, wall_reach)[:, None] + surface.resolution
    traits = np.column_stack([normals, bodies])
    tree = BoxTree(np.hstack([tight[0] - margins, traits]), np.hstack([tight[1] + margins, traits]))
    narrowest, found = gap_reach.copy(), [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for i, j in tree.overlapping(_not_one_sheet):
        apart, opposite = bodies[i] != bodies[j], dot(normals[i], normals[j]) < _OPPOSITE
        reach = surface.resolution + np.where(
            apart,
            np.maximum(narrowest[i], narrowest[j]),
            np.maximum(wall_reach[i], wall_reach[j]) * opposite,
        )
        between = np.maximum(tight[0][i] - tight[1][j], tight[0][j] - tight[1][i]).clip(0)
        keep = dot(between, between) <= reach**2
        i, j, reach = i[keep], j[keep], reach[keep]
        keep = (surface.triangles[i, :, None] != surface.triangles[j, None]).all(axis=(1, 2))
        for a, b in (i, j), (j, i):
            keep &= plane_distances(corners[a], corners[b, 0], normals[b]) <= reach
        i, j = i[keep], j[keep]
        distance = triangle_distances(corners[i], corners[j])
        for a, b in (i, j), (j, i):
            np.minimum.at(narrowest, a, np.where(bodies[a] != bodies[b], distance, np.inf))
            found.append((a, b, distance))
    return Gaps(*map(np.concatenate, zip(*found, strict=True)))


def _not_one_sheet(
    low: np.ndarray, high: np.ndarray, other_low: np.ndarray, other_high: np.ndarray
) -> np.ndarray:
    """On a smooth body this ends the search near the root (Volino and Thalmann, 1994)."""
    spread = np.maximum(high - other_low, other_high - low)
    return (dot(spread[:, 3:6], spread[:, 3:6]) > 2 - 2 * _SAME_SHEET) | (spread[:, 6] > 0)


def _without_sound_wedges(surface: Surface, walls: Gaps) -> Gaps:
    """Toward a sharp edge the thickness vanishes on any mesh.

    That does no harm where the two faces are meshed alike, or if it is a small part of the body.
    """
    if not walls:
        return walls
    in_wedge = _from_sharp_edges(surface)[walls.panel] <= _WEDGE * walls.distance
    offsets = surface.centroids[walls.partner] - surface.centroids[walls.panel]
    across = surface.normals[walls.partner] - surface.normals[walls.panel]  # of length about 2
    is_mirrored = (
        np.linalg.norm(np.cross(offsets, across), axis=1) < surface.widths[walls.panel] / 25
    )
    unlike = np.zeros(len(surface.areas), bool)
    unlike[walls.panel[in_wedge]] = True
    unlike[walls.panel[is_mirrored]] = False
    bodies, areas = surface.bodies, surface.areas
    is_harmed = np.bincount(bodies, areas * unlike) > _THIN_SHARE * np.bincount(bodies, areas)
    return walls.where(~in_wedge | (unlike & is_harmed[bodies])[walls.panel])


def _from_sharp_edges(surface: Surface) -> np.ndarray:
    """For each panel, a low estimate of the distance."""
    edges = Edges(surface.triangles)
    first, second = edges.adjacent_pairs()
    sharp = first[dot(surface.normals[first // 3], surface.normals[second // 3]) < _SHARP]
    if not len(sharp):
        return np.full(len(surface.areas), np.inf)
    tails, heads = surface.vertices[edges.tail[sharp]], surface.vertices[edges.head[sharp]]
    distances, nearest = KDTree((tails + heads) / 2).query(surface.centroids)
    return distances - surface.lengths - np.linalg.norm(heads - tails, axis=1)[nearest] / 2
