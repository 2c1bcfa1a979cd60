"""Frequency responses in SI units, against closed forms."""

import numpy as np
import pytest
from bem_shapes import box, disc, mesh_of, mirrored, named, octant
from scipy.special import j1, spherical_jn

import adaptive_hss as hss
from adaptive_hss.problems import bem

pytestmark = pytest.mark.filterwarnings("error")
RHO_C, V = 1.2 * 343, 1e-3


def hertz(k):
    return np.asarray(k) * 343 / (2 * np.pi)


def test_a_pulsating_sphere_converges():
    k = np.array([0.01, 0.3, 1.5, 3])
    pressure = RHO_C * V * 1j * k / (1j * k - 1) * np.exp(1j * k) / 2
    power = 2 * np.pi * RHO_C * V**2 * k**2 / (1 + k**2)

    def error(panels):
        r = bem.frequency_response(bem.sphere_mesh(panels), hertz(k), [2, 0, 0], velocity=V)
        assert r.converged.all()
        np.testing.assert_allclose(r.level[:, 0], 20 * np.log10(abs(pressure) / 28.28e-6), atol=0.2)
        return max(abs(r.pressure[:, 0] / pressure - 1).max(), abs(r.power / power - 1).max())

    assert error(2880) < min(0.01, error(720) / 2)


def test_an_oscillating_sphere():
    mesh, k = named(all=mirrored(octant(16), "xyz")), 1.0
    r = bem.frequency_response(mesh, hertz(k), [0, 0, 5], {"all": V}, along={"all": [0, 0, 2]})
    assert r.power[0] == pytest.approx(2 * np.pi / 3 * RHO_C * V**2 * k**4 / (4 + k**4), rel=0.03)


@pytest.mark.parametrize("impedance", [None, 3 * RHO_C])
def test_a_spherical_room_below_and_above_its_resonance(impedance):
    k, admittance = np.array([0.5, 2, 5.2]), RHO_C / (impedance or np.inf)
    mesh = bem.sphere_mesh(2420)
    r = bem.frequency_response(
        mesh, hertz(k), [0.3, 0, 0], V, impedance=impedance, region="interior"
    )
    size = RHO_C * V / (1j * spherical_jn(0, k, True) + admittance * spherical_jn(0, k))
    np.testing.assert_allclose(r.pressure[:, 0], size * spherical_jn(0, 0.3 * k), rtol=0.03)
    absorbed = 2 * np.pi * admittance / RHO_C * abs(size * spherical_jn(0, k)) ** 2
    np.testing.assert_allclose(r.power, absorbed, rtol=0.03)


def test_a_source_in_a_small_room_compresses_its_air():
    mesh, omega = mesh_of(box(np.zeros(3), [1, 1, 1], 10)), 2 * np.pi * 5
    r = bem.frequency_response(
        mesh, 5, [0.2, 0.3, 0.4], sources=[0.7, 0.6, 0.5], volume_velocity=1e-4, region="interior"
    )
    assert r.pressure[0, 0] == pytest.approx(1j * RHO_C * 343 * 1e-4 / omega, rel=0.03)


def test_a_hard_disc_converges_to_rayleighs_limit():
    def error(rings, k=0.05):
        screen = bem.HelmholtzProblem(mesh_of(disc(rings, grading=0)), k, boundary="hard")
        density = hss.solve(screen.operator, screen.rhs([0, 0, 1]), 1e-6).x
        return abs(screen.far_field(density, [0, 0, 1]) / (2 * k**2 / (3 * np.pi)) - 1)

    assert error(20) < min(0.01, error(8))


def test_a_piston_in_an_infinite_baffle():
    k, z = np.array([0.2, 2]), 3
    r = bem.frequency_response(mesh_of(disc(14)), hertz(k), [0, 0, z], V, planes={"z": "hard"})
    on_axis = RHO_C * V * (np.exp(1j * k * z) - np.exp(1j * k * np.hypot(1, z)))
    np.testing.assert_allclose(r.pressure[:, 0], on_axis, rtol=0.01)
    np.testing.assert_allclose(r.power, np.pi / 2 * RHO_C * V**2 * (1 - j1(2 * k) / k), rtol=0.01)


@pytest.mark.parametrize(("kind", "sign"), [("hard", 1), ("soft", -1)])
@pytest.mark.parametrize("lift", [0, 2])
def test_half_with_a_plane_agrees_with_the_whole(kind, sign, lift):
    half = mirrored(octant(9), "xyz" if lift else "xy") + [0, 0, lift]
    both = named(upper=half, lower=mirrored(half, "z")[len(half) :])
    f, points, source = hertz([0.4, 2.5]), [[2, 1, 0.5], [0, 3, 2]], np.array([1.5, 0, 4])
    whole = bem.frequency_response(
        both,
        f,
        points,
        {"upper": V, "lower": sign * V},
        sources=[source, source * [1, 1, -1]],
        volume_velocity=[0.01, sign * 0.01],
    )
    r = bem.frequency_response(
        mesh_of(half), f, points, V, sources=source, volume_velocity=0.01, planes={"z": kind}
    )
    np.testing.assert_allclose(r.pressure, whole.pressure, rtol=1e-3)
    np.testing.assert_allclose(2 * r.power, whole.power, rtol=1e-3)


def test_the_face_in_a_hard_plane_is_no_part_of_the_surface():
    closed = box(np.array([-0.5, -0.5, 0]), [1, 1, 1], 6)
    meshes = mesh_of(closed), mesh_of(closed[closed[..., 2].any(axis=1)])
    a, b = (bem.frequency_response(m, 100, [2, 0, 1], V, planes={"z": "hard"}) for m in meshes)
    np.testing.assert_allclose(a.pressure, b.pressure, rtol=1e-5)


def test_a_job_resumes_where_it_stopped_unless_it_has_changed(tmp_path):
    mesh, lines = bem.sphere_mesh(320, 0.1), []

    def run(progress, velocity=V):
        return bem.frequency_response(
            mesh, [100, 200, 300], [1, 0, 0], velocity, progress=progress, checkpoint=tmp_path
        )

    def stop(line):
        if "2 of 3" in line:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(stop)
    resumed, louder = run(lines.append), run(lines.append, 2 * V)
    assert ["earlier job" in line for line in lines] == [True, True] + [False] * 4
    np.testing.assert_allclose(louder.pressure, 2 * resumed.pressure, rtol=1e-6)


def test_warnings_name_the_frequency_and_the_point():
    mesh = bem.sphere_mesh(320, 0.1)
    with pytest.warns(bem.MeshWarning, match=r"too coarse above \d+ Hz, which is 1 of"):
        bem.frequency_response(mesh, [100, 5000], [1, 0, 0], V)
    with pytest.warns(bem.MeshWarning, match="1 of the points lie inside a body"):
        r = bem.frequency_response(mesh, 100, [[1, 0, 0], [0, 0, 0]], V)
    assert np.isnan(r.pressure[0]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"velocity": {"cone": 1}}, "no group 'cone'; its groups are 'top', 'bottom'"),
        ({}, "nothing makes a sound"),
        ({"velocity": [1, 2, 3]}, "one for each of the 2 frequencies"),
        ({"velocity": {"top": 1}, "along": {"bottom": [0, 0, 1]}}, "has no velocity"),
        ({"velocity": 1, "planes": {"x": "hard"}}, "crosses the plane"),
        ({"velocity": 1, "region": "inside"}, "interior"),
    ],
)
def test_bad_input(keywords, message):
    top = mirrored(octant(6), "xy")
    with pytest.raises(ValueError, match=message):
        bem.frequency_response(named(top=top, bottom=-top), [10, 20], [2, 0, 0], **keywords)


def room_with_a_rug():
    faces = box(np.zeros(3), [4, 3, 2.5], [12, 9, 8])
    on_floor = (faces[..., 2] == 0).all(axis=1)
    is_rug = on_floor & (faces[..., 0].mean(axis=1) < 2)
    return {"rug": faces[is_rug], "floor": faces[on_floor & ~is_rug], "walls": faces[~on_floor]}


@pytest.mark.parametrize("driven", ["rug", "floor", "walls"])
def test_a_rooms_floor_in_a_plane_absorbs_and_vibrates(driven):
    job = named(**room_with_a_rug()), [20, 43], [0.5, 0.5, 1], {driven: V}
    whole, mirrored_in_it = (
        bem.frequency_response(*job, impedance={"rug": 800}, region="interior", planes=planes)
        for planes in (None, {"z": "hard"})
    )
    np.testing.assert_allclose(mirrored_in_it.pressure, whole.pressure, rtol=0.05)
    np.testing.assert_allclose(mirrored_in_it.power, whole.power, rtol=0.05)


def test_a_lining_that_a_plane_overrules_is_warned_of():
    parts, room = room_with_a_rug(), {"region": "interior", "planes": {"z": "hard"}}
    mesh = named(all=np.vstack([*parts.values()]))
    with pytest.warns(bem.MeshWarning, match="216 panels of the group 'all' lie in a plane"):
        bem.frequency_response(mesh, 20, [1, 1, 1], V, impedance={"all": 800}, **room)
    Z = np.where(np.arange(len(mesh)) < len(parts["rug"]), 2, np.inf)
    with pytest.warns(bem.MeshWarning, match="not their impedance"):
        bem.HelmholtzProblem(mesh, 0.5, impedance=Z, **room)
