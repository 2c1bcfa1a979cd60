"""Right-hand sides of low rank take few products, and keep every promise."""

import numpy as np
import pytest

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
