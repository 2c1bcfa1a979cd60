"""Capacitance matrices and planes, against series and FastCap's figures."""

import csv

import numpy as np
import pytest
from bem_shapes import ball, box, disc, mesh_of, mirrored, named, octant
from scipy.constants import epsilon_0

from adaptive_hss.problems import bem

pytestmark = pytest.mark.filterwarnings("error")


def two_spheres(distance):
    """Maxwell's series for the self and mutual terms of two unit spheres."""
    a, n = np.arccosh(distance / 2), np.arange(1, 100)
    sums = [np.sum(1 / np.sinh((2 * n - 1) * a)), -np.sum(1 / np.sinh(2 * n * a))]
    return 4 * np.pi * epsilon_0 * np.sinh(a) * np.array(sums)


def test_two_spheres_converge_to_their_series():
    def error(panels):
        sphere = bem.sphere_mesh(panels)
        C = bem.capacitance_matrix(mesh_of(ball(sphere, 0), ball(sphere, [3, 0, 0])))
        assert C.names == ["body 1", "body 2"]
        return abs(np.asarray(C)[0] / two_spheres(3) - 1).max()

    assert error(1620) < min(0.01, error(500) / 2.5)


@pytest.mark.parametrize(("kind", "sign"), [("ground", -1), ("symmetry", 1)])
@pytest.mark.parametrize("centre", [[0, 0, 1.5], [0, -1.5, 0]])
def test_a_sphere_beside_a_plane(kind, sign, centre):
    planes = {"xyz"[np.flatnonzero(centre)[0]]: kind}
    C = bem.capacitance_matrix(mesh_of(ball(bem.sphere_mesh(1280), centre)), planes)
    assert C[0, 0] == pytest.approx(two_spheres(3) @ [1, sign], rel=0.01, abs=0)


def test_three_planes_on_the_fast_product():
    part = octant(72)
    C = bem.capacitance_matrix(mesh_of(part), dict.fromkeys("xyz", "symmetry"), method="smooth")
    assert 8 * C[0, 0] == pytest.approx(4 * np.pi * epsilon_0, rel=3e-4, abs=0)


def test_half_agrees_with_the_whole():
    half = mirrored(octant(10), "xy")
    whole = bem.capacitance_matrix(mesh_of(mirrored(half, "z")))
    C = bem.capacitance_matrix(mesh_of(half), {"z": "symmetry"})
    assert 2 * C[0, 0] == pytest.approx(whole[0, 0], rel=1e-6, abs=0)


def test_an_open_disc_in_a_dielectric():
    C = bem.capacitance_matrix(mesh_of(disc(16)), permittivity=4)
    assert C[0, 0] == pytest.approx(4 * 8 * epsilon_0, rel=0.01, abs=0)


def test_the_bus_crossing_of_fastcap():
    """Its figures are those of 792 quadrilaterals, which are finer along the edges."""

    def bar(low, long_axis):
        sides = np.where(np.arange(3) == long_axis, 5, 1)
        corners = box(np.zeros(3), 1.0 * sides, 3 * sides)
        whole, third = np.divmod((3 * corners).round().astype(int), 3)
        return low + whole + np.array([0, 0.1 / 1.2, 1.1 / 1.2])[third]

    bars = [bar([0, y, 0], 0) for y in (1, 3)] + [bar([x, 0, 2], 1) for x in (1, 3)]
    with pytest.warns(bem.MeshWarning, match="too coarse"):
        C = bem.capacitance_matrix(mesh_of(*bars))
    assert 1e12 * C[0, :2] == pytest.approx([248.2, -85.18], rel=0.01)


@pytest.fixture(scope="module")
def three():
    sphere = bem.sphere_mesh(320)
    return named(**{name: ball(sphere, [3 * i, 0, 0]) for i, name in enumerate("abc")})


def test_joined_conductors_add_up(three):
    apart = np.asarray(bem.capacitance_matrix(three))
    C = bem.capacitance_matrix(three, conductors={"outer": ["a", "c"]})
    joining = np.array([[1, 0, 1], [0, 1, 0]])
    assert C.names == ["outer", "body 1"]
    np.testing.assert_allclose(C, joining @ apart @ joining.T, rtol=1e-5)


def test_names_in_the_table_and_the_file(three, tmp_path):
    C = bem.capacitance_matrix(three)
    assert C["a", "b"] == C[0, 1] < 0 and repr(C).split()[:5] == ["pF", "a", "b", "c", "a"]
    C.write_csv(tmp_path / "C.csv")
    header, *rows = csv.reader((tmp_path / "C.csv").read_text().splitlines())
    assert header[1:] == [row[0] for row in rows] == C.names
    np.testing.assert_array_equal(np.array(rows)[:, 1:].astype(float), C)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"conductors": ["d"]}, "no group 'd'; its groups are 'a', 'b', 'c'"),
        ({"conductors": {"p": ["a"], "q": ["a", "b"]}}, "share panels"),
        ({"planes": {"z": "ground"}}, "crosses the plane z = 0"),
        ({"planes": {"z": "hard"}}, "ground"),
        ({"permittivity": -1}, "permittivity"),
    ],
)
def test_bad_input(three, keywords, message):
    with pytest.raises(ValueError, match=message):
        bem.capacitance_matrix(three, **keywords)


def test_short_circuits_are_warned_of():
    cube = box(np.zeros(3), [1, 1, 1], 6)
    with pytest.warns(bem.MeshWarning, match="short circuit"):
        bem.capacitance_matrix(mesh_of(cube), {"z": "ground"})
    with pytest.warns(bem.MeshWarning, match="'a' and 'b' touch"):
        bem.capacitance_matrix(named(a=cube[:72], b=cube[72:]))


def test_one_group_of_several_bodies_is_warned_of():
    sphere = bem.sphere_mesh(320)
    mesh = named(model=np.vstack([ball(sphere, [0, 0, 0]), ball(sphere, [4, 0, 0])]))
    with pytest.warns(bem.MeshWarning, match="'model', has 2 separate bodies"):
        joined = bem.capacitance_matrix(mesh)
    assert bem.capacitance_matrix(mesh, conductors=["model"]).names == joined.names == ["model"]
