"""Products by FFT are with a fixed A + E, whose effect on x no residual by FFT shows."""

import itertools

import numpy as np
import pytest
import scaled_systems
import scipy.linalg
from matrices import distance

import adaptive_hss as hss
from adaptive_hss._solve import symbol_error

N = 900
SEEDS = range(4)


def nearly_singular(seed):
    """A Toeplitz column whose null vector is nearly a wave, b, and the true x."""
    rng, k = np.random.default_rng(seed), np.arange(N)
    column, b = 1 / (1 + k), rng.standard_normal(N)
    column[0] -= scipy.linalg.eigvalsh(scipy.linalg.toeplitz(column))[rng.integers(N)] + 1e-10
    return column, b, true_solution(column, b)


def true_solution(column, b):
    units = np.ones(N)
    return scaled_systems.true_solution(scipy.linalg.toeplitz(column), b, units, units).real


def as_blocks(column):
    return hss.BlockToeplitz(scipy.linalg.toeplitz(column, column[:3]).reshape(-1, 3, 3))


FORMS = {
    "toeplitz": hss.Toeplitz,
    "blocks": as_blocks,
    "stencil": lambda column: hss.MultilevelToeplitz(np.append(column[:0:-1], column)),
}


@pytest.mark.parametrize(
    ("form", "method"),
    [("toeplitz", "cauchy"), ("toeplitz", "shared"), ("blocks", "cauchy"), ("stencil", "sampling")],
)
def test_the_estimate_covers_the_rounded_symbol(form, method, monkeypatch):
    monkeypatch.setattr(symbol_error, "EXACT_ROWS", 0)  # as for a large matrix, or on ranks
    ratios = []
    for column, b, x in map(nearly_singular, SEEDS):
        result = hss.solve(FORMS[form](column), b, method=method)
        ratios.append(result.error_estimate / distance(result.x, x))
    assert 0.5 < min(ratios) < 30


def test_the_estimate_covers_it_inside_a_border():
    for column, b, x in map(nearly_singular, SEEDS):
        A = hss.Bordered(hss.Toeplitz(column), np.zeros((N, 1)), D=np.ones((1, 1)))
        result = hss.solve(A, np.append(b, 1), method="cauchy")
        assert distance(result.x[:N], x) < 2 * result.error_estimate


def test_an_iteration_counts_it_too():
    b = np.random.default_rng(0).standard_normal(N)
    for decay, gap in itertools.product([0.9, -0.7, 0.5], [1e-7, 1e-9]):
        column = -(decay ** np.arange(N))
        column[0] += gap - scipy.linalg.eigvalsh(scipy.linalg.toeplitz(column))[0]
        x = true_solution(column, b)
        for seed in range(10):  # some probes are nearly orthogonal to the null vector
            result = hss.solve(hss.Toeplitz(column), b, method="krylov", rng=seed)
            assert 0.25 < result.error_estimate / distance(result.x, x) < 100


@pytest.mark.parametrize("seed", SEEDS)
def test_x_is_as_accurate_as_lapacks(seed):
    column, b, x = nearly_singular(seed)
    lapacks = distance(scipy.linalg.solve(scipy.linalg.toeplitz(column), b), x)
    for result in hss.solve(hss.Toeplitz(column), b), hss.Solver(hss.Toeplitz(column)).solve(b):
        assert result.converged
        assert distance(result.x, x) < min(3 * lapacks, result.error_estimate)


def test_single_precision_recovers_its_digits():
    k = np.arange(2000)
    column = (np.cos(0.7 * k) * 0.99**k - 0.4 * (k == 0)).astype(np.float32)
    b = np.random.default_rng(0).standard_normal(len(k)).astype(np.float32)
    x = scipy.linalg.solve(scipy.linalg.toeplitz(column).astype(float), b)
    result = hss.solve(hss.Toeplitz(column), b, method="cauchy")
    assert result.x.dtype == np.float32
    assert distance(result.x, x) < min(1e-5, result.error_estimate)
