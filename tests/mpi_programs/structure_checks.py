"""Stencils, borders and extensions, on ranks. Usage: mpiexec -n P python structure_checks.py"""

import numpy as np
import pytest
from checks import comm, run
from matrices import distance

import adaptive_hss as hss
from adaptive_hss._solve import choice, column_basis
from adaptive_hss.problems import kernel_matrix

choice.DENSE_ROWS_ON_RANKS = 2049  # these matrices stand for larger ones
choice.FAST_PRODUCT_ROWS, choice.FAST_PRODUCT_ENTRIES, column_basis.FEWEST_ROWS = 100, np.inf, 100
rng = np.random.default_rng(0)
x = rng.random((910, 2)) * [1, 0.05]


def whole(A):
    return A.entries(slice(None), slice(None))


def solves(A, dense, **keywords):
    b = rng.standard_normal((len(dense), 2))
    result = hss.solve(A, b, comm=comm, rng=0, **keywords)
    assert distance(dense @ result.x, b) < 1e-9
    return result.attempts[-1].method


def blocks():
    column, row = rng.standard_normal((2, 401, 3, 3)) * [1, 1, 1e-3]
    for A in hss.BlockToeplitz(column, row), hss.BlockToeplitz(column + 1j * row):
        assert solves(A, whole(A), method="cauchy") == "cauchy"
    with pytest.raises(ValueError, match="differs between ranks"):
        hss.solve(hss.BlockToeplitz(column + comm.rank), np.ones(1203), comm=comm)


def grids():
    i, j = np.ogrid[-29:30, -39:40]
    A = hss.MultilevelToeplitz(np.exp(-np.hypot(i, j) / 3), rng.random((30, 40)) > 0.2)
    for method in None, "sampling":
        solves(A, whole(A), method=method)


def borders():
    K = kernel_matrix(x, "matern", 0.2, shift=0.1)
    M = hss.Bordered(K, np.column_stack([x[:, 0] ** 0, x + 30]))
    for method in None, "smooth", "dense":
        solves(M, whole(M), method=method)
    U = hss.RowBlock(np.array_split(x, comm.size)[comm.rank], comm)
    M = hss.Bordered(hss.LowRankUpdate(U, U), x[:, 0], D=5)
    for method in None, "sampling":
        solves(M, whole(M), shift=np.zeros(911), method=method)
    assert distance(hss.compress(M, 1e-9) @ np.ones(911), whole(M).sum(axis=1)) < 1e-8


def low_rank_updates():
    U, V = rng.standard_normal((2, 910, 6)) * np.exp(1j * x[:, :1]) / 40
    spread = [hss.RowBlock(np.array_split(Z, comm.size)[comm.rank], comm) for Z in (U, V)]
    for A in hss.LowRankUpdate(U, V), hss.LowRankUpdate(*spread):
        for shift in 0.5, x[:, 0]:
            dense = np.diag(1 + shift * np.ones(910)) + U @ V.conj().T
            assert solves(A, dense, shift=shift) == "woodbury"
    shift = -1.0 * (np.arange(910) == 909)  # which only the last rank sees
    assert solves(A, np.diag(1 + shift) + U @ V.conj().T, shift=shift) != "woodbury"


def extensions():
    dense = whole(kernel_matrix(x, "matern", 0.2)) + 0.1 * np.eye(910)
    K = kernel_matrix(x[:900], "matern", 0.2)
    solver = hss.Solver(K, shift=0.1, compression_rtol=1e-10, comm=comm)
    for a, b in (900, 903), (903, 910):
        solver = solver.extended(dense[:a, a:b], D=dense[a:b, a:b])
    assert distance(dense @ solver.solve(x).x, x) < 1e-10 and len(solver.attempts) == 1
    np.testing.assert_allclose(solver.factorization.slogdet(), np.linalg.slogdet(dense), rtol=1e-7)


def right_hand_sides_of_low_rank():
    K, b = kernel_matrix(x, "matern", 0.2, shift=0.1), np.cos(np.outer(x[:, 0], np.arange(80) / 9))
    assert distance(K @ hss.solve(K, b, comm=comm).x, b) < 1e-10


if __name__ == "__main__":
    run([blocks, grids, borders, low_rank_updates, extensions, right_hand_sides_of_low_rank])
