"""MINRES and BiCGSTAB, which take over from GMRES where products are cheap."""

import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from matrices import DTYPES, distance, eps, laplacian, normal
from scipy.sparse.linalg import LinearOperator, minres, spsolve

import adaptive_hss as hss
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._parallel.team import ALONE
from adaptive_hss._solve.krylov import MINRES, BiCGSTAB


def stencil(side, axes, wind=0.0, shift=0.0):
    return laplacian(*[side] * axes, shift=-shift, wind=wind)


def hidden(A):
    return LinearOperator(A.shape, lambda x: A @ x, lambda x: A.conj().T @ x, dtype=A.dtype)


def started(kind, A, b):
    b, rows = np.asfortranarray(b), RowLayout.even(ALONE, len(b))
    floors = eps(b.dtype) * rows.norms(b)
    return kind(lambda x: np.asfortranarray(A @ x), None, b, floors, 0, rows)


def indefinite(dtype):
    Q = np.linalg.qr(normal((200, 200), dtype))[0]
    values = np.append(np.linspace(-2, -0.5, 50), np.linspace(0.2, 3, 150))
    return ((Q * values) @ Q.conj().T).astype(dtype)


@pytest.mark.parametrize("kind", [MINRES, BiCGSTAB])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_each_column_has_the_residual_that_is_reported(kind, dtype, size):
    A = indefinite(dtype) if kind is MINRES else normal((200, 200), dtype) / 30 + np.eye(200)
    A, b = (size * A).astype(dtype), (normal((200, 3), dtype) * [1e-10, 0, 1e10]).astype(dtype)
    process, used = started(kind, A, b), [0, 2]
    for step in range(300):
        process.step()
        if step == 5:
            residuals = np.linalg.norm(b - A.astype(complex) @ process.solution(), axis=0)
            np.testing.assert_allclose(process.residuals[-1], residuals, rtol=1e-3)
    x, exact = process.solution(), np.linalg.solve(A.astype(complex), b)
    assert not process.has_broken_down and x.dtype == dtype and not x[:, 1].any()
    assert max(distance(x[:, j], exact[:, j]) for j in used) < 300 * eps(dtype)
    values, (least, largest) = scipy.linalg.svdvals(A), process.extreme_values()
    assert 0.99 < least / values[-1] < 4 and 0.5 < largest / values[0] < 1.01


def test_minres_takes_the_steps_of_scipy():
    A, b = indefinite(float), normal((200, 1))
    process = started(MINRES, A, b)
    for _ in range(20):
        process.step()
    assert distance(process.solution()[:, 0], minres(A, b, rtol=0, maxiter=20)[0]) < 1e-10


@pytest.mark.parametrize("wind, shift", [(0, 0.09), (0.005, 0), (0, 0.02 + 0.02j), (0, 0)])
def test_an_operator_with_a_stencil_iterates_as_long_as_it_must(wind, shift):
    A, b = stencil(130, 2, wind, shift), normal(130**2)
    result, exact = hss.solve(hidden(A), b, rng=0), spsolve(A, b)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert result.iterations > 400 and distance(A @ result.x, b) <= 1e-10
    assert distance(result.x, exact) <= 3 * result.error_estimate < 1e-7


def test_a_plateau_does_not_end_a_cheap_iteration():
    difference = scipy.sparse.diags_array([-1.0, 1], offsets=[-1, 0], shape=(81, 80))
    one = scipy.sparse.eye_array(80)
    G = scipy.sparse.vstack(
        [scipy.sparse.kron(difference, one), scipy.sparse.kron(one, difference)]
    )
    A = (G.T * np.exp(2 * normal(G.shape[0])) @ G).tocsr()
    result = hss.solve(hidden(A), np.ones(6400), 1e-8, rng=0)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert result.iterations > 2000 and distance(result.x, spsolve(A, np.ones(6400))) < 1e-7


@pytest.mark.parametrize("most", [200, 1000])
def test_gmres_takes_over_where_bicgstab_stalls(most):
    blocks = [[[0, v], [-v, 0]] for v in np.linspace(1, 2, 500)]  # r is orthogonal to A r
    A, b = scipy.sparse.block_diag(np.array(blocks), "csr"), normal(1000)
    result = hss.solve(A, b, method="krylov", max_iterations=most, rng=0)
    assert distance(result.x, spsolve(A, b)) < 1e-9


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9, 0])
@pytest.mark.parametrize("wind, which", [(0, 7), (0.2, 0)])
def test_a_weak_direction_that_b_does_not_show_is_found(wind, which, gap):
    values = np.sort(np.linalg.eigvals(stencil(10, 3, wind).toarray()).real)
    A, x = stencil(10, 3, wind, values[which] * (1 - gap)), normal(1000)
    keywords = {"method": "krylov", "max_iterations": 3000, "rng": 0}
    if not gap:
        with pytest.raises(np.linalg.LinAlgError):
            hss.solve(A, A @ x, 1e-6, **keywords)
        return
    result = hss.solve(A, A @ x, 1e-6, **keywords)
    assert distance(result.x, x) <= 3 * result.error_estimate
    assert 0.1 < result.condition / np.linalg.cond(A.toarray()) < 1.1


def test_a_solver_spends_few_products_on_its_choice():
    A, products = stencil(24, 3, shift=-1), []  # 40 steps would solve it

    def times(x):
        products.append(1)
        return A @ x

    solver = hss.Solver(LinearOperator(A.shape, times, times, dtype=float), rng=0)
    assert len(products) < 200
    b = normal(24**3)
    assert distance(A @ solver.solve(b).x, b) <= 1e-10


def test_a_stencil_gets_past_the_plateaus_of_minres():
    A, b = stencil(50, 2, shift=0.31), normal(2500)
    result = hss.solve(hidden(A), b, rng=0)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert distance(result.x, spsolve(A, b)) < 1e-8


@pytest.mark.filterwarnings("ignore::adaptive_hss.CompressionWarning")
def test_a_long_iteration_is_still_held_to_its_budget():
    scales = scipy.sparse.diags_array(10 ** np.random.default_rng(0).uniform(-3, 3, 4096))
    A, b = scales @ stencil(64, 2, shift=-1) @ scales, normal(4096)
    result = hss.solve(hidden(A), b, rng=0)
    steps = re.match(r"after (\d+) steps.* to pay", result.attempts[0].outcome)
    assert steps and 1024 < int(steps[1]) < 4096
    assert distance(result.x, spsolve(A.tocsc(), b)) < 1e-8


def test_gmres_has_all_its_steps_after_bicgstab_has_stalled():
    blocks = [[[0, v], [-v, 0]] for v in np.geomspace(1, 22, 1000)]  # two cycles of GMRES
    A, b = scipy.sparse.block_diag(np.array(blocks), "csr"), normal(2000)
    result = hss.solve(A, b, method="krylov", max_iterations=900, rng=0)
    assert distance(result.x, spsolve(A, b)) < 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_a_diverging_iteration_passes_no_infinity_to_the_user(seed):
    A = scipy.sparse.block_diag([stencil(11, 2, shift=-1), np.ones((2, 2))], "csr", "float32")
    with pytest.raises(np.linalg.LinAlgError, match="cannot serve"):
        hss.solve(hidden(A), np.ones(123, "float32"), 1e-4, method="krylov", rng=seed)


def test_a_plateau_does_not_lead_to_a_costly_sparse_lu():
    A, b = stencil(30, 3, shift=0.53), normal(27_000)
    result = hss.solve(A, b, rng=0)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert distance(A @ result.x, b) <= 1e-10


@pytest.mark.parametrize("noise, methods", [(3e-5, ["krylov"]), (1e-8, ["krylov", "dense"])])
def test_an_operator_that_only_lu_could_serve_gets_more_steps_but_not_endlessly(noise, methods):
    """A blur has dense columns and a high rank. The usual budget is n / 6 steps."""
    m, b = 70, normal(70**2)
    symbol = np.exp(-60 * (np.fft.fftfreq(m)[:, None] ** 2 + np.fft.rfftfreq(m) ** 2)) + noise

    def convolve(x, symbol=symbol):
        return np.fft.irfft2(np.fft.rfft2(x.T.reshape(-1, m, m)) * symbol).reshape(x.T.shape).T

    A = hss.MatrixFree(m * m, float, convolve, symmetry="symmetric")
    result = hss.solve(A, b, rng=0)
    assert [attempt.method for attempt in result.attempts][:2] == methods
    assert (result.iterations > 1.5 * m**2 / 6) == (len(methods) == 1)
    assert distance(result.x, convolve(b, 1 / symbol)) < 1e-7
