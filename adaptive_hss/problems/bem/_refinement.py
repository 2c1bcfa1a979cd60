"""Cut panels into smaller ones, and tell when a mesh needs that."""

import numpy as np

from ..._parallel.memory import require_memory
from ..._parallel.team import Team
from ._topology import area_vectors, components, edge_lengths

_BYTES_PER_PANEL = 1200  # at the peak of making a mesh
_PANELS_PER_SQUARE = 4  # of side max_edge, after bisection; it cannot be below 2.3


def require_room(panels: float, advice: str) -> None:
    count = f"{panels:,.0f}" if panels < 1e15 else f"{panels:.1e}"
    require_memory(Team.of(None), _BYTES_PER_PANEL * panels, f"a mesh of {count} panels", advice)


def bisected(corners: np.ndarray, max_edge: float) -> np.ndarray:
    """Halve each triangle across its longest edge, until no edge exceeds `max_edge`.

    Whether an edge is halved depends on its length alone, so neighbours agree and no vertex
    hangs. No angle falls below half of the triangle's least (Rosenberg and Stenger, 1975).
    """
    advice = f"That comes of a max_edge of {max_edge:g}: raise it, or check the units"
    area = float(np.linalg.norm(area_vectors(corners), axis=1).sum())
    require_room(_PANELS_PER_SQUARE * area / max_edge / max_edge, advice)
    while True:
        lengths = edge_lengths(corners)
        cut = lengths.max(axis=1) > max_edge
        if not cut.any():
            return corners
        require_room(len(cut) + cut.sum(), advice)  # slivers give more than their area tells
        side = lengths[cut].argmax(axis=1)
        parents = np.flatnonzero(cut)
        tail, head = corners[parents, side], corners[parents, (side + 1) % 3]
        first = parents + np.arange(len(parents))  # the halves take their parent's place
        corners = np.repeat(corners, 1 + cut, axis=0)
        corners[first, (side + 1) % 3] = corners[first + 1, side] = (tail + head) / 2


def coarsest_part(vertices: np.ndarray, triangles: np.ndarray) -> tuple[float, float]:
    """The panels' width and the diagonal, of the connected part where their ratio is largest.

    The width is the longest edge, averaged over the area.
    """
    label = components(len(vertices), triangles[:, :2].ravel(), triangles[:, 1:].ravel())
    low, high = np.full((label.max() + 1, 3), np.inf), np.full((label.max() + 1, 3), -np.inf)
    np.minimum.at(low, label, vertices)
    np.maximum.at(high, label, vertices)
    diagonals = np.linalg.norm(high - low, axis=1)
    corners, part = vertices[triangles], label[triangles[:, 0]]
    areas = np.linalg.norm(area_vectors(corners), axis=1)
    widths = np.bincount(part, areas * edge_lengths(corners).max(axis=1)) / np.bincount(part, areas)
    worst = (widths / diagonals).argmax()
    return widths[worst], diagonals[worst]
