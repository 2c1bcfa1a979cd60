"""Every kind of operator is recognised, and resumed, on another number of ranks."""

import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from mpi_launch import run_ranks
from numpy.linalg import norm
from test_checkpoint import signal_at, stopping

import adaptive_hss as hss
from adaptive_hss.problems import kernel_matrix, low_rank_update


@pytest.mark.alone
def test_stop_on_two_ranks_and_resume_on_one(tmp_path):
    job = run_ranks(2, [sys.executable, "-m", "mpi4py", __file__, tmp_path])
    assert job.returncode == 0, job.stderr
    for name, (A, dense, keywords) in cases().items():
        lines, checkpoint = [], hss.Checkpoint(tmp_path / name)
        H = hss.compress(A, checkpoint=checkpoint, progress=lines.append, **keywords)
        assert "read 12 of 12 columns from the checkpoint" in lines, name
        assert norm(H.to_dense() - dense) <= keywords["rtol"] * norm(dense), name
    # These factors come out of sums over the ranks, so their last bits differ on one rank.
    lines, checkpoint = [], hss.Checkpoint(tmp_path / "generated")
    hss.compress(low_rank_update(300, 20), checkpoint=checkpoint, progress=lines.append)
    assert "read the finished H from the checkpoint" in lines
    lines, checkpoint = [], hss.Checkpoint(tmp_path / "shifted")
    hss.Solver(np.eye(300), shift=np.arange(300), checkpoint=checkpoint, progress=lines.append)
    assert "read the finished H from the checkpoint" in lines


def cases():
    rng = np.random.default_rng(1)
    x, c, (U, V) = rng.random(300), 1 / np.arange(1, 301), rng.standard_normal((2, 300, 20))
    K, single = np.exp(1j * x) / (1 + 30 * abs(x[:, None] - x)), c.astype(np.float32)
    entries_only = hss.MatrixFree(300, complex, entries=lambda I, J: K[np.ix_(I, J)])
    gaussian = np.exp(-((x[:, None] - x) ** 2) / 0.02)
    common = {"rtol": 1e-8, "d0": 12, "leaf_size": 75}
    return {
        "dense": (K.astype(np.complex64), K, common | {"points": x, "rtol": 1e-4}),
        "block-cyclic": (K, K, common | {"points": x}),
        "entries": (entries_only, K, common | {"points": x, "sketch": "sparse"}),
        "kernel": (
            kernel_matrix(x, "gaussian", 0.1, shift=c),
            gaussian + np.diag(c),
            common | {"points": x},
        ),
        "sparse": (scipy.sparse.csr_array(K), K, common | {"points": x}),
        "toeplitz": (hss.Toeplitz(single), scipy.linalg.toeplitz(c), common | {"rtol": 1e-4}),
        "low-rank": (hss.LowRankUpdate(U, V), np.eye(300) + U @ V.T, common),
    }


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD as world

    for name, (A, _, keywords) in cases().items():
        if name == "block-cyclic":
            A = hss.DistributedMatrix.from_global_array(A)
        checkpoint = hss.Checkpoint(f"{sys.argv[1]}/{name}")
        with stopping():
            hss.compress(
                A, comm=world, checkpoint=checkpoint, progress=signal_at("in all"), **keywords
            )

    generated, shifted = (hss.Checkpoint(f"{sys.argv[1]}/{n}") for n in ("generated", "shifted"))
    hss.compress(low_rank_update(300, 20, comm=world), checkpoint=generated)
    hss.Solver(np.eye(300), shift=np.arange(300), checkpoint=shifted, comm=world)

    # The last bit of one entry, which only one rank holds.
    K, _, keywords = cases()["block-cyclic"]
    K.real[299, 40] = np.nextafter(K.real[299, 40], 9)
    checkpoint = hss.Checkpoint(f"{sys.argv[1]}/block-cyclic")
    with pytest.raises(ValueError, match="another matrix"):
        hss.compress(hss.DistributedMatrix.from_global_array(K), checkpoint=checkpoint, **keywords)

    # Earlier releases began a block-cyclic matrix at 1e-9, which is then in their checkpoints.
    K, lines = cases()["dense"][1] + np.eye(300), []
    A, checkpoint = hss.DistributedMatrix.from_global_array(K), hss.Checkpoint(f"{sys.argv[1]}/old")
    hss.Solver(A, compression_rtol=1e-9, checkpoint=checkpoint)
    x = hss.Solver(A, checkpoint=checkpoint, progress=lines.append).solve(K[:, 0]).x
    assert norm(x - np.eye(300)[0]) < 1e-8
    assert world.rank or "read the finished H from the checkpoint" in lines
