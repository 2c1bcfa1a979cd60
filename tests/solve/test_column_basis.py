"""Right-hand sides of low rank take few products, and keep every promise."""

import numpy as np
import pytest
from matrices import distance, normal

import adaptive_hss as hss
from adaptive_hss._solve import column_basis, refinement
from adaptive_hss.problems import kernel_matrix

X = np.random.default_rng(0).random(6000)
WAVES = np.cos(np.outer(X, np.linspace(0, 12, 100)) + 1) * np.logspace(-20, 20, 100)


@pytest.fixture
def widths(monkeypatch):
    found, times = [], refinement.System.times
    monkeypatch.setattr(
        refinement.System, "times", lambda A, x, *a: found.append(x.shape[1]) or times(A, x, *a)
    )
    return found


@pytest.mark.parametrize("method", [None, "smooth", "krylov"])
@pytest.mark.parametrize("rtol", [1e-4, 1e-10])
def test_each_column_has_the_residual_that_is_reported(method, rtol, widths):
    K = kernel_matrix(X, "matern", 0.1, shift=0.01)
    result = hss.solve(K, WAVES, rtol, method=method, rng=0)
    true = (np.linalg.norm(K @ result.x - WAVES, axis=0) / np.linalg.norm(WAVES, axis=0)).max()
    assert true < min(rtol, 1.1 * result.residual + 1e-13) and max(widths) < 50


def test_a_column_that_the_sampled_rows_miss():
    K, b = kernel_matrix(X, "matern", 0.1, shift=0.01), WAVES / np.logspace(-20, 20, 100)
    b[1234, 57] += 1
    assert np.linalg.norm(K @ hss.solve(K, b).x - b, axis=0).max() < 1e-8


def test_columns_of_full_rank_are_searched_once(monkeypatch):
    calls, skeleton = [], column_basis._skeleton
    monkeypatch.setattr(column_basis, "_skeleton", lambda *a: calls.append(a) or skeleton(*a))
    b = np.random.default_rng(1).standard_normal((2100, 40))
    assert hss.solve(kernel_matrix(X[:2100], "matern", 0.1, shift=0.01), b).converged
    assert len(calls) == 1


@pytest.mark.parametrize("method", ["dense", "sampling"])
def test_solutions_that_cancel_keep_their_digits(method):
    """One noisy column mixes into the basis, and its solution is 1e7 times the others'."""
    t, n = np.linspace(0, 1, 2100), 2100
    distances = 50 * abs(t[:, None] - t)
    A = (1 + distances) * np.exp(-distances)
    b = np.exp(-30 * (t[:, None] - np.linspace(0, 1, 60)) ** 2)
    b[:, 0] += normal(n)
    result, x = hss.solve(A, b, method=method, rng=0), np.linalg.solve(A, b)
    assert (np.linalg.norm(result.x - x, axis=0) / np.linalg.norm(x, axis=0)).max() < 1e-6
    assert distance(A @ result.x[:, 1:], b[:, 1:]) < 1e-10
