"""Scattering and radiation against the Mie series and point sources."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_legendre, spherical_jn, spherical_yn
from test_bem_laplace import dense, graded_faces
from test_bem_mesh import QUADS

import adaptive_hss as hss
from adaptive_hss.problems.bem import HelmholtzProblem, MeshWarning, sphere_mesh

pytestmark = pytest.mark.filterwarnings("error::adaptive_hss.problems.bem.MeshWarning")

INCIDENT = np.array([0.36, 0.48, 0.8])
OBSERVERS = sphere_mesh(180).vertices


def mie(k, cosines, r=None, impedance=0):
    """The wave scattered by the unit sphere at distance r, or without r its far field."""
    n = np.arange(20)

    def hankel(n, x, derivative=False):
        return spherical_jn(n, x, derivative) + 1j * spherical_yn(n, x, derivative)

    def condition(f):
        return f(n, k, True) if impedance == np.inf else impedance * f(n, k, True) + 1j * f(n, k)

    radial = 1 / (1j * k) if r is None else 1j**n * hankel(n, k * r)
    modes = -(2 * n + 1) * condition(spherical_jn) / condition(hankel) * radial
    return eval_legendre(n, cosines[..., None]) @ modes


def relative_error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    "k", [1e-6, 1.0, np.pi, 2 + 1j], ids=["static", "smooth", "resonant", "damped"]
)
def test_fields_converge_to_the_mie_series_at_second_order(k):
    errors, cosines = [], OBSERVERS @ INCIDENT
    for panels in 320, 1280:
        problem = HelmholtzProblem(sphere_mesh(panels), k)
        density = np.linalg.solve(dense(problem), problem.rhs(7 * INCIDENT))
        far, near = problem.far_field(density, OBSERVERS), problem.field(density, 1.5 * OBSERVERS)
        errors.append(
            [relative_error(far, mie(k, cosines)), relative_error(near, mie(k, cosines, 1.5))]
        )
    coarse, fine = np.array(errors)
    assert_allclose(coarse / fine, 4, rtol=0.1)
    assert fine.max() < 0.02


def test_no_interior_resonance():
    mesh = sphere_mesh(320)

    def conditions(coupled):
        for k in np.linspace(3.1, 3.25, 7):  # the polyhedron resonates a little above pi
            problem = HelmholtzProblem(mesh, k)
            problem._layer.monopoles *= coupled
            yield np.linalg.cond(dense(problem))

    assert max(conditions(coupled=True)) < 3
    assert max(conditions(coupled=1e9)) > 100  # the single layer alone does resonate here


def test_cube_reproduces_an_enclosed_source():
    k, source = 3.0, np.array([0.4, 0.5, 0.6])

    def wave(points):
        r = np.linalg.norm(points - source, axis=1)
        return np.exp(1j * k * r) / r

    problem = HelmholtzProblem(graded_faces(QUADS, 8), k)
    density = np.linalg.solve(dense(problem), wave(problem.points))
    outside = source + 1.2 * OBSERVERS
    assert relative_error(problem.field(density, outside), wave(outside)) < 0.01
    pattern = np.exp(-1j * k * OBSERVERS @ source)
    assert relative_error(problem.far_field(density, OBSERVERS), pattern) < 0.01


def test_many_waves_on_one_factorization():
    k, directions = 2.0, OBSERVERS[:40]
    problem = HelmholtzProblem(sphere_mesh(1280), k)
    solver = hss.Solver(problem.operator, compression_rtol=1e-4, points=problem.points, rng=0)
    factorization, b = solver.factorization, problem.rhs(directions)
    density = solver.solve(b, rtol=1e-8).x
    assert solver.factorization is factorization
    assert relative_error(density, np.linalg.solve(dense(problem), b)) < 1e-7
    exact = mie(k, OBSERVERS @ directions.T)
    assert relative_error(problem.far_field(density, OBSERVERS), exact) < 0.01


def test_field_on_and_inside_the_surface():
    problem = HelmholtzProblem(sphere_mesh(320), 1.0)
    b = problem.rhs(INCIDENT)
    density = np.linalg.solve(dense(problem), b)
    assert_allclose(problem.field(density, problem.points), b, rtol=1e-12)
    assert_allclose(problem.field(density, (1 + 1e-9) * problem.points), b, rtol=1e-7)
    assert_allclose(problem.field(density, (1 - 1e-9) * problem.points), b, rtol=1e-7)
    assert np.isnan(problem.field(density, 0.99 * problem.points)).all()
    assert np.isnan(problem.field(density, [0, 0, 0]))


def test_bad_arguments():
    mesh = sphere_mesh(80)
    with pytest.warns(MeshWarning, match="too coarse"):
        HelmholtzProblem(mesh, 10.0)
    with pytest.raises(ValueError, match="wavenumber must be positive"):
        HelmholtzProblem(mesh, 0)
    with pytest.raises(TypeError, match="wavenumber must be a real or complex number"):
        HelmholtzProblem(mesh, "1")
    with pytest.raises(ValueError, match="positive imaginary part damps"):
        HelmholtzProblem(mesh, 1 - 1j)
    with pytest.raises(ValueError, match="zero vector"):
        HelmholtzProblem(mesh, 1).rhs([0, 0, 0])
    with pytest.raises(ValueError, match=r"points must have shape \(3,\) or \(m, 3\)"):
        HelmholtzProblem(mesh, 1).field(np.ones(80), np.ones((3, 5)))


def test_benchmark_script():
    script = Path(__file__).parents[2] / "benchmarks" / "acoustic_sphere.py"
    command = [sys.executable, script, "--panels", "720", "--wavenumber", "2"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(output.partition("error against Mie")[2].split()[0]) < 0.02


@pytest.mark.parametrize(
    ("height", "message"), [(0.2, "lie inside a body"), (1.01, "nearer to the soft surface")]
)
def test_a_source_in_the_wrong_place_is_warned_of(height, message):
    with pytest.warns(MeshWarning, match=message):
        HelmholtzProblem(sphere_mesh(320), 1.0).point_source_rhs([0.05, 0.02, height])


def test_too_few_panels_are_warned_of_at_any_frequency():
    with pytest.warns(MeshWarning, match="refine it with a max_edge"):
        HelmholtzProblem(sphere_mesh(20), 0.01)
