"""Conductors in radio waves, against Mie's series, known limits and conservation laws."""

import meshio
import mie
import numpy as np
import pytest
from bem_shapes import ball, box, disc, mesh_of, mirrored, octant, plate, rectangle
from matrices import distance
from scipy.constants import speed_of_light
from scipy.integrate import lebedev_rule

import adaptive_hss as hss
from adaptive_hss.problems import bem

pytestmark = pytest.mark.filterwarnings("error")
NODES, WEIGHTS = lebedev_rule(23)
X, Y, Z = np.eye(3)
# Three sheets that meet in one line, and a box beside them.
FINS = np.vstack(
    [rectangle(0 * X, Z, side, (6, 6)) for side in (X, Y, [-0.6, -0.8, 0])]
    + [box(np.array([0.5, 0.5, 0.2]), [0.6, 0.5, 0.4], 5)]
)


def scatter(body, direction=Z, polarization=X, **keywords):
    return hss.solve(body.operator, body.rhs(direction, polarization), 1e-8, **keywords).x


@pytest.mark.parametrize("k", [1e-5, 0.1, 2.7437, 3.8702], ids=["static", "low", "TM1", "TM2"])
def test_a_sphere_converges_to_the_mie_series(k):
    def error(panels):
        body = bem.MaxwellProblem(bem.sphere_mesh(panels), k)
        return distance(body.far_field(scatter(body), NODES.T), mie.far_field(k, NODES.T))

    assert error(1280) < min(0.015, error(500) / 2)


@pytest.mark.alone
def test_the_far_field_at_the_meshs_own_resonance():
    mesh = bem.sphere_mesh(320)
    ks = np.linspace(2.76, 2.79, 31)
    bodies = [bem.MaxwellProblem(mesh, k) for k in ks]
    currents = [scatter(body) for body in bodies]
    conditions = [np.linalg.cond(b.operator.entries(slice(None), slice(None))) for b in bodies[::3]]
    assert max(conditions) > 3 * min(conditions[0], conditions[-1])
    for k, body, current in zip(ks, bodies, currents, strict=True):
        assert distance(body.far_field(current, NODES.T), mie.far_field(k, NODES.T)) < 0.05


def test_a_small_disc_has_rayleighs_dipole_moment():
    body = bem.MaxwellProblem(mesh_of(disc(14)), k := 0.02)
    assert body.far_field(scatter(body), -Z)[0] == pytest.approx(4 * k**2 / (3 * np.pi), rel=0.025)


def test_a_large_plate_reflects_as_in_physical_optics():
    mesh = mesh_of(plate(3, 3, 0, (24, 24)))
    rcs = bem.cross_section(mesh, speed_of_light, 0, 0)
    assert rcs.dbsm[0, 0] == pytest.approx(10 * np.log10(4 * np.pi * 9**2), abs=0.4)


@pytest.fixture(scope="module")
def fins():
    return bem.MaxwellProblem(mesh_of(FINS), 3.0)


def test_reciprocity_and_the_optical_theorem(fins):
    d, p = np.array([[1, 2, 2], [0, -3, 0]]) / 3, np.array([[2, 1, -2], [1.8, 0, 2.4j]]) / 3
    current = scatter(fins, d, p)
    F = fins.far_field(current, -d)
    assert p[0] @ F[0, :, 1] == pytest.approx(p[1] @ F[1, :, 0], rel=1e-6)
    scattered = WEIGHTS @ (abs(fins.far_field(current, NODES.T)) ** 2).sum(axis=1)
    forward = np.einsum("ji,jij->j", p.conj(), fins.far_field(current, d))
    np.testing.assert_allclose(4 * np.pi / 3.0 * forward.imag, scattered, rtol=1e-3)


def test_a_junction_conducts():
    """A fin that is normal to the field carries no current, and changes nothing."""
    sheet = plate(1, 1, 0, (8, 8))
    fin = rectangle(-Y / 2, Y, Z / 2, (8, 4))
    bodies = [bem.MaxwellProblem(mesh_of(*parts), 3.0) for parts in ([sheet], [fin, sheet])]
    alone, joined = (body.far_field(scatter(body), NODES.T) for body in bodies)
    assert distance(joined, alone) < 5e-3


def test_near_fields_obey_maxwells_equations(fins):
    current, x, h = scatter(fins), np.array([0.3, 0.25, 1.3]), 1e-4
    slopes = (
        (fins.field(current, x + h * np.eye(3)) - fins.field(current, x - h * np.eye(3))) / 2 / h
    )
    curl = np.array([slopes[i, j] - slopes[j, i] for i, j in [(1, 2), (2, 0), (0, 1)]])
    assert distance(curl, 3j * 376.730 * fins.magnetic_field(current, x)) < 1e-3
    far = fins.field(current, 1e5 * NODES.T[:9]) * 1e5 * np.exp(-3e5j)
    assert distance(far, fins.far_field(current, NODES.T[:9])) < 1e-3


def test_a_closed_body_shields_a_dipole():
    body, inner, moment = bem.MaxwellProblem(bem.sphere_mesh(720), 2.0), 0.3 * Y, [1, 2j, 0.5]
    current = hss.solve(body.operator, body.dipole_rhs(inner, moment)).x
    own = body.dipole_far_field(inner, moment, NODES.T)
    assert distance(-body.far_field(current, NODES.T), own) < 2e-3
    assert (
        distance(-body.field(current, 2 * NODES.T), body.dipole(inner, moment, 2 * NODES.T)) < 2e-3
    )


@pytest.mark.parametrize(("kind", "sign"), [("ground", -1), ("symmetry", 1)])
@pytest.mark.parametrize("lift", [0, 1.5])
def test_half_with_a_plane_agrees_with_the_whole(kind, sign, lift):
    half = mirrored(octant(6), "xyz" if lift else "xy") + lift * Z
    body = bem.MaxwellProblem(mesh_of(half), 2.0, planes={"z": kind})
    whole = bem.MaxwellProblem(mesh_of(mirrored(half, "z")), 2.0)
    d, p, m = np.array([1, 2, -2]), np.array([2, 1, 2]), np.array([1, 1, -1])
    source, points = np.array([2.0, 0, 1]), np.array([[0, 2, 1], [3, 1, 0.1]])
    b = np.column_stack([body.rhs(d, p), body.dipole_rhs(source, 1e-2 * p)])
    B = whole.rhs([d, m * d], [p, m * p]), whole.dipole_rhs([source, m * source], [p, m * p]) / 100
    x = hss.solve(body.operator, b).x
    y = hss.solve(whole.operator, np.column_stack([part @ [1, sign] for part in B])).x
    assert distance(body.far_field(x, NODES.T), whole.far_field(y, NODES.T)) < 1e-3
    assert distance(body.field(x, points), whole.field(y, points)) < 1e-3
    assert distance(body.magnetic_field(x, points), whole.magnetic_field(y, points)) < 1e-3
    waves = whole.plane_wave([d, m * d], [p, m * p], points) @ [1, sign]
    assert distance(body.plane_wave(d, p, points), waves) < 1e-12


def test_the_matrix_is_symmetric_in_any_block(fins):
    A = fins.operator.entries(slice(None), slice(None))
    I, J = np.random.default_rng(0).integers(len(A), size=(2, 40))
    assert (
        distance(A.T, A) < 1e-12
        and distance(fins.operator.entries(I[:3], J), A[I[:3]][:, J]) < 1e-12
    )


@pytest.mark.alone
def test_the_fast_product_gives_the_same_answer():
    body = bem.MaxwellProblem(bem.sphere_mesh(3920), 5.0)
    result = hss.solve(body.operator, b := body.rhs(Z, X), 1e-4, method="smooth")
    assert distance(body.operator @ result.x, b) < 1e-4
    assert distance(body.far_field(result.x, NODES.T), mie.far_field(5.0, NODES.T)) < 0.01


def test_the_current_of_a_small_sphere_in_a_file(tmp_path):
    body = bem.MaxwellProblem(mesh := bem.sphere_mesh(720), 1e-3)
    body.write_current(tmp_path / "J.vtu", scatter(body))
    J = meshio.read(tmp_path / "J.vtu").cell_data["current_real"][0]
    assert distance(J, 1.5 * np.cross(mesh.normals, Y) / 376.73) < 0.05


@pytest.mark.parametrize("polarization", ["theta", "phi"])
def test_monostatic_and_bistatic_cross_sections_agree(fins, polarization, tmp_path):
    f, theta, phi = 3.0 * speed_of_light / (2 * np.pi), [30, 70, 120], [10, 200, -50]
    mono = bem.cross_section(fins.mesh, f, theta, phi, polarization=polarization)
    bi = bem.cross_section(fins.mesh, f, theta, phi, incidence=(70, 200), polarization=polarization)
    np.testing.assert_allclose(mono.amplitude[0, 1], bi.amplitude[0, 1], rtol=1e-3)
    mono.write_csv(tmp_path / "rcs.csv")
    table = np.genfromtxt(tmp_path / "rcs.csv", delimiter=",", names=True)
    parts = 10 ** (table["dBsm_theta"] / 10) + 10 ** (table["dBsm_phi"] / 10)
    np.testing.assert_allclose(parts, mono.square_metres[0])
    np.testing.assert_array_equal(table["phi"], phi)


def test_a_bistatic_cross_section_in_si_units():
    theta, radius, k = np.arange(0, 181, 20), 0.1, 2.0
    mesh = mesh_of(ball(bem.sphere_mesh(1280), 0, radius))
    r = bem.cross_section(
        mesh, k / radius * speed_of_light / 2 / np.pi, theta, 0, incidence=(180, 0)
    )
    t = np.radians(theta)
    F = radius * mie.far_field(k, np.column_stack([np.sin(t), 0 * t, np.cos(t)]))
    np.testing.assert_allclose(r.square_metres[0], 4 * np.pi * (abs(F) ** 2).sum(axis=1), rtol=0.05)


def test_limits_are_named():
    mesh = bem.sphere_mesh(320)
    with pytest.raises(ValueError, match=r"1e-09 is below [\d.e-]+, the lowest"):
        bem.MaxwellProblem(mesh, 1e-9)
    with pytest.raises(ValueError, match=r"50 Hz is below [\d.e+]+ Hz"):
        bem.cross_section(mesh, 50, 0, 0)
    with pytest.warns(bem.MeshWarning, match="too coarse"):
        body = bem.MaxwellProblem(mesh, 10)
    with pytest.raises(ValueError, match="not at right angles"):
        body.rhs(Z, [1, 0, 1])
    with pytest.raises(ValueError, match="both list as many"):
        bem.cross_section(mesh, 1e8, [0, 1], [0, 1, 2])


def test_directions_below_the_ground_are_warned_of():
    mesh, ground = mesh_of(ball(bem.sphere_mesh(320), 2 * Z)), {"z": "ground"}
    above = bem.cross_section(mesh, 3e7, [45, 90], 0, planes=ground)
    with pytest.warns(bem.MeshWarning, match="below the ground"):
        below = bem.cross_section(mesh, 3e7, [135, 90], 0, planes=ground)
    np.testing.assert_allclose(below.dbsm, above.dbsm, atol=1e-3)
