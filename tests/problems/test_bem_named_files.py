"""The names in each format reach the mesh. FastCap's and Mesh2HRTF's files are read or refused."""

import meshio
import numpy as np
import pytest
from bem_shapes import box, named

from adaptive_hss.problems import bem

CUBE = box(np.zeros(3), [1.0, 1, 1], 1)
MESH = named(lid=CUBE[2:4], walls=np.delete(CUBE, [2, 3], axis=0))
TAGS = np.repeat([7, 3], [2, 10])


def areas(mesh):
    return {name: round(mesh.areas[own].sum(), 9) for name, own in mesh.groups.items()}


def words(values):
    return " ".join(map(str, np.ravel(values)))


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_2(binary, tmp_path):
    data = {"gmsh:physical": [TAGS], "gmsh:geometrical": [TAGS]}
    names = {"the lid": np.array([7, 2])}
    contents = meshio.Mesh(MESH.vertices, [("triangle", MESH.triangles)], None, data, names)
    contents.write(tmp_path / "a.msh", "gmsh22", binary=binary)
    assert areas(bem.read_mesh(tmp_path / "a.msh").refined(0.4)) == {"the lid": 1, "3": 5}


def test_gmsh_4(tmp_path):
    def block(entity, first, triangles):
        rows = [f"{first + i} {words(t + 1)}" for i, t in enumerate(triangles)]
        return "\n".join([f"2 {entity} 2 {len(rows)}", *rows])

    lines = [
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat",
        '$PhysicalNames\n2\n2 7 "lid"\n2 8 "all"\n$EndPhysicalNames',
        "$Entities\n0 0 2 0\n1 0 0 0 1 1 1 2 7 8 0\n2 0 0 0 1 1 1 1 8 0\n$EndEntities",
        "$Nodes\n1 8 1 8\n2 1 0 8",
        *map(str, range(1, 9)),
        *map(words, MESH.vertices),
        "$EndNodes\n$Elements\n2 12 1 12",
        block(1, 1, MESH.triangles[:2]),
        block(2, 3, MESH.triangles[2:]),
        "$EndElements\n",
    ]
    (tmp_path / "a.msh").write_text("\n".join(lines))
    assert areas(bem.read_mesh(tmp_path / "a.msh")) == {"lid": 1, "all": 6}


@pytest.mark.parametrize("suffix", [".vtk", ".vtu"])
def test_vtk(suffix, tmp_path):
    data = {"part": [TAGS], "thickness": [0.1 * TAGS]}
    contents = meshio.Mesh(MESH.vertices, [("triangle", MESH.triangles)], cell_data=data)
    contents.write(path := tmp_path / f"a{suffix}")
    assert areas(bem.read_mesh(path)) == {"7": 1, "3": 5}


def test_obj_stl_and_nastran(tmp_path):
    obj, stl = [f"v {words(v)}" for v in MESH.vertices], []
    bdf = [f"GRID,{i},,{x},{y},{z}" for i, (x, y, z) in enumerate(MESH.vertices, 1)]
    for number, (name, own) in enumerate(MESH.groups.items(), 1):
        obj += [f"g {name}", *(f"f {words(t + 1)}" for t in MESH.triangles[own])]
        stl += [f"solid {name}"]
        bdf += [f'$HMNAME PROP {number} "{name}"']
        for i, t in zip(own, MESH.triangles[own], strict=True):
            stl += ["facet normal 0 0 0\nouter loop"]
            stl += [f"vertex {words(v)}" for v in MESH.vertices[t]] + ["endloop\nendfacet"]
            bdf += [f"CTRIA3,{i + 1},{number},{words(t + 1).replace(' ', ',')}"]
        stl += [f"endsolid {name}"]
    for name, lines in {"a.obj": obj, "a.stl": stl, "a.bdf": bdf}.items():
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        assert areas(bem.read_mesh(tmp_path / name)) == {"lid": 1, "walls": 5}


@pytest.fixture
def qui(tmp_path):
    lines = ["0 a cube", "* a comment", *(f"T 1 {words(t)}" for t in CUBE), "N 1 pad"]
    (tmp_path / "cube.qui").write_text("\n".join(lines) + "\n")
    return tmp_path / "cube.qui"


def test_a_fastcap_list_places_names_and_joins(qui):
    listing = qui.with_name("all.lst")
    listing.write_text(
        "* cubes\nG pair\nC cube.qui 2.5 0 0 0 +\nC cube.qui 2.5 3 0 0\nC CUBE.QUI 2.5 0 0 5\n"
    )
    mesh = bem.read_mesh(listing, unit="um")
    assert areas(bem.read_mesh(qui)) == {"pad": 6}
    assert {name: len(own) for name, own in mesh.groups.items()} == {
        "pad%pair": 24,
        "pad%GROUP2": 12,
    }
    np.testing.assert_allclose(mesh.vertices.max(axis=0), [4e-6, 1e-6, 6e-6])
    fine = mesh.refined(3e-7)
    in_vacuum = np.asarray(bem.capacitance_matrix(fine, permittivity=1))
    np.testing.assert_allclose(bem.capacitance_matrix(fine), 2.5 * in_vacuum, rtol=1e-4)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("D shell.qui 1 2 0 0 0 0 0 0 -", "shell.qui is a dielectric interface"),
        ("B shell.qui 1 2 0 0 0 0 0 0", "shell.qui is a dielectric interface"),
        ("C cube.qui 4 3 0 0", "implies a dielectric interface"),
        ("C other.qui 1 3 0 0", "other.qui is not in"),
    ],
)
def test_a_fastcap_list_is_refused_by_name(qui, second, message):
    qui.with_name("all.lst").write_text(f"* title\nC cube.qui 1 0 0 0\n{second}\n")
    with pytest.raises(ValueError, match=message):
        bem.read_mesh(qui.with_name("all.lst"))


def test_mesh2hrtf(tmp_path):
    nodes = [f"{100 + i} {words(v)}" for i, v in enumerate(MESH.vertices)]
    elements = [f"{i} {words(100 + t)} 0 0 0" for i, t in enumerate(MESH.triangles)]
    (tmp_path / "Nodes.txt").write_text("\n".join(["8", *nodes]))
    (tmp_path / "Elements.txt").write_text("\n".join(["12", *elements]))
    for path in tmp_path, tmp_path / "Nodes.txt", tmp_path / "Elements.txt":
        np.testing.assert_array_equal(bem.read_mesh(path).centroids, MESH.centroids)
    (tmp_path / "Elements.txt").write_text("\n".join(["12", *elements[:-1]]))
    with pytest.raises(ValueError, match="announces 12 lines, and holds 11"):
        bem.read_mesh(tmp_path)
