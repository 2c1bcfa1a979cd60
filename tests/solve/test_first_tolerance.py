"""`solve` compresses no more than refinement needs. A `Solver` keeps its usual precision."""

import numpy as np
import pytest
import scipy.linalg
from matrices import distance, normal

import adaptive_hss as hss
from adaptive_hss.problems import bem, kernel_matrix

N = 1500


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch, always_compressed):
    monkeypatch.setattr("adaptive_hss._solve.methods.first_tolerance.FEWEST_ROWS", 500)


@pytest.fixture(scope="module")
def sphere():
    body = bem.HelmholtzProblem(bem.sphere_mesh(1280), 3.0)
    return body.operator.entries(slice(None), slice(None)), body.rhs([0, 0, 1]), body.points


@pytest.mark.parametrize("scale", [1, 1e60])
def test_a_second_kind_equation_gets_single_precision(sphere, scale):
    A, b, points = sphere
    result = hss.solve(A * scale, b * 1e-200, 1e-12, points=points, rng=0)
    assert result.H.dtype == (np.complex64 if scale == 1 else np.complex128)
    assert result.x.dtype == np.complex128 and distance(A @ result.x * scale * 1e200, b) < 1e-12


def test_its_matrix_serves_again_and_a_solver_keeps_its_digits(sphere):
    A, b, points = sphere
    coarse = hss.solve(A, b, points=points, rng=0).H
    assert distance(A @ hss.solve(A, 2 * b, H=coarse).x, 2 * b) < 1e-10
    fine = hss.Solver(A, points=points, rng=0).H
    assert fine.dtype == A.dtype and fine.error < 1e-6 < coarse.error
    assert coarse.nbytes < fine.nbytes / 2


def test_a_penalty_beyond_single_precision(sphere):
    A, b, points = sphere
    A = A + np.diag(1e45 * (np.arange(len(A)) == 7))
    assert distance(hss.solve(A, b, points=points, rng=0).x, np.linalg.solve(A, b)) < 1e-8


def test_an_ill_conditioned_kernel_is_not_tried_coarsely():
    x, lines = np.random.default_rng(0).random((N, 2)), []
    K = kernel_matrix(x, length_scale=0.3, shift=1e-4)
    result = hss.solve(K, normal(N), points=x, progress=lines.append, rng=0)
    assert result.H.dtype == float and lines.count("factoring") == 1


@pytest.mark.parametrize("n", [N, 1499])
@pytest.mark.parametrize("kind", ["real", "complex", "hermitian", "zero diagonal"])
@pytest.mark.parametrize("columns", [1, 9])
def test_any_toeplitz_matrix(n, kind, columns):
    c, r = normal((2, n), float if kind == "real" else complex)
    c[0] = c[0].real * (kind != "zero diagonal")
    r = c.conj() if kind == "hermitian" else r
    result, T = hss.solve(hss.Toeplitz(c, r), b := normal((n, columns)), rng=0), (c, r)
    assert result.H.stats.construction == "cauchy" and result.H.converged
    assert result.H.dtype == (np.complex64 if columns == 1 else np.complex128)
    assert distance(scipy.linalg.matmul_toeplitz(T, result.x), b) < 1e-10


@pytest.mark.parametrize("rtol", [1e-3, 1e-8, 1e-12])
@pytest.mark.parametrize("n", [400, 701])
def test_the_transform_keeps_the_promise(n, rtol):
    c, r = normal((2, n), complex) + 30 * np.cos(0.7 * np.arange(n))
    H, F = hss.Solver(hss.Toeplitz(c, r), compression_rtol=rtol, rng=0).H, scipy.linalg.dft(n)
    exact = F @ scipy.linalg.toeplitz(c, r) @ F.conj() / n
    assert H.stats.construction == "cauchy" and distance(H.to_dense(), exact) < rtol


def test_an_ill_conditioned_toeplitz_matrix_keeps_single_precision_for_gmres():
    c, r = normal((2, N))
    shift, x = 1e-4 - np.linalg.eigvals(scipy.linalg.toeplitz(c, r))[0], normal(N)
    b = scipy.linalg.matmul_toeplitz((c, r), x) + shift * x
    result = hss.solve(hss.Toeplitz(c, r), b, shift=shift, method="cauchy", rng=0)
    assert [attempt.dtype for attempt in result.attempts] == [np.complex64]
    assert result.condition > 1e5 and distance(result.x, x) < min(1e-8, 3 * result.error_estimate)


def test_a_nearly_singular_toeplitz_matrix_returns_to_double_precision():
    c, r = normal((2, N))
    eigenvalues = np.linalg.eigvals(scipy.linalg.toeplitz(c, r))
    shift, x = 1e-7 - eigenvalues[0], normal(N)
    b = scipy.linalg.matmul_toeplitz((c, r), x) + shift * x
    result = hss.solve(hss.Toeplitz(c, r), b, shift=shift, rng=0)
    assert result.H.dtype == np.complex128 and distance(result.x, x) < 1e-5


@pytest.mark.parametrize("largest", [1, 1e14])
@pytest.mark.parametrize("kind", ["smooth toeplitz", "noisy toeplitz", "array"])
@pytest.mark.filterwarnings("ignore::adaptive_hss.CompressionWarning")
def test_a_vector_shift(kind, largest):
    n, rng = 600, np.random.default_rng(0)
    c = 1 / np.arange(1, n + 1) + (kind == "noisy toeplitz") * 1e-3 * normal(n)
    d, b = rng.uniform(1, 2, n) * np.where(np.arange(n) % 50, 1, largest), normal((n, 2))
    dense, order = scipy.linalg.toeplitz(c), np.arange(n)
    if kind == "array":
        dense = dense[np.ix_(order := rng.permutation(n), order)]
    A, points = (dense, order) if kind == "array" else (hss.Toeplitz(c), None)
    solver, M = hss.Solver(A, shift=d, points=points, rng=0), dense + np.diag(d)
    assert distance(solver.solve(b).x, np.linalg.solve(M, b)) < 1e-9
    assert solver.factorization.slogdet()[1] == pytest.approx(np.linalg.slogdet(M)[1], abs=1e-3)


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize(
    ("dtype", "mask", "rtol"), [(np.float32, 1e30, 1e-4), (float, 1e300, 1e-12)]
)
def test_masked_points_keep_their_tiny_unknowns(dtype, mask, rtol, inside):
    x, b = np.linspace(0, 30, 400), normal(400, dtype)
    d = np.where(np.arange(400) % 7, 1, mask).astype(dtype)
    K = kernel_matrix(x, shift=d * inside, dtype=dtype)
    result = hss.solve(K, b, rtol, shift=d * (not inside), rng=0)
    dense = kernel_matrix(x, shift=d).entries(slice(None), slice(None))
    assert result.residual < rtol and distance(dense @ result.x, b) < rtol


@pytest.mark.parametrize("n", [3000, 8000])
@pytest.mark.parametrize("noise", [1e-6, 1e-8])
def test_a_covariance_with_little_noise_gets_a_fine_H_at_once(n, noise):
    x = np.sort(np.random.default_rng(0).random(n))
    K, b = kernel_matrix(x, "gaussian", 0.02, shift=noise), np.sin(5 * x)
    result = hss.solve(K, b, 1e-7, rng=0)
    (attempt,) = result.attempts
    assert attempt.method == ("sampling" if n < 5000 else "smooth")
    assert noise / n < attempt.rtol < noise / 100 and distance(K @ result.x, b) < 1e-7


@pytest.mark.parametrize("condition", [1e10, 1e11])
def test_an_h_that_is_exact_in_single_precision_does_not_make_a_singular(condition):
    """The transform of a circulant is diagonal, so its H has no error but the rounding."""
    symbol, b = np.fft.rfft(normal(N)), normal(N, seed=1)
    symbol[[7, N // 5]] = abs(symbol).max() / condition
    c = np.fft.irfft(symbol, N)
    result = hss.solve(hss.Toeplitz(c, np.roll(c[::-1], 1)), b, method="cauchy", rng=0)
    x = np.fft.irfft(np.fft.rfft(b) / np.fft.rfft(c.astype(np.longdouble)), N)
    assert distance(result.x, x) < 3 * result.error_estimate < 1e-3
