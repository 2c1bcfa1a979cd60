"""The drivers on real ranks. Each rank runs this file as a script."""

import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptive_hss as hss
from adaptive_hss import problems


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.alone
def test_drivers_on_ranks(ranks):
    from mpi_launch import run_ranks

    job = run_ranks(ranks, [sys.executable, "-m", "mpi4py", __file__])
    assert job.returncode == 0, job.stdout + job.stderr
    assert f"checked on {ranks} ranks" in job.stdout


def dense(A):
    return A.entries(np.arange(A.shape[0]), np.arange(A.shape[0]))


def low_rank_update_is_the_serial_matrix(comm):
    for n, rank in (2, 1), (10, 9), (401, 30):
        exact = dense(problems.low_rank_update(n, rank))
        A = problems.low_rank_update(n, rank, comm=comm)
        assert_allclose(hss.multiply(A, np.eye(n), comm=comm), exact, atol=1e-12)
    H = hss.compress(A, rtol=1e-8, leaf_size=64, rng=0, comm=comm)
    assert np.linalg.norm(H @ np.eye(n) - exact) <= 1e-8 * np.linalg.norm(exact)


def no_rank_holds_the_whole_factors(comm):
    n, rank = 60_000, 20
    tracemalloc.start()
    problems.low_rank_update(n, rank, comm=comm)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * (2 * n * rank * 8) / comm.size


def solves_match_lapack(comm):
    mesh = problems.bem.sphere_mesh(720)
    laplace, helmholtz = problems.bem.LaplaceProblem(mesh), problems.bem.HelmholtzProblem(mesh, 2)
    for A, b in [
        (laplace.operator, laplace.rhs()),
        (helmholtz.operator, helmholtz.rhs(np.eye(3))),
        (problems.kernel_matrix(mesh.centroids, shift=0.5), mesh.centroids[:, 0] ** 3),
    ]:
        x = hss.solve(A, b, rtol=1e-10, points=mesh.centroids, rng=0, comm=comm).x
        exact = np.linalg.solve(dense(A), b)
        assert np.linalg.norm(x - exact) < 1e-7 * np.linalg.norm(exact)


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    low_rank_update_is_the_serial_matrix(COMM_WORLD)
    no_rank_holds_the_whole_factors(COMM_WORLD)
    solves_match_lapack(COMM_WORLD)
    if COMM_WORLD.rank == 0:
        print(f"checked on {COMM_WORLD.size} ranks")
