"""Broken surfaces are mended, or their faults are named."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from adaptive_hss.problems.bem import HelmholtzProblem, Mesh, MeshWarning, sphere_mesh

pytestmark = pytest.mark.filterwarnings("error")

CUBE = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
QUADS = np.array(
    [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
)
TRIANGLES = QUADS[:, [(0, 1, 2), (0, 2, 3)]].reshape(-1, 3)


def volume(mesh):
    return mesh.areas @ np.sum(mesh.centroids * mesh.normals, axis=1) / 3


def assert_unit_cube(mesh):
    assert mesh.faults == ()
    assert_allclose([mesh.areas.sum(), volume(mesh)], [6, 1], rtol=1e-6)
    assert Mesh(mesh.vertices, mesh.triangles).repairs == ()


def test_a_sound_mesh_is_left_alone():
    mesh = Mesh(CUBE, TRIANGLES)
    assert_unit_cube(mesh)
    assert_array_equal(mesh.triangles, TRIANGLES)


@pytest.mark.parametrize(("asked", "panels"), [(1, 20), (80, 80), (700, 720), (27000, 27380)])
def test_sphere(asked, panels):
    mesh = sphere_mesh(asked, radius=2.0)
    assert (len(mesh), len(mesh.vertices), mesh.faults) == (panels, panels // 2 + 2, ())
    assert_allclose(np.linalg.norm(mesh.vertices, axis=1), 2)
    assert 1 - 12 / panels < volume(mesh) / (32 * np.pi / 3) < 1


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_loose_triangles_with_rounded_corners_are_welded(scale):
    soup = CUBE[TRIANGLES].reshape(-1, 3) + np.random.default_rng(0).uniform(-1e-7, 1e-7, (36, 3))
    with pytest.warns(MeshWarning, match="duplicate vertices merged: 28"):
        mesh = Mesh(scale * soup, np.arange(36).reshape(-1, 3))
    assert_unit_cube(Mesh(mesh.vertices / scale, mesh.triangles))


def test_tolerance_keeps_a_thin_plate():
    mesh = Mesh(CUBE * [1, 1, 1e-7], TRIANGLES, tolerance=1e-9)
    assert_allclose(volume(mesh), 1e-7)


def test_plates_within_the_tolerance_are_not_merged_silently():
    plate, halves = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]), [[0, 1, 2], [0, 2, 3]]
    plates = np.vstack([plate, plate + [0, 0, 1e-7]]), np.vstack([halves, np.add(halves, 4)])
    with pytest.warns(MeshWarning, match=r"up to 1.4e-06 from the other \(a lower tolerance.*: 2"):
        assert len(Mesh(*plates).triangles) == 2
    with pytest.warns(MeshWarning, match="open"):
        assert len(Mesh(*plates, tolerance=1e-9).triangles) == 4


def test_degenerate_and_duplicate_triangles_are_dropped():
    vertices = np.vstack([CUBE, [0, 0, 0.5], [1e9, 0, 0]])  # the last is unused
    extra = [(0, 0, 1), (2, 2, 2), (0, 8, 1), TRIANGLES[3], TRIANGLES[5, ::-1]]
    with pytest.warns(MeshWarning, match="degenerate triangles dropped: 3; duplicate tri.*: 2"):
        mesh = Mesh(vertices, np.vstack([TRIANGLES, extra]))
    assert_array_equal(mesh.triangles, TRIANGLES)


@pytest.mark.parametrize("slivers", [[], [(0, 1, 9), (0, 9, 8)]])
def test_hanging_vertices_leave_no_crack(slivers):
    vertices = np.vstack([CUBE, [0, 0, 0.25], [0, 0, 0.7]])
    triangles = [(0, 8, 3), (8, 9, 3), (9, 1, 3), *TRIANGLES[1:], *slivers]
    with pytest.warns(MeshWarning, match="T-junctions closed: 2"):
        assert_unit_cube(Mesh(vertices, triangles))


def test_each_body_is_turned_outward():
    sphere = sphere_mesh(180)
    flipped = np.random.default_rng(0).random(180) < 0.5
    mixed = np.where(flipped[:, None], sphere.triangles[:, ::-1], sphere.triangles)
    with pytest.warns(MeshWarning, match=f"flipped normals turned: {flipped.sum() + 12}$"):
        mesh = Mesh(
            np.vstack([CUBE + 50, sphere.vertices]), np.vstack([TRIANGLES[:, ::-1], mixed + 8])
        )
    assert_allclose(mesh.normals, np.vstack([Mesh(CUBE, TRIANGLES).normals, sphere.normals]))


def moebius_strip():
    angles = 4 * np.pi * np.arange(5) / 5
    vertices = np.column_stack([np.cos(angles), np.sin(angles), np.arange(5) % 3])
    return vertices, (np.arange(5)[:, None] + [0, 1, 2]) % 5


@pytest.mark.parametrize(
    ("surface", "fault"),
    [
        ((CUBE, TRIANGLES[2:]), r"open \(edges with only one triangle: 4, one at 0, "),
        ((CUBE, [*TRIANGLES, (0, 1, 7), (0, 7, 6)]), "non-manifold"),
        (moebius_strip(), "not orientable"),
    ],
)
def test_surfaces_that_bound_no_body_are_named(surface, fault):
    with pytest.warns(MeshWarning, match=fault):
        mesh = Mesh(*surface)
    with pytest.raises(ValueError, match=f"needs a closed surface.*{fault}"):
        HelmholtzProblem(mesh, 0.1)


@pytest.mark.parametrize(
    ("vertices", "triangles", "error", "message"),
    [
        (CUBE[:, :2], TRIANGLES, ValueError, "vertices must have rows of length 3"),
        (CUBE, QUADS, ValueError, "triangles must have rows of length 3"),
        (CUBE, np.zeros((0, 3), int), ValueError, "triangles must have rows"),
        (CUBE, TRIANGLES + 1, ValueError, "numbered 0 to 7"),
        (CUBE, TRIANGLES - 1, ValueError, "numbered 0 to 7"),
        (CUBE, TRIANGLES * 1.0, TypeError, "integers"),
        (CUBE * np.nan, TRIANGLES, ValueError, "finite"),
        (CUBE * [1, 0, 0], TRIANGLES, ValueError, "no area"),
        (CUBE * 0, TRIANGLES, ValueError, "no area"),
    ],
)
def test_bad_arrays(vertices, triangles, error, message):
    with pytest.raises(error, match=message):
        Mesh(vertices, triangles)


@pytest.mark.parametrize("stretch", [(1, 1, 1), (5, 1, 0.01)])
def test_refinement_keeps_the_surface_and_leaves_no_hanging_vertex(stretch):
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    box = Mesh(CUBE * stretch @ turn * np.sign(np.linalg.det(turn)), TRIANGLES)
    fine = box.refined(0.3)
    corners = fine.vertices[fine.triangles]
    assert 0.15 < np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max() <= 0.3
    assert (fine.faults, fine.repairs, len(fine.vertices)) == ((), (), len(fine) // 2 + 2)
    assert_allclose([fine.areas.sum(), volume(fine)], [box.areas.sum(), volume(box)])
    assert_array_equal(box.refined(10).centroids, box.centroids)


def test_absurd_sizes_are_refused_with_the_size():
    with pytest.raises(MemoryError, match="1,000,000,000,000 panels needs about"):
        sphere_mesh(10**12)
    with pytest.raises(MemoryError, match=r"24,000,000,000,000 panels.*max_edge of 1e-06"):
        Mesh(CUBE, TRIANGLES).refined(1e-6)
    with pytest.raises(ValueError, match="max_edge must be positive"):
        Mesh(CUBE, TRIANGLES).refined(0)
