"""Refinement against A, and the Toeplitz solver."""

import numpy as np
import pytest
import scipy.linalg
from matrices import DTYPES, callbacks, distance, eps, normal, smooth

import adaptive_hss as hss
from adaptive_hss.problems import qchem_toeplitz


def backward_error(A, x, b):
    return np.linalg.norm(b - A @ x) / (
        np.linalg.norm(A, 2) * np.linalg.norm(x) + np.linalg.norm(b)
    )


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_reported_figures_are_true(dtype):
    A, b, rtol = smooth(500, dtype), normal(500, dtype), 1e4 * eps(dtype)
    result = hss.solve(A, b, rtol, compression_rtol=1e-2, rng=0)
    wide = A.astype(complex)
    assert result.converged and result.x.dtype == dtype and result.x.shape == (500,)
    assert distance(wide @ result.x, b) <= rtol
    assert result.residual == pytest.approx(distance(wide @ result.x, b), rel=0.2)
    assert 0.8 < result.backward_error / backward_error(wide, result.x, b) < 2
    assert 0.05 < result.condition / np.linalg.cond(wide) < 1.2


def test_many_right_hand_sides_share_one_factorization_and_each_product():
    A, widths, lines = smooth(400), [], []
    functions = callbacks(A) | {"matmat": lambda X: widths.append(X.shape[1]) or A @ X}
    b = normal((400, 500)) * np.logspace(-30, 30, 500)
    b[:, 7] = 0
    result = hss.solve(hss.MatrixFree(400, float, **functions), b, progress=lines.append, rng=0)
    assert lines.count("factoring") == 1 and len(widths) < 20
    errors = np.linalg.norm(A @ result.x - b, axis=0)
    assert (errors <= 1e-10 * np.linalg.norm(b, axis=0)).all()


@pytest.mark.usefixtures("either_way")
def test_a_solver_is_reused():
    A = smooth(400, complex)
    solver = hss.Solver(A, shift=2j, rng=0)
    H = solver.H
    for seed in range(3):
        b = normal(400, seed=seed)
        assert distance(solver.solve(b, 1e-13).x, np.linalg.solve(A + 2j * np.eye(400), b)) < 1e-11
    assert solver.H is H


def test_a_solver_starts_from_a_given_matrix():
    A, b = smooth(400), normal(400)
    H = hss.compress(A, 1e-5, rng=0)
    result = hss.solve(A, b, H=H)
    assert result.H is H and distance(A @ result.x, b) <= 1e-10
    other = smooth(400, seed=9) - 150 * np.eye(400)
    assert distance(other @ hss.solve(other, b, H=H, rng=0).x, b) <= 1e-10


def test_a_coarse_compression_is_tightened():
    T, b = qchem_toeplitz(20_000), normal(20_000)
    result = hss.solve(T, b, 1e-14, compression_rtol=1e-3, rng=0)
    assert result.converged and result.H.error < 1e-6 and result.backward_error < 1e-14
    residual = distance(scipy.linalg.matmul_toeplitz(T.column, result.x), b)
    assert 1e-14 < residual < 1e-7 and 0.1 < result.residual / residual < 10


def test_samples_outlive_a_tightening():
    T, seen = scipy.linalg.toeplitz(qchem_toeplitz(1500).column), []

    def matmat(X):
        seen.extend(column.tobytes() for column in X.T if X.shape[1] > 4)
        return T @ X

    A = hss.MatrixFree(1500, float, matmat, entries=callbacks(T)["entries"], symmetry="symmetric")
    solver = hss.Solver(A, compression_rtol=1e-3, rng=0)
    assert solver.H.error < 1e-6 and len(seen) == len(set(seen)) > solver.H.stats.samples


def test_ulv_alone_warns_when_it_says_nothing_of_a():
    T, b = qchem_toeplitz(20_000), normal(20_000)
    with pytest.warns(scipy.linalg.LinAlgWarning, match="hss.solve"):
        x = hss.compress(T, 1e-4, strategy="incrementing", rng=0).factor().solve(b)
    assert distance(T @ x, b) > 0.01


@pytest.mark.usefixtures("either_way")
def test_single_precision_factors_refine_to_double():
    A, b = smooth(400, np.float32), normal(400)
    result = hss.solve(A, b, 1e-12, rng=0)
    assert result.H.dtype == np.float32 and distance(A.astype(float) @ result.x, b) <= 1e-12


def test_a_missed_residual_is_reported():
    A, b = smooth(400), normal(400)
    with pytest.warns(hss.AccuracyWarning, match="residual"):
        result = hss.solve(A, b, 1e-14, max_iterations=2, max_rank=3, rng=0)
    assert not result.converged and result.residual == pytest.approx(distance(A @ result.x, b))


@pytest.mark.parametrize("compression_rtol", [None, 1e-3])
@pytest.mark.usefixtures("either_way")
def test_a_singular_matrix_is_found_behind_the_compression_error(compression_rtol):
    A, null = smooth(500), np.cos(np.linspace(0, 3, 500))
    A -= np.outer(A @ null, null) / (null @ null)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        hss.solve(A, normal(500), compression_rtol=compression_rtol, rng=0)
    b = A @ normal(500)
    with pytest.warns(scipy.linalg.LinAlgWarning, match="singular"):
        result = hss.solve(A, b, compression_rtol=compression_rtol, rng=0)
    assert distance(A @ result.x, b) <= 1e-10


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [1, 2, 7, 211, 1024])
def test_random_toeplitz(n, dtype):
    (column, row), b = normal((2, n), dtype, n), normal((n, 2), dtype)
    x = hss.solve_toeplitz((column, row), b, rng=0)
    assert x.dtype == dtype
    assert backward_error(scipy.linalg.toeplitz(column, row).astype(complex), x, b) < 45 * eps(
        dtype
    )


def test_toeplitz_agrees_with_levinson():
    column, b = np.exp((-0.1 + 0.3j) * np.arange(900)), normal(900)
    assert distance(hss.solve_toeplitz(column, b), scipy.linalg.solve_toeplitz(column, b)) < 1e-11


def test_the_transform_is_chosen_by_rank():
    n, b = 4000, normal(4000)
    far = np.zeros(n)
    far[[0, n // 3]] = 2, 1  # high rank, in entries that no small sample meets
    for T, transform in (
        (qchem_toeplitz(n), None),
        (hss.Toeplitz(*normal((2, n))), "fourier"),
        (hss.Toeplitz(normal(n, complex) + 0), "fourier"),
        (hss.Toeplitz(far, np.zeros(n)), "fourier"),
    ):
        result = hss.solve(T, b, 1e-8, rng=0)
        assert result.H.stats.transform == transform and result.H.rank < 90
        assert result.x.dtype == T.dtype
        assert distance(scipy.linalg.matmul_toeplitz((T.column, T.row), result.x), b) <= 1e-8


def test_toeplitz_with_singular_leading_minors():
    column = np.zeros(1000)
    column[1] = 1
    b = normal(1000)
    with pytest.raises(np.linalg.LinAlgError):
        scipy.linalg.solve_toeplitz(column, b)
    assert (
        distance(hss.solve_toeplitz(column, b), np.linalg.solve(scipy.linalg.toeplitz(column), b))
        < 1e-11
    )
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        hss.solve_toeplitz(column[:-1], b[:-1])
