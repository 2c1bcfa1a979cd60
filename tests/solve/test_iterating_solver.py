"""A `Solver` iterates where factors cost more than a few solves, and factors once they pay."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
from matrices import distance, laplacian, normal
from scipy.sparse.linalg import aslinearoperator

import adaptive_hss as hss
from adaptive_hss.problems import kernel_matrix

N = 1200


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    """With six solves foreseen, it takes matrices that are slow to check against LAPACK."""
    monkeypatch.setitem(hss.Solver.__init__.__kwdefaults__, "_solves", 1)


@pytest.fixture(scope="module")
def A():
    return np.eye(N) + normal((N, N)) / (6 * N**0.5)


def methods(solver):
    return [attempt.method for attempt in solver.attempts]


def test_it_factors_once_its_solves_have_cost_as_much(A):
    solver, seen = hss.Solver(A, rng=0), []
    for b in normal((12, N)):
        result = solver.solve(b)
        error = distance(result.x, np.linalg.solve(A, b))
        assert distance(A @ result.x, b) <= 1e-10 and error < 3 * result.error_estimate
        seen.append(result.attempts[-1].method)
    assert seen[0] == "krylov" and seen[-1] == "dense" and methods(solver) == ["krylov", "dense"]
    assert solver.attempts[0].outcome == "the solves cost more than factors would"


def test_a_large_block_takes_no_step(A):
    solver, b = hss.Solver(A, rng=0), normal((N, 300))
    result = solver.solve(b)
    assert methods(solver) == ["krylov", "dense"] and result.iterations == 1
    assert distance(result.x, np.linalg.solve(A, b)) < 1e-12


def test_a_named_iteration_never_gives_way(A):
    solver = hss.Solver(A, method="krylov", rng=0)
    assert all(solver.solve(normal((N, 100), seed=seed)).converged for seed in range(2))
    assert solver.factorization.slogdet().logabsdet == pytest.approx(np.linalg.slogdet(A)[1])
    assert methods(solver) == ["krylov"]


@pytest.mark.parametrize("wanted", ["H", "factorization", "extended"])
def test_factors_that_were_asked_for_serve_the_next_solve(A, wanted):
    solver, b = hss.Solver(A, shift=0.5, rng=0), normal(N)
    shifted = A + 0.5 * np.eye(N)
    assert methods(solver) == ["krylov"]
    if wanted == "H":
        assert distance(solver.H @ b, A @ b) < 1e-12
    elif wanted == "factorization":
        assert solver.factorization.slogdet()[1] == pytest.approx(np.linalg.slogdet(shifted)[1])
    else:
        x = solver.extended(b, D=1).solve(np.ones(N + 1)).x
        assert distance(np.block([[shifted, b[:, None]], [b, 1]]) @ x, np.ones(N + 1)) < 1e-10
    assert solver.attempts[0].outcome == "factors were asked for"
    assert solver.solve(b).iterations == 1


def test_a_singular_matrix_is_refused_when_the_solver_is_made(A):
    singular = A.copy()
    singular[:, 7] = 0
    with pytest.raises(np.linalg.LinAlgError), pytest.warns(hss.CompressionWarning):
        hss.Solver(np.kron(np.eye(2), singular)[np.random.default_rng(0).permutation(2 * N)], rng=0)


@pytest.mark.parametrize("gap", [1e-15, 1e-13])
def test_a_weak_direction_gets_factors_at_once(A, gap):
    u = normal((N, 1)) / np.linalg.norm(normal((N, 1)))
    P = np.eye(N) - u @ u.T
    assert methods(hss.Solver(P @ A @ P + gap * u @ u.T, rng=0)) == ["krylov", "dense"]


def test_threads_share_it_across_the_change(A):
    solver, blocks = hss.Solver(A, rng=0), [normal((N, 1 + k % 3), seed=k) for k in range(16)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(solver.solve, blocks))
    assert methods(solver) == ["krylov", "dense"]
    assert max(distance(A @ r.x, b) for r, b in zip(results, blocks, strict=True)) <= 1e-10


@pytest.mark.parametrize("kind", ["covariance", "toeplitz"])
def test_a_copy_goes_on_iterating(kind):
    if kind == "covariance":
        K = kernel_matrix(
            np.random.default_rng(0).random((3000, 3)), "matern", 0.3, 0.5, shift=0.01
        )
        times = K.entries(slice(None), slice(None)).dot
    else:
        column, row = normal((2, 30_000)) / np.arange(1, 30_001)
        column[0] = row[0] = 8
        K, times = (
            hss.Toeplitz(column, row),
            lambda x: scipy.linalg.matmul_toeplitz((column, row), x),
        )
    copy, b = pickle.loads(pickle.dumps(hss.Solver(K, rng=0))), normal(K.shape[0])
    assert distance(times(copy.solve(b).x), b) <= 1e-10 and methods(copy) == ["krylov"]


def test_it_has_its_own_copy_of_an_array(A):
    buffer, b = A.copy(), normal((N, 300))
    solver = hss.Solver(buffer, rng=0)
    buffer += np.eye(N)
    for columns, method in (b[:, 0], "krylov"), (b, "dense"):
        assert distance(A @ solver.solve(columns).x, columns) <= 1e-10
        assert methods(solver)[-1] == method


def test_cheap_products_give_way_only_to_a_large_block():
    A = laplacian(14, 14, 14, shift=0.5)
    solver = hss.Solver(aslinearoperator(A), rng=0)
    assert all(solver.solve(b).converged for b in normal((60, 14**3)))
    assert methods(solver) == ["krylov"]
    b = normal((14**3, 400))
    assert distance(A @ solver.solve(b).x, b) <= 1e-10 and methods(solver) == ["krylov", "dense"]


def test_an_operator_of_low_rank_gets_its_h_at_once():
    assert methods(hss.Solver(aslinearoperator(laplacian(3000, shift=0.5)), rng=0)) == ["products"]


def test_a_toeplitz_matrix_without_shared_generators_is_not_sampled():
    column = np.zeros(30_000)
    column[[0, 1, 9000]] = 3, 1, 0.4
    solver, b = hss.Solver(hss.Toeplitz(column), rng=0), normal(30_000)
    assert distance(scipy.linalg.matmul_toeplitz(column, solver.solve(b).x), b) <= 1e-10
    assert methods(solver)[-1] == "krylov" and "sampling" not in methods(solver)


@pytest.mark.parametrize("seed", range(4))
def test_a_slow_start_does_not_end_the_iteration(seed):
    A, b = laplacian(70, 70), normal(4900)
    solver = hss.Solver(aslinearoperator(A), rng=seed)
    assert distance(A @ solver.solve(b).x, b) <= 1e-10 and methods(solver) == ["krylov"]


def test_a_bordered_matrix_iterates_and_can_be_extended():
    offsets = np.arange(-69, 70)
    T = hss.MultilevelToeplitz(np.exp(-np.hypot(offsets[:, None], offsets) / 2))
    M, b = hss.Bordered(T, np.ones((4900, 1))), normal(4901)
    solver = hss.Solver(M, rng=0)
    x = solver.solve(b).x
    assert distance(np.append(T @ x[:-1] + x[-1], x[:-1].sum()), b) <= 1e-10
    assert methods(solver) == ["krylov"]
    y = solver.extended(b, D=1).solve(np.ones(4902)).x
    assert distance(np.append(M @ y[:-1] + b * y[-1], b @ y[:-1] + y[-1]), np.ones(4902)) < 1e-9
