"""Vector shifts, and the diagonal of the inverse from ULV and LU, against dense LAPACK."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from definite import check_inverse
from matrices import DTYPES, distance, eps, normal, smooth
from scipy.linalg import LinAlgWarning

import adaptive_hss as hss


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian"])
@pytest.mark.parametrize("shift_type", [float, complex])
def test_every_type_in_the_users_order(dtype, symmetry, shift_type):
    order, d = np.random.default_rng(1).permutation(230), 20 * normal(230, shift_type)
    A = smooth(230, dtype, symmetry)[np.ix_(order, order)]
    H = hss.compress(A, points=order, leaf_size=28, rng=0, threads=2)
    F = H.factor(d)
    assert F.dtype == np.result_type(dtype, shift_type(1))
    check_inverse(F, H.to_dense() + np.diag(d), 1000 * eps(dtype))


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (smooth(1), {}),
        (smooth(5, complex), {"leaf_size": 1}),
        (smooth(90, complex), {"leaf_size": 90}),
        (smooth(120), {"tree": (3, (((20, 30), 1), (60, (2, 4))))}),
        (np.diag(np.arange(1.0, 81)), {"leaf_size": 10}),
        (np.triu(smooth(80, complex)), {"leaf_size": 10}),
    ],
)
def test_odd_trees_and_ranks(A, options):
    H, d = hss.compress(A, rng=0, **options), np.arange(len(A))
    check_inverse(H.factor(list(d)), H.to_dense() + np.diag(d), 1e-12)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian"])
def test_a_shift_of_many_orders_of_magnitude(symmetry):
    A, s = smooth(200, complex, symmetry), 10 ** np.random.default_rng(0).uniform(0, 12, 200)
    H, d = hss.compress(A, leaf_size=25, rng=0), normal(200, complex) * s**2
    inverse = np.linalg.inv((H.to_dense() + np.diag(d)) / s[:, None] / s)
    F, b = H.factor(d), normal(200)
    assert distance(F.solve(b * s, "H") * s, inverse.conj().T @ b) < 1e-12
    np.testing.assert_allclose(F.inverse_diagonal() * s**2, inverse.diagonal(), rtol=1e-12)


def test_singular_diagonal_blocks():
    A = np.eye(80, k=1) + np.eye(80, k=-1) + 0.1 * np.outer(*normal((2, 80)))
    H = hss.compress(A, 1e-13, leaf_size=5, rng=0)
    check_inverse(H.factor(), A, 1e-10)


@pytest.mark.parametrize("shift", [0.5, normal(523, complex) / 4], ids=["scalar", "vector"])
def test_nodes_that_share_their_generators(shift):
    k = np.arange(523)
    T = hss.Toeplitz(1 / (1 + k) + 2 * (k == 0), 0.5 / (1 + k) ** 2)
    H = hss.compress(T, leaf_size=20, rng=0)
    assert H.stats.construction == "shared"
    before = H.factor().nbytes
    check_inverse(
        pickle.loads(pickle.dumps(H.factor(shift))), H.to_dense() + shift * np.eye(523), 1e-12
    )
    assert H.factor().nbytes == before


@pytest.mark.parametrize("options", [{}, {"leaf_size": 32}], ids=["whole", "compressed"])
def test_an_equilibrated_matrix(options):
    A0, (r, c) = smooth(300, complex), 10 ** np.random.default_rng(0).uniform(-6, 6, (2, 300))
    solver, d = (
        hss.Solver(r[:, None] * A0 * c, compression_rtol=1e-10, rng=0, **options),
        normal(300),
    )
    assert solver.H.stats.equilibrated
    for F, M0 in ((solver.factorization, A0), (solver.H.factor(r * d * c), A0 + np.diag(d))):
        assert distance(F.inverse_diagonal() * r * c, np.linalg.inv(M0).diagonal()) < 1e-7


@pytest.mark.parametrize(("dtype", "shift"), [(float, 0), (float, 3j), (complex, 2.0)])
def test_a_toeplitz_matrix_in_the_fourier_basis(dtype, shift):
    column, row = normal((2, 600), dtype)
    solver = hss.Solver(hss.Toeplitz(column, row), shift=shift, compression_rtol=1e-12, rng=0)
    assert solver.H.stats.transform == "fourier"
    F = pickle.loads(pickle.dumps(solver.factorization))
    check_inverse(F, scipy.linalg.toeplitz(column, row) + shift * np.eye(600), 1e-8)
    for factor in (solver.H.factor, solver.H.cholesky):
        with pytest.raises(ValueError, match="shift must be one number here: H is the Fourier"):
            factor(np.ones(600))


@pytest.mark.parametrize(
    ("shift", "error", "message"),
    [
        (np.ones(49), ValueError, r"each of the 50 rows, but has shape \(49,\)"),
        (np.eye(50), ValueError, r"shape \(50, 50\)"),
        (np.full(50, np.inf), ValueError, "shift contains NaN or infinity"),
        (np.full(50, 1e300), ValueError, "too large for float32"),
        (["a"] * 50, TypeError, "shift must be an array of numbers"),
    ],
)
def test_bad_shifts(shift, error, message):
    H = hss.compress(smooth(50, np.float32, "symmetric"), rng=0)
    for factor in (H.factor, H.cholesky):
        with pytest.raises(error, match=message):
            factor(shift)


def test_the_diagonal_warns_when_the_error_of_h_swamps_the_shift():
    x = np.linspace(0, 10, 300)
    H = hss.compress(np.exp(-((x[:, None] - x) ** 2)), 1e-5, leaf_size=30, rng=0)
    with pytest.warns(LinAlgWarning, match="the inverse is not determined"):
        H.factor(np.full(300, 1e-8)).inverse_diagonal()


@pytest.mark.parametrize("seed", range(10))
def test_the_sign_of_the_determinant_where_shared_nodes_get_their_own_factors(seed):
    k = np.arange(1024)
    column, row, shift = (
        1 / (1 + k) + 2 * (k == 0),
        -0.5 / (1 + k),
        np.where(k == 700, -40, 1 + k / 1024),
    )
    for T in hss.Toeplitz(column), hss.Toeplitz(column, row):
        H = hss.compress(T, 1e-12, leaf_size=64, rng=seed, threads=1)
        assert H.stats.construction == "shared"
        expected = np.linalg.slogdet(T.entries(k, k) + np.diag(shift))
        np.testing.assert_allclose(H.factor(shift).slogdet(), expected, rtol=1e-8)
