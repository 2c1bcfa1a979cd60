"""What must hold for thousands of ranks. Usage: mpiexec -n P python scale_checks.py NAME..."""

import ctypes
import os
import pickle
import sys
import tempfile
import tracemalloc
from contextlib import contextmanager
from unittest import mock

import lockstep
import numpy as np
import pytest
import scipy.fft
import scipy.linalg
from checks import comm, run, uneven_rows
from matrices import DTYPES, callbacks, distance, eps, normal, smooth

import adaptive_hss as hss
from adaptive_hss import problems
from adaptive_hss._dense import routines
from adaptive_hss._operators import column_dft, fourier
from adaptive_hss._parallel import peers, scalapack, team
from adaptive_hss._parallel.blas import blas_threads
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._storage import draft, shared_file
from adaptive_hss._tree import cluster_points

TEAM = team.Team.of(comm)


@contextmanager
def watching(*methods):
    """Collects the first two arguments of each call of these methods of a communicator."""
    calls = []

    def watched(original):
        def method(self, *arguments, **keywords):
            calls.append(arguments[:2])
            return original(self, *arguments, **keywords)

        return method

    replacements = {name: watched(getattr(lockstep.Watched, name)) for name in methods}
    with mock.patch.multiple(lockstep.Watched, **replacements):
        yield calls


def ffts():
    """With one row of the array on a rank and with several, and in one stage or in three."""
    cases = zip((1, 3, 97, 1000, 1013, 4096), [*DTYPES, float, complex], strict=True)
    for turn, (n, dtype) in enumerate(cases):
        with (
            mock.patch.object(peers, "RADIX", 2 if turn % 3 else 8),
            mock.patch.multiple(column_dft, ROW_LENGTH=60, PANEL_ENTRIES=150),
        ):
            (column, row), x = normal((2, n), dtype), normal((n, 3), dtype)
            for T in (column, row), (column, column.conj()):
                product = hss.multiply(hss.Toeplitz(*T), x, comm=comm)
                assert distance(product, scipy.linalg.toeplitz(*T) @ x) < 30 * eps(dtype)
            rows = RowLayout.even(TEAM, n)
            for inverse, transform in enumerate((scipy.fft.fft, scipy.fft.ifft)):
                y = rows.gather(fourier.DFT.on(rows)(x[rows.mine], bool(inverse)))
                assert distance(y, transform(x, axis=0, norm="ortho")) < 30 * eps(dtype)
    k = np.arange(300)
    column, row = 1.1**k / (1 + k) ** 2, 1.1**-k / (1 + k) ** 2
    result = hss.solve(hss.Toeplitz(column, row), 1.1**k, rng=0, comm=comm)
    expected = 1.1**k * scipy.linalg.solve_toeplitz(1 / (1 + k) ** 2, np.ones(300))
    assert result.H.stats.equilibrated and abs(result.x / expected - 1).max() < 1e-8


def only_peers():
    """The halves of a bisection are not the even shares, but they are near them."""
    H = hss.compress(hss.Toeplitz(1 / np.arange(1, 4001)), leaf_size=30, rng=0, comm=comm)
    rows, even = H._mapping.rows, RowLayout.even(TEAM, 4000)
    assert rows.largest_count < 1.13 * 4000 / comm.size
    with watching("Isend") as sent, watching("Reduce", "allreduce") as collectives:
        moved = rows.exchange_from(even).forward(even.index[:, None] * 1.0)
    assert np.array_equal(moved[:, 0], rows.index) and not collectives
    assert all(abs(peer - comm.rank) == 1 for _, peer in sent) and comm.allreduce(len(sent))
    assert rows.exchange_from(RowLayout.even(TEAM, 4000)) is rows.exchange_from(even)


def long_messages():
    """MPI cannot count the bytes of a message of 2 GiB; here that limit is lower."""
    A = normal((150, 170), complex)
    with mock.patch.object(team, "LONGEST_MESSAGE", 5000), watching("Isend", "Bcast") as calls:
        spread = hss.DistributedMatrix.from_global_array(A if comm.rank == 1 else None, 1)
        assert np.array_equal(spread.to_global_array(), A)
    assert max(data.nbytes for data, *_ in calls) == 5000


def waves(n, comm):
    own = RowLayout.even(team.Team.of(comm), n)

    def at(I):
        return np.cos(np.outer(I, [0.3, 1.1])) / n**0.5

    def matmat(X):
        return X + at(own.index) @ own.team.sum(at(own.index).T @ X)

    def entries(I, J):
        return np.equal.outer(I, J) + at(I) @ at(J).T

    return hss.MatrixFree(n, float, matmat, matmat, entries, rows=range(n)[own.mine])


def jobs(n):
    column = 1 / np.arange(1, 16 * n + 1) ** 2
    yield (lambda _: hss.Toeplitz(column)), 16 * n, {"method": "shared"}
    yield (lambda _: hss.Toeplitz(column[:n])), n, {"strategy": "incrementing"}
    yield (lambda _: hss.Toeplitz(*normal((2, n // 4)))), n // 4, {"method": "cauchy"}
    yield (lambda comm: waves(n, comm)), n, {"method": "sampling"}


def small_ranks():
    """A rank needs little more than a process alone does for a matrix of its share of the size."""

    def peak(make, n, options, comm):
        A, rows = make(comm), RowLayout.even(team.Team.of(comm), n)
        b = hss.RowBlock(np.ones(rows.count), comm) if comm else np.ones(n)
        tracemalloc.start()
        result = hss.solve(A, b, 1e-6, rng=0, comm=comm, **options)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.converged
        return most, len(result.H._mapping.tree)

    for whole, share in zip(jobs(40_000), jobs(40_000 // comm.size), strict=True):
        (most, nodes), (alone, own_nodes) = peak(*whole, comm), peak(*share, None)
        assert most < 1.6 * alone and nodes < own_nodes + 10, (whole, most, alone)


def divided_clustering():
    """The order is that of one process, also where a level has fewer nodes than there are ranks."""
    points = normal((1000, 3))
    lopsided = (100, ((200, (150, 50)), (100, (300, 100))))
    trees = [hss.ClusterTree.bisect(1000, size) for size in (7, 600, 1000)]
    for tree in *trees, hss.ClusterTree.from_nested(lopsided):
        alone = cluster_points(points, tree._inner)
        assert np.array_equal(cluster_points(points, tree._inner, TEAM), alone)


def no_bulk_in_pickles():
    U, rows = normal((9000, 40)), uneven_rows(9000)
    low_rank = hss.LowRankUpdate(*[hss.RowBlock(U[rows], comm)] * 2)
    kernel = problems.kernel_matrix(U[:, 0] + 1e-15 * comm.rank, shift=1)
    spread = hss.DistributedMatrix.from_global_array(smooth(600))
    with watching("bcast", "allgather", "allreduce", "exscan", "gather", "alltoall") as calls:
        for A, n in (low_rank, 9000), (kernel, 9000), (spread, 600), (waves(9000, comm), 9000):
            for options in {}, {"compression_rtol": 1e-6}:  # without an H, and with one
                assert hss.solve(A, np.ones(n), rng=0, comm=comm, **options).converged
        spread.to_global_array()
    assert max(len(pickle.dumps(item)) for item, *_ in calls) < 20_000


def even_tiles():
    for symmetry in "symmetric", "hermitian", None:
        A, read = smooth(600, complex, symmetry or "general"), []

        def entries(I, J, A=A, read=read):
            read.append(len(I) * len(J))
            return A[np.ix_(I, J)]

        operator = hss.MatrixFree(600, complex, entries=entries, symmetry=symmetry)
        x = hss.RowBlock(A[uneven_rows(600), :2], comm)
        with (
            mock.patch("adaptive_hss._operators.tiles.EVALUATED_TILE", 25),
            watching("Reduce") as sums,
        ):
            y = hss.multiply(operator, x, comm=comm)
            counts, rounds = comm.allgather(sum(read)), len(sums)
        assert distance(y.to_global_array(), A @ A[:, :2]) < 1e-14 and rounds == 2
        assert max(counts) < 1.02 * min(counts) and sum(counts) <= 600**2 * (
            0.53 if symmetry else 1
        )


def block_cyclic():
    n, order = 2100, np.random.default_rng(0).permutation(2100)
    dense = (lambda step: np.exp(0.2j * step) / (step + 0.25))(np.subtract.outer(order, order))
    A = hss.DistributedMatrix.from_global_array(dense, block_shape=(48, 20))
    for sketch, by_pdgemm in (None, False), ("gaussian", True):
        with mock.patch.object(routines, "gemm", wraps=routines.gemm) as gemm:
            tracemalloc.start()
            H = hss.compress(A, 1e-4, points=order, sketch=sketch, rng=0)
            most = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert H.stats.sketch == (sketch or "sparse") and most < A.local_array.nbytes
        assert any(call.args[1][2] == n for call in gemm.call_args_list) == by_pdgemm
        assert distance(H @ dense[:, :3], dense @ dense[:, :3]) < 1e-4


def scales_and_shifts():
    """They lie on the ranks as vectors do, through a solve, a file and a checkpoint."""
    n, rows, order = 230, uneven_rows(230), np.random.default_rng(0).permutation(230)
    units, d = 10 ** np.random.default_rng(1).uniform(-6, 6, n), 1 + normal(n) ** 2
    K = np.exp(-abs(order[:, None] - order) / 30)
    A, shift = units[:, None] * K * units, hss.RowBlock((units**2 * d)[rows], comm)
    expected, options = (
        np.linalg.solve(K + np.diag(d), d) / units,
        {"points": order, "leaf_size": 30},
    )
    with tempfile.TemporaryDirectory() as folder:
        folder = comm.bcast(folder)
        kept = options | {"checkpoint": hss.Checkpoint(f"{folder}/kept"), "rng": 0}
        solver = hss.Solver(A, shift=shift, comm=comm, **kept)
        assert len(solver.H._inner.scaling.rows) < n / 2
        solver.H.save(f"{folder}/H.h5")
        again = hss.Solver(A, shift=shift, H=hss.load(f"{folder}/H.h5", comm))
        for each in solver, again:
            assert abs(each.solve(units * d).x / expected - 1).max() < 1e-6
        logdet = np.linalg.slogdet(K + np.diag(d))[1] + 2 * np.log(units).sum()
        assert abs(again.H.cholesky(shift).slogdet()[1] - logdet) < 1e-3
        if comm.rank == 0:
            hss.Solver(A, shift=units**2 * d, progress=(lines := []).append, **kept)
            assert "read the finished H from the checkpoint" in lines
        comm.Barrier()


def saves():
    A, order = smooth(700, complex), np.random.default_rng(0).permutation(700)
    A, put, written = A[np.ix_(order, order)], draft.Draft.put, []
    H = hss.compress(
        hss.MatrixFree(700, complex, **callbacks(A)), points=order, leaf_size=30, comm=comm
    )

    def counted(self, address, data):
        written.append(len(data))
        put(self, address, data)

    def overwritten(self, address, data):
        """As when another host writes back its own copy of a page."""
        put(self, address, data if comm.rank != 1 else np.append(data[:-1], ~data[-1:]))

    with tempfile.TemporaryDirectory() as folder:
        path = comm.bcast(f"{folder}/H.h5")
        for name, fault in (
            (None, mock.patch.object(draft.Draft, "put", counted)),
            ("lost", mock.patch.object(draft.Draft, "put", overwritten)),
            ("unseen", mock.patch.object(shared_file.os, "access", return_value=comm.rank == 0)),
        ):
            with fault, watching("Isend") as sent:
                H.save(path)
            relayed = comm.allreduce(sum(data.nbytes for data, _ in sent))
            assert (relayed > H.nbytes / 2) == bool(name), name
            assert distance(hss.load(path).to_dense(), A) <= 1e-8
            assert hss.load(path, comm).blocks() == hss.load(path).blocks()
            comm.Barrier()
        assert sum(written) > 0.8 * H.nbytes / comm.size
        if comm.rank == 1:  # earlier releases let one rank draw H
            assert H.blocks() == hss.load(path).blocks()
        comm.Barrier()
        with pytest.raises(FileNotFoundError, match="cannot write"):
            H.save(f"{folder}/absent/H.h5")


def threads():
    """The BLAS under ScaLAPACK follows the solver's count of threads."""
    library = scalapack.library()
    is_mkl = library.name == "MKL"
    blas = ctypes.CDLL(library.paths[-3 if is_mkl else -1], os.RTLD_LAZY)
    count = blas.MKL_Get_Max_Threads if is_mkl else blas.openblas_get_num_threads
    for wanted in 2, 1:
        with blas_threads(wanted):
            assert count() == wanted
    A = normal((900, 400)) @ normal((400, 900), seed=1) + 900 * np.eye(900)
    x = hss.solve(hss.DistributedMatrix.from_global_array(A), A[:, 0], threads=2, leaf_size=450).x
    assert distance(x, np.eye(900)[0]) < 1e-8


if __name__ == "__main__":
    run([globals()[name] for name in sys.argv[1:]])
