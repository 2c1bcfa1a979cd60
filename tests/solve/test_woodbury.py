"""The Woodbury formula, against LAPACK on the stored matrix."""

from fractions import Fraction

import numpy as np
import pytest
from matrices import DTYPES, distance, eps, normal
from scipy.linalg import LinAlgWarning

import adaptive_hss as hss

N = 300


def stored(U, V, d=1, alpha=1, shift=0):
    return np.diag(np.broadcast_to(alpha + shift, len(U))) + (U * d).astype(complex) @ V.conj().T


def methods(result):
    return [attempt.method for attempt in result.attempts]


@pytest.mark.parametrize("shift", [0.0, 1j, np.linspace(0, 1, N), 1j * np.linspace(0, 1, N)])
@pytest.mark.parametrize("b_dtype", [np.float32, complex])
@pytest.mark.parametrize("dtype", DTYPES)
def test_all_types_and_shifts(dtype, b_dtype, shift):
    (U, V), d, b = normal((2, N, 7), dtype) / 32, normal(7, dtype), normal((N, 3), b_dtype)
    A, dense = hss.LowRankUpdate(U, V, d, 2), stored(U.astype(complex), V, d, 2, shift)
    solver = hss.Solver(A, shift=shift, rng=0)
    for result in (hss.solve(A, b, 0, shift=shift, rng=0), solver.solve(b, 0)):
        assert methods(result) == ["woodbury"]
        assert distance(result.x, np.linalg.solve(dense, b)) < 50 * eps(result.x.dtype)


@pytest.mark.parametrize("seed", range(12))
def test_the_condition_and_the_error_estimate(seed):
    """The condition needs solves with the adjoint too."""
    rng = np.random.default_rng(seed)
    rank, alpha = rng.integers(1, N // 2), 10 ** rng.uniform(-6, 0) * np.exp(1j * seed)
    (U, V), d = normal((2, N, rank), complex, seed), normal(rank, complex, seed + 1)
    dense, x = stored(U, V, d / N, alpha), normal(N, complex, seed + 2)
    result = hss.solve(hss.LowRankUpdate(U, V, d / N, alpha), dense @ x, rng=seed)
    assert methods(result) == ["woodbury"]
    assert distance(result.x, x) < 10 * result.error_estimate < 1e-5
    assert 0.1 < result.condition / np.linalg.cond(dense) < 1.01


@pytest.mark.parametrize("method", [None, "krylov", "sampling"])
@pytest.mark.parametrize("seed", range(8))
def test_the_estimate_counts_roundoff_along_a_nearly_singular_direction(seed, method):
    u, alpha = normal(2000, seed=seed), 1.1 + seed
    d = -alpha * (1 - 1e-8) / (u @ u)
    x = u / float(Fraction(alpha) + Fraction(d) * sum(Fraction(entry) ** 2 for entry in u))
    result = hss.solve(hss.LowRankUpdate(u, u, [d], alpha), u, method=method, rng=seed)
    assert distance(result.x, x) < 3 * result.error_estimate < 1e-4


@pytest.mark.parametrize("entry", [0, 1e-20, 1e-310])
def test_another_method_takes_over_where_the_diagonal_is_a_poor_pivot(entry):
    (U, V), shift, b = normal((2, N, 4)), np.ones(N), normal(N)
    shift[:2] = entry
    result = hss.solve(hss.LowRankUpdate(U, V, alpha=0), b, shift=shift, rng=0)
    assert methods(result)[-1] == "dense"
    assert distance(result.x, np.linalg.solve(stored(U, V, 1, 0, shift), b)) < 1e-9


@pytest.mark.parametrize(("orders", "second"), [(7, "woodbury"), (12, "dense")])
def test_rows_in_mixed_units(orders, second):
    (U, V), units, x = normal((2, N, 4)) / 32, np.logspace(-orders, orders, N), normal(N)
    U = units[:, None] * U
    b = stored(U, V, 1, 0, units).real @ x
    result = hss.solve(hss.LowRankUpdate(U, V, alpha=0), b, shift=units, rng=0)
    assert methods(result) == ["woodbury", second] and distance(result.x, x) < 1e-12


def test_a_singular_matrix_is_refused_or_warned_of():
    u, b = np.ones((256, 1)) / 16, normal(256)
    projector = hss.LowRankUpdate(u, u, beta=-1)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        hss.solve(projector, b + 1, rng=0)
    with pytest.warns(LinAlgWarning, match="singular|not determined"):
        hss.solve(projector, b - b.mean(), shift=2e-16, rng=0)


def test_what_it_cannot_serve():
    (U, V), b = normal((2, 9, 9)), normal(9)
    for A, message in (
        (hss.LowRankUpdate(U, V), "1 to n - 1 terms"),
        (U, "not a LowRankUpdate"),
        (hss.LowRankUpdate(U[:, :2], V[:, :2], alpha=0), "nonzero"),
    ):
        with pytest.raises(ValueError, match=f"'woodbury' cannot serve.*{message}"):
            hss.solve(A, b, method="woodbury")


def test_a_solver_still_has_its_H_its_factorization_and_a_border():
    (U, V), B, b = normal((2, 1200, 5)) / 64, normal((1200, 2)), normal(1202)
    solver, dense = hss.Solver(hss.LowRankUpdate(U, V), rng=0), stored(U, V).real
    assert distance(solver.H.to_dense(), dense) < 1e-8
    assert solver.factorization.slogdet()[1] == pytest.approx(np.linalg.slogdet(dense)[1], 1e-6)
    exact = np.linalg.solve(np.block([[dense, B], [B.T, np.zeros((2, 2))]]), b)
    bordered = hss.solve(hss.Bordered(hss.LowRankUpdate(U, V), B), b, rng=0)
    for result in (solver.extended(B).solve(b), bordered):
        assert methods(result) == ["woodbury"] and distance(result.x, exact) < 1e-9


def test_a_tolerance_for_H_asks_for_a_compression():
    A, b = hss.LowRankUpdate(*normal((2, 1200, 5)) / 64), normal(1200)
    assert hss.plan(A, b, compression_rtol=1e-6).method == "sampling"
