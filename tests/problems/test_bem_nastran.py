"""Nastran decks give the mesh that a solver would see, or say why not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from test_bem_formats import read  # noqa: F401
from test_bem_mesh import CUBE, QUADS, assert_unit_cube

from adaptive_hss.problems.bem import MeshWarning
from adaptive_hss.problems.bem._formats import referenced_files

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_hss.problems.bem.MeshWarning")
# ruff: noqa: F811


def card(*fields):
    return ",".join(map(str, fields)) + "\n"


def grids(points, system="", first=1):
    return "".join(card("GRID", k, system, *point) for k, point in enumerate(points, first))


def cord2(kind, label, reference, points):
    return card(f"CORD2{kind}", label, reference, *points[:2].flat) + card("", *points[2])


NODES = grids(CUBE)
SHELLS = "".join(card("CQUAD4", k, 1, *quad) for k, quad in enumerate(QUADS + 1, 1))


def assert_vertices(mesh, expected):
    found, expected = (x[np.lexsort(x.round(6).T)] for x in (mesh.vertices, expected))
    assert_allclose(found, expected, atol=1e-12)


def in_columns(text):
    lines = (line.split(",") for line in text.splitlines())
    return "".join("".join(f"{field:8}" for field in line) + "\n" for line in lines)


@pytest.mark.parametrize("spelled", [str, in_columns])
@pytest.mark.parametrize(
    "copies",
    [
        "=,*1,=,*.5,==\n=2",
        "=,*(1),=,*(5.-1),=,=\n=(2)",
        "=(3),*1,=,*.5,==",
        "GRID,*1,=,*.5,==\n=2",
        "=,*1,=,.5,==\n=,*1,=,*.5,==\n=1",
    ],
)
def test_replication(copies, spelled, read):
    deck = (
        f"GRID,1,,0.,0.,7.\n{copies}\nGRID,11,,0.,2.,7.\n{copies}\n"
        "CQUAD4,1,1,1,2,12,11\n=,*1,=,*1,*1,*1,*1\n=1\nFORCE,1,1\n=,*1,%(3)\n=5\n"
    )
    mesh = read("a.bdf", spelled(deck))
    assert_vertices(mesh, np.array([(x / 2, y, 7) for x in range(4) for y in (0, 2)]))
    assert len(mesh) == 6 and mesh.areas.sum() == pytest.approx(3)


def coordinates(points, kind, frame):
    """In a system that is turned and shifted by `frame`."""
    rotation, origin = frame
    x, y, z = rotation.inv().apply(points - origin).T
    rho, azimuth = np.hypot(x, y), np.degrees(np.arctan2(y, x))
    spherical = np.hypot(rho, z), np.degrees(np.arctan2(rho, z)), azimuth
    return np.column_stack({"R": (x, y, z), "C": (rho, azimuth, z), "S": spherical}[kind])


def random_frame(rng):
    """And three points that define it."""
    rotation, origin = Rotation.from_quat(rng.normal(size=4)), rng.normal(size=3)
    return (rotation, origin), origin + rotation.apply([(0, 0, 0), (0, 0, 2), (3, 0, -1)])


@pytest.mark.parametrize("form", ["CORD1", "CORD2", "GRDSET"])
@pytest.mark.parametrize("outer_kind", "RCS")
@pytest.mark.parametrize("kind", "RCS")
def test_a_coordinate_system_within_another(kind, outer_kind, form, read):
    rng = np.random.default_rng(ord(kind) + 100 * ord(outer_kind))
    (outer, outer_points), (inner, points) = random_frame(rng), random_frame(rng)
    local, points = coordinates(CUBE, kind, inner), coordinates(points, outer_kind, outer)
    if form == "GRDSET":  # a 0 overrules it
        deck = grids(local[:7]) + grids(CUBE[7:], 0, 8) + "GRDSET,,5\n"
    else:
        deck = grids(local, 5)
    if form == "CORD1":  # as the second of the two on its card
        deck += card(f"CORD1{kind}", 6, 23, 22, 21, 5, 21, 22, 23) + grids(points, 9, 21)
    else:
        deck += cord2(kind, 5, 9, points)
    assert_vertices(read("a.bdf", deck + SHELLS + cord2(outer_kind, 9, "", outer_points)), CUBE)


@pytest.mark.parametrize(
    "include",
    [
        "INCLUDE 'Parts/$Cube.bdf' $ why",
        'include "Parts\\$Cube.bdf"',
        "INCLUDE 'Par\n   ts/\n   $Cube.bdf'",
    ],
)
@pytest.mark.parametrize("inner", ["Parts/nodes.blk", "nodes.blk"])
def test_included_files(include, inner, read, tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "$Cube.bdf").write_text(f"INCLUDE {inner}\n{SHELLS}", "utf-16")
    (tmp_path / "Parts" / "nodes.blk").write_text(NODES)
    assert_unit_cube(read("a.dat", f"{include}\n"))
    names = [path.name for path in referenced_files(tmp_path / "a.dat")]
    assert names == ["nodes.blk", "$Cube.bdf"]


def test_an_include_with_two_meanings_is_refused(read, tmp_path):
    (tmp_path / "sub").mkdir()
    for name, text in {"sub/b.bdf": "INCLUDE 'c.bdf'", "sub/c.bdf": "", "c.bdf": ""}.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=r"line 1 of .*b\.bdf: INCLUDE may mean"):
        read("a.bdf", "INCLUDE 'sub/b.bdf'")


FAR = grids(CUBE + 3) + SHELLS


@pytest.mark.parametrize(
    "deck",
    [
        f"BEGIN BULK\n{NODES}{SHELLS}BEGIN SUPER=1\n{FAR}ENDDATA\n",
        f"CEND\nBEGIN SUPER 7\n{FAR}BEGIN BULK\n{NODES}{SHELLS}",
        f"BEGIN BULK SUPER = 1\n{FAR}BEGIN,SUPER,2\n{NODES}END,SUPER\nBEGIN SUPER=2\n{SHELLS}",
        f"GRID    = ALL\nSET 1 = 1,\n  2\n{NODES}{SHELLS}BEGIN BULK\nBEGIN SUPER=1\n{FAR}",
    ],
)
def test_parts_have_labels_of_their_own(deck, read):
    assert_vertices(mesh := read("a.bdf", deck), np.vstack([CUBE, CUBE + 3]))
    assert len(mesh) == 24


def test_a_superelement_is_moved_to_its_place(read):
    (rotation, origin), _ = random_frame(np.random.default_rng(0))
    moved = rotation.apply(CUBE) + origin
    main = f"BEGIN BULK\nSEBULK,4,PRIMARY\nSELOC,4,2,3,8,1,2,3\n{grids(moved[[1, 2, 7]])}"
    assert_vertices(read("a.bdf", f"{main}BEGIN SUPER=4\n{NODES}{SHELLS}"), moved)


def test_a_continuation_finds_its_card(read):
    deck = "CHEXA,1,1,1,5,7,3,2,6,+H\nPBAR,1,1,,,,,,,+P\n+P,3,3\n+H,8,4\n"
    assert_unit_cube(read("a.bdf", NODES + deck))


def test_a_node_may_be_repeated_in_the_same_place(read):
    assert_unit_cube(read("a.bdf", NODES + SHELLS + NODES))


@pytest.mark.parametrize(
    ("deck", "said"),
    [
        (f"{NODES}{SHELLS}ENDDATA\n{SHELLS}", "elements after ENDDATA left out.*: 6"),
        (f"{NODES}{SHELLS}CQUADX,9,1,1,2,3,4\n", "CQUADX elements left out: 1"),
        (f"INCLUDE 'alter.v2'\nBEGIN BULK\n{NODES}{SHELLS}", "alter.v2, included before"),
    ],
)
def test_what_is_left_out_is_said(deck, said, read):
    with pytest.warns(MeshWarning, match=said):
        assert_unit_cube(read("a.bdf", deck))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("GRID,3,,9.,9.,9.", r"node 3 is given twice, at \[0.0, 1.0, 0.0\] and at \[9.0"),
        ("GRID,9,4\nCORD2R,4,5\nCORD2R,5,4", "line 17: CORD2R uses .* 4, .* in terms of itself"),
        ("GRID,9,4\nCORD1R,4,1,2,9", "in terms of itself"),
        ("GRID,9,4\nCORD1R,4,1,2,2", "three points on one line"),
        ("GRID,9,4\nCORD1R,4,1,2,3\nCORD1C,4,1,2,3", "defines coordinate system 4 anew"),
        ("GRDSET,,1\nGRDSET,,2", "contradicts"),
        ("INCLUDE 'a.bdf'", "includes itself"),
        ("INCLUDE 'b.bdf", "closing quote"),
        ("BEGIN BULK\nINCLUDE 'b.bdf'", "b.bdf is not in"),
        ("SEBULK,2,REPEAT,1", "REPEAT is not read"),
        ("SEMPLN,1,PLANE,1,2,3", "SEMPLN is not read"),
        ("SELOC,1,1,2,3,1,2,3", "has no BEGIN SUPER"),
        (f"SELOC,1,1,2,3,1,2,8\nBEGIN SUPER=1\n{NODES}", "differ in shape"),
        (f"BEGIN MODULE=2\n{SHELLS}", "MODULE 2 is not read"),
        ("CHEXA,9,1,1,5,7,3,2,6\n,8,4\n=,*1,==", "replication of a card of several lines"),
        ("=,*1,=,%(7),==", "needs an integer where it has '%"),
        ("CTRIA3 9 1 1 2 3", "neither in columns nor between commas"),
        ("GRID    9               1.  2.  3.", "needs a number where it has '1.  2.'"),
    ],
)
def test_a_deck_that_gives_no_certain_mesh_is_refused(more, cause, read):
    with pytest.raises(ValueError, match=cause):
        read("a.bdf", NODES + SHELLS + more)


def test_a_replication_beyond_memory_is_refused_at_once(read):
    with pytest.raises(MemoryError, match="line 3 repeats a card 99,999,999,999 times"):
        read("a.bdf", "GRID,1\n=,*1\n=99999999999,\n")
