"""Sparse LU, against LAPACK on the stored matrix, and when it is chosen."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from matrices import DTYPES, distance, eps, laplacian, normal

import adaptive_hss as hss
from adaptive_hss._solve.methods import dense, sparse

N = 400


def shuffled(A, seed=0):
    """Its rows and columns apart, so that the diagonal is empty."""
    rng = np.random.default_rng(seed)
    return A[rng.permutation(A.shape[0])][:, rng.permutation(A.shape[0])]


def arrow(n):
    A = scipy.sparse.lil_array(laplacian(n))
    A[0, 1:], A[1:, 0] = 1 / n, 1 / n
    return A.tocsr()


def scattered(n, dtype=float, seed=0):
    A = scipy.sparse.random_array((n, n), density=4 / n, format="csr", dtype=dtype, rng=seed)
    return A + 6 * scipy.sparse.eye_array(n, dtype=dtype)


def methods(result):
    return [attempt.method for attempt in result.attempts]


@pytest.mark.parametrize("shift", [0.0, 1j, np.linspace(0, 1, N)])
@pytest.mark.parametrize("b_dtype", [np.float32, complex])
@pytest.mark.parametrize("dtype", DTYPES)
def test_all_types_and_shifts(dtype, b_dtype, shift):
    A, b = shuffled(scattered(N, dtype)), normal((N, 3), b_dtype)
    whole, keywords = (
        A.toarray() + np.diag(shift * np.ones(N)),
        {"shift": shift, "method": "sparse", "rng": 0},
    )
    for result in hss.solve(A, b, 0, **keywords), hss.Solver(A, **keywords).solve(b, 0):
        assert distance(result.x, np.linalg.solve(whole, b)) < 50 * eps(result.x.dtype)


@pytest.mark.parametrize("seed", range(8))
def test_the_condition_and_the_error_estimate(seed):
    """The condition needs solves with the adjoint too."""
    A, x = scattered(N, complex, seed), normal(N, complex, seed)
    A -= (max(np.linalg.eigvals(A.toarray()), key=abs) + 10.0**-seed) * scipy.sparse.eye_array(N)
    result = hss.solve(A, A @ x, method="sparse", rng=seed)
    assert distance(result.x, x) < 10 * result.error_estimate < 1e-4
    assert 0.1 < result.condition / np.linalg.cond(A.toarray()) < 1.01


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (lambda: shuffled(laplacian(60, 60)), "sparse"),
        (lambda: laplacian(14, 14, 14) - 0.5 * scipy.sparse.eye_array(14**3), "sparse"),
        (lambda: arrow(3000), "sparse"),
        (lambda: scipy.sparse.tril(scattered(3000)), "sparse"),
        (lambda: laplacian(3000), "banded"),
        (lambda: scattered(3000), "krylov"),
        (lambda: shuffled(scattered(1000)), "dense"),
    ],
)
def test_the_default_follows_the_fill(make, method):
    A = make()
    b = normal(A.shape[0])
    result = hss.solve(A, b, rng=0)
    assert methods(result) in ([method], ["krylov", method]) and distance(A @ result.x, b) < 1e-9


@pytest.mark.parametrize("sides", [(900,), (30, 30), (5, 300), (10, 10, 10)])
def test_the_bandwidth_is_near_the_cross_section_of_a_grid_in_any_order(sides):
    width = sparse._mean_bandwidth(shuffled(laplacian(*sides)))
    assert 0.4 < width / np.prod(sides[:-1]) < 2.1


@pytest.mark.parametrize("part", [scipy.sparse.tril, scipy.sparse.triu])
def test_a_triangle_has_no_fill(part):
    A, b = part(scattered(N) - 5.5 * scipy.sparse.eye_array(N)), normal(N)
    solver = hss.Solver(A, rng=0)
    assert solver._attempts.factored._LU.L.nnz + solver._attempts.factored._LU.U.nnz == A.nnz + N
    assert distance(A @ solver.solve(b).x, b) < 1e-10


def test_mixed_units():
    (r, c), A, b = 10 ** (4 * normal((2, N))), shuffled(scattered(N)), normal(N)
    result = hss.solve(A * r[:, None] * c, r * b, method="sparse", rng=0)
    assert distance(c * result.x, np.linalg.solve(A.toarray(), b)) < 1e-9


@pytest.mark.parametrize("kept", [np.arange(N) != 7, np.zeros(N)])
@pytest.mark.parametrize("method", [None, "sparse"])
def test_an_empty_column_is_singular(kept, method):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        hss.solve(shuffled(laplacian(20, 20)) * kept, normal(N), method=method, rng=0)


def test_a_solver_can_be_copied_and_extended_and_has_a_determinant():
    A, B, b = shuffled(laplacian(40, 40)), normal((1600, 2)), normal(1602)
    solver = pickle.loads(pickle.dumps(hss.Solver(A, rng=0)))
    result = solver.extended(B).solve(b)
    assert methods(result) == ["sparse"] and distance(hss.Bordered(A, B) @ result.x, b) < 1e-10
    np.testing.assert_allclose(solver.factorization.slogdet(), np.linalg.slogdet(A.toarray()))


def test_it_says_what_it_lacks(monkeypatch):
    with pytest.raises(ValueError, match="not a sparse array"):
        hss.solve(np.eye(9), np.ones(9), method="sparse")
    monkeypatch.setattr(dense, "available_bytes", lambda team: 1e8)
    with pytest.raises(ValueError, match="'sparse' cannot serve.*0.1 GB are free"):
        hss.solve(laplacian(30, 30, 30), np.ones(27_000), method="sparse")
