"""What Gmsh, VTK, CAD programs and seakeeping codes write. Every file holds the unit cube."""

import struct
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_bem_mesh import CUBE, QUADS, TRIANGLES, assert_unit_cube
from vtkmodules import vtkFiltersCore, vtkFiltersSources, vtkIOLegacy, vtkIOPLY, vtkIOXML

from adaptive_hss.problems.bem import MeshWarning, read_mesh

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_hss.problems.bem.MeshWarning")

FROM_GMSH = sorted((Path(__file__).parents[1] / "data" / "meshes").iterdir())  # Gmsh 4.15


def rows(array, start=""):
    return "".join(f"{start}{' '.join(map(str, row))}\n" for row in array)


@pytest.fixture
def read(tmp_path):
    def read(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mesh(tmp_path / name)

    return read


@pytest.mark.parametrize("path", FROM_GMSH, ids=lambda path: path.name)
def test_files_from_gmsh(path, read):
    assert_unit_cube(read_mesh(path))
    if b"\0" not in (content := path.read_bytes()):
        assert_unit_cube(read(path.name, b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n")))
    if path.suffix == ".msh":
        with pytest.raises(ValueError, match="is cut short"):
            read(path.name, content[: len(content) // 2])


@pytest.mark.parametrize("strips", [False, True])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.vtk", {}),
        ("a.vtk", {"FileVersion": 42}),
        ("a.vtk", {"FileType": 2}),
        ("a.vtp", {}),
        ("a.vtp", {"DataMode": 0}),
        ("a.vtp", {"EncodeAppendedData": 0, "CompressorType": 2, "HeaderType": 64}),
    ],
)
def test_polydata(name, settings, strips, tmp_path, capfd):
    stages = [vtkFiltersSources.vtkCubeSource()]
    if strips:
        stages += [vtkFiltersCore.vtkTriangleFilter(), vtkFiltersCore.vtkStripper()]
    writer = vtkIOLegacy.vtkPolyDataWriter() if name == "a.vtk" else vtkIOXML.vtkXMLPolyDataWriter()
    for source, sink in zip(stages, [*stages[1:], writer], strict=True):
        sink.SetInputConnection(source.GetOutputPort())
    for setting, value in (settings | {"FileName": str(tmp_path / name)}).items():
        getattr(writer, f"Set{setting}")(value)
    writer.Write()
    mesh = read_mesh(tmp_path / name)
    assert_unit_cube(mesh)
    assert not any("flipped" in repair for repair in mesh.repairs)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("settings", [{"FileType": 1}, {"DataByteOrder": 0}, {"DataByteOrder": 1}])
def test_ply_with_normals_and_colours(settings, tmp_path):
    cube, writer = vtkFiltersSources.vtkCubeSource(), vtkIOPLY.vtkPLYWriter()
    writer.SetInputConnection(cube.GetOutputPort())
    for setting, value in (settings | {"ColorMode": 1, "FileName": f"{tmp_path}/a.ply"}).items():
        getattr(writer, f"Set{setting}")(value)
    writer.Write()
    assert_unit_cube(read_mesh(tmp_path / "a.ply"))


@pytest.mark.parametrize("binary", [False, True])
def test_ply_keeps_double_precision(binary, tmp_path):
    far, cells = CUBE + 1e7 / 3, {"triangle": TRIANGLES.astype("i4")}
    meshio.write_points_cells(tmp_path / "a.ply", far, cells, binary=binary)
    assert_array_equal(read_mesh(tmp_path / "a.ply").vertices, far)


@pytest.mark.parametrize("header", ["OFF\n# a cube\n\n8  7  0\n", "COFF 8 7 12\n", "OFF8 7 0\n"])
def test_off_with_mixed_faces_and_colours(header, read):
    faces = rows(TRIANGLES[:2], "3 ") + rows(QUADS[1:], "4 ")
    assert_unit_cube(read("a.off", header + (rows(CUBE) + faces).replace("\n", " 1 0 0 1\n")))


@pytest.mark.parametrize("encoding", ["latin-1", "shift_jis", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["", "90° vertex 1 2 3 endsolid"])
def test_stl_with_odd_names_and_several_solids(name, encoding, read):
    facets = [
        f"facet normal nan 0 0\nouter loop\n{rows(corners, ' vertex ')}endloop\nendfacet\n"
        for corners in CUBE[TRIANGLES]
    ]
    solids = (
        f"solid {name}\n{''.join(half)}endsolid {name}\n" for half in (facets[:6], facets[6:])
    )
    assert_unit_cube(read("a.stl", "".join(solids).encode(encoding)))


def test_binary_stl_that_begins_with_solid_and_is_padded(read):
    facets = (struct.pack("<12fH", 0, 0, 0, *corners.flat, 7) for corners in CUBE[TRIANGLES])
    content = b"solid Geh\xe4use".ljust(80) + struct.pack("<I", 12) + b"".join(facets) + b"\0\0"
    assert_unit_cube(read("a.stl", content))


@pytest.mark.parametrize("name", ["a.nas", "a.dat"])
def test_nastran_deck_with_angles_thicknesses_and_short_exponents(name, read):
    spelled = {0: "", 1: "10.-1"}
    deck = "SOL 111\nCEND\nBEGIN BULK\n$ Länge\nPSHELL,1,1,0.1\n"
    for label, (x, y, z) in enumerate(CUBE, 101):
        deck += f"GRID    {label:<16}{spelled[x]:>8}{spelled[y]:>8}{spelled[z]:>8}\n"
    for label, quad in enumerate(QUADS + 101, 1):
        deck += f"cquad4,{label},1,{','.join(map(str, quad))},30.,0.,+A\n+A,,,.1,.1,.1,.1\n"
    assert_unit_cube(read(name, deck + "ENDDATA\n"))


def part_of_cube(mirrors):
    """The quadrilaterals on the positive side of each mirror; the last is given as two."""
    vertices = CUBE - 0.5
    vertices[:, mirrors] = CUBE[:, mirrors] / 2
    quads = [quad for quad in QUADS if vertices[quad][:, mirrors].any(axis=0).all()]
    return vertices, np.array([*quads[:-1], quads[-1][[0, 1, 2, 2]], quads[-1][[0, 2, 3, 0]]])


def assert_hull(mesh, path, mirrors):
    assert_unit_cube(mesh)
    assert mesh.repairs[:-1] == tuple(f"mirrored in {'xy'[axis]} = 0" for axis in mirrors)
    if sys.version_info >= (3, 15):
        pytest.skip("Capytaine does not install here")
    import capytaine

    theirs = capytaine.load_mesh(path, file_format=path.suffix[1:]).merged()
    assert_allclose(
        theirs.faces_areas @ theirs.faces_centers, mesh.areas @ mesh.centroids, atol=1e-9
    )
    assert_allclose(theirs.faces_areas.sum(), 6)


@pytest.mark.parametrize("mirrors", [[], [0], [1], [0, 1]])
@pytest.mark.parametrize("numbers_to_a_line", [3, 12])
def test_wamit_hull(mirrors, numbers_to_a_line, read, tmp_path):
    vertices, quads = part_of_cube(mirrors)
    flags = f"{0 in mirrors:d} {1 in mirrors:d}"
    header = f"2 boxes\n1 9.80665 ULEN GRAV\n{flags} \tISX ISY\n{len(quads)} NPAN\n"
    mesh = read("a.gdf", header + rows(vertices[quads].reshape(-1, numbers_to_a_line)))
    assert_hull(mesh, tmp_path / "a.gdf", mirrors)


@pytest.mark.parametrize("mirrors", [[], [1]])
def test_nemoh_hull(mirrors, read, tmp_path):
    vertices, quads = part_of_cube(mirrors)
    nodes = rows((label, *vertex) for label, vertex in enumerate(vertices, 1))
    text = f"2 {len(mirrors)}\n{nodes}0 0. 0. 0.\n{rows(quads + 1)}0 0 0 0\n"
    assert_hull(read("a.mar", text), tmp_path / "a.mar", mirrors)
    assert_unit_cube(read("a.dat", text.replace(".5", ".5D0")))


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("a.bdf", "GRID,1,7,0.,0.,0.\n", "coordinate system 7"),
        ("a.bdf", "INCLUDE 'nodes.bdf'\n", "nodes.bdf is not in"),
        ("a.gdf", "hull\n1 9.8\n0 0\n2 1\n4 4\n", "low-order"),
        ("a.obj", "v 0 0 0\nsurf 0 1 0 1 1\n", "export polygons"),
        ("a.vtu", '<VTKFile type="ImageData">', "extract its surface"),
    ],
)
def test_a_part_of_a_format_that_is_not_read_is_named(name, text, advice, read):
    with pytest.raises(ValueError, match=f"{name}: .*{advice}"):
        read(name, text)


def test_mirroring_is_told(read):
    with pytest.warns(MeshWarning, match="mirrored in y = 0.*the surface is open"):
        read("a.gdf", "plate\n1 9.8\n0 1\n1\n0 0 0 1 0 0 1 1 0 0 1 0\n")
