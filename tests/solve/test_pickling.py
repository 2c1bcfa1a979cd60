"""Objects of one process can be copied, and sent to others."""

import copy
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor

import joblib
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from matrices import distance, normal, smooth

import adaptive_hss as hss
from adaptive_hss._compression.failure import Cause, Failure
from adaptive_hss.problems import kernel_matrix

N = 300
POINTS, B = np.random.default_rng(0).random(N), normal(N)
UNITS = 10 ** np.random.default_rng(0).uniform(-4, 4, N)
SYSTEMS = {
    "dense": lambda: (smooth(N), {}),
    "compressed": lambda: (smooth(N, complex), {"leaf_size": 40, "progress": True}),
    "equilibrated": lambda: (UNITS[:, None] * smooth(N), {"leaf_size": 40}),
    "sparse": lambda: (scipy.sparse.csr_array(np.triu(np.tril(smooth(N), 2))), {}),
    "toeplitz": lambda: (hss.Toeplitz(1 / np.arange(1, N + 1)), {"shift": 1j}),
    "fourier": lambda: (hss.Toeplitz(*normal((2, N))), {}),
    "recursion": lambda: (hss.Toeplitz(*normal((2, N))), {"method": "levinson"}),
    "low rank": lambda: (hss.LowRankUpdate(*normal((2, N, 3))), {}),
    "kernel": lambda: (kernel_matrix(POINTS, shift=0.1), {"points": POINTS}),
}


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("clone", [through_pickle, copy.deepcopy])
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_copy_works_as_the_original(name, clone):
    A, keywords = SYSTEMS[name]()
    solver = hss.Solver(A, rng=0, **keywords)
    H, F, result = solver.H, solver.factorization, solver.solve(B)
    for original in (H, H.H, H.T, F.inverse):
        assert distance(clone(original) @ B, original @ B) < 1e-12
    assert clone(H).stats == H.stats and clone(F).slogdet() == F.slogdet()
    assert distance(clone(H).factor(5).solve(B), H.factor(5).solve(B)) < 1e-10
    assert distance(clone(F).solve(B, "T"), F.solve(B, "T")) < 1e-12
    assert distance(clone(solver).solve(B).x, result.x) < 1e-9
    assert np.array_equal(clone(result).x, result.x) and clone(result).H.rank == H.rank


def test_a_copied_solver_can_still_tighten():
    A = smooth(N)
    solver = through_pickle(hss.Solver(A, compression_rtol=1e-2, rng=0))
    failures = iter([Failure(Cause.COARSE_FACTORS, "as if it had stalled"), None])
    solver._attempts.run(lambda: next(failures))
    result = solver.solve(B)
    assert result.H.error < 1e-5 and distance(A @ result.x, B) <= 1e-10


def test_a_toeplitz_matrix_is_not_formed():
    T = hss.Toeplitz(1 / np.arange(1, 2001))
    assert len(pickle.dumps(T)) < 50_000
    assert np.array_equal(copy.deepcopy(T).entries([5], [0, 9]), [[1 / 6, 1 / 5]])


def test_process_pools():
    column, columns = 1 / np.arange(1, N + 1), list(normal((2, N)))
    solver = hss.Solver(hss.Toeplitz(column), rng=0)
    expected = np.array([scipy.linalg.solve_toeplitz(column, b) for b in columns])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(solver.solve, columns))
    assert distance(np.array([result.x for result in results]), expected) < 1e-9
    # Here the arrays arrive as read-only memory maps.
    tasks = [joblib.delayed(operator.call)(solver.factorization.solve, b) for b in columns]
    assert distance(np.array(joblib.Parallel(2, max_nbytes=100)(tasks)), expected) < 1e-7
