"""Inject a fault at each step of a save, a load, a checkpoint and a callback, on one rank.

After each, all ranks must have ended alike, no message may be in flight, and H must still work.
Usage: mpiexec -n P python fault_checks.py NAME...
"""

import errno
import itertools
import os
import shutil
import sys
import tempfile
import warnings
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import h5py
import lockstep
import numpy as np
import pytest
from checks import comm, run, uneven_rows
from matrices import distance, normal, smooth
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator

import adaptive_hss as hss
from adaptive_hss import problems
from adaptive_hss._parallel.team import Team
from adaptive_hss._storage import container
from adaptive_hss._storage.draft import Draft

lockstep.is_comparing = False  # hundreds of jobs; ranks that diverge here fail the checks below
N, LAST = 48, comm.size - 1
A, X = smooth(N), normal((N, 2))
KEYWORDS = {"leaf_size": 12, "rng": 0, "comm": comm}
H = hss.compress(A, **KEYWORDS)
HX = H @ X

FILES = [
    *((os, name) for name in ("open", "fsync", "replace")),
    *((Path, name) for name in ("touch", "mkdir", "glob", "unlink")),
    *((container.Reader, name) for name in ("__init__", "close")),
    (Draft, "__init__"),
]
WRITING = [
    *FILES,
    (os, "pread"),
    (Draft, "put"),
    (container, "as_bytes"),
    (h5py.Group, "create_dataset"),
]
READING = [*FILES, (container.Reader, "read")]


class Fault:
    """On one rank, the call with this number fails. All the wrapped functions count together."""

    def __init__(self, rank, step, error):
        self.rank, self.step, self.error, self.calls = rank, step, error, 0

    def wrap(self, function):
        def wrapped(*arguments, **keywords):
            self.calls += 1
            if (comm.rank, self.calls) == (self.rank, self.step):
                raise self.error
            return function(*arguments, **keywords)

        return wrapped

    @contextmanager
    def within(self, places):
        with ExitStack() as stack:
            for owner, name in places:
                stack.enter_context(mock.patch.object(owner, name, self.wrap(getattr(owner, name))))
            yield


def each_step(job, error, ranks=(0, LAST), steps=lambda: itertools.count(1)):
    """Run job(fault) with a fault at each step in turn. Yields what it raised, or else returned."""
    for rank in ranks:
        for count, step in enumerate(steps()):
            fault = Fault(rank, step, error())
            try:
                outcome = job(fault)
            except Exception as raised:
                outcome = raised
            require_no_harm(outcome, (rank, step))
            if comm.bcast(fault.calls < step, rank):
                assert count > 0 and not isinstance(outcome, Exception), outcome
                break
            yield outcome


def some_steps():
    return (int(1.3**k) + k for k in itertools.count())


def require_no_harm(outcome, where=None):
    ends = comm.allgather(isinstance(outcome, Exception))
    assert len(set(ends)) == 1, (where, ends, outcome)
    assert not Team.of(comm).comm.Iprobe(), (where, "a message is in flight")
    assert np.array_equal(H @ X, HX), where


def disk_error():
    return OSError(errno.EIO, "injected")


def users_error():
    return ZeroDivisionError("injected")


@contextmanager
def shared_folder():
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield folder
    remove(folder)


def remove(folder):
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(folder, ignore_errors=True)
    comm.Barrier()


def with_samples(path):
    """The checkpoint of a job that failed before it wrote H."""

    def stop(line):
        if line.startswith("rank"):
            raise users_error()

    with pytest.raises(Exception, match="injected"):
        hss.compress(A, checkpoint=hss.Checkpoint(path, 0), progress=stop, **KEYWORDS)
    assert list(path.glob("*-samples.h5"))
    return hss.Checkpoint(path, 0)


def saves():
    """With each rank writing for itself, and with rank 0 writing for all."""
    with shared_folder() as folder:
        H.save(path := folder / "H.h5")
        before = path.read_bytes()

        def save(fault):
            with fault.within(WRITING), mock.patch.object(os, "access", lambda *_: is_seen):
                H.save(path)

        for is_seen, error in (True, disk_error), (False, lambda: MemoryError("injected")):  # noqa: B007
            for outcome in each_step(save, error):
                assert outcome is None or "injected" in str(outcome)
                assert path.read_bytes() == before


def removed_folder():
    """Rank 0 removes it at each of its steps."""
    with shared_folder() as folder:

        class Removal(Fault):
            def wrap(self, function):
                def wrapped(*arguments, **keywords):
                    self.calls += 1
                    if (comm.rank, self.calls) == (0, self.step):
                        shutil.rmtree(folder / "gone", ignore_errors=True)
                    return function(*arguments, **keywords)

                return wrapped

        for step in itertools.count(1):
            (folder / "gone").mkdir(exist_ok=True)
            comm.Barrier()
            removal, outcome = Removal(0, step, None), None
            try:
                with removal.within([(Draft, "__init__"), (os, "access"), (os, "replace")]):
                    H.save(folder / "gone" / "H.h5")
            except OSError as error:
                outcome = error
            require_no_harm(outcome, step)
            if comm.bcast(removal.calls < step):
                break
            assert isinstance(outcome, FileNotFoundError) and "cannot write" in str(outcome)
        assert step > 5 and distance(hss.load(folder / "gone" / "H.h5", comm) @ X, HX) < 1e-14

        # A checkpoint's folder, after the job has listed its samples and before it reads them.
        def remove_it(line):
            shutil.rmtree(checkpoint.path, ignore_errors=True)

        checkpoint = with_samples(folder / "checkpoint")
        with pytest.warns(RuntimeWarning, match="the checkpoint could not keep"):
            built = hss.compress(A, checkpoint=checkpoint, progress=remove_it, **KEYWORDS)
        require_no_harm(built)
        assert np.array_equal(built @ X, HX)


def loads():
    with shared_folder() as folder:
        H.save(path := folder / "H.h5")

        def load(fault):
            with fault.within(READING):
                return hss.load(path, comm)

        for outcome in each_step(load, disk_error):
            assert isinstance(outcome, OSError) and "injected" in str(outcome)
        for call in H.save, lambda path: hss.load(path, comm):
            with pytest.raises(TypeError, match="path must be"):
                call(None if comm.rank == LAST else path)


def checkpoints():
    """A job that resumes from samples and writes H. Whatever fails, the next job finishes."""
    with shared_folder() as folder, warnings.catch_warnings(action="ignore"):
        first, checkpoint = with_samples(folder / "first"), hss.Checkpoint(folder / "next")

        def resume(fault):
            remove(checkpoint.path)
            if comm.rank == 0:
                shutil.copytree(first.path, checkpoint.path)
            with fault.within(FILES):
                return hss.compress(A, checkpoint=checkpoint, **KEYWORDS)

        # `saves` and `loads` have tried each step within a file.
        for outcome in each_step(resume, disk_error):
            if isinstance(outcome, Exception):
                assert "injected" in str(outcome)
            else:
                assert np.array_equal(outcome @ X, HX)
            assert np.array_equal(hss.compress(A, checkpoint=checkpoint, **KEYWORDS) @ X, HX)


def operators(fault):
    """Each way to give A by callbacks."""
    wrap, rows = fault.wrap, uneven_rows(N)
    products = [wrap(lambda X, M=M: M @ X) for M in (A, A.T)]
    entries = wrap(lambda I, J: A[np.ix_(I, J)])

    def on_rows(M):  # it fails after its own communication
        return lambda X: wrap(np.matmul)(M[rows], np.vstack(comm.allgather(X)))

    blocks = wrap(lambda pairs: [A[np.ix_(I, J)] for I, J in pairs])
    return {
        "entries": hss.MatrixFree(N, float, entries=entries),
        "both": hss.MatrixFree(N, float, *products, entries),
        "products": LinearOperator(A.shape, products[0], None, products[0], float, products[1]),
        "collective": hss.MatrixFree(
            N, float, on_rows(A), on_rows(A.T), rows=rows, collective_entries=blocks
        ),
    }


def callbacks():
    for kind in operators(Fault(0, 0, None)):

        def solve(fault, kind=kind):
            progress = fault.wrap(lambda line: None)
            return hss.solve(operators(fault)[kind], X, progress=progress, **KEYWORDS)

        for outcome in each_step(solve, users_error):
            assert isinstance(outcome, Exception) and "injected" in str(outcome), (kind, outcome)


def solvers():
    """One that fails in a solve works the next time. So near a singularity, it compresses again."""
    shift, made = 1e-8 - np.sort(np.linalg.eigvals(A).real)[24], []
    keywords = {"shift": shift, "compression_rtol": 0.5, **KEYWORDS}

    def solve(fault):
        step, fault.step = fault.step, None
        progress = fault.wrap(lambda line: None)
        made[:] = [hss.Solver(operators(fault)["entries"], progress=progress, **keywords)]
        fault.step, fault.calls = step, 0
        made[0].solve(X)

    with warnings.catch_warnings(action="ignore"):
        for outcome in each_step(solve, users_error, [0], some_steps):
            assert "injected" in str(outcome)
            x = made[0].solve(X).x
            assert norm(A @ x + shift * x - X) <= 1e-13 * norm(A) * norm(x)


def smooth_kernels():
    """The fast product and the smooth construction make thousands of calls, so some are tried."""
    x = np.linspace(0, 50, 5000)

    def solve(fault):
        kernel = fault.wrap(lambda X, Y: np.exp(-((X - Y.T) ** 2)))
        fault.calls = -1  # kernel_matrix itself makes one call, on each rank alone
        K = problems.kernel_matrix(x, kernel, shift=1, symmetry="symmetric", smooth=True)
        result = hss.solve(K, np.ones(len(x)), 1e-6, rng=0, comm=comm)
        assert result.H.stats.construction == "smooth"

    for outcome in each_step(solve, users_error, [LAST], some_steps):
        assert isinstance(outcome, Exception) and "injected" in str(outcome), outcome


def unlike_errors():
    """Code that catches one kind of error must take the same branch on all ranks."""
    with pytest.raises(OSError, match="injected"), Team.of(comm).agreement():
        raise users_error() if comm.rank else disk_error()


def blocks_on_one_rank():
    n = 2**16 + 1  # so the tree has 2^17 + 1 nodes
    large = hss.compress(hss.Toeplitz(0.5 ** np.arange(n)), leaf_size=1, rng=0, comm=comm)
    if comm.rank == LAST:
        blocks = large.blocks()
        assert sum(len(block.rows) * len(block.columns) for block in blocks) == n**2
        assert {block.rank for block in blocks} == {None, 1, 2}


if __name__ == "__main__":
    run([globals()[name] for name in sys.argv[1:]])
