"""The sparse factored inverse, against dense LAPACK."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import adaptive_hss as hss
from adaptive_hss._operators.smooth.boxes import Boxes
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._parallel.team import ALONE
from adaptive_hss._parallel.threads import Workers
from adaptive_hss._solve.methods.supernodes import _distinct, supernodes
from adaptive_hss._solve.methods.vecchia import sparse_inverse
from adaptive_hss.problems import bem


def cube(n, dim=3, seed=0):
    return np.random.default_rng(seed).random((n, dim))


def exponential(points):
    return np.exp(-cdist(points, points) / 0.3)


def modulated(points):
    phases = np.exp(20j * points[:, 0])
    return phases[:, None] * exponential(points) * phases.conj()


def weighted(points):
    """As collocation gives it: each column has the area of its panel."""
    return exponential(points) * (1 + points[:, 0])


def complex_weighted(points):
    return modulated(points) * (1 + 1j * points[:, 0])


def factor(A, points, shift, threads=1, seed=0, is_hermitian=True, **options):
    def entries(I, J):
        block = np.asfortranarray(A[np.ix_(I, J)])
        block.flags.writeable = False
        return block

    rows = RowLayout.even(ALONE, len(A))
    return sparse_inverse(
        entries, Boxes(points, ALONE), shift, is_hermitian, rows, Workers(threads), seed, **options
    )


def preconditioned(M, A, shift):
    W = scipy.linalg.cholesky(M(np.eye(len(A), dtype=A.dtype)))
    return W @ (A + shift * np.eye(len(A))) @ W.conj().T


def condition(matrix):
    eigenvalues = scipy.linalg.eigvalsh(matrix)
    assert eigenvalues[0] > 0
    return eigenvalues[-1] / eigenvalues[0]


@pytest.mark.parametrize("n", [1, 2, 22, 23, 46, 131])
@pytest.mark.parametrize("kernel", [exponential, modulated, weighted, complex_weighted])
def test_with_all_neighbours_it_is_the_inverse(n, kernel):
    points, shift = cube(n), np.linspace(0.01, 1, n)
    A = kernel(points)
    M = factor(A, points, shift, is_hermitian=kernel in (exponential, modulated), neighbours=n)
    inverse = np.linalg.inv(A + np.diag(shift))
    np.testing.assert_allclose(M(np.eye(n, dtype=A.dtype)), inverse, atol=1e-11)


@pytest.mark.parametrize("is_hermitian", [True, False])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_each_term_is_that_of_its_principal_block(dtype, is_hermitian):
    points, expected = cube(300), np.zeros((300, 300), complex)
    kernels = (exponential, modulated) if is_hermitian else (weighted, complex_weighted)
    A = kernels[np.dtype(dtype).kind == "c"](points).astype(dtype)
    for I, size in supernodes(Boxes(points, ALONE), 8, Workers(1), 0):
        B = A[np.ix_(I, I)] + 0.01 * np.eye(len(I))
        expected[np.ix_(I, I)] += np.linalg.inv(B)
        expected[np.ix_(I[:-size], I[:-size])] -= np.linalg.inv(B[:-size, :-size])
    M = factor(A, points, 0.01, is_hermitian=is_hermitian, neighbours=8)
    for factor_of_b in (1, 1j):
        x = M(factor_of_b * np.eye(300, dtype=dtype))
        assert x.dtype == np.result_type(dtype, factor_of_b)
        np.testing.assert_allclose(x, factor_of_b * expected, atol=1e3 * np.finfo(dtype).eps)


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


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_neighbours_are_found_across_the_borders_of_regions(dim):
    points, k = cube(45_000, dim), 12
    nodes = supernodes(Boxes(points, ALONE), k, Workers(2), 0)
    order = np.concatenate([I[-size:] for I, size in nodes])
    assert np.array_equal(np.sort(order), np.arange(len(points)))
    turn = np.argsort(order)
    _, near = KDTree(points).query(points, 2)
    missed = 0
    for I, size in nodes:
        assert turn[I[:-size]].max(initial=-1) < turn[I[-size]] and len(I) - size <= 2 * k
        nearest = near[I[-size:], 1]
        missed += np.count_nonzero((turn[nearest] < turn[I[-size]]) & ~np.isin(nearest, I))
    assert missed < 10  # the search is approximate; without a halo, hundreds are missed in 3-D


def test_more_neighbours_give_a_better_factor():
    points = cube(600)
    A = exponential(points)
    few, some, many, most = (
        condition(preconditioned(factor(A, points, 0.01, neighbours=k), A, 0.01))
        for k in (5, 15, 60, 200)
    )
    assert few > some > many > most


def test_threads_do_not_change_it():
    points = cube(500).repeat(3, axis=0)
    A = exponential(points)
    one, three = (factor(A, points, 0.01, threads) for threads in (1, 3))
    np.testing.assert_array_equal(one(A[:, :5]), three(A[:, :5]))


@pytest.mark.parametrize("kernel", [modulated, complex_weighted])
def test_a_pickled_one_gives_the_same(kernel):
    A = kernel(points := cube(200))
    M = factor(A, points, 0.01, is_hermitian=kernel is modulated)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(M))(A), M(A), atol=1e-12)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("entry", [-1, np.nan, np.inf])
def test_one_bad_diagonal_entry_gives_none(entry, threads):
    points = cube(400)
    A = exponential(points)
    A[123, 123] = entry
    assert factor(A, points, 0.01, threads) is None


@pytest.mark.parametrize("entry", [0, np.nan, np.inf])
def test_one_bad_row_of_a_general_matrix_gives_none(entry):
    A = weighted(points := cube(400))
    A[123] = entry
    assert factor(A, points, 0.0, is_hermitian=False) is None


def test_an_indefinite_matrix_with_a_positive_diagonal_gives_none():
    points = cube(400)
    assert factor(exponential(points), points, -0.5) is None


@pytest.mark.parametrize("dim", [2, 10])
def test_the_work_for_each_point_is_bounded(dim):
    n, sizes = 10_000, []

    def entries(I, J):
        sizes.append(len(I) * len(J))
        return np.equal.outer(I, J).astype(float)

    boxes, rows = Boxes(cube(n, dim), ALONE), RowLayout.even(ALONE, n)
    M = sparse_inverse(entries, boxes, 0.0, True, rows, Workers(1), 0)
    assert len(sizes) < n / 10
    assert sum(sizes) < 600 * n
    in_triangles = (terms.W.m @ (terms.W.n - (terms.W.m - 1) / 2) for terms in M.terms)
    assert sum(in_triangles) < 75 * n
    x = np.arange(float(n))[:, None]
    np.testing.assert_array_equal(M(x), x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("place", [0, 1e6])
def test_equal_points_are_told_apart(place, dtype):
    moved = _distinct(np.full((1000, 2), place, dtype), 0)
    assert len(np.unique(moved, axis=0)) == 1000
    np.testing.assert_allclose(moved, place, rtol=1e-11, atol=1e-99)


@pytest.mark.parametrize("shift", [0, 1e-3j])
def test_a_single_layer_takes_few_steps_and_its_figures_hold(shift):
    mesh = bem.sphere_mesh(4500)
    A, b = bem.LaplaceProblem(mesh).operator, cube(len(mesh.triangles), 1)[:, 0]
    result = hss.solve(A, b, 1e-8, shift=shift, rng=0)
    plain = hss.solve(dense := A.entries(slice(None), slice(None)), b, 1e-8, shift=shift, rng=0)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert result.iterations < 20 < plain.iterations
    x = np.linalg.solve(dense + shift * np.eye(len(b)), b)
    assert np.linalg.norm(result.x - x) <= result.error_estimate * np.linalg.norm(x)
    assert result.error_estimate < 3e-7 and result.condition > plain.condition / 3


def test_a_negative_definite_matrix_takes_as_few_steps():
    points = cube(1500)
    A, b = exponential(points) + 0.01 * np.eye(1500), np.ones(1500)
    positive, negative = (hss.solve(M, b, method="krylov", points=points, rng=0) for M in (A, -A))
    assert negative.iterations <= positive.iterations + 2 < 25
    assert np.allclose(negative.x, np.linalg.solve(-A, b), rtol=1e-6, atol=1e-9)
