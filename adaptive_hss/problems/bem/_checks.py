"""Why a mesh cannot give the right answer: each complaint names a place and a cure."""

from collections.abc import Callable, Iterator

import numpy as np

from ._distances import dot
from ._gaps import Gaps, proximity
from ._surface import Surface
from ._topology import position

_EDGES_PER_WAVELENGTH = 5
_PANELS_ACROSS = 5  # with fewer along its diagonal, a cube's capacitance is over 1% too low
# The size of a panel over the distance to another, above which errors can pass 5%.
_NARROW = 6
_BESIDE_SMALL = 2.5  # if the other belongs to a small part


def highest_wavenumber(surface: Surface) -> float:
    return 2 * np.pi / (_EDGES_PER_WAVELENGTH * surface.lengths.max())


def too_coarse(surface: Surface, k: complex) -> Iterator[str]:
    if abs(k) > highest_wavenumber(surface):
        yield (
            f"the mesh is too coarse: its longest edge is {surface.lengths.max():.3g} and the "
            f"wavelength is {2 * np.pi / abs(k):.3g}; refine it to 10 edges per wavelength, "
            "or check the units"
        )


def too_coarse_for_sweep(surface: Surface, hertz: np.ndarray, speed: float) -> Iterator[str]:
    if (limit := highest_wavenumber(surface) * speed / (2 * np.pi)) < hertz.max():
        yield (
            f"the mesh is too coarse above {limit:.4g} Hz, which is {np.sum(hertz > limit)} of the "
            f"frequencies: its longest edge is {surface.lengths.max():.3g} m; refine it with a "
            f"max_edge of {speed / hertz.max() / 10:.2g} m, or check its unit"
        )


def too_few_panels(surface: Surface) -> Iterator[str]:
    """On the body whose longest edges, averaged over its area, are largest beside its diagonal."""
    bodies, areas = surface.bodies, surface.areas
    lengths = np.bincount(bodies, areas * surface.lengths) / np.bincount(bodies, areas)
    points, counts = surface.corners[bodies.argsort()].reshape(-1, 3), np.bincount(bodies)
    starts = 3 * (counts.cumsum() - counts)
    sides = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
    diagonals = np.linalg.norm(sides, axis=1)
    worst = (lengths / diagonals).argmax()
    length, diagonal = lengths[worst], diagonals[worst]
    if diagonal < _PANELS_ACROSS * length:
        yield (
            f"the mesh is too coarse: panels {length:.3g} long, on a body {diagonal:.3g} "
            "across, can leave results wrong by several percent; refine it with a "
            f"max_edge of {diagonal / 10:.2g} or less"
        )


def too_close(
    surface: Surface, walls_matter: bool, winding: Callable[[np.ndarray], np.ndarray] | None = None
) -> Iterator[str]:
    """A thin wall matters only where its two faces can have different values.

    Solid bodies come with their `winding` number, which is 0 outside them.
    """
    near = proximity(surface, _BESIDE_SMALL, _NARROW if walls_matter else np.inf)
    if near.contacts:
        yield contact(surface, near.contacts)
        return
    gaps, widths, bodies = near.gaps, surface.widths, surface.bodies
    if winding and bodies.any():
        samples = surface.centroids[np.unique(bodies, return_index=True)[1]]
        if (is_inside := abs(winding(samples)) > 0.5).any():
            yield (
                f"the surface at {position(samples[is_inside.argmax()])} lies inside another "
                "body, which counts as solid, so no sound passes to it or from it; remove it"
            )
            return

    # The field of a part varies over its own panels, and over a fraction of its breadth.
    detail = np.minimum(2.1 * widths, _breadths(surface)[bodies] / 3)[gaps.partner]
    beside_small = gaps.where(
        widths[gaps.panel] > np.maximum(_BESIDE_SMALL * gaps.distance, detail)
    )
    narrow = gaps.where(surface.lengths[gaps.panel] > _NARROW * gaps.distance)
    if beside_small:
        yield _unresolved(surface, beside_small, "a small part lies {} from", "edge_per_gap of 0.5")
    elif narrow:
        yield _unresolved(surface, narrow, "a gap of {} lies between", "edge_per_gap of 2")
    if near.walls:
        what = "a wall or slot of thickness {} has"
        yield _unresolved(surface, near.walls, what, "edge_per_thickness of 4")


def contact(surface: Surface, contacts: Gaps) -> str:
    pair = surface.lengths[contacts.panel].argmin()
    panel, partner = contacts.panel[pair], contacts.partner[pair]
    where = f"near {position(surface.centroids[panel])} (panels: {len(np.unique(contacts.panel))})"
    if surface.bodies[panel] == surface.bodies[partner]:
        return (
            f"the surface touches or crosses itself {where}, so results can be far off; "
            "mesh only the outside of the solid, as a Boolean union in a CAD program gives it"
        )
    return (
        f"two bodies touch or cross {where}, so results can be far off; "
        "fuse them by a Boolean union before meshing, or move them apart"
    )


def _breadths(surface: Surface) -> np.ndarray:
    """Each body's area over its extent, however it is turned. For a strip, that is its width."""
    bodies, areas = surface.bodies, surface.areas
    totals = np.bincount(bodies, areas)
    centres = np.column_stack(
        [np.bincount(bodies, areas * x) / totals for x in surface.centroids.T]
    )
    levers = surface.corners - centres[bodies, None]
    variances = np.bincount(bodies, areas * dot(levers, levers).mean(axis=1)) / totals
    return totals / np.sqrt(12 * variances)


def _unresolved(surface: Surface, gaps: Gaps, what: str, cure: str) -> str:
    lengths = surface.lengths[gaps.panel]
    worst = (lengths / gaps.distance).argmax()
    smaller = min(gaps.panel[worst], gaps.partner[worst], key=lambda i: surface.lengths[i])
    return (
        f"{what.format(f'{gaps.distance[worst]:.3g}')} panels {lengths[worst]:.3g} long, near "
        f"{position(surface.centroids[smaller])}, so results can be far off; refine the mesh "
        f"there, with an {cure} or less in `refined` or in the config"
    )
