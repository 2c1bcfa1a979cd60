"""CG and GMRES keep the promises of the methods that factor, or hand over to one."""

import gc
import json
import pickle
import tracemalloc
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from matrices import DTYPES, distance, eps, laplacian, normal
from scipy.sparse.linalg import aslinearoperator, spsolve
from scipy.spatial.distance import cdist

import adaptive_hss as hss
from adaptive_hss._cli import main
from adaptive_hss._operators.sketches import Uniform
from adaptive_hss._parallel.threads import Workers
from adaptive_hss.problems import bem, kernel_matrix, qchem_toeplitz

N = 900


def second_kind(dtype=float, hermitian=False):
    noise = normal((N, N), dtype) / (6 * N**0.5)
    return (np.eye(N) + noise + hermitian * noise.conj().T).astype(dtype)


def methods(result):
    return [attempt.method for attempt in result.attempts]


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_reported_figures_are_true(dtype, hermitian):
    A, rtol = second_kind(dtype, hermitian), 3000 * eps(dtype)
    b = (normal((N, 3), dtype) * [1e-20, 0, 1e20]).astype(dtype)
    result, wide = hss.solve(A, b, rtol, method="krylov", rng=0), A.astype(complex)
    exact, used = np.linalg.solve(wide, b), [0, 2]
    residual = max(distance(wide @ result.x[:, j], b[:, j].astype(complex)) for j in used)
    error = max(distance(result.x[:, j], exact[:, j]) for j in used)
    assert result.x.dtype == dtype and not result.x[:, 1].any()
    assert residual <= rtol and 0.5 < result.residual / residual < 2
    assert error / 2 < result.error_estimate < 100 * error
    assert 0.5 < result.condition / np.linalg.cond(wide) < 1.01


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-7])
@pytest.mark.parametrize("hermitian", [False, True])
def test_a_weak_direction_that_b_does_not_show_is_found(hermitian, gap):
    A, u = second_kind(hermitian=hermitian), normal((N, 1)) / N**0.5
    u /= np.linalg.norm(u)
    P = np.eye(N) - u @ u.T
    A, x = P @ A @ P + gap * u @ u.T, normal(N, seed=3)
    if gap < 1e-13:
        with pytest.warns(scipy.linalg.LinAlgWarning):
            result = hss.solve(A, A @ x, 1e-6, rng=0)
        assert methods(result)[0] == "krylov" != methods(result)[-1]
    else:
        result = hss.solve(A, A @ x, 1e-6, rng=0)
        assert distance(result.x, x) < 1e-4 and result.condition > 1e6


def test_a_hopeless_iteration_ends_early_and_leaves_the_next_method_its_steps():
    A, b = normal((N, N)), normal(N)
    result = hss.solve(A, b, rng=0)
    assert methods(result) == ["krylov", "dense"] and result.iterations < 10
    assert distance(result.x, np.linalg.solve(A, b)) < 1e-9
    assert hss.solve(second_kind(), b, max_iterations=2, rng=0).converged
    with pytest.raises(ValueError, match="'krylov' cannot serve.*too slowly.*'dense'"):
        hss.solve(A, b, max_iterations=30, method="krylov")


def test_an_indefinite_matrix_turns_from_cg_to_gmres():
    A, b = second_kind(hermitian=True) + np.diag(-4.0 * (np.arange(N) % 2)), normal(N)
    assert distance(hss.solve(A, b, method="krylov", rng=0).x, np.linalg.solve(A, b)) < 1e-8


@pytest.mark.parametrize("shift", [0.0, 2j, np.linspace(0, 1, 2003)])
@pytest.mark.parametrize("kind", ["autoregressive", "general", "complex"])
def test_toeplitz_matrices_get_a_circulant(kind, shift):
    k, b = np.arange(2003), normal(2003)
    c = 0.9**k * (np.exp(0.4j * k) if kind == "complex" else 1) + (k == 0)
    r = (-0.7) ** k * c[0] if kind == "general" else c.conj()
    result = hss.solve(hss.Toeplitz(c, r), b, shift=shift, rng=0)
    M = scipy.linalg.toeplitz(c, r) + np.diag(np.broadcast_to(shift, 2003))
    assert methods(result) == ["krylov"] and result.iterations < 25
    assert distance(result.x, np.linalg.solve(M, b)) < 1e-8


def test_a_small_residual_is_not_enough_where_x_is_still_wrong():
    T, x = qchem_toeplitz(20_000), normal(20_000)
    result = hss.solve(T, T @ x, 1e-6, rng=0)
    assert methods(result) == ["krylov"] and distance(result.x, x) < 3e-5
    assert 0.05 < result.condition / 20_000**2 < 1.1


def test_points_in_a_volume_get_a_sparse_inverse_factor():
    points, b = np.random.default_rng(0).random((3000, 3)), normal(3000)
    K, A = (
        kernel_matrix(points, "matern", 0.3, 0.5, shift=0.01),
        np.exp(-cdist(points, points) / 0.3),
    )
    A += 0.01 * np.eye(3000)
    for result in (hss.solve(K, b, rng=0), hss.solve(A, b, points=points, rng=0)):
        assert methods(result) == ["krylov"] and result.iterations < 30
        assert distance(A @ result.x, b) < 1e-10


def test_an_equation_of_the_first_kind_gets_a_rough_h(monkeypatch, always_compressed):
    monkeypatch.setattr("adaptive_hss._solve.methods.first_tolerance.FEWEST_ROWS", 500)
    points, b = np.random.default_rng(0).random((2500, 3)), normal(2500)
    A = np.exp(-cdist(points, points) / 0.3) + 0.01 * np.eye(2500)
    result = hss.solve(A, b, points=points, rng=0)
    (attempt,) = result.attempts
    assert attempt.dtype == np.float32 and attempt.rtol > 1e-5
    assert distance(result.x, np.linalg.solve(A, b)) < 1e-8


def test_a_body_is_stored_once_and_h_is_made_on_first_use():
    body, count = bem.HelmholtzProblem(bem.sphere_mesh(1280), 2.0), []

    def entries(I, J):
        count.append(len(I) * len(J))
        return body.operator.entries(I, J)

    A, b = hss.MatrixFree(1280, complex, entries=entries), body.rhs([0, 0, 1])
    result = hss.solve(A, b, 1e-8, rng=0)
    assert methods(result) == ["krylov"] and sum(count) < 1.02 * 1280**2
    assert distance(result.H @ result.x, b) < 1e-8
    copy = pickle.loads(pickle.dumps(hss.solve(body.operator, b, 1e-8, rng=0)))
    assert distance(copy.H @ copy.x, b) < 1e-8


def test_a_solver_iterates_again_for_each_b():
    A = second_kind()
    solver = hss.Solver(aslinearoperator(A), method="krylov", rng=0)
    for b in (np.zeros(N), normal(N), normal((N, 2), complex)):
        assert np.allclose(solver.solve(b).x, np.linalg.solve(A, b), 0, 1e-8)


def test_the_command_reports_a_solve_without_h(tmp_path, capsys):
    (config := tmp_path / "job.yaml").write_text(
        "matrix: {type: bem, equation: helmholtz, sphere: {panels: 2400}, wavenumber: 2}\n"
        "output: {report: report.json, phases_plot: phases.png}\n"
    )
    assert main([str(config)]) == 0 and "HSS rank" not in capsys.readouterr().out
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["method"], report["rank"], report["converged"]) == ("krylov", None, True)


@pytest.mark.parametrize("where", ["diagonal", "row", "column"])
def test_a_badly_scaled_matrix_is_left_to_factors(where):
    A, b = second_kind(), normal(N)
    A[{"diagonal": (7, 7), "row": 7, "column": (slice(None), 7)}[where]] *= 1e12
    assert distance(hss.solve(A, b, rng=0).x, np.linalg.solve(A, b)) < 1e-12


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-10), (float, 1e-2), (float, 1e-8)])
def test_a_direction_that_one_probe_hardly_holds_is_found(dtype, rtol):
    g, u = Uniform(5, 2**50, 1).draw(np.arange(N), float, Workers(1))[:, 0], normal(N)
    g /= np.linalg.norm(g)
    u -= g * (g @ u)
    u = u / np.linalg.norm(u) + 1e-3 * g / N**0.5
    A = (np.eye(N) - np.outer(u, u) / (u @ u)).astype(dtype)
    seeded = mock.patch("adaptive_hss._compression.options._seed", return_value=5)
    with seeded, pytest.warns(scipy.linalg.LinAlgWarning):
        hss.solve(A, A @ normal(N, dtype, 9), rtol)


def test_h_on_first_use_passes_over_every_method_without_one():
    A = 3 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
    assert np.array_equal(hss.Solver(A, method="krylov").H.to_dense(), A)


def test_printing_a_result_makes_no_H(monkeypatch):
    result = hss.solve(normal((700, 700)) / 80 + np.eye(700), np.ones(700), rng=0)
    monkeypatch.setattr("adaptive_hss._solve.attempts.Attempts.run", None)
    assert "method='krylov'" in repr(result) and "residual=" in str(result)


def test_a_kernel_that_is_too_large_to_store_still_iterates(monkeypatch):
    monkeypatch.setattr("adaptive_hss._solve.methods.dense.available_bytes", lambda team: 5e8)
    points = np.random.default_rng(0).random((12_000, 3))
    K, b = kernel_matrix(points, "matern", 0.3, 0.5, shift=0.01), normal(12_000)
    result = hss.solve(K, b, 1e-6, exact=True, rng=0)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert result.iterations < 10 and distance(K @ result.x, b) < 1e-6


@pytest.mark.parametrize("n", [3000, 20_000])
def test_a_result_holds_neither_the_stored_matrix_nor_the_fast_product(n):
    points = np.random.default_rng(0).random((n, 2))
    K, b = kernel_matrix(points, "matern", 0.1, 0.5, shift=0.1), np.ones(n)
    hss.solve(kernel_matrix(points[:700], "matern", shift=1), b[:700], method="krylov")  # imports
    tracemalloc.start()
    try:
        result = hss.solve(K, b, 1e-6, method="krylov", rng=0)
        gc.collect()
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 200 * n < peak / 10
    product = K.entries(np.arange(50), slice(None)) @ b
    np.testing.assert_allclose((result.H @ b)[:50], product, rtol=1e-2)


@pytest.mark.parametrize("dtype", [float, complex])
def test_preconditioned_gmres_finds_one_small_singular_value(dtype):
    """The growth of one random vector alone is sqrt(n) times too low."""
    n = 1600
    column = np.r_[3, 1, np.zeros(n - 2)].astype(dtype)
    T = hss.Toeplitz(column, np.r_[3, 0.5, np.zeros(n - 2)])
    A, shift = scipy.linalg.toeplitz(T.column, T.row), np.zeros(n, dtype)
    shift[700] = (1e-4 - 1) / np.linalg.inv(A)[700, 700]
    A[700, 700] += shift[700]
    conditions = [
        hss.solve(T, normal(n), 1e-6, shift=shift, method="krylov", rng=seed).condition
        for seed in range(5)
    ]
    assert np.linalg.cond(A) / 3 < min(conditions) <= max(conditions) < 1.01 * np.linalg.cond(A)


@pytest.mark.parametrize("method", [None, "sampling"])
def test_a_replaced_row_refutes_a_declared_symmetry(method):
    points = np.random.default_rng(1).random((2300, 3))
    A = np.exp(-cdist(points, points) / 0.2) + 30 * np.eye(2300)
    A[766] = np.arange(2300) == 766
    M = hss.MatrixFree(2300, float, entries=lambda I, J: A[np.ix_(I, J)], symmetry="symmetric")
    with pytest.raises(ValueError, match="symmetry is 'symmetric', but the entries"):
        hss.solve(M, normal(2300), method=method, rng=0)


def test_an_iteration_does_not_rely_on_a_declared_symmetry():
    A, b = np.eye(1000) + np.ones((1000, 1000)) / 1000, normal(1000)
    A[766, 3] = 0.5  # too little for the check to find
    M = hss.MatrixFree(1000, float, entries=lambda I, J: A[np.ix_(I, J)], symmetry="symmetric")
    assert distance(hss.solve(M, b, rng=0).x, np.linalg.solve(A, b)) < 1e-9


@pytest.mark.parametrize("sides, last", [((80, 80), "krylov"), ((6400,), "products")])
def test_many_steps_are_taken_only_where_the_rank_is_high(sides, last):
    A, b = laplacian(*sides, shift=1e-3), normal(6400)
    result = hss.solve(aslinearoperator(A), b, rng=0)
    assert methods(result)[-1] == last and (result.iterations > 200) == (last == "krylov")
    assert distance(result.x, spsolve(A, b)) < 3 * result.error_estimate < 1e-8
