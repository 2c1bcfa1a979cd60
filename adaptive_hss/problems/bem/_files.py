"""Meshes in, and densities out."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import require
from ..._files import replacing
from .._arguments import positive
from ._cells import Cells, triangulate
from ._formats import Contents, read_contents
from ._groups import Groups
from ._mesh import Mesh, Surface, mesh_in_medium

_METRES = {
    "km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9,
    "ft": 0.3048, "in": 0.0254, "inch": 0.0254, "mil": 2.54e-5,
    "\N{MICRO SIGN}m": 1e-6, "\N{GREEK SMALL LETTER MU}m": 1e-6,
}  # fmt: skip


def read_mesh(
    path: str | os.PathLike[str], tolerance: float = 1e-6, *, unit: str | float = "m"
) -> Mesh:
    """Read a surface, and mend it as `Mesh` does.

    Quadrilaterals and polygons are split, and curved cells are flattened. If the file has volume
    cells, their boundary is the surface, unless its surface cells are closed by themselves.
    The file's groups become `Mesh.groups`: physical groups, solids, properties, conductors, or
    cell data of integers or strings.

    Parameters
    ----------
    path : path
        A Gmsh (.msh), VTK (.vtk, .vtp, .vtu), STL, OBJ, PLY, OFF, Nastran (.bdf, .nas), WAMIT
        (.gdf), Nemoh (.mar, .dat) or FastCap (.qui, .lst) file, or Mesh2HRTF's Nodes.txt, its
        Elements.txt or their folder. A hull is mirrored in its planes of symmetry.
        The file may be compressed (.gz, .bz2, .xz, .zip).
    tolerance : float
        As for `Mesh`.
    unit : str or float
        The file's unit of length, from which the mesh is scaled to metres: "km", "m", "dm", "cm",
        "mm", "um", "nm", "ft", "in" or "mil", or its length in metres.

    Returns
    -------
    Mesh

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from adaptive_hss.problems.bem import read_mesh
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tetrahedron.obj")
    ...     vertices = ["v 0 0 0", "v 1 0 0", "v 0 1 0", "v 0 0 1"]
    ...     faces = ["f 1 3 2", "f 1 2 4", "f 2 3 4", "f 1 4 3"]
    ...     _ = path.write_text("\\n".join(vertices + faces))
    ...     len(read_mesh(path))
    4
    """
    path, scale = Path(path), metres(unit)
    contents = read_contents(path)
    contents = contents._replace(vertices=scale * np.asarray(contents.vertices, float))
    try:
        mesh = _surface(contents, tolerance)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    mesh.warn(str(path))
    return mesh_in_medium(mesh, contents.permittivity)


def metres(unit: str | float) -> float:
    if not isinstance(unit, str):
        return positive(unit, "unit")
    if unit not in _METRES:
        names = ", ".join(filter(str.isascii, _METRES))
        raise ValueError(f"unit must be one of {names}, or a length in metres, not {unit!r}")
    return _METRES[unit]


def _surface(contents: Contents, tolerance: float) -> Surface:
    vertices, cells = contents.vertices, Cells(contents.blocks, contents.groups)
    if not cells.faces and not cells.solids:
        raise ValueError("the file has no surface or volume cells")
    if vertices.ndim != 2 or vertices.shape[1] < 2:
        raise ValueError("the file has cells but no vertices")
    vertices = np.pad(vertices, [(0, 0), (0, 1)])[:, :3]  # plane meshes lack z

    def mended(polygons: list[np.ndarray], groups: Groups, fate_of_solids: str) -> Surface:
        if any(((block < 0) | (block >= len(vertices))).any() for block in polygons):
            raise ValueError(f"a cell names a vertex that is not among the {len(vertices)} given")
        counts = {
            fate_of_solids: sum(len(block) for _, block, _ in cells.solids),
            "curved cells flattened": cells.curved,
            "quadrilaterals and polygons split": sum(len(p) for p in polygons if p.shape[1] > 3),
        }
        triangles = np.vstack([triangulate(vertices, block) for block in polygons])
        repairs = [f"{repair}: {count}" for repair, count in counts.items() if count]
        return Surface(vertices, triangles, tolerance, [*contents.notes, *repairs], groups)

    if cells.faces:
        mesh = mended(*cells.surface(), "volume cells ignored")
        if not (mesh.faults and cells.solids):
            return mesh
    instead = ", in place of surface cells that bound no body" if cells.faces else ""
    return mended(*cells.skin(), f"volume cells reduced to their boundary{instead}")


def write_panel_values(
    path: str | os.PathLike[str],
    mesh: Mesh,
    panels: np.ndarray,
    name: str,
    given: np.ndarray,
    are_vectors: bool = False,
) -> None:
    """Write a VTK file; an older one stays whole until the new one is complete.

    `given` has a row for each of `panels`, then perhaps three components, then perhaps columns.
    """
    values = np.zeros((len(mesh), *given.shape[1:]), given.dtype)
    values[panels] = given
    data = {name: values}
    if values.ndim > 1 + are_vectors:
        data = {f"{name}_{j}": values[..., j] for j in range(values.shape[-1])}
    if np.iscomplexobj(values):
        size = partial(np.linalg.norm, axis=1) if are_vectors else abs
        parts: dict[str, Any] = {"real": np.real, "imag": np.imag, "abs": size}
        data = {f"{key}_{part}": f(x) for key, x in data.items() for part, f in parts.items()}
    path = Path(path)
    if path.suffix.lower() not in (".vtk", ".vtu"):
        raise ValueError(f"{path}: a VTK file must end in .vtk or .vtu")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path}: the folder {path.parent} does not exist")
    cell_data = {name: [np.array(values)] for name, values in data.items()}
    contents = require("meshio", "mesh").Mesh(
        mesh.vertices, [("triangle", mesh.triangles)], cell_data=cell_data
    )
    with replacing(path) as unfinished:
        contents.write(unfinished, file_format=path.suffix.lower()[1:])
