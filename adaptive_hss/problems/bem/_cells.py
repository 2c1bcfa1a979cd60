"""Triangles from the other cells of a mesh file. Corners are numbered as in VTK."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ._formats.contents import Block
from ._groups import Groups, inherited
from ._mending import first_copies

_SOLID_FACES: dict[str, list[tuple[int, ...]]] = {
    "tetra": [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        (0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7),
    ],
}  # fmt: skip
_CORNERS = {"triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}


class Polygons(NamedTuple):
    corners: np.ndarray  # a row for each
    cells: np.ndarray  # the number of the cell whose groups each is in


class Cells:
    """The faces and solids of a file, reduced to their corners; points and lines are left out."""

    def __init__(self, blocks: list[Block], groups: Mapping[str, Sequence[int]]) -> None:
        self.faces: list[Polygons] = []
        self.solids: list[tuple[str, np.ndarray, np.ndarray]] = []  # a shape, corners and numbers
        self.curved = self._count = 0
        self._groups = Groups({name: np.array(cells, np.intp) for name, cells in groups.items()})
        for shape, nodes in blocks:
            numbers, self._count = self._count + np.arange(len(nodes)), self._count + len(nodes)
            if shape in ("vertex", "line") or not len(nodes):
                continue
            corners = np.asarray(nodes, np.int64)[:, : _CORNERS.get(shape)]
            self.curved += len(nodes) * (corners.shape != nodes.shape)
            if shape in _SOLID_FACES:
                self.solids.append((shape, corners, numbers))
            elif corners.shape[1] >= 3:
                self.faces.append(Polygons(corners, numbers))

    def surface(self) -> tuple[list[np.ndarray], Groups]:
        """The surface cells, and their groups."""
        groups = _inherited(self._groups, np.arange(self._count), self.faces)
        on_surface = Groups({name: members for name, members in groups.items() if len(members)})
        return [faces.corners for faces in self.faces], on_surface

    def skin(self) -> tuple[list[np.ndarray], Groups]:
        """The faces that belong to only one solid, and their groups.

        A face is in the groups of a surface cell that lies on it, or else in those of its solid.
        """
        # Gmsh's version 2 repeats a cell for each physical group that holds it.
        first_copy, sides = np.full(self._count, -1), []
        for shape in dict.fromkeys(shape for shape, _, _ in self.solids):
            corners, numbers = _stacked([solid[1:] for solid in self.solids if solid[0] == shape])
            first_copy[numbers] = numbers[first_copies(corners)]
            new = first_copy[numbers] == numbers
            sides += [Polygons(corners[new][:, face], numbers[new]) for face in _SOLID_FACES[shape]]
        is_grouped = np.zeros(self._count, bool)
        for members in self._groups.values():
            is_grouped[members] = True
        skin = []
        for size in sorted({side.corners.shape[1] for side in sides}):
            corners, owners = _stacked([side for side in sides if side.corners.shape[1] == size])
            outer = np.bincount(first_copies(corners), minlength=len(corners)) == 1
            covers = [
                Polygons(
                    faces.corners[is_grouped[faces.cells]], faces.cells[is_grouped[faces.cells]]
                )
                for faces in self.faces
                if faces.corners.shape[1] == size
            ]
            both = _stacked([*covers, Polygons(corners[outer], owners[outer])])
            first, covering = both.cells[first_copies(both.corners)], len(both.cells) - outer.sum()
            first_copy[both.cells[:covering]] = first[:covering]
            skin.append(Polygons(corners[outer], first[covering:]))
        return [faces.corners for faces in skin], _inherited(self._groups, first_copy, skin)


def _stacked(blocks: Sequence[tuple[np.ndarray, np.ndarray]]) -> Polygons:
    return Polygons(*map(np.concatenate, zip(*blocks, strict=True)))


def _inherited(groups: Groups, labels: np.ndarray, blocks: list[Polygons]) -> Groups:
    """The groups of the triangles into which `triangulate` splits the polygons."""
    cells = [block.cells.repeat(block.corners.shape[1] - 2) for block in blocks]
    return inherited(groups, labels, np.concatenate(cells))


def triangulate(vertices: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    """Triangles that cover each polygon once, convex or not, in the polygons' order."""
    size = polygons.shape[1]
    triangles = polygons[:, [(0, i, i + 1) for i in range(1, size - 1)]]
    spokes = vertices[polygons[:, 1:]] - vertices[polygons[:, :1]]
    fan = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals = fan.sum(axis=1)
    # A rectangle whose corners are out of order has two lobes that cancel.
    cancels = abs(normals).sum(axis=1) < 1e-9 * abs(fan).sum(axis=(1, 2))
    for ring in polygons[cancels]:
        if len(set(ring)) == size:
            raise _crossing(vertices[ring[0]])
    for folded in np.flatnonzero((np.einsum("pij,pj->pi", fan, normals) < 0).any(axis=1)):
        triangles[folded] = _clip_ears(vertices, list(polygons[folded]), normals[folded])
    return triangles.reshape(-1, 3)


def _clip_ears(vertices: np.ndarray, ring: list[int], normal: np.ndarray) -> list[list[int]]:
    def is_ear(ear: list[int]) -> bool:
        corners = vertices[ear]
        inward = np.cross(normal, np.roll(corners, -1, axis=0) - corners)
        others = vertices[[vertex for vertex in ring if vertex not in ear]]
        covered = (np.einsum("oij,ij->oi", others[:, None] - corners, inward) >= 0).all(axis=1)
        return inward[0] @ (corners[2] - corners[0]) >= 0 and not covered.any()

    triangles = []
    while len(ring) > 2:
        for tip in range(len(ring)):
            if is_ear(ear := [ring[tip - 1], ring[tip], ring[(tip + 1) % len(ring)]]):
                break
        else:
            raise _crossing(vertices[ring[0]])
        triangles.append(ear)
        del ring[tip]
    return triangles


def _crossing(corner: np.ndarray) -> ValueError:
    return ValueError(f"the polygon with a corner at {corner} crosses itself")
