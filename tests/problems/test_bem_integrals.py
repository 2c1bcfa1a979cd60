"""The compiled panel integrals, against adaptive quadrature in polar coordinates."""

import cmath
import math

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from numpy.testing import assert_allclose

from adaptive_hss._native import bem
from adaptive_hss.problems.bem import sphere_mesh

TRIANGLES = {
    "scalene": np.array([[0.1, -0.2, 0.3], [1.0, 0.1, 0.2], [0.3, 0.7, 0.6]]),
    "sliver": np.array([[0.0, 0.0, 0.0], [1.0, 0.2, 0.1], [0.3, 0.06, 0.04]]),
}


def unit_normal(corners):
    normal = np.cross(corners[1] - corners[0], corners[2] - corners[0])
    return normal / np.linalg.norm(normal)


def polar_layers(target, corners, k):
    """Single and double layer: exact along each ray from the target's foot, adaptive in angle."""
    normal = unit_normal(corners)
    z = (target - corners[0]) @ normal
    side, total = (1 if z > -1e-14 else -1), 0
    flat = corners - (target - z * normal)
    for a, b in zip(flat, np.roll(flat, -1, axis=0), strict=True):
        sweep = np.cross(a, b) @ normal

        def ray(t, a=a, b=b, sweep=sweep):
            reach = math.hypot(*(a + t * (b - a)))
            r = math.hypot(reach, z)
            wave, foot = cmath.exp(1j * k * r), cmath.exp(1j * k * abs(z))
            single = (wave - foot) / (1j * k) if k else r - abs(z)
            return sweep / reach**2 * np.array([single, side * foot - z * wave / r])

        total = total + scipy.integrate.quad_vec(ray, 0, 1, epsabs=1e-13, epsrel=1e-11)[0]
    return total / (4 * np.pi)


def near_targets(corners):
    weights = [(1, 1, 1), (0.9, 0.05, 0.05), (1, 1, 0.01), (1, 1, -0.01), (2, -0.7, -0.3)]
    feet = [np.average(corners, axis=0, weights=w) for w in weights]
    return np.array([x + z * unit_normal(corners) for x in feet for z in (0, 1e-6, -1e-3, 0.3)])


@pytest.mark.parametrize("corners", TRIANGLES.values(), ids=TRIANGLES)
def test_singular_and_nearly_singular_integrals(corners):
    targets, k = near_targets(corners), 0.6  # ten edges per wavelength
    static = np.array([polar_layers(x, corners, 0) for x in targets])
    assert_allclose(bem.single_layer(targets, corners[None])[:, 0], static[:, 0], rtol=1e-9)
    assert_allclose(bem.combined_layer(targets, corners[None], 0, 0)[:, 0], static[:, 1], atol=1e-9)
    exact = np.array([polar_layers(x, corners, k) for x in targets]) @ [-1j * k, 1]
    assert_allclose(bem.combined_layer(targets, corners[None], k, k)[:, 0], exact, rtol=1e-6)


@pytest.mark.parametrize("corners", TRIANGLES.values(), ids=TRIANGLES)
def test_both_sides_of_the_switch_to_the_expansion(corners):
    directions = np.random.default_rng(0).standard_normal((13, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    targets, k = corners.mean(axis=0) + np.geomspace(2, 60, 13)[:, None] * directions, 0.6
    static = [polar_layers(x, corners, 0)[0] for x in targets]
    assert_allclose(bem.single_layer(targets, corners[None])[:, 0], static, rtol=1e-6)
    exact = np.array([polar_layers(x, corners, k) for x in targets]) @ [-1j * k, 1]
    assert_allclose(bem.combined_layer(targets, corners[None], k, k)[:, 0], exact, rtol=1e-5)


@pytest.mark.parametrize("k", [0.4 + 0.4j, 0.6j])
def test_complex_wavenumbers(k):
    corners = TRIANGLES["scalene"]
    targets = np.vstack([near_targets(corners), np.geomspace(2, 60, 6)[:, None] * [0.6, 0, 0.8]])
    exact = np.array([polar_layers(x, corners, k) for x in targets]) @ [-0.5j, 1]
    assert_allclose(bem.combined_layer(targets, corners[None], k, 0.5)[:, 0], exact, rtol=1e-5)
    assert abs(bem.combined_layer(1e6 * targets[-1:], corners[None], k, 0.5)) < 1e-100


def edge_gradients(target, corners, k):
    """Of the single and the double layer, by Stokes's theorem and adaptive quadrature."""
    normal, (single, double) = unit_normal(corners), polar_layers(target, corners, k)
    total = np.array([-double * normal, k**2 * single * normal], complex)
    for a, b in zip(corners, np.roll(corners, -1, axis=0), strict=True):

        def edge(t, a=a, b=b):
            ray = target - a - t * (b - a)
            r = math.hypot(*ray)
            G = cmath.exp(1j * k * r) / (4 * np.pi * r)
            return G * np.cross([normal, (1j * k * r - 1) / r**2 * -ray], b - a)

        total += scipy.integrate.quad_vec(edge, 0, 1, epsabs=1e-13, epsrel=1e-9)[0]
    return total


@pytest.mark.parametrize("shape, k", [("scalene", 0.6), ("sliver", 0.6), ("scalene", 0.4 + 0.4j)])
def test_gradients_on_near_and_far_from_the_panel(shape, k):
    corners, rng = TRIANGLES[shape], np.random.default_rng(0)
    away = np.geomspace(2, 60, 8)[:, None] * on_sphere(rng.standard_normal((8, 3)))
    targets = np.vstack([near_targets(corners), corners.mean(axis=0) + away])
    exact = np.array([edge_gradients(x, corners, k) for x in targets])
    uncoupled, both = np.zeros(len(targets)), np.array([corners, corners])
    axes = [np.tile(axis, (len(targets), 1)) for axis in np.eye(3)]
    found = [bem.burton_miller(targets, e, uncoupled, both, np.eye(2)[::-1], k) for e in axes]
    errors = np.linalg.norm(np.stack(found, axis=2) - exact, axis=2) / np.linalg.norm(exact, axis=2)
    assert errors.max() < 1e-4


def on_sphere(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("corners", TRIANGLES.values(), ids=TRIANGLES)
def test_solid_angles_of_all_sizes_to_roundoff(corners):
    """Against the formula of Van Oosterom and Strackee, with NumPy's arc tangent."""
    rng = np.random.default_rng(0)
    feet = rng.dirichlet([1, 1, 1], 3000) @ corners
    targets = feet + rng.standard_normal((3000, 3)) * np.logspace(-4, 0, 3000)[:, None]
    rays = targets[:, None] - corners
    r = np.linalg.norm(rays, axis=2)
    cosine = r.prod(axis=1) + (np.vecdot(rays, np.roll(rays, 1, 1)) * np.roll(r, -1, 1)).sum(axis=1)
    expected = np.arctan2(np.linalg.det(rays), cosine) / (2 * np.pi)
    found = bem.combined_layer(targets, corners[None], 0, 0, near=np.inf)[:, 0]
    assert np.ptp(expected) > 0.99 and np.median(abs(found - expected)) < 1e-15
    assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("count", [7, 64, 65, 300])
def test_an_entry_does_not_depend_on_the_other_targets(count):
    rng, corners = np.random.default_rng(count), TRIANGLES["scalene"][None]
    targets = rng.standard_normal((count, 3)) * rng.choice([1, 20], (count, 1), p=[0.9, 0.1])
    along, couplings = rng.standard_normal((count, 3)), rng.random(count)
    for column in (
        lambda I: bem.single_layer(targets[I], corners),
        lambda I: bem.combined_layer(targets[I], corners, 0.6 + 0.1j, 2),
        lambda I: bem.burton_miller(
            targets[I], along[I], couplings[I], corners, np.ones((1, 2)), 0.6
        ),
    ):
        alone = np.vstack([column([i]) for i in range(count)])
        assert_allclose(column(np.arange(count)), alone, rtol=1e-12)


def test_single_layer_is_continuous_onto_edges_and_corners():
    corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    targets = np.array([[0.0, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0], [2, 0, 0]])
    on, beside = (bem.single_layer(targets + step, corners[None]) for step in (0, 1e-12))
    assert_allclose(on, beside, rtol=1e-9)
    assert_allclose(on[0], np.sqrt(2) * np.arcsinh(1) / (4 * np.pi), rtol=1e-14)


@pytest.mark.parametrize("k", [None, 0.5, 4.0])
def test_the_switch_adds_no_rank(k):
    mesh = sphere_mesh(1280)
    cap = mesh.centroids @ [0.36, 0.48, 0.8] > 0.6
    pair = mesh.centroids[cap], mesh.vertices[mesh.triangles[~cap]]

    def ranks(**switch):
        if k is None:
            values = scipy.linalg.svdvals(bem.single_layer(*pair, **switch))
        else:
            values = scipy.linalg.svdvals(bem.combined_layer(*pair, k, max(k, 1), **switch))
        return [np.sum(values > rtol * values[0]) for rtol in (1e-4, 1e-5, 1e-6)]

    closed_form_everywhere = ranks(near=np.inf)
    assert closed_form_everywhere[-1] < 0.9 * cap.sum()  # else noise could not show
    assert_allclose(ranks(), closed_form_everywhere, atol=1)
