"""Triangles from the other cells of a mesh file. Corners are numbered as in VTK."""

import numpy as np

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


class Cells:
    """The faces and solids of a file, reduced to their corners; points and lines are left out."""

    def __init__(self, blocks: list[tuple[str, np.ndarray]]) -> None:
        self.faces: list[np.ndarray] = []
        self.solids: list[tuple[str, np.ndarray]] = []
        self.curved = 0
        for shape, nodes in blocks:
            if shape in ("vertex", "line") or not len(nodes):
                continue
            corners = np.asarray(nodes, np.int64)[:, : _CORNERS.get(shape)]
            self.curved += len(nodes) * (corners.shape != nodes.shape)
            if shape in _SOLID_FACES:
                self.solids.append((shape, corners))
            elif corners.shape[1] >= 3:
                self.faces.append(corners)

    def skin(self) -> list[np.ndarray]:
        """The faces that belong to only one solid."""
        sides = []
        for shape in dict.fromkeys(shape for shape, _ in self.solids):
            # Gmsh's version 2 repeats a cell for each physical group that holds it.
            cells = np.vstack([block for s, block in self.solids if s == shape])
            cells = cells[np.unique(first_copies(cells))]
            sides += [cells[:, face] for face in _SOLID_FACES[shape]]
        skin = []
        for size in sorted({side.shape[1] for side in sides}):
            faces = np.vstack([side for side in sides if side.shape[1] == size])
            _, first, count = np.unique(
                np.sort(faces, axis=1), axis=0, return_index=True, return_counts=True
            )
            skin.append(faces[np.sort(first[count == 1])])
        return skin


def triangulate(vertices: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    """Triangles that cover each polygon once, convex or not, in the polygons' order."""
    size = polygons.shape[1]
    triangles = polygons[:, [(0, i, i + 1) for i in range(1, size - 1)]]
    spokes = vertices[polygons[:, 1:]] - vertices[polygons[:, :1]]
    fan = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals = fan.sum(axis=1)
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
            raise ValueError(f"the polygon with a corner at {vertices[ring[0]]} crosses itself")
        triangles.append(ear)
        del ring[tip]
    return triangles
