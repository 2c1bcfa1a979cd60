"""Kernel matrices against their textbook formulas, and Gaussian processes against dense LAPACK."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import adaptive_hss as hss
from adaptive_hss.problems import kernel_matrix

FORMULAS = [
    ({"kernel": "gaussian"}, lambda r: np.exp(-(r**2) / 2)),
    ({"kernel": "matern", "nu": 0.5}, lambda r: np.exp(-r)),
    ({"kernel": "matern", "nu": 1.5}, lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
    (
        {"kernel": "matern", "nu": 2.5},
        lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    ),
    ({"kernel": lambda X, Y: 1 / (1 + cdist(X, Y) ** 2)}, lambda r: 1 / (1 + r**2)),
]


def dense(A):
    return A.entries(np.arange(A.shape[0]), np.arange(A.shape[0]))


@pytest.mark.parametrize("dim", [1, 2, 7])
@pytest.mark.parametrize(("options", "formula"), FORMULAS)
def test_entries(options, formula, dim):
    rng = np.random.default_rng(0)
    points, lengths = rng.standard_normal((67, dim)), rng.uniform(0.2, 2, dim)
    points[5] = points[9]  # the shift belongs to the diagonal alone
    A = kernel_matrix(points, length_scale=lengths, variance=3, shift=0.25, **options)
    exact = 3 * formula(cdist(points / lengths, points / lengths)) + 0.25 * np.eye(67)
    assert_allclose(dense(A), exact, rtol=1e-12, atol=1e-90)
    I, J = rng.integers(67, size=90), rng.integers(67, size=41)
    assert_allclose(A.entries(I, J), exact[np.ix_(I, J)], rtol=1e-12, atol=1e-90)


@pytest.mark.parametrize("nu", [0.3, 1.0, 3.7, 50])
def test_matern_is_a_gamma_mixture_of_gaussians(nu):
    def mixture(r):
        def integrand(log_s):
            s = math.exp(log_s)
            return math.exp(nu * log_s - s - nu * r**2 / (2 * s) - math.lgamma(nu))

        return scipy.integrate.quad(integrand, -120, 8, points=[-20, 0, 3, 5], epsrel=1e-12)[0]

    distances = np.array([0, 1e-6, 1e-3, 0.5, 2, 1e12])
    row = dense(kernel_matrix(distances, "matern", nu=nu))[0]
    assert_allclose(row, [mixture(r) for r in distances], rtol=1e-9)


def test_close_points_far_from_the_origin():
    offsets = np.arange(40) / 1024
    moved = dense(kernel_matrix(1.7e9 + offsets, "matern", length_scale=0.01))
    assert_array_equal(moved, dense(kernel_matrix(offsets, "matern", length_scale=0.01)))


def test_distant_points_give_zero_and_never_a_subnormal_number():
    row = dense(kernel_matrix([*range(60), 1e200]))[0]
    assert_allclose(row[:21], np.exp(-(np.arange(21) ** 2) / 2), rtol=1e-13)
    assert not row[22:].any()


def test_threads_get_the_same_entries():
    A = kernel_matrix(np.random.default_rng(0).random((400, 3)), "matern", shift=1)
    with ThreadPoolExecutor(4) as pool:
        for block in pool.map(dense, 8 * [A]):
            assert_array_equal(block, dense(A))


@pytest.mark.parametrize("kernel", ["gaussian", "matern"])
def test_gaussian_process_on_shuffled_points(kernel):
    rng = np.random.default_rng(0)
    points, y = rng.random((1200, 2)), rng.standard_normal(1200)
    K = kernel_matrix(points, kernel, length_scale=0.4)
    H = hss.compress(K, rtol=1e-9 if kernel == "gaussian" else 1e-7, points=points, rng=0)
    assert H.stats.symmetry in ("symmetric", "hermitian")
    for noise in 0.1, 1.0:
        F, exact = H.factor(shift=noise), dense(K) + noise * np.eye(1200)
        assert_allclose(F.slogdet(), np.linalg.slogdet(exact), rtol=1e-5)
        assert np.linalg.norm(exact @ F.solve(y) - y) < 1e-4 * np.linalg.norm(y)


def test_complex_nonsymmetric_function():
    def kernel(X, Y):
        step = X - Y.T
        return np.exp(3j * step) / (2 + np.tanh(step))

    points = np.random.default_rng(0).random(500)
    exact = kernel(points[:, None], points[:, None]) + 2 * np.eye(500)
    H = hss.compress(
        kernel_matrix(points, kernel, shift=2), rtol=1e-8, points=points[:, None], rng=0
    )
    assert np.linalg.norm(H.to_dense() - exact) <= 1e-8 * np.linalg.norm(exact)


def test_dtypes():
    assert dense(kernel_matrix([0, 1], dtype=np.float32, shift=0.1)).dtype == np.float32
    assert_array_equal(dense(kernel_matrix([0], shift=2j)), [[1 + 2j]])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"points": [0, np.nan]}, ValueError, "points must be finite"),
        ({"points": np.ma.masked_equal([0, 1], 1)}, ValueError, "points has masked"),
        ({"points": []}, ValueError, "points must have shape"),
        ({"points": [1j]}, TypeError, "points must hold real numbers"),
        ({"kernel": "rbf"}, ValueError, "kernel must be"),
        ({"length_scale": 0}, ValueError, "length_scale must be a positive"),
        ({"length_scale": [1, 2]}, ValueError, "each of the 1 axes"),
        ({"kernel": "matern", "nu": 80}, ValueError, "nu must be at most"),
        ({"variance": -1}, ValueError, "variance must be positive"),
        ({"shift": [1, 2, 3]}, ValueError, "shift must be one number"),
        ({"shift": 1j, "dtype": float}, TypeError, "is complex"),
        ({"kernel": lambda X, Y: 1.0}, ValueError, "one value for each pair"),
        ({"kernel": lambda X, Y: cdist(X, Y) * np.nan}, ValueError, "distance zero"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        kernel_matrix(**{"points": [0.0, 1.0]} | options)
