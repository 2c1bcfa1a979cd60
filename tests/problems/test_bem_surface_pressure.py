"""The pressure on the surface itself: at written-down points, and in front of a loudspeaker."""

import numpy as np
import pytest
from bem_shapes import box, mesh_of, slab
from numpy.testing import assert_allclose
from test_bem_helmholtz import INCIDENT, mie, relative_error
from test_bem_impedance import on_unit_sphere, solved

from adaptive_hss.problems.bem import HelmholtzProblem, LaplaceProblem, Mesh, sphere_mesh

pytestmark = pytest.mark.filterwarnings("error")

BALL, SKY = sphere_mesh(720), sphere_mesh(180)


def places(mesh):
    """Centroids, vertices, and points on edges."""
    corners = mesh.vertices[mesh.triangles]
    return mesh.centroids, mesh.vertices, 0.3 * corners[:, 0] + 0.7 * corners[:, 1]


def six_digits(points):
    return np.char.mod("%g", points).astype(float)


@pytest.mark.parametrize(("Z", "k"), [(0, 1), (np.inf, 1), (np.inf, 2), (1.5 + 1j, 2)])
def test_points_on_a_sphere_get_the_mie_series(Z, k):
    problem = HelmholtzProblem(BALL, k, impedance=Z or None)
    density = solved(problem, problem.rhs(INCIDENT))
    for points in places(BALL):
        points = points[::3]
        exact = problem.field(density, points)
        assert relative_error(exact, mie(k, on_unit_sphere(points) @ INCIDENT, 1.0, Z)) < 0.025
        for written, atol in (points.round(6), 1e-5), (points.round(3), 3e-3):
            assert_allclose(problem.field(density, written), exact, atol=atol, equal_nan=False)
    assert np.isnan(problem.field(density, 0.98 * BALL.vertices)).all()


def test_points_on_a_conductor_get_its_potential():
    problem = LaplaceProblem(BALL)
    density = solved(problem, problem.rhs())
    for points in places(BALL):
        assert_allclose(problem.field(density, np.vstack([points, points.round(6)])), 1, rtol=0.01)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1, 1000)])
def test_corners_and_hollow_edges_get_the_boundary_value(unit, origin):
    cube = box(np.zeros(3), [1, 1, 1], 4)
    shape = mesh_of(cube, cube * [-1, 1, 1], cube * [1, -1, 1])
    mesh = Mesh(unit * (shape.vertices + origin + np.pi), shape.triangles)
    problem = HelmholtzProblem(mesh, 0.5 / unit)
    density = solved(problem, problem.rhs(INCIDENT))
    for points in map(six_digits, places(mesh)):
        total = problem.field(density, points) + problem.plane_wave(INCIDENT, points)
        assert abs(total).mean() < 0.1 and abs(total).max() < 0.3


def test_each_face_of_a_thin_plate_keeps_its_own_pressure():
    with pytest.warns(UserWarning, match="wall or slot"):
        problem = HelmholtzProblem(mesh_of(slab(1e-3, 8, 8)), 2, boundary="hard")
    density = solved(problem, problem.rhs([0, 0, 1]))
    sunk = problem.points - 1e-6 * problem.mesh.normals
    exact = problem.field(density, problem.points)
    assert_allclose(problem.field(density, sunk), exact, rtol=1e-6, equal_nan=False)


def test_a_source_rounded_into_a_hard_surface_is_on_it():
    problem, sources = HelmholtzProblem(BALL, 1.0, boundary="hard"), BALL.centroids[:20]
    exact = problem.point_source_rhs(sources)
    assert relative_error(problem.point_source_rhs(sources.round(6)), exact) < 1e-4


def loudspeaker(hertz, cuts, **options):
    """The mean pressure on a patch of unit velocity, and its real part by the radiated power."""
    mesh = mesh_of(box(np.zeros(3), [0.2, 0.3, 0.4], cuts))
    velocity = 1.0 * (abs(mesh.centroids - [0.2, 0.15, 0.25]) < [1e-9, 0.05, 0.05]).all(axis=1)
    problem = HelmholtzProblem(mesh, 2 * np.pi * hertz / 343, boundary="hard", **options)
    density, areas = solved(problem, problem.radiation_rhs(velocity)), velocity * mesh.areas
    far = problem.far_field(density, SKY.centroids)
    resistance = 4 * np.pi * np.average(abs(far) ** 2, weights=SKY.areas) / areas.sum()
    return np.average(problem.field(density, problem.points), weights=areas), resistance


@pytest.mark.parametrize("hertz", [1, 100, 400])
def test_a_loudspeaker_radiates_the_power_that_it_takes(hertz):
    pressure, resistance = loudspeaker(hertz, [4, 6, 8])
    assert_allclose(pressure.real, resistance, rtol=0.005)
    if hertz == 1:  # a monopole of area 0.01
        assert_allclose(pressure.real, (2 * np.pi / 343) ** 2 * 0.01 / (4 * np.pi), rtol=1e-3)


def test_a_loudspeaker_converges_to_what_the_combined_layer_does():
    coarse, fine = (loudspeaker(100, n * np.array([4, 6, 8]))[0] for n in (1, 2))
    combined, resistance = loudspeaker(100, [8, 12, 16], layer="combined")
    assert_allclose([coarse.real, fine.real], resistance, rtol=0.003)
    assert_allclose(fine, combined, rtol=0.015)
    assert combined.real > 1.1 * resistance  # the error of phase that the single layer avoids
