"""The constructions without samples, on ranks. Usage: mpiexec -n P python smooth_checks.py"""

import tempfile

import numpy as np
import pytest
import scipy.linalg
from checks import comm, run
from matrices import distance, normal
from saved_matrices import DATA, smooth_toeplitz
from scipy.spatial.distance import cdist

import adaptive_hss as hss
from adaptive_hss._operators.binding import team_for
from adaptive_hss._operators.smooth.boxes import Boxes
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._parallel.team import ALONE
from adaptive_hss._parallel.threads import Workers
from adaptive_hss._solve import choice
from adaptive_hss._solve.methods import first_tolerance
from adaptive_hss._solve.methods.supernodes import supernodes
from adaptive_hss._solve.methods.vecchia import sparse_inverse
from adaptive_hss.problems import kernel_matrix

choice.DENSE_ROWS_ON_RANKS = 2049  # these matrices stand for larger ones
choice.FAST_PRODUCT_ROWS, choice.FAST_PRODUCT_ENTRIES, first_tolerance.FEWEST_ROWS = (
    100,
    np.inf,
    100,
)
N = 1500
x, G = np.random.default_rng(0).random((N, 2)) * [1, 0.05], normal((N, 4))


def wave(X, Y):
    step = X[:, :1] - Y[:, 0]
    return np.exp(3j * step) / (1 + 50 * (step - 0.01) ** 2)


def kernels():
    for K in (
        kernel_matrix(x, "matern", 0.2, shift=0.1),
        kernel_matrix(x, wave, shift=300, smooth=True),
    ):
        dense = K.entries(slice(None), slice(None))
        for strategy in (None, "incrementing"):
            H = hss.compress(K, 1e-6, strategy=strategy, rng=0, comm=comm)
            assert H.stats.construction == ("sampling" if strategy else "smooth")
            assert H.stats.fast_product_error < 1e-7 and distance(H @ G, dense @ G) < 1e-6
        result = hss.solve(K, G, method="smooth", rng=0, comm=comm)
        assert result.verified and distance(dense @ result.x, G) < 1e-10


def iterations():
    """By GMRES on a fast product, by CG on an array, and too slowly."""
    K, A = kernel_matrix(x, wave, shift=300, smooth=True), np.exp(-abs(x[:, :1] - x[:, 0]))
    for M, shift, last in ((K, 0, "krylov"), (A, 100, "krylov"), (A, 1e-6, "sampling")):
        result = hss.solve(M, G[:, :2], 1e-8, shift=shift, points=x, rng=0, comm=comm)
        assert (result.attempts[0].method, result.attempts[-1].method) == ("krylov", last)
        assert distance(M @ result.x + shift * result.x, G[:, :2]) < 1e-8


def sparse_inverses():
    """The ranks' terms add up to those of one process, also where some rank has none."""
    team = team_for(None, comm)
    for n, dtype, is_hermitian in ((3, float, True), (700, float, True), (700, complex, False)):
        A, shift = np.exp(-cdist(x[:n], x[:n])).astype(dtype), np.linspace(0.01, 1, n)
        A = A if is_hermitian else A * (1 + 1j * x[:n, 0])

        def inverse(rows, shift, A=A, n=n, is_hermitian=is_hermitian):
            settings = is_hermitian, rows, Workers(1), 0, 10
            boxes = Boxes(x[:n], rows.team)
            return sparse_inverse(lambda I, J: A[np.ix_(I, J)], boxes, rows.take(shift), *settings)

        rows, r = RowLayout.even(team, n), np.asfortranarray(G[:n], dtype)
        expected = inverse(RowLayout.even(ALONE, n), shift)(r)
        assert distance(rows.gather(inverse(rows, shift)(rows.take(r))), expected) < 1e-14
        shift[n // 2] = -2 if is_hermitian else np.nan  # only some ranks meet that point
        assert inverse(rows, shift) is None


def patterns_in_several_regions():
    points, team = np.random.default_rng(0).random((25_000, 2)), team_for(None, comm)

    def patterns(team):
        nodes = supernodes(Boxes(points, team), 10, Workers(1), 0, team)
        return sorted(I.tolist() for part in team.allgather(nodes) for I, _ in part)

    assert patterns(team) == patterns(ALONE)


def a_covariance_in_a_cube():
    points = np.random.default_rng(0).random((3000, 3))
    K, b = kernel_matrix(points, "matern", 0.3, 0.5), normal(3000)
    noise = 0.01 + 0.01 * points[:, 0]
    expected = np.linalg.solve(K.entries(slice(None), slice(None)) + np.diag(noise), b)
    result = hss.solve(K, b, 1e-8, shift=noise, exact=True, rng=0, comm=comm)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert result.iterations < 15 and distance(result.x, expected) < result.error_estimate < 1e-6


def each_tile_is_evaluated_once():
    A, b = np.eye(N) + np.exp(-cdist(x, x) / 0.01) / 10, G[:, 0]
    for symmetry in ("general", "symmetric"):
        sizes, A[766, 40] = [], 0.5  # too little for the check of a symmetry to find

        def entries(I, J, sizes=sizes):
            sizes.append(len(I) * len(J))
            return A[np.ix_(I, J)]

        M = hss.MatrixFree(N, float, entries=entries, symmetry=symmetry)
        result = hss.solve(M, b, method="krylov", rng=0, comm=comm)
        assert result.iterations > 10 and distance(A @ result.x, b) < 1e-10
        assert comm.allreduce(sum(sizes)) < 1.1 * N**2


def a_failing_callback():
    def entries(I, J):
        if comm.rank == comm.size - 1 and len(I) > 60:
            raise OSError("the user's own fault")
        return np.cos(x[I, :1] - x[J, 0])

    with pytest.raises(OSError, match="the user's own fault"):
        hss.compress(hss.MatrixFree(N, float, entries=entries, smooth=True, points=x), comm=comm)


def transforms():
    c, r = normal((2, 700))
    for T, b in (((c, r), G[:700, 0]), ((c, c), normal((700, 6)))):
        result = hss.solve(hss.Toeplitz(*T), b, rng=0, comm=comm)
        assert result.H.stats.construction == "cauchy"
        assert distance(scipy.linalg.matmul_toeplitz(T, result.x), b) < 1e-10


def saved_with_shared_generators():
    path, T = DATA / "v3-shared.h5", smooth_toeplitz()
    H = hss.load(path, comm)
    assert distance(H.to_dense(), T) < 1e-6
    with tempfile.TemporaryDirectory() as folder:
        H.save(path := comm.bcast(f"{folder}/H.h5"))
        assert distance(hss.load(path).factor().solve(T[:, 0]), np.eye(len(T))[0]) < 1e-5
        comm.Barrier()


if __name__ == "__main__":
    sparse = [sparse_inverses, patterns_in_several_regions, a_covariance_in_a_cube]
    iterative = [iterations, *sparse, each_tile_is_evaluated_once]
    run([kernels, *iterative, a_failing_callback, transforms, saved_with_shared_generators])
