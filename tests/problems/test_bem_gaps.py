"""A mesh that cannot give the right answer says so, its cure works, and a sound one is silent."""

import re
import warnings

import numpy as np
import pytest
from bem_shapes import ball, box, mesh_of, plate, rectangle, slab
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from scipy.spatial.transform import Rotation
from test_bem_helmholtz import INCIDENT, OBSERVERS, relative_error
from test_bem_laplace import dense, graded_faces
from test_bem_mesh import CUBE, QUADS, TRIANGLES, volume

from adaptive_hss.problems.bem import (
    HelmholtzProblem,
    LaplaceProblem,
    Mesh,
    MeshWarning,
    read_mesh,
    sphere_mesh,
)
from adaptive_hss.problems.bem._distances import nearest_on_triangles, triangle_distances
from adaptive_hss.problems.bem._search import BoxTree

pytestmark = pytest.mark.filterwarnings("error")

BALL, ORIGIN = sphere_mesh(320), np.zeros(3)
UNIT_BOX = box(ORIGIN, [1, 1, 1], 6)
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
PLACEMENTS = {
    "as is": lambda x: x,
    "turned, in tiny units": lambda x: 1e-9 * x @ TURN,
    "far away": lambda x: x @ TURN + [4e5, 6e6, 0],
}


def hard(mesh, k=None):
    return HelmholtzProblem(mesh, k or 0.01 / np.ptp(mesh.vertices[:, 0]), boundary="hard")


def soft(mesh):
    return HelmholtzProblem(mesh, 0.01 / np.ptp(mesh.vertices[:, 0]))


def far_field(mesh, k):
    problem = hard(mesh, k)
    return problem.far_field(np.linalg.solve(dense(problem), problem.rhs(INCIDENT)), OBSERVERS)


def charges(mesh):
    """On the conductor above z = 0, at potential 1, and on the grounded one."""
    is_above = mesh.centroids[:, 2] > 0
    charge = mesh.areas * np.linalg.solve(dense(LaplaceProblem(mesh)), 1.0 * is_above)
    return charge[is_above].sum(), charge[~is_above].sum()


def dented():
    """The top of a ball, pushed out through its bottom."""
    corners = ball(BALL, ORIGIN)
    corners[..., 2] -= 6 * (corners[..., 2] - 0.6).clip(0)
    return corners


def rod():
    return box(ORIGIN, [1, 0.01, 0.01], [10, 1, 1])


UNSOUND = {
    "a box on a box": (hard, [UNIT_BOX, box([0.2, 0.2, 1], [0.55, 0.55, 0.5], 6)], "bodies touch"),
    "boxes that share only corners": (
        hard,
        [box(ORIGIN, [1, 1, 1], 5), box([0, 0, 1], [1, 1, 1], 7)],
        "touches or crosses itself",
    ),
    "crossing balls": (soft, [ball(BALL, ORIGIN), ball(BALL, [1.3, 0.1, 0])], "touch or cross"),
    "a wire through a panel": (
        LaplaceProblem,
        [rod(), rectangle([0.55, -1.1, -1.2], [0, 3, 0], [0, 0, 3], (6, 6))],
        "two bodies touch or cross",
    ),
    "overlapping sheets": (
        LaplaceProblem,
        [plate(2, 2, 0, (7, 7)), plate(0.9, 0.9, 0, (7, 7))],
        "two bodies touch or cross",
    ),
    "a ball through itself": (soft, [dented()], "touches or crosses itself"),
    "a ball in a ball": (hard, [ball(BALL, ORIGIN), ball(BALL, ORIGIN, 0.5)], "inside another"),
    "close plates": (
        LaplaceProblem,
        [plate(1, 1, 0, (10, 10)), plate(1, 1, 0.001, (9, 9))],
        "a gap of .* edge_per_gap",
    ),
    "plates edge to edge": (
        LaplaceProblem,
        [plate(1, 1, 0, (8, 8)), plate(1, 1, 0, (8, 8)) + np.array([1.002, 0, 0])],
        "a gap of",
    ),
    "close boxes": (hard, [UNIT_BOX, UNIT_BOX + np.array([0, 0, 1.01])], "a gap of"),
    "a bead beside a box": (hard, [UNIT_BOX, ball(BALL, [0.4, 0.4, 1.06], 0.02)], "small part"),
    "a strip over panels of its own size": (
        LaplaceProblem,
        [plate(2, 2, 0, (14, 14)), plate(1.5, 0.1, 0.05, (15, 1))],
        "small part",
    ),
    "a thin plate": (hard, [slab(0.0035, 10, 9)], "wall or slot .* edge_per_thickness"),
    "a thin wedge with unlike faces": (hard, [slab(0.04, 10, 9, taper=True)], "wall or slot"),
}

SOUND = {
    "a box": (hard, [UNIT_BOX]),
    "a wedge of 10 degrees": (hard, [slab(0.18, 10, 9, taper=True)]),
    "a wedge of 2 degrees with like faces": (hard, [slab(0.035, 10, 10, taper=True)]),
    "a rod with long panels": (hard, [rod()]),
    "a thin conductor": (LaplaceProblem, [slab(0.0035, 10, 9)]),
    "a thin soft plate": (soft, [slab(0.0035, 10, 9)]),
    "balls a panel apart": (hard, [ball(BALL, ORIGIN), ball(BALL, [2.3, 0, 0])]),
    "a spherical capacitor": (LaplaceProblem, [ball(BALL, ORIGIN), ball(BALL, ORIGIN, 0.8)]),
    "plates half a panel apart": (
        LaplaceProblem,
        [plate(1, 1, 0, (10, 10)), plate(1, 1, 0.05, (10, 10))],
    ),
    "a fin on a plate": (
        LaplaceProblem,
        [plate(1, 1, 0, (8, 8)), rectangle([0, -0.5, 0], [0, 1, 0], [0, 0, 0.5], (8, 4))],
    ),
}


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("name", UNSOUND)
def test_an_unsound_mesh_is_warned_of(name, placement):
    problem, parts, message = UNSOUND[name]
    mesh = mesh_of(*map(PLACEMENTS[placement], parts))
    with pytest.warns(MeshWarning, match=message):
        problem(mesh)


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_mesh_is_not(name, placement):
    problem, parts = SOUND[name]
    mesh = mesh_of(*map(PLACEMENTS[placement], parts))
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem(mesh)
    assert [str(warning.message) for warning in caught] == []


def test_graded_meshes_are_sound():
    corner = mesh_of(UNIT_BOX).refined(1e-4, box=[[1, 1, 1], [1, 1, 1]])
    assert corner.areas.max() > 1e6 * corner.areas.min()
    with warnings.catch_warnings(record=True, action="always") as caught:
        hard(corner), hard(graded_faces(QUADS, 24))
    assert caught == []


def test_the_warning_names_the_place():
    bead = np.array([0.3, 0.7, 1.03]) + 1e4
    with pytest.warns(MeshWarning) as caught:
        LaplaceProblem(mesh_of(UNIT_BOX + 1e4, ball(BALL, bead, 0.02)))
    gap, *place = re.search(
        r"lies (\S+) .* near (\S+), (\S+), (\S+),", str(caught[0].message)
    ).groups()
    assert_allclose(float(gap), 0.01, rtol=0.05)
    assert np.linalg.norm(np.array(place, float) - bead) < 0.021


def test_refining_at_the_gap_mends_a_strip_above_a_plate():
    mesh = mesh_of(plate(6, 6, 0, (10, 10)), plate(4, 0.1, 0.05, (40, 4)))
    with pytest.warns(MeshWarning, match="a small part lies 0.05 from panels 0.849 long"):
        assert charges(mesh)[0] < 12
    fine = mesh.refined(edge_per_gap=2)
    assert_allclose(charges(fine)[0], 17.1, rtol=0.025)
    assert len(fine) < len(mesh.refined(0.1)) / 8
    assert len(fine.refined(edge_per_gap=2)) == len(fine)


def test_refining_at_the_gap_gives_the_image_series_of_a_ball_above_a_plane():
    radius, height, n = 0.05, 0.075, np.arange(1, 40)
    alpha = np.arccosh(height / radius)
    exact = 4 * np.pi * radius * np.sinh(alpha) * (1 / np.sinh(n * alpha)).sum()
    mesh = mesh_of(plate(6, 6, 0, (10, 10)), ball(sphere_mesh(720), [0, 0, height], radius))
    with pytest.warns(MeshWarning, match="edge_per_gap of 0.5"):
        assert charges(mesh)[0] < 0.8 * exact
    assert_allclose(charges(mesh.refined(edge_per_gap=0.5))[0], exact, rtol=0.02)


def test_refining_at_the_wall_mends_a_thin_hard_plate():
    right, mesh = far_field(mesh_of(slab(0.02, 16, 16)), 2), mesh_of(slab(0.02, 7, 6))
    with pytest.warns(MeshWarning, match="thickness 0.02 .* edge_per_thickness of 4"):
        assert relative_error(far_field(mesh, 2), right) > 0.08
    assert relative_error(far_field(mesh.refined(edge_per_thickness=4), 2), right) < 0.025


def test_a_hopeless_refinement_is_refused_at_once():
    with pytest.raises(ValueError, match="no refinement can help: two bodies touch"):
        mesh_of(*UNSOUND["a box on a box"][1]).refined(edge_per_gap=1)
    with pytest.raises(MemoryError, match="raise edge_per_gap"):
        mesh_of(plate(1, 1, 0, (5, 5)), plate(1, 1, 1e-5, (5, 5))).refined(edge_per_gap=0.5)


@pytest.mark.parametrize("seed", range(4))
def test_refining_in_a_box_keeps_the_surface_closed(seed):
    rng = np.random.default_rng(seed)
    coarse = Mesh(BALL.vertices * rng.uniform(0.3, 2, 3), BALL.triangles)
    centre = coarse.centroids[rng.integers(320)]
    fine = coarse.refined(0.01, box=[centre + 0.05, centre - 0.05])
    corners = fine.vertices[fine.triangles]
    lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    assert lengths[(abs(corners - centre) < 0.05).all(axis=2).any(axis=1)].max() <= 0.01
    assert (fine.faults, fine.repairs, len(fine.vertices)) == ((), (), len(fine) // 2 + 2)
    assert_allclose([fine.areas.sum(), volume(fine)], [coarse.areas.sum(), volume(coarse)])
    assert np.isin(coarse.areas, fine.areas).mean() > 0.7


@pytest.mark.parametrize(
    ("limits", "error", "message"),
    [
        ({}, TypeError, "needs a max_edge, an edge_per_gap"),
        ({"box": CUBE[[0, 7]]}, ValueError, "a box needs a max_edge"),
        ({"max_edge": 1, "box": [0, 0, 1]}, ValueError, "two opposite corners"),
        ({"max_edge": 1, "box": CUBE[[0, 7]] + 5}, ValueError, "holds no part of the mesh"),
        ({"edge_per_gap": 0}, ValueError, "edge_per_gap must be positive"),
    ],
)
def test_bad_limits(limits, error, message):
    with pytest.raises(error, match=message):
        Mesh(CUBE, TRIANGLES).refined(**limits)


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize(
    ("other", "area", "space"),
    [
        (UNIT_BOX * [-1, 1, 1], 10, 2),
        (UNIT_BOX * [-1, -1, 1] + [0, 1, 0], 10, 2),
        (box([1 / 6, 1 / 3, 1], [0.5, 0.5, 0.5], 3), 7, 1.125),
        (np.vstack([UNIT_BOX * [x, y, 1] for x, y in [(1, -1), (-1, 1), (-1, -1)]]), 16, 4),
    ],
    ids=["mirrored", "other diagonals", "standing on it", "mirrored twice"],
)
def test_bodies_that_share_a_face_are_fused(other, area, space, placement):
    place = PLACEMENTS[placement]
    mesh, unit = (
        mesh_of(place(UNIT_BOX), place(other)),
        np.linalg.norm(place(CUBE[1]) - place(ORIGIN)),
    )
    assert mesh.faults == () and "bodies fused" in "".join(mesh.repairs)
    assert_allclose([mesh.areas.sum() / unit**2, volume(mesh) / unit**3], [area, space], rtol=0.01)
    hard(mesh)


def test_a_file_of_a_half_box_and_its_mirror_image_is_read_as_one_box(tmp_path):
    lines = [f"v {x} {y} {z}" for x, y, z in np.vstack([CUBE, CUBE * [-1, 1, 1]])]
    lines += [f"f {a} {b} {c} {d}" for a, b, c, d in np.vstack([QUADS, QUADS[:, ::-1] + 8]) + 1]
    (tmp_path / "box.obj").write_text("\n".join(lines))
    with pytest.warns(MeshWarning, match="bodies fused"):
        mesh = read_mesh(tmp_path / "box.obj")
    whole = mesh_of(box(np.array([-1, 0, 0]), [2, 1, 1], [8, 4, 4]))
    assert_allclose([len(mesh), mesh.areas.sum(), volume(mesh)], [20, 10, 2])
    assert relative_error(far_field(mesh.refined(0.4), 1), far_field(whole, 1)) < 0.02


def test_a_repeated_face_with_the_fluid_on_one_side_stays():
    mesh = mesh_of(UNIT_BOX, box(ORIGIN, [0.5, 0.5, 0.5], 3))
    assert "non-manifold" in mesh.faults[0]
    assert_allclose(mesh.areas.sum(), 6.75)


def test_distances_agree_with_least_squares():
    def distance(a, b):
        """Between the convex hulls; the heavy rows make each set of weights sum to 1."""
        sums = 1e5 * np.array([[1] * len(a) + [0] * len(b), [0] * len(a) + [1] * len(b)])
        return nnls(np.vstack([np.vstack([a, -b]).T, sums]), [0, 0, 0, 1e5, 1e5])[1]

    first, second = np.random.default_rng(0).standard_normal((2, 600, 3, 3))
    first[:200, :, 2] = second[:200, :, 2] = 0  # in one plane
    second[100:250] = first[100:250] + second[100:250, :1]  # with parallel edges
    expected = np.array(list(map(distance, first, second)))
    assert 100 < (expected < 1e-8).sum() < 500
    assert_allclose(triangle_distances(first, second), expected, atol=1e-6)
    to_corner = list(map(distance, first[:, :1], second))
    assert_allclose(nearest_on_triangles(first[:, 0], second)[1], to_corner, atol=1e-6)


@pytest.mark.parametrize("count", [1, 2, 3, 64, 700])
def test_the_tree_finds_what_a_full_search_does(count):
    rng = np.random.default_rng(count)
    low, points = rng.integers(0, 9, (count, 3)) / 9, rng.random((300, 3))
    high = low + 10 ** rng.uniform(-3, 0.3, (count, 3))
    tree, pairs, holds = BoxTree(low, high), np.zeros((count, count)), np.zeros((300, count))
    for i, j in tree.overlapping(lambda bounds, *_: np.ones(len(bounds), bool)):
        np.add.at(pairs, (np.minimum(i, j), np.maximum(i, j)), 1)
    for found in tree.holding(points):
        np.add.at(holds, found, 1)
    assert_array_equal(pairs, np.triu(((low[:, None] <= high) & (low <= high[:, None])).all(2), 1))
    assert_array_equal(holds, ((points[:, None] >= low) & (points[:, None] <= high)).all(2))
