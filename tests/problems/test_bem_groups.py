"""Named groups through mending, refining and pickling, and units of length."""

import pickle

import numpy as np
import pytest
from bem_shapes import box, plate

from adaptive_hss.problems import bem

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_hss.problems.bem.MeshWarning")


def loose(corners, groups):
    return bem.Mesh(
        corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3), groups=groups
    )


def by_side(centroids):
    return {"left": centroids[:, 0] < 0.5, "top": centroids[:, 2] > 1 - 1e-9}


def assert_groups_follow_the_sides(mesh):
    expected = {name: np.flatnonzero(m).tolist() for name, m in by_side(mesh.centroids).items()}
    assert {name: members.tolist() for name, members in mesh.groups.items()} == expected


@pytest.mark.parametrize("seed", range(5))
def test_groups_survive_every_repair(seed):
    rng = np.random.default_rng(seed)
    halves = [box(np.array([x, 0, 0]), [0.5, 1, 1], 2) for x in (0, 0.5)]  # they share a face
    corners = np.vstack(halves)
    a, b, c = corners[0]
    hanging = [[a, (a + b) / 2, c], [(a + b) / 2, b, c]]
    on_top = corners[(corners[..., 2] == 1).all(axis=1)]
    corners = rng.permutation(np.vstack([corners[1:], hanging, on_top[:3], [[a, a, b]]]))
    flipped = rng.random(len(corners)) < 0.3
    corners[flipped] = corners[flipped, ::-1]
    mesh = loose(corners, by_side(corners.mean(axis=1)))
    assert len(mesh.repairs) == 6 and not mesh.faults
    assert_groups_follow_the_sides(mesh)
    assert_groups_follow_the_sides(mesh.refined(0.1, box=[[0, 0, 0.9], [0.6, 0.3, 1]]))
    assert_groups_follow_the_sides(pickle.loads(pickle.dumps(mesh)))


def test_groups_survive_the_refinement_of_a_gap():
    mesh = loose(
        np.vstack([plate(1, 1, 0, (2, 2)), plate(0.5, 0.5, 0.1, (1, 1))]), {"upper": [8, 9]}
    ).refined(edge_per_gap=1)
    assert len(mesh) > 100
    assert np.array_equal(mesh.groups["upper"], np.flatnonzero(mesh.centroids[:, 2] > 0))


def test_a_repeated_triangle_is_in_the_groups_of_both_copies():
    corners = plate(1, 1, 0, (1, 1))
    mesh = loose(corners[[0, 1, 0]], {"a": [0], "b": [2, 1]})
    assert [members.tolist() for members in mesh.groups.values()] == [[0], [0, 1]]


def test_a_group_without_panels_is_dropped_and_named():
    corners = np.vstack([plate(1, 1, 0, (1, 1)), np.zeros((1, 3, 3))])
    mesh = loose(corners, {"kept": {0}, "point": [2], "none": []})
    assert [*mesh.groups] == ["kept"]
    assert mesh.repairs[-1] == "groups without panels dropped: 'point', 'none'"


def test_groups_are_read_only():
    members = np.array([1])
    made = loose(plate(1, 1, 0, (1, 1)), {"a": members})
    members[0] = 0
    for mesh in made, pickle.loads(pickle.dumps(made)):
        assert mesh.groups["a"].tolist() == [1]
        with pytest.raises(TypeError):
            mesh.groups["b"] = [0]
        with pytest.raises(ValueError, match="read-only"):
            mesh.groups["a"][0] = 0


def test_an_unknown_name_gets_those_that_exist():
    mesh = loose(plate(1, 1, 0, (1, 1)), {"cone": [0], "box": [1]})
    with pytest.raises(
        KeyError, match="^the mesh has no group 'Cone'; its groups are 'cone', 'box'"
    ):
        mesh.groups["Cone"]
    with pytest.raises(ValueError, match="it has no groups"):
        bem.sphere_mesh(20).groups["cone"]
    assert "Cone" not in mesh.groups and mesh.groups.get("Cone") is None


@pytest.mark.parametrize(
    "groups, error, message",
    [
        ([0], TypeError, "must map names"),
        ({1: [0]}, TypeError, "must be a string"),
        ({"a": [0.5]}, TypeError, "integers or booleans"),
        ({"a": [2]}, ValueError, "numbered 0 to 1"),
        ({"a": [-1]}, ValueError, "numbered 0 to 1"),
        ({"a": [True]}, ValueError, "mask of 1 for 2"),
        ({"a": [[0, 1]]}, ValueError, "must list indices"),
    ],
)
def test_bad_groups(groups, error, message):
    with pytest.raises(error, match=message):
        loose(plate(1, 1, 0, (1, 1)), groups)


def test_units(tmp_path):
    path = tmp_path / "a.obj"
    path.write_text("v 0 0 0\nv 2 0 0\nv 0 2 0\nf 1 2 3\n")
    for unit, metres in ("m", 2), ("mm", 2e-3), ("µm", 2e-6), ("mil", 50.8e-6), (0.25, 0.5):
        assert bem.read_mesh(path, unit=unit).vertices.max() == pytest.approx(metres, 1e-15)
    with pytest.raises(ValueError, match=r"one of km, m, .*not 'MM'"):
        bem.read_mesh(path, unit="MM")
    with pytest.raises(ValueError, match="unit"):
        bem.read_mesh(path, unit=-1)
