"""Checks that run on every rank. Usage: mpiexec -n P python checks.py NAME..."""

import gc
import pickle
import sys
import traceback
import types
import warnings
from pathlib import Path

import lockstep
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from mpi4py import MPI

import adaptive_hss as hss
from adaptive_hss._dense import SharedBlock, routines
from adaptive_hss._parallel import grid, memory, team

sys.path.insert(0, str(Path(__file__).parents[1]))
from matrices import STRATEGIES, callbacks, check_against_dense, distance, normal, smooth

lockstep.install()
comm = MPI.COMM_WORLD
warnings.simplefilter("error", hss.AccuracyWarning)


def uneven_rows(n):
    """Rank 0 has no rows at all, unless it is alone."""
    edges = np.r_[0, np.linspace(0, 1, comm.size) ** 2 * n].astype(int) if comm.size > 1 else [0, n]
    return range(edges[comm.rank], edges[comm.rank + 1])


def strategies():
    """Every strategy, real and complex, in both precisions and with each symmetry."""
    real = [(np.float64, "general"), (np.float32, "symmetric")]
    complex_ = [
        (np.complex64, "general"),
        (np.complex128, "symmetric"),
        (np.complex128, "hermitian"),
    ]
    for i, (strategy, options) in enumerate(STRATEGIES.items()):
        for dtype, symmetry in (real[(i + comm.size) % 2], complex_[(i + comm.size) % 3]):
            A, rtol = smooth(200, dtype, symmetry), 1e-8 if np.finfo(dtype).bits == 64 else 1e-4
            H = hss.compress(A, strategy=strategy, leaf_size=25, rng=0, comm=comm, **options)
            assert H.stats.symmetry == symmetry and H.stats.processes == comm.size
            check_against_dense(H, A, rtol)


def papers_rule():
    """Gram-Schmidt and QR on shared nodes of every type; the samples do not depend on P."""
    for dtype, criterion in zip(
        "dDfF", ["frobenius", "hmt", "frobenius", "frobenius"], strict=True
    ):
        A, rtol = smooth(400, np.dtype(dtype)), 1e-8 if dtype in "dD" else 1e-4
        options = {"error_control": "local", "criterion": criterion, "d0": 5, "dd": 5, "rng": 3}
        with warnings.catch_warnings(action="ignore"):
            H, alone = (
                hss.compress(A, rtol, leaf_size=50, comm=c, **options) for c in (comm, None)
            )
        assert H.stats.ranks_per_level == alone.stats.ranks_per_level
        assert distance(H @ A[:, :3], alone @ A[:, :3]) < rtol
        assert distance(H @ A[:, :3], A @ A[:, :3]) < 30 * rtol


def shapes():
    """More ranks than rows, unbalanced trees, bases of rank zero, and nodes of many blocks."""
    for A, options in (
        (smooth(1), {}),
        (smooth(2, complex), {"leaf_size": 1}),
        (smooth(5), {"leaf_size": 1}),
        (smooth(8), {"leaf_size": 1, "d0": 1, "strategy": "hard-restart"}),
        (smooth(120), {"tree": (3, (((20, 30), 1), (60, (2, 4))))}),
        (np.diag(np.arange(1.0, 81)), {"leaf_size": 10}),
        (np.triu(smooth(80, complex)), {"leaf_size": 10}),
        (
            normal((300, 45)) @ normal((45, 300), seed=1) + 400 * np.eye(300),
            {"leaf_size": 40, "threads": 2},
        ),
    ):
        check_against_dense(hss.compress(A, rng=0, comm=comm, **options), A, 1e-8)
    with pytest.raises(np.linalg.LinAlgError):
        hss.compress(np.zeros((50, 50)), leaf_size=5, comm=comm).factor()


def operators():
    n, rows = 240, uneven_rows(240)
    A, x, calls = smooth(n, complex), normal((n, 2), complex), []
    (U, V), (column, row) = normal((2, n, 5), complex), 0.7 ** np.arange(n) * normal((2, n))
    order = np.random.default_rng(0).permutation(n)

    def on_rows(M):
        return lambda X: M[rows] @ np.vstack(comm.allgather(X))

    def together(pairs):
        calls.append(comm.allreduce(len(pairs)))
        return [A[np.ix_(I, J)] for I, J in pairs]

    collective = {"rows": rows, "collective_entries": together}
    shuffled, symmetric = A[np.ix_(order, order)], smooth(n, complex, "symmetric")
    spread = hss.DistributedMatrix.from_global_array
    for operator, dense, options in (
        (hss.MatrixFree(n, complex, **callbacks(A)), A, {}),
        (hss.MatrixFree(n, complex, entries=callbacks(A)["entries"]), A, {"sketch": "sparse"}),
        (
            hss.MatrixFree(
                n, complex, entries=callbacks(symmetric)["entries"], symmetry="symmetric"
            ),
            symmetric,
            {},
        ),
        (spread(shuffled, block_shape=(16, 9)), shuffled, {"points": order}),
        (hss.Toeplitz(column, row), scipy.linalg.toeplitz(column, row), {}),
        (scipy.sparse.csr_array(np.triu(np.tril(A, 2))), np.triu(np.tril(A, 2)), {}),
        (hss.LowRankUpdate(U, V), np.eye(n) + U @ V.conj().T, {"sketch": "sparse"}),
        (
            hss.LowRankUpdate(hss.RowBlock(U[rows], comm), spread(V), beta=3),
            np.eye(n) + 3 * U @ V.conj().T,
            {},
        ),
        (hss.MatrixFree(n, complex, on_rows(A), on_rows(A.conj().T), **collective), A, {"d0": 60}),
    ):
        H = hss.compress(operator, leaf_size=30, rng=0, comm=comm, **options)
        assert distance(H.to_dense(), dense) <= 1e-8
        assert distance(hss.multiply(operator, x, comm=comm), dense @ x) < 1e-14
    # After the pilot's single blocks comes one call for each level, the first with all 8 leaves.
    assert calls[-H.stats.levels - 1 :][:2] == [1, 8]


def vectors():
    A, b, rows = smooth(150), normal((150, 3), complex), uneven_rows(150)
    order = np.random.default_rng(0).permutation(150)
    A = A[np.ix_(order, order)]
    solver = hss.Solver(A, points=order, leaf_size=20, rng=0, comm=comm)
    expected, context = np.linalg.solve(A, b), hss.ProcessGrid(comm, (comm.size, 1))
    spread = hss.DistributedMatrix.from_global_array(
        b if comm.rank == 0 else None, 0, (7, 2), context
    )
    names = ("local_array", "desc", "global_shape", "block_shape")
    foreign = types.SimpleNamespace(
        **{name: getattr(spread, name) for name in names},
        context=types.SimpleNamespace(
            grid_shape=context.grid_shape, grid_position=context.grid_position, mpi_comm=comm
        ),
    )
    for given, kind in (
        (hss.RowBlock(b[rows], comm), hss.RowBlock),
        (spread, type(spread)),
        (foreign, type(spread)),
    ):
        x = solver.solve(given).x
        assert type(x) is kind and x.local_array.shape == given.local_array.shape
        assert distance(x.to_global_array(), expected) < 1e-9
        assert distance((solver.H @ given).to_global_array(), A @ b) < 1e-5
    x = solver.factorization.solve(hss.RowBlock(b[rows, 0], comm))
    assert x.global_shape == (150,) and distance(x.to_global_array(), expected[:, 0]) < 1e-4
    (column, row), rhs = normal((2, 400)), normal(400)
    x = hss.solve_toeplitz((column, row), rhs, rng=0, comm=comm)
    assert x.dtype == float and distance(scipy.linalg.toeplitz(column, row) @ x, rhs) < 1e-11


def mixed_units():
    """Equilibration on every layout, and the factors of a transform."""
    n, rows, b = 180, uneven_rows(180), normal(180)
    (r, c), A0 = 10 ** np.random.default_rng(0).uniform(-8, 8, (2, n)), smooth(n, complex)
    order = np.random.default_rng(1).permutation(n)
    A0 = A0[np.ix_(order, order)]
    A, expected = r[:, None] * A0 * c, np.linalg.solve(A0, b)

    def on_rows(M):
        return lambda X: M[rows] @ np.vstack(comm.allgather(X))

    entries = callbacks(A)["entries"]
    for operator, options in (
        (A, {"sketch": "sparse"}),
        (hss.DistributedMatrix.from_global_array(A), {}),
        (hss.MatrixFree(n, complex, on_rows(A), on_rows(A.conj().T), entries, rows=rows), {}),
    ):
        solver = hss.Solver(operator, points=order, leaf_size=25, rng=0, comm=comm, **options)
        x = solver.solve(hss.RowBlock((r * b)[rows], comm)).x.to_global_array()
        assert solver.H.stats.equilibrated and distance(x, expected / c) < 1e-8
        assert distance(c * solver.factorization.solve(r * b), expected) < 1e-3
    column, row = normal((2, 400))
    solver = hss.Solver(hss.Toeplitz(column, row), rng=0, comm=comm)
    F, T = solver.factorization, scipy.linalg.toeplitz(column, row)
    assert distance(T @ F.solve(row), row) < 1e-6
    np.testing.assert_allclose(F.slogdet(), np.linalg.slogdet(T), rtol=1e-6)
    for distributed in (solver, solver.H, F, solver.solve(row)):
        with pytest.raises(TypeError, match="H.save"):
            pickle.dumps(distributed)


def products_only():
    """Operators whose columns the ranks divide, collective ones, and distributed HSS matrices."""
    n, rows, order = 230, uneven_rows(230), np.random.default_rng(0).permutation(230)
    kinds = [(float, "general"), (np.complex64, "symmetric"), (complex, "hermitian")]
    for dtype, symmetry in [*kinds, (complex, "general")]:
        A, rtol = smooth(n, dtype, symmetry), 1e-4 if dtype is np.complex64 else 1e-8
        H = hss.compress(scipy.sparse.linalg.aslinearoperator(A), rng=0, comm=comm)
        assert (H.stats.construction, H.stats.symmetry) == ("products", symmetry)
        check_against_dense(H, A, rtol)
    for small in (smooth(1), smooth(3), np.zeros((70, 70)), np.triu(smooth(70))):
        operator = scipy.sparse.linalg.aslinearoperator(small)
        check_against_dense(
            hss.compress(operator, leaf_size=2 + len(small) // 8, comm=comm), small, 1e-8
        )

    def on_rows(M):
        return lambda X: M[rows] @ np.vstack(comm.allgather(X))

    A = smooth(n)[np.ix_(order, order)]
    operator = hss.MatrixFree(n, float, on_rows(A), on_rows(A.T), rows=rows)
    result = hss.solve(operator, A[0], points=order, rng=0, comm=comm)
    assert distance(A @ result.x, A[0]) <= 1e-10
    H, dense = result.H, result.H.to_dense()
    combined = hss.compress(H @ H + 2 * H.T, rng=0)
    assert combined.stats.processes == comm.size and combined.rank < 60
    assert distance(combined.to_dense(), dense @ dense + 2 * dense.T) <= 1e-8


def shared_generators():
    """Each rank keeps one node of each size, below the nodes that ranks share."""
    k = np.arange(523)
    for row in (None, 0.5j / (1 + k) ** 2):
        column = np.exp(0.3j * k) / (1 + k) + 2 * (k == 0)
        H = hss.compress(hss.Toeplitz(column, row), leaf_size=20, rng=0, comm=comm)
        assert H.stats.construction == "shared"
        check_against_dense(H, scipy.linalg.toeplitz(column, row), 1e-8)
    column[400] += 1
    x = hss.solve(hss.Toeplitz(column), k, rng=0, comm=comm).x
    assert distance(scipy.linalg.toeplitz(column) @ x, k) <= 1e-10


def layout():
    """Shared nodes are block-cyclic on their own ranks, and no rank holds all of H."""
    A = normal((1024, 70)) @ normal((70, 1024), seed=1) + 2000 * np.eye(1024)
    H, again = (hss.compress(A, leaf_size=64, rng=0, comm=comm) for _ in range(2))
    generators, mapping = H._inner.generators, H._mapping
    assert generators.local_nbytes < 2 * H.nbytes / comm.size
    assert max(H.stats.flops_per_process) < 2 * sum(H.stats.flops_per_process) / comm.size
    for node in mapping.grids:
        B = generators.upper.get(np.array([node]))
        assert isinstance(B, SharedBlock) and B.matrix.local.size < 70 * 70
        assert np.prod(B.matrix.grid.shape) == mapping.count[node]
    assert np.array_equal(H @ A[0], again @ A[0])


def sequence():
    """The ScaLAPACK calls at the root's children are those of the paper's two algorithms."""
    A = normal((400, 20)) @ normal((20, 400), seed=1) + np.eye(400)
    A, calls, call = A + A.T, [], routines.call

    def record(name, *arguments):
        sizes = [a for a in arguments if isinstance(a, int)]
        if name not in ("pdgeadd", "pdtrsm") and -1 not in sizes:
            caller = [f.f_code.co_name for f, _ in traceback.walk_stack(None)]
            if "attempt" in caller:
                calls.append((name, *sizes[: 3 if name == "pdgemm" else 2]))
        call(name, *arguments)

    def run(**options):
        calls.clear()
        H = hss.compress(
            A,
            1e-9,
            tree=((100, 100), (100, 100)),
            error_control="local",
            rng=0,
            comm=comm,
            **options,
        )
        assert H.stats.ranks_per_level == [0, 40, 40]
        return calls

    routines.call, m, dd = record, 80, 16
    expected = []
    for known in (0, 16, 32):  # the third block is rank deficient, which QR finds
        if known:
            expected += [("pdgemm", known, dd, m), ("pdgemm", m, dd, known)] * 2
        expected += [("pdgeqrf", m, dd), ("pdorgqr", m, dd)]
    assert run(d0=dd, dd=dd) == [*expected, ("pdgeqpf", 48, m)], calls
    assert run(strategy="doubling", d0=dd) == [("pdgeqpf", 74, m)], calls
    # With leaves of rank 15 below it, the node itself has to double.
    blocks = [normal((100, 15), seed=i) for i in range(4)]
    U = scipy.linalg.block_diag(*blocks)
    A = U @ (lambda M: M + M.T)(normal((60, 60))) @ U.T + np.eye(400)
    calls.clear()
    hss.compress(
        A,
        1e-9,
        tree=((100, 100), (100, 100)),
        error_control="local",
        strategy="doubling",
        d0=dd,
        rng=0,
        comm=comm,
    )
    assert calls == [("pdgeqpf", 26, 30), ("pdgeqpf", 42, 30)], calls
    routines.call = call


def failures():
    A, last = smooth(200), comm.rank == comm.size - 1

    def failing(function, when):
        def callback(*arguments):
            if last and when(*arguments):
                raise ZeroDivisionError("the user's own bug")
            return function(*arguments)

        return callback

    functions, U = callbacks(A), hss.RowBlock(A[uneven_rows(200), :2], comm)
    for name, when in (
        ("matmat", lambda X: True),
        ("entries", lambda I, J: len(I) == len(J) == 25),
    ):
        operator = hss.MatrixFree(200, float, **functions | {name: failing(functions[name], when)})
        with pytest.raises(ZeroDivisionError if last else RuntimeError, match="the user's own bug"):
            hss.compress(operator, leaf_size=25, comm=comm)
    for call, message in (
        (lambda: hss.compress(A, 1e-3 if last else 1e-4, comm=comm), "rtol differs between ranks"),
        (lambda: hss.solve(A, A[0], 1e-3 if last else 1e-4, comm=comm), "rtol differs between"),
        (lambda: hss.Solver(A, shift=float(last), comm=comm), "shift differs between ranks"),
        (lambda: hss.compress(A * (1 + last), comm=comm), "A differs between ranks"),
        (lambda: hss.compress(hss.Toeplitz(A[int(last)]), comm=comm), "A differs between ranks"),
        (lambda: hss.compress(hss.LowRankUpdate(U, U, alpha=1 + last)), "alpha differs"),
        (lambda: hss.compress(hss.LowRankUpdate(U, U, d=[1, 1 + last])), "beta or d differs"),
        (
            lambda: hss.compress(hss.LowRankUpdate(A[:, :2] + last, A[:, :2]), comm=comm),
            "U differs",
        ),
        (lambda: hss.compress(A[:, : -1 if last else None], comm=comm), "square"),
        (lambda: hss.solve(A, np.full(200, np.nan if last else 1.0), comm=comm), "b contains NaN"),
        (lambda: hss.solve(A, np.ones(200) + last, comm=comm), "b differs between ranks"),
        (lambda: hss.solve(A, np.ones(200 - last), comm=comm), "b differs between ranks"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert hss.solve(A, np.ones(200), comm=comm).converged


def communicators():
    duplicate = comm.Dup()
    H = hss.compress(smooth(100), leaf_size=20, rng=0, comm=duplicate)
    duplicate.Free()
    assert distance(H @ np.ones(100), smooth(100).sum(axis=1)) < 1e-7
    half = comm.Split(comm.rank % 2)
    A = smooth(100 + 50 * (comm.rank % 2), seed=comm.rank % 2)
    assert distance(A @ hss.solve(A, A[0], leaf_size=20, comm=half).x, A[0]) <= 1e-10
    half.Free()


def many_solves():
    """MPICH allows about 2,048 communicators, and a grid takes four."""
    A, counts = smooth(4), set()
    for turn in range(1000):
        lockstep.is_comparing = turn < 10 or turn == 999  # every turn makes the same calls
        duplicate = comm.Dup()
        hss.compress(A, leaf_size=2, comm=duplicate).factor().solve(A[0])
        counts.add((len(team.Team._known), grid._blacs_context.cache_info().currsize))
        duplicate.Free()
    assert len(counts) == 1


def after_finalize():
    H = hss.compress(smooth(60), leaf_size=10, comm=comm)
    F = H.factor()
    MPI.Finalize()
    with pytest.raises(RuntimeError, match="finalized"):
        F.solve(np.ones(60))
    del H
    gc.collect()


def lonely_failure():
    """One rank raises inside a collective callback, while the others wait for it there."""
    A, rows = smooth(100), uneven_rows(100)

    def matmat(X):
        if comm.rank == 1:
            raise ZeroDivisionError("the user's own bug")
        return A[rows] @ np.vstack(comm.allgather(X))

    hss.compress(
        hss.MatrixFree(100, float, matmat, matmat, callbacks(A)["entries"], rows=rows), comm=comm
    )


def local_questions():
    """Run first, on a new team: what a rank asks about itself takes no other rank."""
    whole = team.Team.of(comm)
    for ranks in [whole, whole.part(0, 2)] if comm.rank < 2 else [whole]:
        if comm.rank == 1:
            assert memory.available_bytes(ranks) > 0 and ranks.default_threads() >= 1
        assert ranks.allgather(len(ranks.neighbours)) == [ranks.size] * ranks.size


def many_columns():
    """Run first, on three ranks: only the one with 334 rows has 100 MB of Krylov vectors."""
    column, B = 1 / np.arange(1, 1001), normal((1000, 4685))
    x = hss.solve(hss.Toeplitz(column), B, comm=comm, threads=1).x
    assert distance(scipy.linalg.toeplitz(column) @ x[:, ::50], B[:, ::50]) <= 1e-10


def unlike_ranks():
    """Run first. Ranks differ in their threads, and by roundoff in what each computed itself."""
    A, last = smooth(256), comm.rank == comm.size - 1
    threads = [None, 1, 3][comm.rank % 3]
    check_against_dense(hss.compress(A, leaf_size=16, rng=0, comm=comm, threads=threads), A, 1e-8)
    hermitian = smooth(200, complex, "hermitian")
    for copy in np.asfortranarray(hermitian), hermitian[::-1].copy()[::-1]:
        H = hss.compress(copy if last else hermitian.copy(), leaf_size=25, rng=0, comm=comm)
        assert H.stats.symmetry == "hermitian" and distance(H.to_dense(), hermitian) <= 1e-8
    lattice = np.indices((16, 16)).reshape(2, -1).T + 1e-15 * normal((256, 2), seed=comm.rank)
    H = hss.compress(A, points=lattice, leaf_size=16, rng=0, comm=comm)
    assert distance(H.to_dense(), A) <= 1e-8
    for name, keywords in (
        ("symmetry", {"symmetry": "general" if last else None}),
        ("tree", {"tree": (100, 156) if last else (156, 100)}),
        ("points", {"points": lattice if last else None}),
        ("checkpoint", {"checkpoint": hss.Checkpoint("unused") if last else None}),
    ):
        with pytest.raises(ValueError, match=f"{name} differs between ranks"):
            hss.compress(A, comm=comm, **keywords)


def toeplitz_batches():
    c, b, rows = 0.7 ** np.arange(60) * np.ones((2, 1)), normal((60, 2)), uneven_rows(60)
    expected = scipy.linalg.solve_toeplitz(c[0], b)
    c[1, 0] += 2e-16 * (comm.rank == 1)  # one matrix on most ranks, and two on this one
    assert all(distance(x, expected) < 1e-13 for x in hss.solve_toeplitz(c, b, comm=comm))
    c, b = c.astype(np.float32), b.astype(np.float32)
    for given in hss.RowBlock(b[rows], comm), hss.DistributedMatrix.from_global_array(b):
        x = hss.solve_toeplitz(c[0], given, comm=comm)
        assert type(x) is type(given) and x.dtype == np.float32
        assert distance(x.to_global_array(), scipy.linalg.solve_toeplitz(c[0], b)) < 1e-7
        with pytest.raises(ValueError, match="distributed b takes one matrix"):
            hss.solve_toeplitz(c, given, comm=comm)
    with pytest.raises(ValueError, match="c_or_cr differs between ranks"):
        hss.solve_toeplitz(c[: 1 + (comm.rank == 1)], b, comm=comm)
    with pytest.raises(ValueError, match="column contains NaN"):
        hss.solve_toeplitz(c * (np.nan if comm.rank == 1 else 1), b, comm=comm)


def another_root():
    team.Team.of(comm).broadcast(None, root=comm.rank)


def another_scalapack_call():
    block = SharedBlock.of(hss.DistributedMatrix((4, 4))._inner)
    (block.T if comm.rank else block) @ block


def another_communicator():
    duplicate, lockstep.PATIENCE = comm.Dup(), 1.0
    (duplicate if comm.rank else comm).Barrier()


def run(checks):
    rank = comm.rank
    for check in checks:
        try:
            check()
            if not MPI.Is_finalized():
                lockstep.compare(comm, f"the end of {check.__name__}")
        except BaseException:
            traceback.print_exc()
            comm.Abort(1)
        if rank == 0:
            print("passed", check.__name__, flush=True)


if __name__ == "__main__":
    run([globals()[name] for name in sys.argv[1:]])
