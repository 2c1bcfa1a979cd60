"""Band factors, triangles and dense Cholesky, against NumPy."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from matrices import DTYPES, distance, eps, normal
from scipy.sparse.linalg import aslinearoperator

import adaptive_hss as hss
from adaptive_hss._hss.dense_lu import LU
from adaptive_hss._solve import equilibration
from adaptive_hss._solve.system import System
from adaptive_hss.problems import kernel_matrix

N = 240


@pytest.mark.parametrize(
    "shift", [0.0, 1j, np.linspace(0, 1, N)], ids=["none", "complex", "vector"]
)
@pytest.mark.parametrize(
    "widths", [(0, 0), (0, 3), (5, 2), "definite", "indefinite", "tridiagonal"]
)
@pytest.mark.parametrize("dtype", DTYPES)
def test_band_matrices(dtype, widths, shift):
    (c, r), k, b = normal((2, N), dtype), np.arange(N), normal((N, 2), dtype)
    named = (1, 1) if widths == "tridiagonal" else (4, 4)
    lower, upper = named if isinstance(widths, str) else widths
    c, r = c * (k <= lower), r * (k <= upper)
    c[0] = -20 if widths == "indefinite" else 20
    r = c.conj() if isinstance(widths, str) else r
    dense = scipy.linalg.toeplitz(c, r)
    exact = np.linalg.solve(dense.astype(complex) + np.diag(np.broadcast_to(shift, N)), b)
    for A in (hss.Toeplitz(c, r), dense, scipy.sparse.csr_array(dense)):
        result = hss.solve(A, b, 0, shift=shift, rng=0)
        assert [attempt.method for attempt in result.attempts] == ["banded"]
        assert distance(result.x, exact) < 50 * eps(dtype)


@pytest.mark.parametrize("seed", range(6))
def test_a_ragged_sparse_band_with_empty_rows_and_unsorted_duplicates(seed):
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.integers(1, N - 1, 2 * N))
    columns = np.clip(rows + rng.integers(-seed, 4, 2 * N), 0, N - 1)
    starts = np.searchsorted(rows, np.arange(N + 1))
    A, b = scipy.sparse.csr_array((normal(2 * N), columns, starts), shape=(N, N)), normal(N)
    x = hss.solve(A, b, shift=10, method="banded").x
    assert distance(x, np.linalg.solve(A.toarray() + 10 * np.eye(N), b)) < 1e-13


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("offsets", [[-1, 0, 1], [-1, 1], [0, 1], [-1, 0], [0]])
def test_at_most_three_diagonals(dtype, offsets):
    """The condition comes from solves with the adjoint too. Without a diagonal, LU must pivot."""
    values, b = normal((3, 40), dtype), normal(40)
    A = scipy.sparse.dia_array((values[: len(offsets)], offsets), shape=(40, 40))
    result, dense = hss.solve(A, b, method="banded", rng=0), A.toarray()
    assert distance(result.x, np.linalg.solve(dense, b)) < 1e-10
    assert 0.3 < result.condition / np.linalg.cond(dense) < 1.01
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        hss.solve(dense * (np.arange(40) != 7), b, method="banded")


@pytest.mark.parametrize("diagonal", [2, -2])
def test_a_band_in_single_precision_is_factored_in_that_of_b(diagonal):
    n, x = 12_000, np.random.default_rng(0).integers(-9, 9, 12_000).astype(float)
    A = scipy.sparse.diags_array([-1.0, diagonal, -1], offsets=[-1, 0, 1], shape=(n, n))
    result = hss.solve(A.astype(np.float32), A @ x, rng=0)
    assert [(a.method, a.dtype) for a in result.attempts] == [("banded", np.float64)]
    assert distance(result.x, x) < 1e-9 and result.error_estimate < 1e-7


def triangle(part, dtype=float):
    return part(normal((400, 400), dtype)) / 32 + np.eye(400, dtype=dtype)


@pytest.mark.parametrize("shift", [0.0, 1j, np.linspace(0, 1, 400)])
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, np.flip])
@pytest.mark.parametrize("part", [np.tril, np.triu])
@pytest.mark.parametrize("dtype", DTYPES)
def test_triangles(dtype, part, layout, shift):
    A, b = layout(triangle(part, dtype)), normal((400, 2), complex)
    given, whole = A.copy(), A + np.diag(shift * np.ones(400))
    solver = hss.Solver(A, shift=shift, method="triangular", rng=0)
    for result in hss.solve(A, b, 0, shift=shift, rng=0), solver.solve(b, 0):
        assert [attempt.method for attempt in result.attempts] == ["triangular"]
        assert distance(result.x, np.linalg.solve(whole, b)) < 1e-14
    assert np.array_equal(A, given)


@pytest.mark.parametrize("part", [np.tril, np.triu])
def test_the_condition_of_a_triangle_and_its_units(part):
    """The condition comes from solves with the adjoint too."""
    A, b, (r, c) = triangle(part, complex), normal(400), 10 ** (4 * normal((2, 400)))
    x = hss.solve(r[:, None] * A * c, r * b, rng=0).x
    assert distance(c * x, np.linalg.solve(A, b)) < 1e-10
    A[200, 200] = 1e-6
    assert 0.3 < hss.solve(A, b, rng=0).condition / np.linalg.cond(A) < 1.01


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize(("width", "method"), [(3, "banded"), (400, "triangular")])
def test_the_zeros_of_an_integer_array_are_found(width, method, dtype):
    A, b = np.triu(np.tri(400, k=width, dtype=dtype)) + 2 * np.eye(400, dtype=dtype), normal(400)
    for result in hss.solve(A, b, shift=0.5, rng=0), hss.Solver(A, shift=0.5, rng=0).solve(b):
        assert [attempt.method for attempt in result.attempts] == [method]
        assert distance(result.x, np.linalg.solve(A + 0.5 * np.eye(400), b)) < 1e-12


def test_a_solver_keeps_its_own_triangle():
    A, b = triangle(np.triu), normal(400)
    given, solver = A.copy(), hss.Solver(A, shift=0.5, rng=0)
    A[:], whole = np.nan, given + 0.5 * np.eye(400)
    assert [attempt.method for attempt in solver.attempts] == ["triangular"]
    assert distance(solver.solve(b).x, np.linalg.solve(whole, b)) < 1e-14
    assert solver.factorization.slogdet() == pytest.approx(np.linalg.slogdet(whole))


def test_the_estimate_counts_a_shift_that_cancels_the_diagonal():
    A, shift = 4 * triangle(np.tril), 1e-10 - 1.1
    A[5, 5] = 1.1
    for seed in range(150):
        result = hss.solve(A, b := normal(400, seed=seed), shift=shift, rng=seed)
        x = scipy.linalg.solve_triangular(A + shift * np.eye(400), b, lower=True)
        assert distance(result.x, x) < 3 * result.error_estimate < 1e-3


@pytest.mark.parametrize(("entry", "value", "message"), [(7, 0, "singular"), (9, np.nan, "NaN")])
def test_a_bad_triangle_is_refused(entry, value, message):
    A = triangle(np.triu)
    A[7, entry] = value
    with pytest.raises(ValueError, match=message):
        hss.solve(A, normal(400), rng=0)


@pytest.mark.parametrize("is_definite", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_any_tiny_matrix_counts_as_banded(n, is_definite):
    A, b = normal((n, n)), normal(n, seed=1)
    A = A @ A.T + np.eye(n) if is_definite else A
    for M in (A, scipy.sparse.csr_array(A)):
        assert distance(hss.solve(M, b, method="banded").x, np.linalg.solve(A, b)) < 1e-13


def test_a_band_in_bad_units_is_equilibrated_and_a_singular_one_is_named():
    A, b = scipy.sparse.diags_array([1.0, 4, -1], offsets=[-1, 0, 2], shape=(N, N)), normal(N)
    units = np.logspace(-12, 12, N)
    result = hss.solve(A * units, b, rng=0)
    assert distance(result.x * units, np.linalg.solve(A.toarray(), b)) < 1e-10
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        hss.solve(A * (np.arange(N) != 7), b)


@pytest.mark.parametrize("spread", [0, 6])
@pytest.mark.parametrize("dtype", DTYPES)
def test_a_definite_array_is_factored_by_cholesky(dtype, spread):
    W, units = normal((N, 2 * N), dtype), 2.0 ** np.rint(np.linspace(0, 3 * spread, N))
    core = W @ W.conj().T
    core = (core + core.conj().T) / 2
    A, b = (units[:, None] * core * units).astype(dtype), normal(N, dtype)
    solver, inverse = hss.Solver(A), np.linalg.inv(core.astype(complex))
    assert solver.phases["factorization"].flops < (1 + 3 * (A.dtype.kind == "c")) * N**3 / 2
    assert distance(solver.solve((units * b).astype(dtype)).x * units, inverse @ b) < 300 * eps(
        dtype
    )
    logdet, F = np.linalg.slogdet(core)[1] + 2 * np.log(units).sum(), solver.factorization
    assert F.slogdet() == (1, pytest.approx(logdet, rel=100 * eps(dtype)))
    assert distance(F.inverse_diagonal() * units**2, inverse.diagonal()) < 300 * eps(dtype)


def test_one_entry_out_of_symmetry_or_a_negative_pivot_leads_to_lu():
    W = normal((N, 2 * N))
    A = W @ W.T
    lopsided, indefinite = A + 5 * np.eye(N, k=150) * (np.arange(N) == 200), A - 200 * np.eye(N)
    for M in (lopsided, indefinite):
        assert np.allclose(hss.Solver(M).factorization.slogdet(), np.linalg.slogdet(M), 1e-12)


def test_any_small_or_incompressible_operator_is_stored():
    K, b = kernel_matrix(normal((500, 2)), shift=0.1), normal(500)
    assert distance(K @ (result := hss.solve(K, b)).x, b) < 1e-10
    assert result.H.stats.construction == "dense"
    A, b = normal((1300, 1300)), normal((1300, 20))
    result = hss.solve(aslinearoperator(A), b, rng=0)
    assert [a.method for a in result.attempts] == ["dense"] and distance(A @ result.x, b) < 1e-10


def test_a_kernel_is_clustered_in_its_own_metric():
    points = np.random.default_rng(0).random((2000, 2)) * [1e4, 100]
    K = kernel_matrix(points, length_scale=[1e6, 2])  # it varies along the short axis alone
    assert hss.compress(K, 1e-4, points=points, rng=0).rank < 25


@pytest.mark.parametrize("shift", [0, 2j])
@pytest.mark.parametrize("dtype", [float, complex])
def test_lu_in_single_precision_gives_x_in_double(dtype, shift):
    A, b = normal((1300, 1300), dtype), normal((1300, 20), dtype)
    result = hss.solve(A, b, 1e-12, shift=shift, rng=0)
    (attempt,), plan = result.attempts, hss.plan(A, b, 1e-12, shift=shift, rng=0)
    assert attempt.method == "dense" and np.finfo(attempt.dtype).bits == 32
    assert plan.dtype == attempt.dtype
    assert distance(result.x, np.linalg.solve(A + shift * np.eye(1300), b)) < 1e-11
    assert np.array_equal(result.H.to_dense(), A)


@pytest.mark.parametrize("units", [0, 3])
@pytest.mark.parametrize("dtype", [float, complex])
def test_gmres_goes_on_with_single_precision_where_refinement_would_not_contract(dtype, units):
    A, x = normal((1300, 1300), dtype), normal((1300, 20), dtype, seed=1)
    A[0] = A[1] + 1e-3 * A[0]
    A *= np.logspace(-units, units, 1300)[:, None]
    result = hss.solve(A, A @ x, rng=0)
    assert [np.finfo(attempt.dtype).bits for attempt in result.attempts] == [32]
    assert distance(result.x, x) < min(1e-8, 3 * result.error_estimate)
    assert 1 / 5 < result.condition / np.linalg.cond(A) < 2


@pytest.mark.parametrize("flaw", ["condition", "huge", "tiny", "units"])
def test_lu_in_double_precision_takes_over_where_single_fails(flaw):
    A, x = normal((1300, 1300)), normal((1300, 20), seed=1)
    if flaw == "condition":
        A[0] = A[1] + 1e-7 * A[0]
    A *= {"huge": 1e60, "tiny": 1e-60, "units": np.logspace(-50, 50, 1300)[:, None]}.get(flaw, 1)
    result = hss.solve(A, A @ x, rng=0)
    assert [attempt.dtype for attempt in result.attempts[:2]] == [np.float32, np.float64]
    assert distance(result.x, x) < (1e-5 if flaw == "condition" else 1e-9)


def test_a_matrix_with_even_rows_and_columns_takes_few_products_to_be_left_unscaled(monkeypatch):
    A, widths, times = normal((500, 500), np.float32), [], System.times
    A[0] = A[1] + 1e-2 * A[0]  # in single precision, that condition raises the suspicion
    monkeypatch.setattr(
        System, "times", lambda S, x, *a: widths.append(x.shape[1]) or times(S, x, *a)
    )
    solver = hss.Solver(A, rng=0)
    assert widths.count(equilibration.VECTORS) == 2 and not solver.H.stats.equilibrated


def test_a_singular_array_is_named_though_single_precision_hides_it():
    A = normal((1300, 1300))
    A[0] = A[1] / 3 + A[2]
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        hss.solve(A, normal((1300, 20), seed=1), rng=0)


@pytest.mark.parametrize("method", ["dense", "sampling"])
@pytest.mark.parametrize("digits, shift", [(1, 0), (4, 0), (9, 0), (14, 0), (1, -1e5), (2, -1e3)])
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_later_solves_do_not_understate_their_error(digits, shift, method):
    rng = np.random.default_rng(digits)
    Q = scipy.linalg.hadamard(256) / 16
    values = np.ones(256)
    values[:5] = 2.0 ** -np.rint(np.linspace(0, 3.3 * digits, 5))
    A, x = (Q * values) @ Q, rng.integers(1, 9, (3, 256)).astype(float)
    values = np.array([math.fsum(16 * q * A[0]) for q in Q])  # those of A as it was rounded
    exact = x / values @ Q
    solver = hss.Solver(A - shift * np.eye(256), shift=shift, method=method, rng=0)
    solver.solve(Q[0], 1e-8)
    for b, truth in zip(x @ Q, exact, strict=True):
        result = solver.solve(b, 1e-8)
        assert distance(result.x, truth) <= 3 * result.error_estimate


@pytest.mark.parametrize("method", ["dense", "sampling"])
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_rows_that_round_alike_do_not_hide_the_error(method):
    Q, values = scipy.linalg.hadamard(256) / 16, np.ones(256)
    values[:5] = 2.0 ** -np.array([0, 12, 23, 35, 45])
    for seed in range(20):
        x = np.random.default_rng(seed).integers(1, 9, 256)
        result = hss.solve((Q * values) @ Q, x @ Q, 1e-8, method=method, rng=seed)
        assert distance(result.x, x / values @ Q) <= 3 * result.error_estimate


def test_a_later_solve_substitutes_once(monkeypatch):
    A, calls = np.eye(300) + normal((300, 300)) / 100, []
    solver, substitute = hss.Solver(A), LU.solve
    monkeypatch.setattr(LU, "solve", lambda *args, **kw: calls.append(1) or substitute(*args, **kw))
    for expected in 3, 1:
        calls.clear()
        assert solver.solve(np.ones(300)).error_estimate < 1e-13 and len(calls) == expected


def test_many_columns_are_all_refined_where_the_probes_among_them_gain():
    """The backward errors are at roundoff after one step, and yet a second gains digits."""
    t = np.linspace(0, 1, 1500)
    A = np.exp(-((t[:, None] - t**1.1) ** 2) / 0.002) / 1500 + 1e-8 * np.eye(1500)
    b = A @ normal((1500, 40))
    lu, wide = scipy.linalg.lu_factor(A), A.astype(np.longdouble)
    x = scipy.linalg.lu_solve(lu, b)
    x += scipy.linalg.lu_solve(lu, (b - wide @ x).astype(float))
    result = hss.solve(A, b, method="sampling", compression_rtol=3e-14, rng=0)
    errors = np.linalg.norm(result.x - x, axis=0) / np.linalg.norm(x, axis=0)
    assert errors.max() < 3 * result.error_estimate
