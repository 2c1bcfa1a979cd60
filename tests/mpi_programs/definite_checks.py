"""Cholesky, vector shifts and inverse diagonals. Usage: mpiexec -n P python definite_checks.py"""

import numpy as np
import pytest
import scipy.linalg
from checks import comm, run, uneven_rows
from definite import check_cholesky, check_inverse, covariance
from matrices import DTYPES, distance, eps, normal, smooth

import adaptive_hss as hss
from adaptive_hss._face import inner
from adaptive_hss._hss.factors import Factors
from adaptive_hss._matrix.shift import accept_shift

NOISE = np.random.default_rng(0).uniform(0.5, 40, 300)


def types():
    order, d = np.random.default_rng(1).permutation(150), NOISE[:150]
    for dtype, symmetry in zip(
        DTYPES, [None, "general"][:: 1 - comm.size % 2 * 2] * 2, strict=True
    ):
        A, rtol = covariance(150, dtype)[np.ix_(order, order)], 300 * eps(dtype)
        H = hss.compress(A, rtol, points=order, leaf_size=20, symmetry=symmetry, rng=0, comm=comm)
        check_cholesky(H.cholesky(d), A + np.diag(d), 30 * rtol)
    A = smooth(150, complex)[np.ix_(order, order)]
    H = hss.compress(A, points=order, leaf_size=20, rng=0, comm=comm)
    check_inverse(H.factor(1j * d), H.to_dense() + np.diag(1j * d), 1e-12)


def shapes():
    """More ranks than rows, bases of rank zero, and nodes of many blocks."""
    U = normal((300, 75), complex)
    for A, options in (
        (covariance(1), {}),
        (covariance(5, complex), {"leaf_size": 1, "symmetry": "general"}),
        (covariance(120), {"tree": (3, (((20, 30), 1), (60, (2, 4))))}),
        (np.diag(np.arange(1.0, 41)), {"leaf_size": 10, "symmetry": "general"}),
        (U @ U.conj().T + 50 * np.eye(300), {"leaf_size": 80}),
    ):
        H, M = hss.compress(A, 1e-13, rng=0, comm=comm, **options), A + np.eye(len(A))
        check_cholesky(H.cholesky(1), M, 1e-11)
        check_inverse(H.factor(1), M, 1e-11)


def layouts():
    A, d, rows = covariance(150), NOISE[:150] ** 4, uneven_rows(150)  # uneven, so H is rescaled
    H, z = hss.compress(A, 1e-13, leaf_size=20, rng=0, comm=comm), normal(150)
    C = H.cholesky(hss.RowBlock(d[rows], comm))
    check_cholesky(C, A + np.diag(d), 1e-11)
    F = H.factor(hss.DistributedMatrix.from_global_array(d[:, None]))
    check_inverse(F, A + np.diag(d), 1e-11)
    assert distance((C.sqrt @ hss.RowBlock(z[rows], comm)).to_global_array(), C.sqrt @ z) < 1e-14


def toeplitz():
    column, d = np.exp(0.3j * np.arange(263)) / np.arange(1, 264), NOISE[:263]
    H = hss.compress(hss.Toeplitz(column), leaf_size=20, rng=0, comm=comm)
    assert H.stats.construction == "shared"
    for shift in (0.5, d):
        M = H.to_dense() + shift * np.eye(263)
        check_cholesky(H.cholesky(shift), M, 1e-12)
        check_inverse(H.factor(shift), M, 1e-12)
    column, row = normal((2, 600))
    solver = hss.Solver(hss.Toeplitz(column, row), compression_rtol=1e-12, rng=0, comm=comm)
    assert solver.H.stats.transform == "fourier"
    check_inverse(solver.factorization, scipy.linalg.toeplitz(column, row), 1e-8)


def failures():
    """In one rank's leaf, and in the shared root."""
    A, is_last = covariance(150), comm.rank == comm.size - 1
    H = hss.compress(A, leaf_size=20, rng=0, comm=comm)
    coupled = hss.compress(np.kron([[1, 2], [2, 1]], np.eye(4)), leaf_size=4, rng=0, comm=comm)
    for G, shift in ((H, -1e4 * (np.arange(150) == 149)), (coupled, 0.0)):
        with pytest.raises(np.linalg.LinAlgError, match="too small to be the cause"):
            G.cholesky(shift)
        own = accept_shift(shift, G._mapping.rows, G.dtype)
        F = hss.Factorization(Factors(inner(G), own, method="fastest"))
        check_inverse(F, G.to_dense() + shift * np.eye(G.shape[0]), 1e-11)
    with pytest.raises(np.linalg.LinAlgError, match="not Hermitian"):
        hss.compress(smooth(150), leaf_size=20, rng=0, comm=comm).cholesky()
    for shift, message in (
        (np.ones(150) if is_last else 1.0, "shift differs between ranks"),
        (np.full(150, comm.rank), "shift differs between ranks"),
        (np.ones(150 - is_last), "each of the 150 rows"),
        (hss.RowBlock(np.full(len(uneven_rows(150)), np.nan if is_last else 1.0), comm), "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            H.cholesky(shift)


if __name__ == "__main__":
    run([types, shapes, layouts, toeplitz, failures])
