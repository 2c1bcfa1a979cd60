"""Block and multilevel Toeplitz matrices, against dense algebra."""

import pickle

import numpy as np
import pytest
from matrices import distance
from test_bordered import DTYPES, normal, whole

import adaptive_hss as hss

pytestmark = pytest.mark.filterwarnings("error")


def blocks(column, row):
    n = len(column)
    return np.block([[column[i - j] if i >= j else row[j - i] for j in range(n)] for i in range(n)])


def assert_is(A, dense, rng):
    x, tolerance = normal(rng, (len(dense), 3), A.dtype), 50 * np.finfo(A.dtype).eps
    assert A.dtype == dense.dtype and (whole(pickle.loads(pickle.dumps(A))) == dense).all()
    assert distance(A @ x, dense @ x) < tolerance > distance(A.H @ x, dense.conj().T @ x)
    assert distance(A @ (1j * x[:, 0]), 1j * dense @ x[:, 0]) < tolerance


def assert_solves(A, dense, rng, **keywords):
    b, rtol = normal(rng, (len(dense), 2), A.dtype), np.finfo(A.dtype).eps ** 0.65
    result = hss.solve(A, b, rtol, rng=0, **keywords)
    shifted = dense + np.diag(np.broadcast_to(keywords.get("shift", 0.0), len(dense)))
    assert result.converged and result.x.dtype == A.dtype
    assert distance(shifted @ result.x, b) < 3 * max(rtol, result.residual) < 1e-3
    return result


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("seed", range(8))
def test_random_blocks(dtype, seed):
    rng, is_hermitian = np.random.default_rng(seed), seed % 2
    n, p = [(1, 3), (7, 1), (211, 1), (190, 2), (301, 3), (250, 4), (40, 5), (3, 20)][seed]
    column, row = normal(rng, (2, n, p, p), dtype)
    column[0] += column[0].conj().T
    row = column.conj().swapaxes(1, 2) if is_hermitian else row
    A, dense = hss.BlockToeplitz(column, None if is_hermitian else row), blocks(column, row)
    assert_is(A, dense, rng)
    shift = 0.0 if np.finfo(dtype).bits == 64 else 4.0 * (n * p) ** 0.5
    for method in None, "cauchy":
        assert_solves(A, dense, rng, method=method, shift=shift)


def test_singular_leading_blocks_and_the_determinant():
    rng = np.random.default_rng(0)
    column, row = rng.standard_normal((2, 1400, 3, 3))
    column[:5] = row[:5] = 0
    A, dense = hss.BlockToeplitz(column, row), whole(hss.BlockToeplitz(column, row))
    assert assert_solves(A, dense, rng).attempts[-1].method == "cauchy"
    F = hss.Solver(A, method="cauchy").factorization
    np.testing.assert_allclose(F.slogdet(), np.linalg.slogdet(dense), rtol=1e-7)


@pytest.mark.parametrize("shift", [0.0, 1e-3])
def test_channels_in_different_units(shift):
    rng, units = np.random.default_rng(1), np.array([1e-7, 1, 1e6])
    column, row = rng.standard_normal((2, 300, 3, 3)) * units[:, None] * units[::-1]
    A, x = hss.BlockToeplitz(column, row), rng.standard_normal(900) / np.tile(units[::-1], 300)
    result = hss.solve(A, A @ x + shift * 1e-9 * x, method="cauchy", shift=shift * 1e-9)
    np.testing.assert_allclose(result.x, x, rtol=1e-4)


def test_decaying_blocks_are_iterated_on_and_a_vector_shift_is_taken():
    rng = np.random.default_rng(2)
    column, row = rng.standard_normal((2, 1500, 2, 2)) * 0.7 ** np.arange(1500)[:, None, None]
    column[0] += 6 * np.eye(2)
    A = hss.BlockToeplitz(column, row)
    for shift in 0.0, rng.random(3000):
        assert assert_solves(A, whole(A), rng, shift=shift).attempts[0].method == "krylov"


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("grid", [(1,), (90,), (1, 6), (13, 17), (4, 7, 5), (2, 3, 2, 3)])
@pytest.mark.parametrize("kept", [1.0, 0.7])
def test_random_stencils(dtype, grid, kept):
    rng, n = np.random.default_rng(len(grid)), np.array(grid)
    stencil, mask = normal(rng, 2 * n - 1, dtype), rng.random(grid) < kept
    stencil[tuple(n - 1)], mask.flat[0] = 4 * np.sqrt(n.prod()), True
    cells = np.argwhere(mask)
    dense = stencil[tuple(np.moveaxis(cells[:, None] - cells + n - 1, -1, 0))]
    A = hss.MultilevelToeplitz(stencil, mask if kept < 1 else None)
    assert_is(A, dense, rng)
    for method in None, "krylov":
        assert_solves(A, dense, rng, method=method)


@pytest.mark.parametrize("noise", [1e-3, 3])
@pytest.mark.parametrize("method", [None, "sampling"])
def test_a_raster_with_gaps(noise, method):
    rng, (i, j) = np.random.default_rng(3), np.ogrid[-59:60, -69:70]
    t = np.hypot(i, j) / 8
    A = hss.MultilevelToeplitz((1 + t) * np.exp(-t), rng.random((60, 70)) > 0.2)
    result = assert_solves(A, whole(A), rng, shift=noise, method=method)
    assert result.iterations < 60 and result.H.rank < 400


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (hss.BlockToeplitz, [np.ones((4, 2, 3))], r"\(n, p, p\)"),
        (hss.BlockToeplitz, [np.ones(4)], r"\(n, p, p\)"),
        (hss.BlockToeplitz, [np.ones((4, 2, 2)), np.ones((3, 2, 2))], "shape of column"),
        (hss.BlockToeplitz, [np.full((4, 2, 2), np.inf)], "NaN or inf"),
        (hss.MultilevelToeplitz, [np.ones((4, 5))], "odd length"),
        (hss.MultilevelToeplitz, [np.ones((3, 5)), np.ones((3, 5), bool)], r"\(2, 3\)"),
        (hss.MultilevelToeplitz, [np.ones((3, 5)), np.zeros((2, 3), bool)], "no cell"),
        (hss.MultilevelToeplitz, [np.ones((3, 5)), np.full((2, 3), 0.5)], "True and False"),
    ],
)
def test_wrong_shapes(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(*arguments)
