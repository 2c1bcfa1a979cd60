"""Bordered matrices and extended solvers, against dense algebra and SciPy's interpolation."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from matrices import distance
from scipy.interpolate import RBFInterpolator
from scipy.sparse.linalg import aslinearoperator

import adaptive_hss as hss
from adaptive_hss._solve.methods import levinson
from adaptive_hss.problems import kernel_matrix, polynomial_tail

pytestmark = pytest.mark.filterwarnings("error")
DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def normal(rng, shape, dtype=float):
    real, imaginary = rng.standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def whole(A):
    return A.entries(slice(None), slice(None))


def cauchy(n, dtype=float):
    x = np.arange(n)
    return (4 * np.eye(n) + 1 / (x[:, None] - x + 0.5)).astype(dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("method", [None, "dense", "sampling", "products", "krylov"])
@pytest.mark.parametrize("has_D", [False, True])
def test_it_agrees_with_dense_algebra(dtype, method, has_D):
    rng, n, k = np.random.default_rng(0), 300, 3
    A, B, C = cauchy(n, dtype), normal(rng, (n, k), dtype), normal(rng, (k, n), dtype)
    D, b = has_D * normal(rng, (k, k), dtype), normal(rng, (n + k, 2), dtype)
    M, dense = hss.Bordered(A, B, C, D), np.block([[A, B], [C, D]])
    tolerance = 3000 * np.finfo(dtype).eps
    assert M.dtype == dtype and (whole(M) == dense).all()
    assert distance(M @ b, dense @ b) < tolerance > distance(M.H @ b, dense.conj().T @ b)
    result = hss.solve(M, b, tolerance / 100, method=method, shift=0.5 * has_D)
    assert result.x.dtype == dtype and result.attempts[-1].method == (method or "dense")
    assert distance(result.x, np.linalg.solve(dense + 0.5 * has_D * np.eye(n + k), b)) < tolerance


@pytest.mark.parametrize("method", [None, "sampling", "banded"])
@pytest.mark.parametrize("n", [50, 2500])
def test_a_singular_interior(n, method):
    """Neumann's problem, whose solution is fixed by its mean."""
    A = scipy.linalg.toeplitz(np.pad([2.0, -1], (0, n - 2)))
    A[0, 0] = A[-1, -1] = 1
    x = np.append(np.cos(np.arange(n)), 0.3)
    M = hss.Bordered(A, np.ones(n))
    assert distance(hss.solve(M, M @ x, method=method).x, x) < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_an_iteration_reaches_the_residual_in_the_users_units(seed):
    t, b = np.linspace(0, 1, 2200), np.random.default_rng(seed).standard_normal(2201)
    weights = 1 / (0.01 + abs(t[:, None] - t))
    M = hss.Bordered(np.diag(weights.sum(axis=1)) - weights, np.ones(2200))
    result = hss.solve(M, b, rng=0)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert distance(M @ result.x, b) < 1e-10


def nearly_dependent(n, bits, seed):
    """A, the constraints u and u + gap v without any rounding, b, and x from the basis u, v."""
    rng, A, gap = np.random.default_rng(seed), cauchy(n), 2.0**-bits
    basis, b = rng.integers(-9, 10, (n, 2)), np.pad(rng.standard_normal(n), (0, 2))
    x = np.linalg.solve(np.block([[A, basis], [basis.T, np.zeros((2, 2))]]), b)
    x[n:] = x[n] - x[-1] / gap, x[-1] / gap
    return A, basis @ [[1, 1], [0, gap]], b, x


@pytest.mark.parametrize("method", [None, "sampling", "krylov"])
@pytest.mark.parametrize("bits", [0, 24, 34])
def test_the_figures_count_the_roundoff_of_nearly_dependent_constraints(bits, method):
    A, B, b, x = nearly_dependent(300, bits, bits)
    result = hss.solve(hss.Bordered(A, B), b, 1e-12, method=method, rng=0)
    w, (first, second) = result.x[:300], result.x[300:]
    top = b[:300] - A @ w - B[:, 0] * (first + second) - (B[:, 1] - B[:, 0]) * second
    assert distance(result.x, x) < 3 * result.error_estimate < 1e-3
    assert np.linalg.norm(top) < 5 * result.residual * np.linalg.norm(b)


@pytest.mark.parametrize("method", [None, "sampling"])
@pytest.mark.parametrize("side", ["B", "C"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_constraint_after_two_nearly_dependent_ones_loses_no_more_than_lu(dtype, side, method):
    rng, A, x = np.random.default_rng(0), cauchy(200), np.ones(203)
    B, C = normal(rng, (200, 3), dtype), normal(rng, (3, 200), dtype)
    lines = B.T if side == "B" else C
    lines[1] = lines[0] + 1e-9 * lines[1]
    M = hss.Bordered(A, B, C)
    result = hss.solve(M, whole(M) @ x, method=method, rng=0)
    assert distance(result.x, x) < 3 * result.error_estimate < 1e-4


def test_an_iteration_needs_no_schur_complement():
    """With the identity in place of A, it would be zero."""
    M, x = hss.Bordered(cauchy(300), np.eye(300, 3), D=np.eye(3)), np.ones(303)
    assert distance(hss.solve(M, M @ x, method="krylov", rng=0).x, x) < 1e-8


def test_if_levinsons_recursion_fails_the_border_is_still_eliminated(monkeypatch):
    rng = np.random.default_rng(0)
    M = hss.Bordered(hss.Toeplitz(rng.standard_normal(3000)), rng.standard_normal((3000, 2)))
    monkeypatch.setattr(levinson, "end_columns", lambda diagonals: np.ones((2, 3000)))
    result = hss.solve(M, b := np.ones(3002), rng=0)
    assert result.attempts[0].method == "levinson" and result.attempts[-1].method == "cauchy"
    assert distance(M @ result.x, b) < 1e-10


def test_constraints_that_are_dependent_but_for_a_few_bits_are_warned_of():
    A, B, b, _ = nearly_dependent(300, 46, 0)
    with pytest.warns(scipy.linalg.LinAlgWarning, match="constraints are nearly dependent"):
        hss.Solver(A, rng=0).extended(B).solve(b)


def test_an_interior_of_zeros():
    np.testing.assert_allclose(hss.solve(hss.Bordered([[0.0]], [2.0]), [4, 6]).x, [3, 2])


@pytest.mark.parametrize("kind", ["toeplitz", "products", "multilevel"])
def test_any_interior(kind):
    rng, n = np.random.default_rng(1), 2500
    i, j = np.ogrid[-49:50, -49:50]
    A = hss.Toeplitz(*rng.standard_normal((2, n)))
    if kind == "multilevel":
        A = hss.MultilevelToeplitz(np.exp(-np.hypot(i, j) / 5))
    A = aslinearoperator(cauchy(n)) if kind == "products" else A
    M, b = hss.Bordered(A, normal(rng, (n, 2), complex)), rng.standard_normal(n + 2)
    result = hss.solve(M, b)
    assert distance(M @ result.x, b) < 1e-10 and "border" in result.attempts[-1].reason
    assert hss.plan(M, b).method == result.attempts[0].method


@pytest.mark.parametrize("n", [400, pytest.param(5200, marks=pytest.mark.alone)])
@pytest.mark.parametrize("degree", [1, 2])
def test_thin_plates_in_raw_map_coordinates(n, degree):
    rng = np.random.default_rng(2)
    local, new = 2000 * rng.random((n, 2)), 2000 * rng.random((50, 2))
    heights, origin = np.sin(local / 300).sum(axis=1), np.array([4.5e5, 5.4e6])

    def raw(points):
        x, y = (points + origin).T
        return np.column_stack([x**0, x, y, x * x, x * y, y * y][: 3 * degree])

    K = kernel_matrix(local + origin, "thin-plate")
    x = hss.solve(hss.Bordered(K, raw(local)), np.pad(heights, (0, 3 * degree)), 1e-8).x
    found = K.cross(new + origin) @ x[:n] + raw(new) @ x[n:]
    assert abs(found - RBFInterpolator(local, heights, degree=degree)(new)).max() < 1e-5


def test_the_factorization_of_kriging():
    points = np.random.default_rng(3).random((600, 2))
    K = kernel_matrix(points, "matern", 0.3, shift=0.01)
    M = hss.Bordered(K, 50 * polynomial_tail(points) + 7)
    dense, b = whole(M), np.ones(603)
    for method in None, "sampling":
        solver = hss.Solver(M, method=method, points=points, compression_rtol=1e-12)
        F = pickle.loads(pickle.dumps(solver)).factorization
        np.testing.assert_allclose(F.slogdet(), np.linalg.slogdet(dense), rtol=1e-8)
        np.testing.assert_allclose(F.inverse_diagonal(), np.linalg.inv(dense).diagonal(), rtol=1e-6)
        assert distance(F.solve(b, "T"), np.linalg.solve(dense, b)) < 1e-7
        assert distance(solver.H @ b, dense @ b) < 1e-6


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("method", [None, "sampling"])
def test_repeated_extensions(dtype, method):
    rng, sizes, tolerance = (
        np.random.default_rng(4),
        [400, 401, 405, 430],
        np.finfo(dtype).eps ** 0.6,
    )
    M = cauchy(430, dtype)
    M[400:] += normal(rng, (30, 430), dtype) / 20
    A = M[:400, :400] - np.eye(400, dtype=dtype)
    solvers = [hss.Solver(A, shift=1, method=method, rng=0)]
    for a, b in zip(sizes, sizes[1:], strict=False):
        solvers.append(solvers[-1].extended(M[:a, a:b], M[a:b, :a], M[a:b, a:b]))
        assert "reused" in solvers[-1].attempts[-1].reason
    for solver, n in zip(solvers, sizes, strict=True):
        b = normal(rng, (n,), dtype)
        assert distance(M[:n, :n] @ solver.solve(b, tolerance).x, b) < tolerance
        expected = np.linalg.slogdet(M[:n, :n].astype(complex))
        np.testing.assert_allclose(solver.factorization.slogdet(), expected, rtol=100 * tolerance)


def test_hundreds_of_points_one_at_a_time():
    K = whole(kernel_matrix(np.random.default_rng(5).random(420), "matern", 0.1, shift=0.1))
    solver = hss.Solver(K[:20, :20])
    for n in range(20, 420):
        solver = solver.extended(K[:n, n], D=K[n, n])
    assert distance(solver.solve(K[0]).x, np.eye(420)[0]) < 1e-9


def test_adding_points_to_a_fit_with_a_fast_product():
    x = np.random.default_rng(6).random((6025, 2))
    K, all_of = (kernel_matrix(p, "matern", 0.3, shift=0.01) for p in (x[:6000], x))
    new, b = np.arange(6000, 6025), np.sin(5 * x[:, 0])
    larger = hss.Solver(K).extended(all_of.entries(range(6000), new), D=all_of.entries(new, new))
    assert distance(all_of @ larger.solve(b, 1e-8).x, b) < 1e-8
    assert [attempt.method for attempt in larger.attempts][-1] == "smooth"


def test_extending_a_kriging_system():
    rng = np.random.default_rng(7)
    x = rng.random((2510, 2))
    K, P = (
        whole(kernel_matrix(x, "matern", 0.3, shift=0.01)),
        np.column_stack([x[:, 0] ** 0, x + 1e5]),
    )
    solver = hss.Solver(hss.Bordered(K[:2500, :2500], P[:2500]), points=x[:2500])
    larger = solver.extended(np.vstack([K[:2500, 2500:], P[2500:].T]), D=K[2500:, 2500:])
    f = rng.standard_normal(2510)
    weights = np.delete(larger.solve(np.insert(f, 2500, [0] * 3)).x, [2500, 2501, 2502])
    P = polynomial_tail(x)
    expected = np.linalg.solve(np.block([[K, P], [P.T, np.zeros((3, 3))]]), np.pad(f, (0, 3)))
    assert distance(weights, expected[:-3]) < 1e-7 and "reused" in larger.attempts[-1].reason


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([np.ones((4, 1))], "B must have the 3 rows"),
        ([np.ones((3, 2)), np.ones((3, 2))], r"C must have shape \(2, 3\)"),
        ([np.ones((3, 2)), None, 1], r"D must have shape \(2, 2\)"),
        ([[1, np.nan, 1]], "B contains NaN"),
    ],
)
def test_wrong_shapes(parts, message):
    with pytest.raises(ValueError, match=message):
        hss.Bordered(np.eye(3), *parts)
    with pytest.raises(ValueError, match=message):
        hss.Solver(np.eye(3)).extended(*parts)


def test_singular_matrices_are_refused():
    with pytest.raises(np.linalg.LinAlgError, match="linearly dependent"):
        hss.solve(hss.Bordered(np.eye(3), np.ones((3, 2))), np.ones(5))
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        hss.Solver(np.eye(3)).extended([1, 0, 0], D=1).solve([1, 2, 3, 4])
