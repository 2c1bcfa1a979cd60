"""An A in single precision defines its matrix exactly, and a b in double gets all of its digits."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from matrices import distance, normal, smooth

import adaptive_hss as hss

N = 300


def low_rank(dtype):
    U = normal((N, 5), dtype)
    dense = 0.125 * np.eye(N) + 0.7 * U.astype(complex) @ U.conj().T
    return hss.LowRankUpdate(U, U, alpha=0.125, beta=0.7), dense


def array(dtype):
    A = (smooth(N) + 30 * np.eye(N)).astype(dtype)
    return A, A


def constrained(interior):
    def make(dtype):
        (A, dense), B = interior(dtype), normal((N, 3), dtype, 2)
        return hss.Bordered(A, B), np.block([[dense, B], [B.conj().T, np.zeros((3, 3))]])

    return make


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("method", [None, "dense", "sampling"])
@pytest.mark.parametrize("make", [low_rank, constrained(array), constrained(low_rank)])
def test_the_residual_is_that_of_the_matrix_itself(make, method, dtype):
    A, dense = make(dtype)
    dense, b = dense.astype(complex), normal((len(dense), 2), float, 3)
    keywords = {"method": method, "rng": 0}
    for result in hss.solve(A, b, **keywords), hss.Solver(A, **keywords).solve(b):
        assert result.converged
        assert distance(dense @ result.x, b) < 1e-10
        assert distance(result.x, np.linalg.solve(dense, b)) < 3e-9


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("method", [None, "krylov", "sampling"])
@pytest.mark.parametrize("make", [array, low_rank, constrained(array)])
def test_a_vector_shift_keeps_its_digits(make, method, dtype):
    A, dense = make(dtype)
    shift, b = 100 + 10 * normal(len(dense), seed=4), normal(len(dense), seed=3)
    result = hss.solve(A, b, shift=shift, method=method, rng=0)
    assert distance((dense + np.diag(shift)) @ result.x, b) < 1e-10
    single = hss.solve(A, b.astype(dtype), shift=shift, method=method, rng=0)
    assert single.x.dtype == dtype and distance(single.x, result.x) < 1e-4


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("method", [None, "cauchy", "sampling"])
@pytest.mark.parametrize("rtol", [0, 1e-12])
def test_a_toeplitz_matrix_is_balanced_without_rounding_it(rtol, method, dtype):
    (column, row), grading = normal((2, N), dtype) / 60, 2.0 ** (np.arange(N) * 20 / N)
    column[0] = 1
    T = hss.Toeplitz((column * grading).astype(dtype), (row / grading).astype(dtype))
    x = grading * normal(N)
    b = scipy.linalg.toeplitz(T.column, T.row) @ x
    with warnings.catch_warnings(action="ignore", category=hss.CompressionWarning):
        assert distance(hss.solve(T, b, rtol, method=method, rng=0).x, x) < 1e-10


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("columns", [1, 3, 40])
def test_a_large_array_is_multiplied_in_the_precision_of_the_vectors(dtype, order, columns):
    A = np.array(normal((1100, 1100), dtype) + 200 * np.eye(1100), dtype, order=order)
    x = normal((1100, columns), np.result_type(dtype, float), 1)
    b = A.astype(x.dtype) @ x
    assert distance(hss.multiply(A, x), b) < 1e-14
    assert distance(hss.solve(A, b, 1e-13, method="krylov", rng=0).x, x) < 1e-12
