"""Electrostatics against known capacitances and fields."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_bem_mesh import CUBE, QUADS, TRIANGLES

import adaptive_hss as hss
from adaptive_hss.problems.bem import LaplaceProblem, Mesh, MeshWarning, sphere_mesh

# The unit cube's and unit square's capacitances over 4 pi.
CUBE_CAPACITANCE, SQUARE_CAPACITANCE = 0.660678, 0.366787


def dense(problem):
    everything = np.arange(len(problem.mesh))
    return problem.operator.entries(everything, everything)


def capacitance(mesh):
    problem = LaplaceProblem(mesh)
    return problem.capacitance(np.linalg.solve(dense(problem), problem.rhs())) / (4 * np.pi)


def graded_faces(quads, cuts):
    """Faces of the unit cube, refined toward their edges, where the charge is singular."""
    ticks = (1 - np.cos(np.linspace(0, np.pi, cuts + 1))) / 2
    steps = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    local = ticks[np.array(list(np.ndindex(cuts, cuts)))[:, None, None] + steps].reshape(-1, 2)
    corners = np.vstack([a + local @ [b - a, d - a] for a, b, _, d in CUBE[quads]])
    with pytest.warns(MeshWarning, match="duplicate vertices"):
        return Mesh(corners, np.arange(len(corners)).reshape(-1, 3))


def test_sphere_capacitance_converges_at_second_order():
    errors = np.array([1 - capacitance(sphere_mesh(n, radius=3.0)) / 3 for n in (80, 320, 1280)])
    assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.1)
    assert abs(errors[-1]) < 4e-3


@pytest.mark.parametrize(
    ("quads", "cuts", "exact", "bound"),
    [(QUADS, 5, CUBE_CAPACITANCE, 1e-3), (QUADS[:1], 12, SQUARE_CAPACITANCE, 2e-3)],
    ids=["cube", "open square"],
)
def test_capacitance_of_bodies_with_edges(quads, cuts, exact, bound):
    coarse, fine = (abs(capacitance(graded_faces(quads, n)) / exact - 1) for n in (cuts, 2 * cuts))
    assert fine < min(coarse / 3, bound)


@pytest.mark.parametrize(("radius", "centre"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_and_position_do_not_matter(radius, centre):
    unit = sphere_mesh(320)
    moved = Mesh(radius * unit.vertices + centre, unit.triangles)
    assert_allclose(capacitance(moved) / radius, capacitance(unit), rtol=1e-7)


def test_solve_reproduces_the_field_of_an_enclosed_charge():
    def coulomb(points):
        return 1 / np.linalg.norm(points - [0.2, 0.1, -0.3], axis=1)

    problem = LaplaceProblem(sphere_mesh(1280))
    b = problem.rhs(coulomb(problem.points))
    result = hss.solve(problem.operator, b, rtol=1e-9, points=problem.points, rng=0)
    assert_allclose(problem.field(result.x, problem.points), b, rtol=1e-7)
    for stretch, rtol in (1.0001, 1e-2), (3, 1e-3):
        outside = stretch * problem.mesh.vertices
        assert_allclose(problem.field(result.x, outside), coulomb(outside), rtol=rtol)


def test_potential_and_precision():
    problem = LaplaceProblem(sphere_mesh(80), dtype=np.float32)
    A, b = dense(problem), problem.rhs(5)
    assert A.dtype == b.dtype == np.float32
    found = problem.capacitance(np.linalg.solve(A, b), potential=5)
    assert_allclose(found, 4 * np.pi * capacitance(problem.mesh), rtol=1e-5)
    with pytest.raises(ValueError, match=r"potential must have shape \(80,\)"):
        problem.rhs([1, 2])
    with pytest.raises(TypeError, match="mesh must come from read_mesh"):
        LaplaceProblem("sphere.stl")


@pytest.mark.filterwarnings("error")
def test_a_cube_from_cad_is_called_coarse_and_the_advice_cures_it():
    cube = Mesh(CUBE, TRIANGLES)
    with pytest.warns(MeshWarning, match="too coarse.*max_edge of 0.17"):
        assert abs(capacitance(cube) / CUBE_CAPACITANCE - 1) > 0.05
    assert abs(capacitance(cube.refined(0.17)) / CUBE_CAPACITANCE - 1) < 0.005
    with pytest.warns(MeshWarning, match="on a body 1.73 across"):
        LaplaceProblem(Mesh(np.vstack([CUBE, CUBE + 50]), np.vstack([TRIANGLES, TRIANGLES + 8])))
