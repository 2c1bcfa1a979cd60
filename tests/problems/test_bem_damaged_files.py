"""Mesh files that are compressed, in other encodings, or wrong about their own sizes."""

import bz2
import gzip
import io
import lzma
import re
import struct
import zipfile

import meshio
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from test_bem_formats import FROM_GMSH, read, rows  # noqa: F401
from test_bem_mesh import CUBE, TRIANGLES, assert_unit_cube

from adaptive_hss._readers import compressed

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_hss.problems.bem.MeshWarning")
# ruff: noqa: F811

TEXT = {
    "msh": {"file_format": "gmsh22", "binary": False},
    "ply": {"binary": False},
    "stl": {"binary": False},
    "vtk": {"binary": False},
    "vtu": {},
    "obj": {},
    "off": {},
}


@pytest.fixture
def cube(tmp_path):
    def cube(suffix):
        path, cells = tmp_path / f"cube.{suffix}", {"triangle": TRIANGLES.astype("i4")}
        meshio.write_points_cells(path, CUBE, cells, **TEXT[suffix])
        return re.sub(rb"np.float64\((.*?)\)", rb"\1", path.read_bytes())

    return cube


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("suffix", TEXT)
def test_any_encoding_and_any_compression(suffix, cube, read):
    content = cube(suffix)
    for encoding in "utf-16", "utf-16-be", "utf-16-le", "utf-32", "utf-8-sig":
        assert_unit_cube(read(f"a.{suffix}", content.decode().encode(encoding)))
    for ending in b"\r\n", b"\r":
        assert_unit_cube(read(f"a.{suffix}", content.replace(b"\n", ending)))
    for ending, library in (".gz", gzip), (".bz2", bz2), (".XZ", lzma), ("", gzip):
        assert_unit_cube(read(name := f"a.{suffix}{ending}", packed := library.compress(content)))
        with pytest.raises(ValueError, match="cut short.*cannot be unpacked"):
            read(name, packed[:-12])
    assert_unit_cube(read("a.zip", zipped(**{f"b/c.{suffix}": content, "__MACOSX/._c": "x"})))


@pytest.mark.parametrize("path", FROM_GMSH, ids=lambda path: path.name)
def test_compressed_files_from_gmsh(path, read):
    assert_unit_cube(read(f"{path.name}.gz", gzip.compress(path.read_bytes())))


def test_archives_that_are_refused(read, monkeypatch):
    with pytest.raises(ValueError, match="holds 2 files"):
        read("a.zip", zipped(**{"a.stl": "", "b.stl": ""}))
    monkeypatch.setattr(compressed, "available_bytes", lambda team: 2e7)
    with pytest.raises(MemoryError, match="more than fits"):
        read("a.stl.gz", gzip.compress(bytes(40_000_000), 1))


PARALLEL = (
    '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPoints>'
    '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
    '<Piece Source="cube.vtu"/></PUnstructuredGrid></VTKFile>\n'
)


def test_the_pieces_of_a_parallel_file_are_found_and_checked(cube, read, tmp_path):
    content = cube("vtu")
    assert_unit_cube(read("a.pvtu", PARALLEL.encode("utf-16")))
    (tmp_path / "cube.vtu").write_bytes(content.replace(b'Points="8"', b'Points="2000000000000"'))
    with pytest.raises(MemoryError, match="2,000,000,000,000 points or cells"):
        read("a.pvtu", PARALLEL)


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_nodes_with_three_parameters_in_a_volume(binary, read):
    def numbers(kind, *values):
        return struct.pack(f"<{len(values)}{kind}", *values) if binary else rows([values]).encode()

    nodes = numbers("Q", 1, 8, 1, 8) + numbers("i", 3, 1, 1) + numbers("Q", 8, *range(1, 9))
    nodes += numbers("d", *np.c_[CUBE, CUBE / 3 + 5].flat)
    cells = numbers("Q", 1, 1, 1, 1) + numbers("i", 3, 1, 5)
    cells += numbers("Q", 1, 1, 1, 5, 7, 3, 2, 6, 8, 4)
    head = b"4.1 1 8\n\1\0\0\0" if binary else b"4.1 0 8"
    sections = {b"MeshFormat": head, b"Nodes": nodes, b"Elements": cells}
    content = b"".join(b"$%s\n%s\n$End%s\n" % (name, body, name) for name, body in sections.items())
    assert_array_equal(read("a.msh", content).vertices, CUBE)


@pytest.mark.parametrize(
    ("suffix", "true", "false"),
    [
        ("vtk", b"POINTS 8", b"POINTS 2000000000"),
        ("vtk", b"CELLS 13 36", b"CELLS 13 2000000000"),
        ("vtk", b"CELL_TYPES 12", b"CELL_TYPES 2000000000"),
        ("vtk", b"POINTS", b"FIELD f 1\nt 1000000 1000000 double\nPOINTS"),
        ("ply", b"vertex 8", b"vertex 2000000000"),
        ("ply", b"face 12", b"face 2000000000"),
        ("ply", b"face 12", b"face 11"),
        ("off", b"8 12", b"2000000000 12"),
        ("off", b"8 12", b"8 11"),
        ("msh", b"$Nodes\n8", b"$Nodes\n2000000000"),
        ("msh", b"$EndNodes", b"9 0 0 0\n$EndNodes"),
        ("msh", b"$Elements\n12", b"$Elements\n2000000000"),
        ("msh", b"\n1 2 2 0 0 1 2 4", b"\n1 2 2 1 1 2 4"),
        ("stl", b"endloop", b"vertex 0 0 0\nvertex 0 0 1\nvertex 0 1 0\nendloop"),
    ],
)
def test_a_count_that_is_wrong(suffix, true, false, cube, read):
    assert true in (content := cube(suffix))
    with pytest.raises(ValueError, match="cut short.*(announces|nodes, and|three vertices)"):
        read(f"a.{suffix}", content.replace(true, false, 1))


@pytest.mark.parametrize("count", [11, 2_000_000_000])
def test_a_binary_stl_with_a_wrong_count(count, read):
    facets = (struct.pack("<12fH", 0, 0, 0, *corners.flat, 0) for corners in CUBE[TRIANGLES])
    with pytest.raises(ValueError, match="cut short"):
        read("a.stl", bytes(80) + struct.pack("<I", count) + b"".join(facets))


def test_a_regular_grid_is_read_only_if_it_fits(read, monkeypatch):
    head = "# vtk DataFile Version 3.0\nPOINTS 99999\nASCII\nDATASET STRUCTURED_POINTS\n"
    assert_unit_cube(read("a.vtk", head + "DIMENSIONS 3 3 3\nORIGIN 0 0 0\nSPACING .5 .5 .5\n"))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "64000")
    for size in "DIMENSIONS 1000 1000 1000", "EXTENT 0 999 0 999 1 1000":
        with pytest.raises(MemoryError, match="a grid of 1000 x 1000 x 1000 points needs"):
            read("a.vtk", f"{head}{size}\nORIGIN 0 0 0\nSPACING 1 1 1\n")
