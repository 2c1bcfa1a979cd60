"""A job that cannot fit is refused before the work, and one that fits is not."""

import functools
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi_launch import run_ranks
from test_cli import QCHEM, in_empty_folder, report, solve  # noqa: F401

from adaptive_hss._cli import forecast, run
from adaptive_hss._parallel.memory import resident_bytes

LOW_RANK = "matrix: {type: low-rank-update, n: 20000, rank: 100}\nsolve: {method: sampling}\n"
KERNEL = "matrix: {type: kernel, random_points: {n: 200000, dim: 3}, length_scale: 0.1, shift: 1}\n"


def leave_free(monkeypatch, megabytes):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(resident_bytes() // 2**20 + megabytes))


def test_a_kernel_that_cannot_fit_is_refused_before_it_is_compressed(monkeypatch, capsys):
    leave_free(monkeypatch, 500)
    monkeypatch.setattr(run, "multiply_known_solution", lambda *_: pytest.fail("the work began"))
    assert solve(KERNEL) == 1
    assert "the job does not fit: it needs about" in capsys.readouterr().err


def test_the_dry_run_says_whether_the_job_fits_here(monkeypatch, capsys):
    assert solve(LOW_RANK, "--dry-run") == 0 and "does not fit" not in capsys.readouterr().out
    monkeypatch.setattr(forecast, "available_bytes", lambda team: 5e7)
    assert solve(LOW_RANK, "--dry-run") == 0 and "does not fit here" in capsys.readouterr().out
    assert solve(LOW_RANK, "--dry-run", "--ranks", "2") == 0
    assert "does not fit" not in capsys.readouterr().out


def test_the_check_can_be_turned_off(monkeypatch):
    monkeypatch.setattr(forecast, "available_bytes", lambda team: 1e3)
    assert solve(QCHEM) == 1 and solve(QCHEM, "--set", "check_memory=false") == 0


def test_a_job_with_room_to_spare_is_not_planned(monkeypatch):
    monkeypatch.setattr(forecast, "planned", lambda *_, **__: pytest.fail("it was planned"))
    assert solve(QCHEM) == 0


def test_all_ranks_refuse_if_one_lacks_the_memory():
    Path("c.yaml").write_text(LOW_RANK)
    program = (
        "from adaptive_hss._cli import forecast, main\n"
        "forecast.available_bytes = lambda team: 1e7 if team.rank else 1e12\n"
        "raise SystemExit(main(['c.yaml']))"
    )
    job = run_ranks(2, [sys.executable, "-c", program])
    assert job.returncode == 1 and job.stderr.count("the job does not fit") == 1, job.stderr
    assert "Compressing" not in job.stdout


def test_too_many_random_points_are_not_drawn(capsys):
    assert solve("matrix: {type: kernel, random_points: {n: 1000000000000}}") == 1
    assert "drawing 1,000,000,000,000 points needs about" in capsys.readouterr().err


@pytest.mark.parametrize("shape", [(10**9, 10**8), (10**10, 10**10), (10**30,)])
def test_an_allocation_that_numpy_refuses_is_told_in_our_words(shape, monkeypatch, capsys):
    monkeypatch.setattr(run, "build_matrix", functools.partial(np.empty_like, shape=shape))
    assert solve(QCHEM) == 1
    assert capsys.readouterr().err.startswith("hss-solve: error: out of memory")


def test_too_many_right_hand_sides_are_not_drawn(capsys):
    assert solve(QCHEM + "rhs: {generate: random, count: 1e12}") == 1
    assert "the right-hand side needs about" in capsys.readouterr().err
