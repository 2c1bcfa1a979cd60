"""The region that sound fills, and its boundary: all that does not depend on the frequency."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._arguments import choice
from ..._native import bem
from ..._warnings import warn
from ._checks import highest_wavenumber, too_close, too_few_panels
from ._enclosure import cone_volumes, inset_rims, is_closed, outward
from ._panels import Panels
from ._planes import Planes
from ._projection import Projection
from ._surface import MeshWarning, Surface
from ._topology import Edges, position

_PLANES = {"hard": 1, "soft": -1}
_SMALL_HOLE = 0.5  # a rim of this times the root of the area surrounds 2% of it, if it is round


class Places(NamedTuple):
    """Points, made ready for a field to be evaluated there, or for a source to stand there."""

    points: np.ndarray  # on the mesh's side of the planes, and just in front of any solid panel
    signs: np.ndarray  # of the images that these are
    in_fluid: np.ndarray


class Fluid:
    """The panels of `space` face the fluid. Each is of one of four kinds.

    A *body* is closed, and has the fluid outside; a *room* has it inside. A *screen* is open, and
    has it on both sides. A *patch* lies in a plane, like a piston in an infinite baffle.

    A room's own face in a plane is where it was cut, and is left out, unless it is one of
    `linings`: the sets of panels that have a velocity or an impedance of their own.
    """

    def __init__(
        self,
        whole: Surface,
        planes: Mapping[str, str] | None,
        region: str,
        linings: Iterable[np.ndarray] = (),
    ) -> None:
        self.planes = Planes.beside(whole, planes, _PLANES)
        self.is_interior = choice("region", region, ("exterior", "interior")) == "interior"
        self._faults = " and ".join(whole.faults)
        vertices, triangles = self.planes.snapped(whole), whole.triangles.copy()
        held = self.planes.holding(vertices[triangles])
        in_plane = np.asarray(held.any(axis=1))

        is_solid, is_room = ~in_plane, np.zeros_like(in_plane)
        if is_solid.any() and (whole.faults or self.planes):
            is_solid[~in_plane] = is_closed(vertices, triangles[~in_plane], self.planes)
            if is_solid.any():
                if (turned := outward(vertices, triangles[is_solid], self.planes)) is None:
                    raise self.not_closed()
                triangles[is_solid] = turned
        self._solid = self._solid_part(whole, vertices, triangles[is_solid])
        if self.is_interior:
            if self._solid is None:
                raise self.not_closed("a room")
            is_room[is_solid] = _is_outermost(self._solid)
            triangles[is_room] = triangles[is_room, ::-1]
            self._solid = self._solid_part(whole, vertices, triangles[is_solid])

        faces_away = (held * whole.normals) @ self.planes.sides < 0
        triangles[faces_away] = triangles[faces_away, ::-1]
        is_wet, may_be_patch = ~in_plane, in_plane & (not self.is_interior)
        for panels in linings:
            may_be_patch[panels] |= in_plane[panels].all()
        centroids = vertices[triangles[may_be_patch]].mean(axis=1)
        is_wet[may_be_patch] = abs(self.winding(centroids)) < 0.5
        index = np.flatnonzero(is_wet)
        self.is_screen = (~is_solid & ~in_plane)[index]
        if self.is_screen.any():
            vertices = inset_rims(vertices, triangles[index], self.is_screen, self.planes)
        self.space = Panels(whole.part(vertices, triangles[index]), index, self.planes)
        self.is_body, self.is_room = (is_solid & ~is_room)[index], is_room[index]
        self.patch_signs = (held @ self.planes.signs)[index]  # of its plane, or 0 if it is no patch

    def _solid_part(
        self, whole: Surface, vertices: np.ndarray, triangles: np.ndarray
    ) -> Panels | None:
        if not len(triangles):
            return None
        part = whole.part(vertices, triangles)
        return Panels(part, np.arange(len(triangles)), self.planes.even())

    def not_closed(self, what: str = "scattering", unless: str = "") -> ValueError:
        return ValueError(
            f"{what} needs a closed surface{unless}, but the mesh is {self._faults or 'flat'}; "
            "close its holes, and fuse bodies that touch by a Boolean union before meshing"
        )

    def winding(self, points: np.ndarray) -> np.ndarray:
        """It is 0 in the fluid, -1 in a body or outside a room, and a fraction on an edge."""
        if self._solid is None or not len(points):
            return np.zeros(len(points))
        return _winding(self._solid, points) - self.is_interior

    def locate(self, points: np.ndarray) -> Places:
        targets, signs = self.planes.fold(points)
        in_fluid = np.zeros(len(points), bool)
        if self._projection is not None:
            targets, in_fluid = self._projection(targets)
            targets[self.planes.is_behind(targets)] = 0  # lifted off an edge that lies in a plane
        off = np.flatnonzero(~in_fluid)
        in_fluid[off] = ~(abs(self.winding(targets[off])) > 0.5)
        return Places(targets, signs, in_fluid)

    def locate_sources(self, positions: np.ndarray) -> Places:
        winding = self.winding(positions)
        if (abs(winding - winding.round()) > 1e-3).any():
            raise ValueError("a source lies on an edge or a vertex; move it off the surface")
        places = self.locate(positions)
        if count := np.count_nonzero(~places.in_fluid):
            where = "inside a body, and are not heard outside"
            if self.is_interior:
                where = "outside the room or inside an obstacle, and are not heard"
            warn(f"{count} of the sources lie {where}", MeshWarning)
        depths = abs(positions) * self.planes.is_behind(positions)
        if count := np.count_nonzero((depths > self.space.surface.resolution).any(axis=1)):
            warn(f"{count} of the sources lie behind a plane, and are mirrored in it", MeshWarning)
        return places

    @cached_property
    def _projection(self) -> Projection | None:
        """Not onto a screen, since a point behind it is in the fluid too."""
        surface = self.space.surface
        if self.is_screen.all():
            return None
        if self.is_screen.any():
            surface = surface.part(surface.vertices, surface.triangles[~self.is_screen])
        return Projection(surface)

    @cached_property
    def lowest_resonance(self) -> float:
        """A lower bound: no body resonates below the ball of its volume (Faber and Krahn)."""
        if not self.is_body.any():
            return np.inf
        surface = self.space.surface
        corners, bodies = surface.corners[self.is_body], surface.bodies[self.is_body]
        volumes = np.bincount(bodies, cone_volumes(corners, self.planes))
        for axis in np.flatnonzero(self.planes.axes):  # a body is one with the image it touches
            volumes *= 1 + (np.bincount(bodies, (corners[..., axis] == 0).any(axis=1)) > 0)
        radius = np.cbrt(3 * abs(volumes).max() / (4 * np.pi))
        return np.pi / radius if radius else np.inf

    def complaints(self, k: complex, walls_matter: bool) -> Iterator[str]:
        """All but that the mesh is too coarse for k, which the caller puts in its own units."""
        surface = self.space.surface
        if abs(k) <= highest_wavenumber(surface):
            yield from too_few_panels(surface)
        yield from too_close(surface, walls_matter, self.winding)
        yield from self.space.too_close_to_planes()
        if self.is_screen.any():
            yield from self._small_holes()

    def _small_holes(self) -> Iterator[str]:
        """A body with a few panels missing would pass for a screen."""
        surface = self.space.surface
        edges = Edges(surface.triangles)
        ends = surface.vertices[np.column_stack([edges.tail, edges.head])]
        is_free = (edges.sharing == 1) & ~self.planes.holding(ends).any(axis=1)
        bodies, lengths = surface.bodies.repeat(3), np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        rims, areas = (
            np.bincount(bodies, lengths * is_free),
            np.bincount(bodies[::3], surface.areas),
        )
        is_small = is_free & (rims < _SMALL_HOLE * np.sqrt(areas))[bodies]
        if is_small.any():
            yield (
                f"a surface is closed but for a small hole near "
                f"{position(ends[is_small.argmax()].mean(axis=0))}, so it counts as a thin shell "
                "with fluid on both sides; if it is meant to be a solid body, close the hole"
            )


def _winding(solid: Panels, points: np.ndarray) -> np.ndarray:
    """Gauss: the static double layer of density 1 falls by 1 from a surface's front to its back."""
    static = partial(_double_layer, solid.surface.corners)
    return solid.field(static, float, np.ones(len(solid)), points, rtol=1e-5)


def _double_layer(corners: np.ndarray, targets: np.ndarray, J: np.ndarray) -> np.ndarray:
    return bem.combined_layer(targets, corners.take(J, axis=0), 0, 0).real


def _is_outermost(solid: Panels) -> np.ndarray:
    """For each panel, whether no other body holds its own."""
    bodies = solid.surface.bodies
    samples = solid.points[np.unique(bodies, return_index=True)[1]]
    return (abs(_winding(solid, samples)) < 0.5)[bodies]
