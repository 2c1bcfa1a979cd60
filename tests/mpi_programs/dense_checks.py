"""ScaLAPACK's LU against NumPy's. Usage: mpiexec -n P python dense_checks.py"""

from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from checks import comm, run, uneven_rows
from matrices import DTYPES, callbacks, distance, eps, normal, smooth

import adaptive_hss as hss
from adaptive_hss._parallel import memory
from adaptive_hss._solve.methods import dense, dense_on_ranks

N, IS_LAST = 101, comm.rank == comm.size - 1
OPTIONS = {"method": "dense", "comm": comm, "rng": 0}
dense_on_ranks.PANEL_ENTRIES = 1  # so that small matrices take several panels


def pivoting(n, dtype=float):
    """Well conditioned, of full rank, and with its large entries off the diagonal."""
    order = np.random.default_rng(1).permutation(n)
    return (normal((n, n), dtype) + 4 * n**0.5 * np.eye(n, dtype=dtype))[order]


def check(operator, A, b, shift=0.0):
    """Refinement would hide a small fault in the factors, so it may take only one step."""
    result = hss.solve(operator, b, shift=shift, rtol=300 * eps(b.dtype), **OPTIONS)
    M = A.astype(complex) + shift * np.eye(len(A))
    assert [attempt.method for attempt in result.attempts] == ["dense"] and result.iterations == 1
    assert distance(result.x, np.linalg.solve(M, b)) < 300 * eps(b.dtype)
    assert 0.2 < result.condition / np.linalg.cond(M) < 1.01
    return result


def types_and_shifts():
    shifts = [0.0, 0.5, 1 - 1j, normal(N, complex)]
    for i, dtype in enumerate(DTYPES):
        A, b = pivoting(N, dtype), normal((N, 3), dtype)
        assert check(A, A, b).x.dtype == dtype
        check(A, A, b[:, 0], shifts[3 - i] if i < 3 else normal(N))
    A = pivoting(N)
    check(A, A, normal((N, 70), complex))
    single, b = A.astype(np.float32), normal(N)
    check(single, single, b)
    x = hss.Solver(single, **OPTIONS).solve(b, rtol=1e-13).x
    assert distance(x, np.linalg.solve(single.astype(float), b)) < 1e-12


def single_factors_and_a_huge_b():
    U, b = normal((N, 3), np.float32), normal(N)
    A, x = hss.LowRankUpdate(U, U), np.linalg.solve(np.eye(N) + U.astype(float) @ U.T, b)
    assert distance(hss.solve(A, b, 1e-13, **OPTIONS).x, x) < 1e-11
    assert distance(hss.solve(A, 4e307 * b, 1e-13, **OPTIONS).x / 4e307, x) < 1e-11


def adjoints():
    A, b = pivoting(N, complex), normal((N, 2), complex)
    attempts = hss.Solver(A, **OPTIONS)._attempts
    mine = attempts.problem.system.rows.mine
    x = attempts.factored.solve(np.asfortranarray(b[mine]), True)
    assert distance(x, np.linalg.solve(A.conj().T, b)[mine]) < 1e-13


def sizes():
    for n in (1, 2, 33):
        check(pivoting(n), pivoting(n), normal(n))
        check(scipy.sparse.linalg.aslinearoperator(pivoting(n)), pivoting(n), normal(n))


def operators():
    A, b, rows = pivoting(N, complex), normal((N, 2), complex), uneven_rows(N)
    column = normal(N) + 40 * (np.arange(N) == 0)
    tall, spread = hss.ProcessGrid(comm, (comm.size, 1)), hss.DistributedMatrix.from_global_array
    on_rows = [lambda X, M=M: M[rows] @ np.vstack(comm.allgather(X)) for M in (A, A.conj().T)]

    def together(pairs):
        comm.Barrier()
        return [A[np.ix_(I, J)] for I, J in pairs]

    for operator, matrix in (
        (spread(A, block_shape=(7, 3), context=tall), A),
        (hss.MatrixFree(N, complex, **callbacks(A)), A),
        (hss.MatrixFree(N, complex, *on_rows, rows=rows, collective_entries=together), A),
        (hss.MatrixFree(N, complex, *on_rows, rows=rows), A),
        (scipy.sparse.linalg.aslinearoperator(A), A),
        (scipy.sparse.csr_array(A), A),
        (hss.Toeplitz(column, column[::-1]), scipy.linalg.toeplitz(column, column[::-1])),
    ):
        check(operator, matrix, b, shift=normal(N) / 4)
    x = hss.solve(A, hss.RowBlock(b[rows], comm), **OPTIONS).x
    assert distance(x.to_global_array(), np.linalg.solve(A, b)) < 1e-13


def what_is_read():
    """Each entry once, and only by the rank that holds it. But the user's products define A."""
    A, b, read = pivoting(N), normal(N), []

    def entries(I, J):
        read.append(len(I) * len(J))
        return A[np.ix_(I, J)]

    check(hss.MatrixFree(N, float, entries=entries), A, b)
    assert sum(read) == hss.DistributedMatrix((N, N)).local_array.size
    near = A + 1e-6 * normal((N, N), seed=3)
    operator = hss.MatrixFree(N, float, **callbacks(near) | {"entries": entries})
    assert (
        distance(hss.solve(operator, b, rtol=1e-13, **OPTIONS).x, np.linalg.solve(near, b)) < 1e-12
    )


def scalings():
    A, x, (r, c) = pivoting(N), normal(N), 10 ** (6 * normal((2, N), seed=2))
    d = normal(N, seed=4)
    b = r * ((A + np.diag(d)) @ x)
    result = hss.solve(r[:, None] * A * c, b, shift=r * d * c, **OPTIONS)
    assert len(result.attempts) == 1 and distance(c * result.x, x) < 1e-9
    column, k = smooth(N)[:, 0] * (1 + 9 * (np.arange(N) == 0)), np.arange(N)
    solver = hss.Solver(hss.Toeplitz(column * 2.0**k, column / 2.0**k), shift=1.0, **OPTIONS)
    assert solver._attempts.problem.system.scaling is not None
    y = solver.solve(2.0**k * ((scipy.linalg.toeplitz(column) + np.eye(N)) @ x)).x
    assert distance(y / 2.0**k, x) < 1e-9


def attempts_on_one_rank():
    solver = hss.Solver(smooth(50), shift=1.0, **OPTIONS)
    attempts = comm.bcast(solver.attempts if comm.rank == 0 else None)
    assert attempts == solver.attempts and attempts[0].seconds > 0


def compression_on_first_use():
    A, b = smooth(200), normal(200)
    x = np.linalg.solve(A + np.eye(200), b)
    for operator in (A, scipy.sparse.linalg.aslinearoperator(A)):
        solver = hss.Solver(operator, shift=1.0, **OPTIONS)
        result = solver.solve(b)
        assert result.H is solver.H and solver.H.stats.processes == comm.size
        assert distance(solver.H.to_dense(), A) < 1e-4
        assert distance(solver.factorization.solve(b), x) < 1e-4
        assert distance(solver.solve(b).x, x) < 1e-13 and solver.attempts[-1].method == "dense"
    assert distance(hss.solve(A.astype(np.float32), b, **OPTIONS).H.to_dense(), A) < 1e-3
    with pytest.raises(ValueError, match="one process only"):
        hss.compress(A, **OPTIONS)
    assert hss.plan(A, b, comm=comm).method == "sampling"
    assert hss.plan(A, b, **OPTIONS).nbytes == round(2 * A.nbytes / comm.size)


def failures():
    A, b = pivoting(N), normal(N)
    for singular in (np.zeros((1, 1)), A * (np.arange(N) != 70)):
        with pytest.raises(np.linalg.LinAlgError, match="zero pivot"):
            hss.solve(singular, b[: len(singular)], **OPTIONS)
    holed = hss.DistributedMatrix.from_global_array(A)
    holed.local_array[:IS_LAST, :1] = np.nan
    with pytest.raises(ValueError, match="A contains NaN"):
        hss.solve(holed, b, **OPTIONS)

    def entries(I, J):
        if IS_LAST:
            raise OSError("no entries here")
        return A[np.ix_(I, J)]

    def matmat(X):
        if IS_LAST and not X.all():  # the identity, after the first checks have passed
            raise OSError("no products here")
        return A @ X

    for given in ({"entries": entries}, {"matmat": matmat, "rmatmat": lambda X: A.T @ X}):
        with pytest.raises(OSError, match="here"):
            hss.solve(hss.MatrixFree(N, float, **given), b, **OPTIONS)
    for module, least, error in (
        (dense, "NEGLIGIBLE_BYTES", ValueError),
        (memory, "_NEGLIGIBLE", MemoryError),
    ):
        short = {least: 0, "available_bytes": lambda team: 0 if IS_LAST else 1e9}
        with mock.patch.multiple(module, **short), pytest.raises(error, match="GB are free"):
            hss.solve(A, b, **OPTIONS)
    check(A, A, b)


def by_default():
    """A matrix that does not compress, with entries or without."""
    A, b = normal((2100, 2100)), normal((2100, 30), seed=1)
    for given in A, scipy.sparse.linalg.aslinearoperator(A):
        with mock.patch.object(dense_on_ranks, "PANEL_ENTRIES", 2**18):
            result = hss.solve(given, b, comm=comm, rng=0)
        assert result.attempts[-1].method == "dense"
        assert distance(A @ result.x, b) < 1e-10


def small_by_default():
    A, b = smooth(700), normal((700, 20))
    result = hss.solve(A, b, comm=comm, rng=0)
    assert [attempt.method for attempt in result.attempts] == ["dense"]
    assert distance(A @ result.x, b) < 1e-10 and distance(result.H @ b, A @ b) < 1e-2


def products_show_a_high_rank():
    """So the iteration goes on. A rank without rows in the tested block adds nothing to it."""
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(56, 56))
    one, wind = scipy.sparse.eye_array(56), scipy.sparse.eye_array(56, k=1)
    for other in line, line - 0.1 * one, line + 0.02 * (wind - wind.T):  # CG, MINRES, BiCGSTAB
        A, b = scipy.sparse.kronsum(line, other, "csr"), normal(56**2)
        result = hss.solve(scipy.sparse.linalg.aslinearoperator(A), b, comm=comm, rng=0)
        assert [attempt.method for attempt in result.attempts] == ["krylov"]
        assert result.iterations > 150 and distance(A @ result.x, b) <= 1e-10


if __name__ == "__main__":
    run([types_and_shifts, adjoints, sizes, operators, what_is_read, scalings])
    run([single_factors_and_a_huge_b, products_show_a_high_rank])
    run([attempts_on_one_rank, compression_on_first_use, failures, by_default, small_by_default])
