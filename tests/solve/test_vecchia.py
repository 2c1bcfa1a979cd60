"""The sparse inverse Cholesky factor, against dense LAPACK."""

import numpy as np
import pytest
import scipy.linalg
from scipy.spatial.distance import cdist

from adaptive_hss._parallel.threads import Workers
from adaptive_hss._solve.methods.vecchia import _distinct, inverse_factor


def cube(n, dim=3, seed=0):
    return np.random.default_rng(seed).random((n, dim))


def exponential(points):
    return np.exp(-cdist(points, points) / 0.3)


def modulated(points):
    phases = np.exp(20j * points[:, 0])
    return phases[:, None] * exponential(points) * phases.conj()


def factor(A, points, shift, threads=1, seed=0, **options):
    def entries(I, J):
        block = np.asfortranarray(A[np.ix_(I, J)])
        block.flags.writeable = False
        return block

    return inverse_factor(entries, points, shift, Workers(threads), seed, **options)


def preconditioned(W, A, shift):
    W = W.toarray()
    return W @ (A + shift * np.eye(len(A))) @ W.conj().T


def condition(matrix):
    eigenvalues = scipy.linalg.eigvalsh(matrix)
    assert eigenvalues[0] > 0
    return eigenvalues[-1] / eigenvalues[0]


@pytest.mark.parametrize("n", [1, 2, 22, 23, 46, 131])
@pytest.mark.parametrize("kernel", [exponential, modulated])
def test_with_all_neighbours_it_is_the_inverse(n, kernel):
    points, shift = cube(n), np.linspace(0.01, 1, n)
    A = kernel(points)
    W = factor(A, points, shift, neighbours=n).toarray()
    np.testing.assert_allclose(W.conj().T @ W, np.linalg.inv(A + np.diag(shift)), atol=1e-11)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_each_row_is_that_of_its_principal_block(dtype):
    points = cube(300)
    A = (modulated if np.dtype(dtype).kind == "c" else exponential)(points).astype(dtype)
    W = factor(A, points, 0.01, neighbours=8)
    assert W.dtype == dtype
    for row in range(0, 300, 7):
        I, values = (a[W.indptr[row] : W.indptr[row + 1]] for a in (W.indices, W.data))
        expected = np.linalg.inv(np.linalg.cholesky(A[np.ix_(I, I)] + 0.01 * np.eye(len(I))))[-1]
        np.testing.assert_allclose(values, expected, atol=1e3 * np.finfo(dtype).eps)


CLOUDS = {
    "interval": cube(800, 1),
    "square": cube(800, 2),
    "cube": cube(800),
    "ten dimensions": cube(800, 10) / 3,
    "grid": np.indices((28, 28)).reshape(2, -1).T / 28,
    "lines": np.column_stack([cube(800, 1), np.arange(800) % 5 / 5]),
    "clusters": cube(8).repeat(100, axis=0) + 1e-2 * cube(800),
    "outliers": np.vstack([cube(790), 1e9 * cube(10)]),
    "duplicates": cube(200).repeat(4, axis=0),
    "half at the origin": np.vstack([cube(400), np.zeros((400, 3))]),
    "far from the origin": 1e7 + cube(800),
}


@pytest.mark.parametrize("cloud", CLOUDS)
def test_it_makes_the_matrix_well_conditioned(cloud):
    points = CLOUDS[cloud]
    A = exponential(points)
    before = condition(A + 0.01 * np.eye(len(A)))
    assert condition(preconditioned(factor(A, points, 0.01), A, 0.01)) < min(15, before / 100)


def test_more_neighbours_give_a_better_factor():
    points = cube(600)
    A = exponential(points)
    few, some, many = (
        condition(preconditioned(factor(A, points, 0.01, neighbours=k), A, 0.01))
        for k in (5, 15, 60)
    )
    assert few > some > many


def test_threads_do_not_change_it():
    points = cube(500).repeat(3, axis=0)
    A = exponential(points)
    one, three = (factor(A, points, 0.01, threads) for threads in (1, 3))
    for name in ("data", "indices", "indptr"):
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("entry", [-1, np.nan, np.inf])
def test_one_bad_diagonal_entry_gives_none(entry, threads):
    points = cube(400)
    A = exponential(points)
    A[123, 123] = entry
    assert factor(A, points, 0.01, threads) is None


def test_an_indefinite_matrix_with_a_positive_diagonal_gives_none():
    points = cube(400)
    assert factor(exponential(points), points, -0.5) is None


@pytest.mark.parametrize("dim", [2, 10])
def test_the_work_for_each_point_is_bounded(dim):
    n, sizes = 10_000, []

    def entries(I, J):
        sizes.append(len(I) * len(J))
        return np.equal.outer(I, J).astype(float)

    W = inverse_factor(entries, cube(n, dim), 0.0, Workers(1), 0)
    assert len(sizes) < n / 10
    assert sum(sizes) < 600 * n
    assert W.nnz < 75 * n
    np.testing.assert_array_equal(W.T @ (W @ np.arange(n)), np.arange(n))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("place", [0, 1e6])
def test_equal_points_are_told_apart(place, dtype):
    moved = _distinct(np.full((1000, 2), place, dtype), 0)
    assert len(np.unique(moved, axis=0)) == 1000
    np.testing.assert_allclose(moved, place, rtol=1e-11, atol=1e-99)
