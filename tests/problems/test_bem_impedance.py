"""Hard and absorbing surfaces, point sources and radiation, against analytic solutions."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_bem_helmholtz import INCIDENT, OBSERVERS, mie, relative_error
from test_bem_laplace import dense, graded_faces
from test_bem_mesh import QUADS

import adaptive_hss as hss
from adaptive_hss.problems.bem import HelmholtzProblem, MeshWarning, sphere_mesh

pytestmark = pytest.mark.filterwarnings("error::adaptive_hss.problems.bem.MeshWarning")

COARSE, FINE = sphere_mesh(320), sphere_mesh(720)  # second order divides errors by 2.25


def solved(problem, b):
    return np.linalg.solve(dense(problem), b)


def on_unit_sphere(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


# The interior resonates at 2.0816 if hard and at pi if soft; the polyhedra do a little above.
@pytest.mark.parametrize("k", [1.0, 2.09, 3.16, 2 + 0.5j])
@pytest.mark.parametrize("Z", [np.inf, 1.5 + 1j])
def test_fields_converge_to_the_mie_series(k, Z):
    errors, cosines = [], OBSERVERS @ INCIDENT
    for mesh in COARSE, FINE:
        problem = HelmholtzProblem(mesh, k, impedance=Z)
        density = solved(problem, problem.rhs(INCIDENT))
        surface = mie(k, on_unit_sphere(mesh.centroids) @ INCIDENT, 1.0, Z)
        pairs = [
            (problem.far_field(density, OBSERVERS), mie(k, cosines, None, Z)),
            (problem.field(density, 1.5 * OBSERVERS), mie(k, cosines, 1.5, Z)),
            (problem.field(density, problem.points), surface),
        ]
        errors.append([relative_error(*pair) for pair in pairs])
    coarse, fine = np.array(errors)
    assert (coarse / fine > [2, 2, 1.7]).all() and fine.max() < 0.03


@pytest.mark.parametrize("Z", [np.inf, 1.5 + 1j, 0])
def test_no_interior_resonance(Z):
    wavenumbers = [*np.linspace(2.06, 2.14, 5), *np.linspace(3.14, 3.22, 5)]
    problems = (HelmholtzProblem(COARSE, k, impedance=Z) for k in wavenumbers)
    assert max(np.linalg.cond(dense(problem), 1) for problem in problems) < 100


def test_a_positive_real_part_absorbs():
    k, sky = 2.0, sphere_mesh(500)
    directions, weights = on_unit_sphere(sky.centroids), 4 * np.pi * sky.areas / sky.areas.sum()

    def absorbed_fraction(Z):
        """By the optical theorem."""
        problem = HelmholtzProblem(FINE, k, impedance=Z)
        density = solved(problem, problem.rhs(INCIDENT))
        scattered = weights @ abs(problem.far_field(density, directions)) ** 2
        return 1 - scattered / (4 * np.pi / k * problem.far_field(density, INCIDENT).imag)

    assert abs(absorbed_fraction(2j)) < 0.03 and absorbed_fraction(1) > 0.5


@pytest.mark.parametrize("k, Z", [(1e-4, np.inf), (1.0, np.inf), (2.5, np.inf), (1.0, 2 - 1j)])
def test_pulsating_sphere(k, Z):
    pressure, errors = 1j * k / (1j * k - 1 + 1j * k / Z), []
    for mesh in COARSE, FINE:
        problem = HelmholtzProblem(mesh, k, impedance=Z)
        density = solved(problem, problem.radiation_rhs(1))
        surface, far = problem.field(density, problem.points), problem.far_field(density, OBSERVERS)
        ratios = surface / pressure, far * np.exp(1j * k) / pressure
        errors.append([relative_error(ratio, np.ones(len(ratio))) for ratio in ratios])
    coarse, fine = np.array(errors)
    assert (coarse / fine > 1.7).all() and fine.max() < 0.02


def test_pulsating_sphere_at_resonance_keeps_first_order():
    errors = []
    for mesh, k in (COARSE, 3.178), (FINE, 3.158):  # each polyhedron's own
        problem = HelmholtzProblem(mesh, k, boundary="hard")
        surface = problem.field(solved(problem, problem.radiation_rhs(1)), problem.points)
        errors.append(relative_error(surface, np.full(len(mesh), 1j * k / (1j * k - 1))))
    assert errors[0] / errors[1] > 1.4 and errors[1] < 0.03


@pytest.mark.parametrize("lining", ["soft", "hard", "patches"])
def test_cube_cancels_an_enclosed_source(lining):
    k, source, errors = 2.0, np.array([0.4, 0.5, 0.6]), []
    for cuts in 4, 8:
        mesh = graded_faces(QUADS, cuts)
        patches = np.select(
            [mesh.normals[:, 0] > 0.5, mesh.normals[:, 2] > 0.5], [0, 1 + 2j], np.inf
        )
        surface = {"impedance": patches} if lining == "patches" else {"boundary": lining}
        with pytest.warns(MeshWarning, match="too coarse") if cuts == 4 else nullcontext():
            problem = HelmholtzProblem(mesh, k, **surface)
        with pytest.warns(MeshWarning, match="inside a body"):
            density = solved(problem, problem.point_source_rhs(source))
        outside, pattern = source + 1.2 * OBSERVERS, np.exp(-1j * k * OBSERVERS @ source)
        near = relative_error(
            -problem.field(density, outside), problem.point_source(source, outside)
        )
        far = relative_error(-4 * np.pi * problem.far_field(density, OBSERVERS), pattern)
        errors.append([near, far])
    coarse, fine = np.array(errors)
    assert (coarse / fine > 3).all() and fine.max() < 0.015


@pytest.mark.parametrize("gap", [1.0, 1e-3])
def test_point_source_is_reciprocal_to_a_plane_wave(gap):
    k, problem = 1.5, HelmholtzProblem(FINE, 1.5, boundary="hard")
    source = FINE.centroids[7] + gap * FINE.normals[7]
    density = solved(problem, problem.point_source_rhs([source]))[:, 0]
    direct = problem.plane_wave(-OBSERVERS, source)
    heard = direct + 4 * np.pi * problem.far_field(density, OBSERVERS)
    r = np.linalg.norm(source)
    assert relative_error(heard, direct + mie(k, -OBSERVERS @ source / r, r, np.inf)) < 0.015


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_compressed_solve(dtype):
    problem = pickle.loads(pickle.dumps(HelmholtzProblem(FINE, 2.0, dtype, boundary="hard")))
    b = np.hstack([problem.rhs(OBSERVERS[:2]), problem.radiation_rhs(FINE.normals)])
    solver = hss.Solver(problem.operator, compression_rtol=1e-3, points=problem.points, rng=0)
    x = solver.solve(b, rtol=1e-5).x
    assert x.dtype == dtype and relative_error(x, solved(problem, b)) < 1e-4


def test_limits_of_the_impedance():
    def pattern(**surface):
        problem = HelmholtzProblem(FINE, 1.0, **surface)
        return problem.far_field(solved(problem, problem.rhs(INCIDENT)), OBSERVERS)

    assert_allclose(pattern(impedance=1e12j), pattern(boundary="hard"), rtol=1e-9)
    assert relative_error(pattern(impedance=0), pattern(boundary="soft")) < 0.01


@pytest.mark.parametrize(
    "surface, message",
    [
        ({"boundary": "rigid"}, "boundary must be"),
        ({"impedance": -1 + 1j}, "would amplify"),
        ({"impedance": np.nan}, "NaN"),
        ({"impedance": [1, 2]}, "one for each of 320 panels"),
    ],
)
def test_bad_surfaces(surface, message):
    with pytest.raises(ValueError, match=message):
        HelmholtzProblem(COARSE, 1.0, **surface)


def test_bad_sources():
    soft, hard = HelmholtzProblem(COARSE, 1.0), HelmholtzProblem(COARSE, 1.0, boundary="hard")
    with pytest.raises(ValueError, match="soft surface has no velocity"):
        soft.radiation_rhs(1)
    with pytest.raises(ValueError, match=r"normal_velocity must have shape \(320,\)"):
        hard.radiation_rhs(np.ones(3))
    with pytest.raises(ValueError, match="on an edge or a vertex"):
        hard.point_source_rhs(COARSE.vertices[0])
    with pytest.raises(ValueError, match="infinite"), pytest.warns(MeshWarning, match="nearer"):
        soft.point_source_rhs(COARSE.centroids[0])
