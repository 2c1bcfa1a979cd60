"""Systems in mixed units, the estimate of the error in x, and factors that cannot be trusted."""

import json
import warnings

import numpy as np
import pytest
import scaled_systems
import scipy.linalg
import scipy.sparse
from matrices import DTYPES, callbacks, distance, eps, normal, smooth
from scipy.linalg import LinAlgWarning

import adaptive_hss as hss
from adaptive_hss._cli import main
from adaptive_hss.problems import kernel_matrix

pytestmark = pytest.mark.filterwarnings("error::scipy.linalg.LinAlgWarning")

KINDS = {
    "array": lambda A: (A, {}),
    "compressed": lambda A: (A, {"leaf_size": 50}),
    "sparse sketch": lambda A: (A, {"sketch": "sparse"}),
    "sparse": lambda A: (scipy.sparse.csr_array(A), {}),
    "entries": lambda A: (hss.MatrixFree(len(A), A.dtype, entries=callbacks(A)["entries"]), {}),
    "callbacks": lambda A: (hss.MatrixFree(len(A), A.dtype, **callbacks(A)), {}),
}


def units(n, orders=16, seed=0):
    return 10 ** np.random.default_rng(seed).uniform(-orders / 2, orders / 2, (2, n))


def gaussian_kernel(n):
    x = np.sort(np.random.default_rng(0).uniform(0, 10, n))
    return x, np.exp(-((x[:, None] - x) ** 2) / 2)


def lu_solution(A, b):
    return scipy.linalg.lu_solve(scipy.linalg.lu_factor(A), b)


@pytest.mark.alone
@pytest.mark.usefixtures("either_way")
def test_a_part_of_the_benchmark_keeps_every_promise():
    runs = [scaled_systems.run(seed) for seed in range(0, 430, 9)]
    assert scaled_systems.broken_promises(runs) == []
    assert all(0.3 < r.estimate / max(r.error, r.roundoff) < 30 for r in runs if not r.warned)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("variance", [1e13, 1e16])
@pytest.mark.usefixtures("always_compressed")
def test_a_few_huge_noise_variances(kind, variance):
    noise, b = np.full(800, 0.01), normal(800)
    noise[::100] = variance
    A = gaussian_kernel(800)[1] + np.diag(noise)
    operator, keywords = KINDS[kind](A)
    result = hss.solve(operator, b, rng=0, **keywords)
    assert result.converged and distance(result.x, lu_solution(A, b)) < 1e-8
    assert result.H.stats.equilibrated
    assert result.H.stats.symmetry == "symmetric"
    # The old figures are still those of the user's own system.
    assert result.residual == pytest.approx(distance(A @ result.x, b), rel=0.5, abs=1e-12)
    assert variance < result.condition < 200 * variance


def test_refinement_goes_on_below_a_small_residual():
    """The huge entries of b hide the other rows from any norm of the residual."""
    noise, x = np.where(np.arange(800) % 100, 0.01, 1e13), normal(800)
    A = gaussian_kernel(800)[1] + np.diag(noise)
    assert distance(hss.solve(A, A @ x, leaf_size=50, rng=0).x, x) < 1e-8


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", KINDS)
def test_the_solvers_parts_act_for_the_users_matrix(kind, dtype):
    A0, (r, c), shift = smooth(300, dtype), units(300, 12), 1e-9
    A = (r[:, None] * A0 * c).astype(dtype)
    operator, keywords = KINDS[kind](A)
    solver = hss.Solver(operator, shift=shift, rng=0, **keywords)
    scaled = (A.astype(complex) + shift * np.eye(300)) / r[:, None] / c
    b, error = normal(300, dtype), max(1e-3, 1e5 * eps(dtype))
    assert distance(solver.H.to_dense() / r[:, None] / c, A0) < error
    for F in (solver.factorization, solver.H.factor(shift)):
        x, z = F.solve((r * b).astype(dtype)), F.solve((c * b).astype(dtype), "H")
        assert x.dtype == dtype and distance(c * x, np.linalg.solve(scaled, b)) < error
        assert distance(r * z, np.linalg.solve(scaled.conj().T, b)) < error
        (sign, log), expected = F.slogdet(), np.linalg.slogdet(scaled)
        assert abs(sign - expected.sign) < error
        assert log == pytest.approx(expected.logabsdet + np.log(r * c).sum(), abs=error)


@pytest.mark.parametrize("symmetry", ["symmetric", "hermitian"])
def test_a_symmetry_is_kept(symmetry):
    A0, d, b = smooth(400, complex, symmetry), units(400)[0], normal(400)
    result = hss.solve(d[:, None] * A0 * d, d * b, leaf_size=50, rng=0)
    assert result.H.stats.equilibrated and result.H.stats.symmetry == symmetry
    assert distance(result.x, np.linalg.solve(A0, b) / d) < 1e-9


def test_a_huge_diagonal_entry_does_not_feign_a_symmetry():
    A0, r, b = smooth(400, symmetry="symmetric"), np.ones(400), normal(400)
    A0[7, 7], r[390] = 1e25, 1e-12
    x = hss.solve(r[:, None] * A0, r * b, leaf_size=50, rng=0).x
    assert distance(x, lu_solution(A0, b)) < 1e-9


@pytest.mark.parametrize("method", [None, "dense", "sampling"])
def test_a_low_rank_update(method):
    (U, V), b, d = normal((2, 500, 4)) / 30, normal(500), np.ones(500)
    U[:3], V[:3], d[:3] = 1e8 * np.eye(3, 4), 1e8 * np.eye(3, 4), 1e-8
    result = hss.solve(hss.LowRankUpdate(U, V), b, method=method, rng=0)
    A = np.eye(500) + U @ V.T
    assert result.H.stats.equilibrated
    assert distance(result.x, d * np.linalg.solve(d[:, None] * A * d, d * b)) < 1e-9


@pytest.mark.parametrize("smooth_column", [True, False])
@pytest.mark.parametrize("orders", [16, -30])
@pytest.mark.parametrize("method", [None, "cauchy"])
def test_a_toeplitz_matrix_whose_diagonals_grow(orders, smooth_column, method):
    k, b = np.arange(700), normal(700)
    column, row = 1 / (1 + k) * (np.ones((2, 700)) if smooth_column else normal((2, 700)))
    column[0], d = 8, 10 ** (orders * k / 700)
    T0 = scipy.linalg.toeplitz(column, row)
    solver = hss.Solver(hss.Toeplitz(column * d, row / d), method=method, rng=0)
    assert distance(solver.solve(d * b).x, d * np.linalg.solve(T0, b)) < 1e-9
    assert distance(solver.factorization.solve(d * b), d * np.linalg.solve(T0, b)) < 1e-4


def test_a_triangular_toeplitz_matrix_is_left_alone():
    b = normal(30_000)
    result = hss.solve(hss.Toeplitz(np.ones(30_000), np.zeros(30_000)), b, rng=0)
    assert not result.H.stats.equilibrated
    assert distance(result.x, np.diff(b, prepend=0)) < 1e-9


@pytest.mark.usefixtures("always_compressed")
def test_a_well_scaled_matrix_costs_no_pass_for_it():
    A, widths = smooth(600), []
    functions = callbacks(A) | {"matmat": lambda X: widths.append(X.shape[1]) or A @ X}
    result = hss.solve(hss.MatrixFree(600, float, **functions), normal(600), rng=0)
    assert not result.H.stats.equilibrated
    assert len(widths) <= 1 + result.H.stats.passes + 1 + 2 * result.iterations


@pytest.mark.parametrize("keywords", [{}, {"leaf_size": 50}])
@pytest.mark.parametrize("noise", [1e-4, 1e-7, 1e-10])
def test_the_error_estimate_is_near_the_error(noise, keywords):
    A, x = gaussian_kernel(600)[1] + noise * np.eye(600), normal((600, 8))
    result = hss.solve(A, A @ x, rng=0, **keywords)
    error = max(map(distance, result.x.T, x.T))
    assert 0.5 < result.error_estimate / error < 30
    assert error < max(3e-9, 30 * distance(lu_solution(A, A @ x), x))


@pytest.mark.parametrize("keywords", [{}, {"leaf_size": 50}])
def test_fewer_than_three_digits_are_warned_of(keywords):
    A, x = gaussian_kernel(600)[1] + 1e-12 * np.eye(600), normal(600)
    with pytest.warns(LinAlgWarning, match="not determined|no correct digit"):
        result = hss.solve(A, A @ x, rng=0, **keywords)
    assert result.converged and result.error_estimate > distance(result.x, x) / 2 > 5e-4


def test_a_residual_of_zero_does_not_hide_the_error():
    with pytest.warns(LinAlgWarning, match="not determined"):
        result = hss.solve([[1, 1], [1, 1 + 1e-14]], [2, 2 + 1e-14], rng=0)
    assert result.residual == 0 and result.error_estimate > 1e-3


def test_unknowns_that_b_cannot_show_are_warned_of():
    A, x = smooth(300) * units(300, 20)[0], normal(300)
    with pytest.warns(LinAlgWarning, match="almost no effect on b"):
        result = hss.solve(A, A @ x, rng=0)
    assert result.error_estimate > 1e-3 and distance(lu_solution(A, A @ x), x) > 1e-3


def test_the_estimate_holds_with_a_capped_rank():
    A, x = gaussian_kernel(500)[1] + 1e-3 * np.eye(500), normal(500)
    result = hss.solve(A, A @ x, 1e-8, max_rank=9, leaf_size=50, rng=0)
    assert result.converged and 0.3 < result.error_estimate / distance(result.x, x) < 30


def test_factors_warn_when_the_error_of_h_swamps_the_shift():
    x, K = gaussian_kernel(2000)
    H = hss.compress(kernel_matrix(x), rtol=1e-10, points=x, rng=0)
    with pytest.warns(LinAlgWarning, match="determinant is not determined.*smallest singular"):
        H.factor(shift=1e-10).slogdet()
    with pytest.warns(LinAlgWarning, match="x is not determined"):
        H.factor(shift=1e-10).solve(K[0])  # although x is small
    expected = np.linalg.slogdet(K + 1e-5 * np.eye(2000))
    np.testing.assert_allclose(H.factor(shift=1e-5).slogdet(), expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_factors_that_do_not_warn_are_right(seed):
    rng, (x, K) = np.random.default_rng(seed), gaussian_kernel(400)
    H, b = hss.compress(K, 10 ** rng.uniform(-10, -4), rng=rng), K @ normal(400)
    error = np.linalg.norm(K - H.to_dense(), 2)
    assert 0.5 < H.stats.spectral_error / error < 3
    for shift in error * 10.0 ** np.arange(-1, 4):
        with warnings.catch_warnings(record=True, action="always") as caught:
            x = H.factor(shift).solve(b)
        if caught:
            assert shift < 50 * error
        else:
            assert distance(x, np.linalg.solve(K + shift * np.eye(400), b)) < 0.1


@pytest.mark.parametrize("shift", [0, 2.0, 3j])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_factorization_of_a_transformed_solver_acts_for_t(dtype, shift):
    (column, row), b = normal((2, 1000), dtype), normal((1000, 2))
    T = scipy.linalg.toeplitz(column, row) + shift * np.eye(1000)
    solver = hss.Solver(hss.Toeplitz(column, row), shift=shift, rng=0)
    F = solver.factorization
    assert solver.H.stats.transform == "fourier" and F.dtype == F.solve(b).dtype == T.dtype
    for trans, M in (("N", T), ("T", T.T), ("H", T.conj().T)):
        assert distance(F.solve(b, trans), np.linalg.solve(M, b)) < 1e-6
    assert distance(F.inverse @ (1j * b), np.linalg.solve(T, 1j * b)) < 1e-6
    assert F.slogdet().sign.dtype == T.dtype
    np.testing.assert_allclose(F.slogdet(), np.linalg.slogdet(T), rtol=1e-6)


def test_the_command_says_what_is_not_determined(tmp_path, capsys):
    config = tmp_path / "c.yaml"
    config.write_text("matrix: {type: kernel, random_points: {n: 2000}}\noutput: {report: r.json}")
    main([str(config)])
    report, out = json.loads((tmp_path / "r.json").read_text()), capsys.readouterr().out
    assert not report["x_determined"] and not report["logdet_determined"]
    assert "x and logdet are NOT determined" in out and "Solved" not in out
    assert main([str(config), "--set", "matrix.shift=0.1"]) == 0
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["x_determined"] and report["logdet_determined"]
    assert "Solved" in capsys.readouterr().out


@pytest.mark.parametrize("sill", [1e-7, 2e-8, 1e-10])
def test_a_small_block_that_the_first_h_loses(sill):
    """Kriging: all rows have about the same norm, and H's weakest direction may still contract."""
    x, b = np.sort(np.random.default_rng(0).random(300)), normal(301)
    K, ones = np.exp(-abs(x[:, None] - x) / 0.2) + 0.1 * np.eye(300), np.ones((300, 1))
    A0, d = np.block([[K, ones], [ones.T, 0]]), np.append(np.full(300, sill**0.5), sill**-0.5)
    for seed in range(12):
        result = hss.solve(d[:, None] * A0 * d, d * b, leaf_size=32, rng=seed)
        assert distance(result.x, np.linalg.solve(A0, b) / d) < 1e-8


@pytest.mark.parametrize("keywords", [{}, {"leaf_size": 32}])
def test_an_equilibrated_h_serves_another_shift(keywords):
    d, b = np.where(np.arange(300) < 295, 1, 1e-9), normal(300)
    A = d[:, None] * smooth(300, symmetry="symmetric") * d
    H, expected = hss.Solver(A, rng=0, **keywords).H, np.linalg.solve(A + 30 * np.eye(300), b)
    assert H.stats.equilibrated and distance(H.factor(30).solve(b), expected) < 1e-5
    assert distance(hss.solve(A, b, H=H, shift=30, rng=0).x, expected) < 1e-9


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_norm_that_overflows_is_named(dtype):
    A = np.finfo(dtype).max / 8 * np.eye(600, dtype=dtype)
    with pytest.raises(ValueError, match=f"norm of A overflows {np.dtype(dtype)}: scale A down"):
        hss.compress(A, rng=0)


def test_the_probe_of_singular_factors_does_not_overflow_a_callback():
    run = scaled_systems.run(347)  # entries up to 1e32 in complex64, and singular in it
    assert (run.kind, run.dtype, run.warned) == ("callbacks", "complex64", True)


@pytest.mark.parametrize("dtype", ["f", "d", "F"])
@pytest.mark.parametrize("method", ["dense", "krylov", "sampling"])
def test_a_b_whose_norm_overflows_is_solved(dtype, method):
    A, b = (smooth(300) + 30 * np.eye(300)).astype(dtype), np.sign(normal((300, 2)))
    sizes = np.array([np.finfo(dtype).max / 2, 1e-30], float)
    with warnings.catch_warnings(action="error"):
        result = hss.solve(A, (b * sizes).astype(dtype), method=method, rng=0)
    assert result.converged and result.x.dtype == dtype
    assert distance(result.x / sizes, np.linalg.solve(A.astype(complex), b)) < 1e-5


def test_an_x_that_overflows_with_such_a_b_is_named():
    with pytest.raises(np.linalg.LinAlgError, match="outside the range of float64"):
        hss.solve(np.eye(3) / 4, np.full(3, 1e308))


@pytest.mark.parametrize("size", [1e-38, 1e-42])
def test_a_subnormal_b_keeps_the_digits_of_x(size):
    column = np.float32(1e-8 / np.arange(1, 701))
    b = np.float32(size * normal(700))
    result = hss.Solver(hss.Toeplitz(column), rng=0).solve(b)
    exact = scipy.linalg.solve_toeplitz(column.astype(float), b.astype(float))
    assert distance(result.x, exact) < 1e-5


def test_an_x_that_underflows_with_such_a_b_is_warned_of():
    with pytest.warns(LinAlgWarning, match="underflowed"):
        hss.solve(np.float32([[3]]), np.float32([1e-44]))


@pytest.mark.parametrize("method, is_kept", [(None, True), ("sampling", False)])
def test_equilibration_reads_kept_entries(method, is_kept, always_compressed):
    rng, count = np.random.default_rng(0), []
    x, units = np.sort(rng.random(1500)), 10 ** rng.uniform(-4, 4, 1500)
    A = units[:, None] * (np.exp(-abs(x[:, None] - x)) + np.eye(1500)) * units

    def entries(I, J):
        count.append(len(I) * len(J))
        return A[np.ix_(I, J)]

    operator, b = hss.MatrixFree(1500, float, entries=entries), units * rng.standard_normal(1500)
    result = hss.solve(operator, b, method=method, rng=0)
    assert result.H.stats.equilibrated and (sum(count) < 2 * A.size) == is_kept
    assert np.linalg.norm(units * (result.x - np.linalg.solve(A, b))) < 1e-8
