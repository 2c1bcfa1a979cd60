"""Real processes, real signals, and a second job that goes on, with `rng` unset."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import checkpoint_job
import pytest
from checkpoint_job import KEYWORDS, dense, logged, repeats, waiting_process
from mpi_launch import SETTINGS, mpiexec, run_ranks
from numpy.linalg import norm

import adaptive_hss as hss

JOB = [sys.executable, checkpoint_job.__file__]


@contextmanager
def started(*command):
    with subprocess.Popen(
        list(map(str, command)), env=os.environ | SETTINGS, stderr=subprocess.PIPE, text=True
    ) as job:
        try:
            yield job
        finally:
            job.terminate()


def resume_here(folder):
    A, checkpoint = checkpoint_job.build(folder), hss.Checkpoint(folder / "checkpoint")
    assert_accurate(hss.compress(A, checkpoint=checkpoint, **KEYWORDS))
    assert [path.name[-9:] for path in checkpoint.path.iterdir()] == ["matrix.h5"]


def assert_accurate(H):
    assert H.converged and norm(H.to_dense() - dense()) <= 1e-8 * norm(dense())


def assert_drawn_once(folder, H):
    """A job that began again with another seed would repeat nothing, but draw more."""
    probes, verification = 2, 32
    assert repeats(folder) == 0
    assert len(set(logged(folder))) <= H.stats.samples + verification + probes


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_signal(tmp_path, number):
    with started(*JOB, tmp_path, "--wait-after", 50) as job:
        os.kill(waiting_process(tmp_path), number)
        assert f"{number.name}: stopping" in job.communicate(timeout=60)[1]
    assert job.returncode == 75 and not (tmp_path / "H.h5").exists()
    resume_here(tmp_path)
    assert_drawn_once(tmp_path, hss.load(next((tmp_path / "checkpoint").iterdir())))


def test_sigkill_in_a_pass_loses_one_step(tmp_path):
    with started(*JOB, tmp_path, "--interval", 0, "--wait-after", 30) as job:
        os.kill(waiting_process(tmp_path), signal.SIGKILL)
        assert job.wait(60) == -signal.SIGKILL
    assert len(logged(tmp_path)) == 1 + 32  # within the first pass, of 40 columns
    resume_here(tmp_path)
    assert repeats(tmp_path) == 16


def test_sigkill_in_mid_write_loses_only_that_file(tmp_path):
    job = subprocess.run([*JOB, tmp_path, "--interval", "0", "--die-in-write", "3"])
    assert job.returncode == -signal.SIGKILL
    assert len(list((tmp_path / "checkpoint").glob(".*.partial"))) == 1
    resume_here(tmp_path)
    assert repeats(tmp_path) == 40 - 2 * 16


@pytest.mark.alone
def test_signal_to_one_of_two_ranks_and_resume_on_three(tmp_path):
    with started(mpiexec(), "-n", 2, *JOB, tmp_path, "--wait-after", 50) as job:
        os.kill(waiting_process(tmp_path), signal.SIGTERM)
        errors = job.communicate(timeout=120)[1]
    assert job.returncode == 75, errors
    second = run_ranks(3, [*JOB, tmp_path])
    assert second.returncode == 0, second.stderr
    assert_accurate(H := hss.load(tmp_path / "H.h5"))
    assert_drawn_once(tmp_path, H)


@pytest.mark.alone
def test_sigusr1_to_mpiexec_and_resume_alone(tmp_path):
    with started(mpiexec(), "-n", 2, *JOB, tmp_path, "--wait-after", 50) as job:
        waiting_process(tmp_path)
        job.send_signal(signal.SIGUSR1)
        errors = job.communicate(timeout=120)[1]
    assert job.returncode == 75, errors
    resume_here(tmp_path)
    assert repeats(tmp_path) == 0
