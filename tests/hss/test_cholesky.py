"""The Cholesky factorization against dense LAPACK."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
import scipy.linalg
from definite import check_cholesky, check_inverse, covariance
from families import FAMILIES
from matrices import DTYPES, distance, eps, normal, smooth
from numpy.linalg import LinAlgError
from scipy.sparse.linalg import aslinearoperator

import adaptive_hss as hss
from adaptive_hss._face import inner
from adaptive_hss._hss.factors import Factors
from adaptive_hss._operators.scaling import Scaling

NOISE = np.random.default_rng(0).uniform(0.5, 40, 300)


def gaussian_kernel(n):
    x = np.sort(np.random.default_rng(0).uniform(0, 10, n))
    return np.exp(-((x[:, None] - x) ** 2) / 2)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shift", [0.0, -3.0, NOISE], ids=["none", "scalar", "vector"])
def test_every_type_in_the_users_order(dtype, shift):
    order = np.random.default_rng(1).permutation(300)
    A = covariance(300, dtype)[np.ix_(order, order)]
    H = hss.compress(A, points=order, leaf_size=37, rng=0, threads=2)
    C = H.cholesky(shift)
    assert isinstance(C, hss.Factorization) and C.dtype == dtype
    check_cholesky(C, H.to_dense() + shift * np.eye(300), 500 * eps(dtype))
    assert C.nbytes < 0.51 * H.factor(shift).nbytes
    wide = normal(300, complex)
    assert distance(C.sqrt @ (C.sqrt.H @ wide), H @ wide + shift * wide) < 500 * eps(dtype)


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (covariance(1), {}),
        (covariance(5, complex), {"leaf_size": 1}),
        (covariance(90), {"leaf_size": 90}),
        (covariance(120), {"tree": (3, (((20, 30), 1), (60, (2, 4))))}),
        (np.diag(np.arange(1.0, 81)), {"leaf_size": 10}),
        (np.zeros((40, 40)), {"leaf_size": 10}),
    ],
)
@pytest.mark.parametrize("symmetry", [None, "general"])
def test_odd_trees_and_ranks(A, options, symmetry):
    H, d = hss.compress(A, 1e-13, rng=0, symmetry=symmetry, **options), NOISE[: len(A)]
    check_cholesky(H.cholesky(d), A + np.diag(d), 1e-11)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("family", "shift"),
    [
        ("gaussian_plane", 1e-7),
        ("matern_plane", 0),
        ("coulomb_sphere", 0),
        ("quantum_chemistry", 0),
    ],
)
@pytest.mark.filterwarnings("ignore::adaptive_hss.CompressionWarning")
def test_ill_conditioned_families_lose_little_to_lapack(family, shift, is_complex):
    A = FAMILIES[family](400, np.random.default_rng(0), is_complex)
    H = hss.compress(A, 1e-13, leaf_size=50, rng=0)
    M, C = H.to_dense() + shift * np.eye(400), H.cholesky(shift)
    W, b, values = C.sqrt @ np.eye(400), normal(400), np.linalg.eigvalsh(M)
    assert distance(W @ W.conj().T, M) < 100 * eps(float)
    x = C.solve(b)
    assert np.linalg.norm(M @ x - b) < 100 * eps(float) * values[-1] * np.linalg.norm(x)
    check_cholesky(C, M, 30 * eps(float) * values[-1] / values[0])


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shift", [0.5, NOISE], ids=["scalar", "vector"])
@pytest.mark.parametrize("symmetry", [None, "general"])
def test_nodes_that_share_their_generators(dtype, shift, symmetry):
    k = np.arange(300)
    column = (np.exp(0.3j * k) if dtype is complex else 1) / (1 + k)
    H = hss.compress(hss.Toeplitz(column), 1e-10, leaf_size=20, rng=0, symmetry=symmetry)
    assert H.stats.construction == "shared"
    check_cholesky(H.cholesky(shift), scipy.linalg.toeplitz(column) + shift * np.eye(300), 1e-8)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("from_products", [False, True])
def test_general_generators_of_a_hermitian_matrix(dtype, from_products, tmp_path):
    A, rtol = covariance(300, dtype), 1e-4
    given = aslinearoperator(A) if from_products else A
    hss.compress(given, rtol, leaf_size=25, symmetry="general", rng=0).save(tmp_path / "H.h5")
    H = hss.load(tmp_path / "H.h5")
    assert H.stats.symmetry == "general"
    C = H.cholesky()
    W = C.sqrt @ np.eye(300, dtype=dtype)
    assert distance(W @ W.conj().T, A) < 2 * distance(H.to_dense(), A)
    check_cholesky(C, W @ W.conj().T, 500 * eps(dtype))


def test_a_real_matrix_in_a_complex_type():
    A = covariance(200).astype(complex)
    H = hss.compress(A, 1e-10, leaf_size=25, symmetry="symmetric", rng=0)
    check_cholesky(H.cholesky(1 + 0j), A + np.eye(200), 1e-9)


@pytest.mark.parametrize("options", [{}, {"leaf_size": 32}], ids=["whole", "compressed"])
def test_an_equilibrated_matrix(options):
    A0, s = covariance(300), 10 ** np.random.default_rng(0).uniform(-6, 6, 300)
    H = hss.Solver(s[:, None] * A0 * s, compression_rtol=1e-10, rng=0, **options).H
    assert H.stats.equilibrated
    C, M0 = H.cholesky(NOISE * s**2), A0 + np.diag(NOISE)
    W = C.sqrt @ np.eye(300) / s[:, None]
    assert distance(W @ W.T, M0) < 1e-8
    assert distance(C.inverse_diagonal() * s**2, np.linalg.inv(M0).diagonal()) < 1e-8
    expected = np.linalg.slogdet(M0).logabsdet + 2 * np.log(s).sum()
    assert C.slogdet() == (1, pytest.approx(expected, rel=1e-9))


def test_rows_and_columns_that_were_scaled_differently():
    A, (r, c) = covariance(300, complex), 2.0 ** np.random.default_rng(0).integers(-1, 2, (2, 300))
    scaled = inner(hss.compress(r[:, None] * A * c, 1e-10, leaf_size=30, rng=0))
    H = hss.HSSMatrix(dataclasses.replace(scaled, scaling=Scaling(r, c)))
    check_cholesky(H.cholesky(2.0), A + 2 * np.eye(300), 1e-8)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("huge", [1e6, 1e30])
@pytest.mark.parametrize("kind", ["cholesky", "factor"])
def test_huge_noise_on_some_points_costs_no_accuracy(dtype, huge, kind):
    K, d = gaussian_kernel(300), np.where(NOISE > 25, huge, 0.01)
    d[100:160] = huge  # a whole leaf
    if dtype is complex:
        K = K * np.exp(1j * (NOISE[:, None] - NOISE))
    F = getattr(hss.compress(K, 1e-13, leaf_size=30, rng=0), kind)(d)
    M, s, b = K + np.diag(d), np.sqrt(1 + d), normal(300)
    inverse = np.linalg.inv(M / s[:, None] / s)
    assert distance(F.solve(b) * s, inverse @ (b / s)) < 1e-9
    np.testing.assert_allclose(F.inverse_diagonal() * s**2, inverse.diagonal(), rtol=1e-9)
    expected = 2 * np.log(scipy.linalg.cholesky(M).diagonal().real).sum()
    assert F.slogdet().logabsdet == pytest.approx(expected, rel=1e-10)
    if kind == "cholesky":
        W = F.sqrt @ np.eye(300) / s[:, None]
        assert distance(W @ W.conj().T, M / s[:, None] / s) < 1e-12


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_boundary_of_definiteness_is_found(dtype):
    H = hss.compress(covariance(200, dtype), 1e-5, leaf_size=25, rng=0)
    least = np.linalg.eigvalsh(H.to_dense())[0]
    assert H.cholesky(-0.99 * least).slogdet().sign == 1
    for factor in (1.01, 1e3):
        with pytest.raises(LinAlgError, match="not positive definite.*too small to be the cause"):
            H.cholesky(-factor * least)


@pytest.mark.parametrize(("rtol", "cause"), [(1e-5, "H's own error could"), (1e-15, "Roundoff")])
@pytest.mark.filterwarnings("ignore::adaptive_hss.AccuracyWarning")
def test_the_message_names_a_shift_that_helps(rtol, cause):
    H = hss.compress(gaussian_kernel(300), rtol, leaf_size=30, rng=0)
    with pytest.raises(LinAlgError, match=f"not positive definite. {cause}") as caught:
        H.cholesky()
    shift = float(re.search(r"add (\S+) to shift", str(caught.value))[1])
    W = H.cholesky(shift).sqrt @ np.eye(300)
    assert distance(W @ W.T, gaussian_kernel(300)) < 30 * rtol + 1e-13


def test_what_is_not_hermitian_is_refused():
    barely = covariance(200) + 1e-4 * np.eye(200, k=-150)
    diagonal = covariance(200, complex) + 1e-4j * np.eye(200)
    for A in (smooth(200), smooth(200, complex, "symmetric"), barely, barely.T, diagonal):
        with pytest.raises(LinAlgError, match="not Hermitian: making it so"):
            hss.compress(A, 1e-10, leaf_size=25, rng=0).cholesky()
    H = hss.compress(covariance(200), rng=0)
    for shift in (1j, 1j * NOISE[:200]):
        with pytest.raises(LinAlgError, match="shift is not real"):
            H.cholesky(shift)


@pytest.mark.parametrize(
    ("symmetry", "shift", "is_halved"),
    [
        ("hermitian", 1.0, True),
        ("hermitian", NOISE, True),
        ("hermitian", -400.0, False),
        ("hermitian", 1j, False),
        ("hermitian", NOISE**6, True),
        ("symmetric", 1.0, False),
        ("general", 1.0, False),
    ],
)
def test_the_fastest_method_falls_back_on_ulv(symmetry, shift, is_halved):
    H = hss.compress(smooth(300, complex, symmetry), 1e-12, leaf_size=30, rng=0)
    F = hss.Factorization(Factors(inner(H), shift, method="fastest"))
    assert (F.nbytes < 0.6 * H.factor(shift).nbytes) == is_halved
    check_inverse(F, H.to_dense() + shift * np.eye(300), 1e-9)


@pytest.mark.parametrize("A", [covariance(300, complex), hss.Toeplitz(1 / np.arange(1.0, 301))])
@pytest.mark.parametrize("shift", [1.0, NOISE, NOISE**6], ids=["scalar", "vector", "uneven"])
def test_pickling(A, shift):
    C, b = hss.compress(A, leaf_size=30, rng=0).cholesky(shift), normal(300)
    copy, sqrt = pickle.loads(pickle.dumps(C)), pickle.loads(pickle.dumps(C.sqrt))
    assert copy.nbytes == C.nbytes and copy.slogdet() == C.slogdet()
    assert distance(copy.solve(b), C.solve(b)) < 1e-14
    assert distance(sqrt @ b, C.sqrt @ b) < 1e-14
    assert distance(copy.inverse_diagonal(), C.inverse_diagonal()) < 1e-14
