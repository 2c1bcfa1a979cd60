"""Mesh files as programs write them, and densities as VTK."""

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_bem_mesh import CUBE, QUADS, TRIANGLES, assert_unit_cube

from adaptive_hss.problems.bem import LaplaceProblem, MeshWarning, read_mesh, sphere_mesh

pytestmark = pytest.mark.filterwarnings("error::adaptive_hss.problems.bem.MeshWarning")

FORMATS = {
    "text.msh": {"file_format": "gmsh", "binary": False},
    "binary.msh": {"file_format": "gmsh", "binary": True},
    "version2.msh": {"file_format": "gmsh22", "binary": False},
    "text.stl": {"binary": False},
    "BINARY.STL": {"binary": True},
    "a.obj": {},
    "text.vtk": {"binary": False},
    "binary.vtk": {"binary": True},
    "a.vtu": {},
}
HEXAHEDRON = [(0, 4, 6, 2, 1, 5, 7, 3)]
TETRAHEDRA = [(0, a, b, 7) for a, b in [(1, 3), (3, 2), (2, 6), (6, 4), (4, 5), (5, 1)]]


def written(path, vertices, cells, **options):
    meshio.write_points_cells(path, vertices, cells, **options)
    return path


@pytest.mark.parametrize("name", FORMATS)
def test_formats(name, tmp_path, capsys):
    sphere = sphere_mesh(80)
    path = written(
        tmp_path / name, sphere.vertices, {"triangle": sphere.triangles}, **FORMATS[name]
    )
    capsys.readouterr()
    mesh = read_mesh(path)
    assert_allclose(mesh.vertices[mesh.triangles], sphere.vertices[sphere.triangles], atol=1e-7)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_truncated_file_is_never_a_closed_surface(name, tmp_path):
    path = written(tmp_path / name, CUBE, {"triangle": TRIANGLES}, **FORMATS[name])
    whole = path.read_bytes()
    for kept in range(0, int(0.9 * len(whole)), 23):
        path.write_bytes(whole[:kept])
        with pytest.raises((ValueError, MeshWarning), match=name):
            read_mesh(path)


@pytest.mark.parametrize(
    ("cells", "repair"),
    [
        ({"quad": QUADS}, "quadrilaterals and polygons split: 6"),
        ({"quad": QUADS[1:], "triangle": TRIANGLES[:2], "line": [(0, 1)]}, "split: 5"),
        ({"tetra": TETRAHEDRA}, "volume cells reduced to their boundary: 6"),
        ({"hexahedron": HEXAHEDRON}, "reduced to their boundary: 1"),
        ({"wedge": [(0, 4, 6, 1, 5, 7), (0, 6, 2, 1, 7, 3)]}, "boundary: 2"),
        ({"pyramid": [(*quad, 8) for quad in QUADS]}, "boundary: 6"),
        ({"tetra": TETRAHEDRA, "triangle": TRIANGLES}, "volume cells ignored: 6"),
        ({"tetra": TETRAHEDRA, "triangle": TRIANGLES[:2]}, "in place of surface cells"),
        ({"triangle6": np.c_[TRIANGLES, np.full((12, 3), 8)]}, "curved cells flattened: 12"),
    ],
)
def test_other_cells(cells, repair, tmp_path):
    path = written(tmp_path / "cube.vtu", np.vstack([CUBE, [0.5, 0.5, 0.5]]), cells)
    with pytest.warns(MeshWarning, match=repair):
        mesh = read_mesh(path)
    assert_unit_cube(mesh)


@pytest.mark.parametrize("start", range(6))
def test_a_concave_polygon_is_covered_once(start, tmp_path):
    outline = np.roll([(0, 0), (3, 0), (3, 1), (1, 1), (1, 3), (0, 3)], start, axis=0)
    path = tmp_path / "corner.obj"
    path.write_text("".join(f"v {x} {y} 0\n" for x, y in outline) + "f 1 2 3 4 5 6\n")
    with pytest.warns(MeshWarning, match="split: 1; the surface is open"):
        assert_allclose(read_mesh(path).areas.sum(), 5)


def test_obj_with_face_normals_colours_and_relative_indices(tmp_path):
    lines = ["\ufeff# cube", "o cube", *(f"v {x} {y} {z} 1 0 0" for x, y, z in CUBE), "vn 0 0 1"]
    lines += [f"f {a + 1}//1 {b + 1}//1 {c + 1}//1" for a, b, c in TRIANGLES[:6]]
    lines += [f"f {a - 8} {b - 8} {c - 8}  # relative" for a, b, c in TRIANGLES[6:]]
    path = tmp_path / "cube.obj"
    path.write_bytes("\r\n".join(lines).encode())
    assert_array_equal(read_mesh(path).triangles, TRIANGLES)


def test_stl_in_capitals_with_blank_lines(tmp_path):
    path = written(tmp_path / "cube.stl", CUBE, {"triangle": TRIANGLES}, binary=False)
    path.write_text(f"\n{path.read_text().upper()}\n\n")
    assert_unit_cube(read_mesh(path))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.step", "", "must end in .msh"),
        ("a.msh", "hello", "not in gmsh format"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nl 1 2\n", "no surface or volume cells"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nf 1 2 3\n", "not among the 2 given"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 nan 0\nf 1 2 3\n", "finite"),
        ("a.vtk", "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\n", "No points"),
    ],
)
def test_bad_files(name, text, message, tmp_path):
    with pytest.raises(FileNotFoundError if name != "a.step" else ValueError):
        read_mesh(tmp_path / name)
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("suffix", [".vtk", ".vtu"])
def test_density_as_vtk(suffix, tmp_path):
    problem, path = LaplaceProblem(sphere_mesh(80)), tmp_path / f"density{suffix}"
    density = np.random.default_rng(0).standard_normal((80, 2)) * (1 + 2j)
    problem.write_density(path, density[:, 0].real)
    assert_array_equal(meshio.read(path).cell_data["density"][0].ravel(), density[:, 0].real)
    problem.write_density(path, density)
    with pytest.raises(ValueError, match=r"density must have shape \(80,\)"):
        problem.write_density(path, density.T)
    saved = meshio.read(path)
    assert_array_equal(saved.cells_dict["triangle"], problem.mesh.triangles)
    assert len(saved.cell_data) == 6
    assert_array_equal(saved.cell_data["density_1_imag"][0].ravel(), density[:, 1].imag)
    assert list(tmp_path.iterdir()) == [path]
