"""Cut panels into smaller ones, everywhere or only where they are too large."""

from collections.abc import Callable

import numpy as np

from ..._parallel.memory import require_memory
from ..._parallel.team import Team
from ._checks import contact
from ._distances import nearest_on_triangles
from ._formats.contents import joined
from ._gaps import Gaps, proximity
from ._search import boxes_around
from ._surface import Surface
from ._topology import edge_lengths

_BYTES_PER_PANEL = 1200  # at the peak of making a mesh
_PANELS_PER_SQUARE = 4  # of side max_edge, after bisection; it cannot be below 2.3

# From the corners of all panels, and the panel of the old surface that each lies in, which to cut.
Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]


def require_room(panels: float, advice: str) -> None:
    count = f"{panels:,.0f}" if panels < 1e15 else f"{panels:.1e}"
    require_memory(Team.of(None), _BYTES_PER_PANEL * panels, f"a mesh of {count} panels", advice)


def to_max_edge(surface: Surface, max_edge: float, box: np.ndarray | None) -> Surface:
    """With a `box`, only the panels whose own bounding boxes meet it."""
    lowest, highest = (-np.inf, np.inf) if box is None else box

    def meets_box(corners: np.ndarray) -> np.ndarray:
        low, high = boxes_around(corners, surface.resolution)
        return np.logical_and.reduce((low <= highest) & (high >= lowest), axis=1)

    def too_long(corners: np.ndarray, _: np.ndarray) -> np.ndarray:
        return (edge_lengths(corners).max(axis=1) > max_edge) & meets_box(corners)

    if not meets_box(surface.corners).any():
        low, high = surface.vertices.min(axis=0), surface.vertices.max(axis=0)
        raise ValueError(f"the box holds no part of the mesh, which lies from {low} to {high}")
    within = ((surface.corners >= lowest) & (surface.corners <= highest)).all(axis=(1, 2))
    advice = f"That comes of a max_edge of {max_edge:g}: raise it, or check the units"
    area = float(surface.areas[within].sum())
    require_room(_PANELS_PER_SQUARE * area / max_edge / max_edge, advice)
    return _bisected(surface, too_long, advice)


def to_gaps(surface: Surface, edge_per_gap: float, edge_per_thickness: float) -> Surface:
    """Until no panel is larger than these multiples of its gap, and of its wall's thickness."""
    advice = "That comes of the narrowest gap or wall: raise edge_per_gap or edge_per_thickness"
    thinnest = None
    while True:
        near = proximity(surface, edge_per_gap, edge_per_thickness)
        if near.contacts:
            raise ValueError(f"no refinement can help: {contact(surface, near.contacts)}")
        if thinnest is None:
            thinnest = near.walls.distance.min(initial=np.inf)
        # At a cusp, each refinement would find a thinner wall.
        walls = near.walls.where(surface.widths[near.walls.panel] > edge_per_thickness * thinnest)
        if not near.gaps and not walls:
            return surface
        needed = _panels_for(surface, near.gaps, edge_per_gap)
        require_room(needed + _panels_for(surface, walls, edge_per_thickness), advice)
        limits = np.full(len(surface.areas), np.inf)
        np.minimum.at(limits, near.gaps.panel, edge_per_gap * near.gaps.distance)
        slenderness = (surface.lengths / surface.widths)[walls.panel]
        np.minimum.at(limits, walls.panel, edge_per_thickness * walls.distance * slenderness)
        # Only a part of a panel may be near, so measure again after halving it.
        limits = np.maximum(limits * (1 - 1e-12), surface.lengths / 2.01)
        surface = _bisected(surface, _longer_than(limits), advice)


def _longer_than(limits: np.ndarray) -> Rule:
    return lambda corners, origins: edge_lengths(corners).max(axis=1) > limits[origins]


def _panels_for(surface: Surface, gaps: Gaps, ratio: float) -> float:
    """A low estimate, from the widest gap at any corner of each panel."""
    widest = np.zeros(len(surface.areas))
    for corner in range(3):
        points, least = surface.corners[gaps.panel, corner], np.full(len(widest), np.inf)
        distances = nearest_on_triangles(points, surface.corners[gaps.partner])[1]
        np.minimum.at(least, gaps.panel, distances)
        widest = np.maximum(widest, least)
    return float(_PANELS_PER_SQUARE * (surface.areas / (ratio * widest) ** 2).sum())


def _bisected(surface: Surface, too_large: Rule, advice: str) -> Surface:
    """Halve panels across their longest edge, until none is too large and no vertex hangs.

    This is Rivara's algorithm (1984). No angle falls below half of the least in the old panel.
    """
    vertices, triangles = surface.vertices, surface.triangles
    origins = np.arange(len(triangles))
    halved = np.empty(0, np.int64)  # the edges whose midpoints follow the old vertices, in order
    while True:
        corners, heads = vertices[triangles], np.roll(triangles, -1, axis=1)
        edges = np.minimum(triangles, heads).astype(np.int64) << 32 | np.maximum(triangles, heads)
        cut = too_large(corners, origins) | np.isin(edges, halved).any(axis=1)
        if not cut.any():
            return surface.subdivided(*joined(corners), origins)
        require_room(len(cut) + cut.sum(), advice)  # slivers give more than their area tells
        parents = np.flatnonzero(cut)
        side = edge_lengths(corners[cut]).argmax(axis=1)

        new = np.setdiff1d(edges[parents, side], halved)
        vertices = np.vstack([vertices, (vertices[new >> 32] + vertices[new & 0xFFFFFFFF]) / 2])
        halved = np.r_[halved, new]
        order = halved.argsort()
        midpoints = len(surface.vertices) + order[halved[order].searchsorted(edges[parents, side])]

        first = parents + np.arange(len(parents))  # the halves take their parent's place
        triangles, origins = triangles.repeat(1 + cut, axis=0), origins.repeat(1 + cut)
        triangles[first, (side + 1) % 3] = triangles[first + 1, side] = midpoints
