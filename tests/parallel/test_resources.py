"""Threads, memory limits and interruption."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from matrices import smooth
from mpi_launch import run_ranks
from threadpoolctl import threadpool_info

import adaptive_hss as hss
from adaptive_hss._parallel import launch, memory, threads


@pytest.mark.parametrize(
    ("variables", "sharing", "expected"),
    [
        ({}, 1, 8),
        ({}, 3, 2),
        ({"OMP_NUM_THREADS": "3,1"}, 4, 3),
        ({"OMP_NUM_THREADS": "6", "SLURM_CPUS_PER_TASK": "4"}, 1, 4),
        ({"SLURM_CPUS_PER_TASK": "64"}, 1, 8),
        ({"OMP_NUM_THREADS": "lots"}, 1, 8),
    ],
)
def test_default_thread_count(monkeypatch, variables, sharing, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)))
    monkeypatch.setattr(os, "environ", variables)
    assert threads.default_threads(sharing) == expected


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_blas_is_not_nested_under_our_threads_and_is_restored():
    A, caller, seen = smooth(2100), threading.get_ident(), []

    def entries(I, J):
        if threading.get_ident() != caller and len(seen) < 3:
            seen.append(max(blas_threads()))
        return A[np.ix_(I, J)]

    hss.compress(A[:50, :50])  # loads every BLAS
    before = blas_threads()
    hss.compress(hss.MatrixFree(2100, float, entries=entries, thread_safe=True), threads=2)
    assert set(seen) == {1} and blas_threads() == before


@pytest.mark.parametrize("limits", [{"MEM_PER_NODE": 50}, {"MEM_PER_CPU": 25, "CPUS_ON_NODE": 2}])
def test_a_job_that_cannot_fit_is_refused_before_sampling(monkeypatch, limits):
    for name, value in limits.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    lines = []
    with pytest.raises(MemoryError, match="needs about .* GB"):
        hss.compress(hss.Toeplitz(1 / np.arange(1, 400_001)), d0=64, progress=lines.append)
    assert not lines


def test_cgroup_limits_are_read_up_the_hierarchy(tmp_path):
    step = tmp_path / "job" / "step"
    step.mkdir(parents=True)
    (tmp_path / "cgroup").write_text("0::/job/step\n")
    (step / "memory.max").write_text("max\n")
    (step.parent / "memory.max").write_text("1000\n")
    (step.parent / "memory.stat").write_text("anon 300\nfile 600\n")
    assert list(memory._cgroup_room(tmp_path, tmp_path / "cgroup")) == [700]


@pytest.mark.parametrize(
    ("line", "limit", "statistics"),
    [
        ("0::/job", "job/memory.max", "anon 300\nfile 600\nshmem 450\n"),
        (
            "4:memory:/job",
            "memory/job/memory.limit_in_bytes",
            "shmem 1\ntotal_cache 600\ntotal_rss 300\ntotal_shmem 450\n",
        ),
    ],
)
def test_files_in_tmpfs_take_room_in_a_cgroup(line, limit, statistics, tmp_path):
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("1000\n")
    (tmp_path / limit).with_name("memory.stat").write_text(statistics)
    (tmp_path / "cgroup").write_text(line)
    assert list(memory._cgroup_room(tmp_path, tmp_path / "cgroup")) == [250]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_TASKS_PER_NODE": "4", "SLURM_NODEID": "0"}, 1),  # a batch script
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x2),3", "SLURM_NODEID": "1"}, 4),
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x2),3", "SLURM_NODEID": "2"}, 3),
        ({"SLURM_STEP_TASKS_PER_NODE": "1", "SLURM_NODEID": "0", "MPI_LOCALNRANKS": "8"}, 8),
    ],
)
def test_the_launcher_tells_the_tasks_on_a_node(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert launch.tasks_on_node() == expected


SUBCOMMUNICATORS = """
import numpy as np, pytest
from mpi4py import MPI
from adaptive_hss._parallel.memory import available_bytes, require_memory
from adaptive_hss._parallel.team import Team

world, limit = MPI.COMM_WORLD, 2000 * 2**20
for groups in 4, 2, 1:
    team = Team.of(world.Split(world.rank % groups))
    assert 0.6 * limit < world.allreduce(available_bytes(team)) < limit
    with pytest.raises(MemoryError, match="the 4 ranks on its node" if groups > 1 else "free"):
        require_memory(team, limit / 3, "a third")

before = available_bytes(Team.of(None))
world.Barrier()
held = np.ones(100_000_000 * bool(world.rank), np.uint8)
world.Barrier()
assert before > 0.6 * limit and 2.5e8 < before - available_bytes(Team.of(None)) < 3.5e8
world.Barrier()
"""


def test_a_nodes_memory_is_counted_once():
    command = [sys.executable, "-m", "mpi4py", "-c", SUBCOMMUNICATORS]
    job = run_ranks(4, command, env={"SLURM_MEM_PER_NODE": "2000"})
    assert job.returncode == 0, job.stderr


INTERRUPTED = """
import numpy as np, adaptive_hss as hss
A = np.broadcast_to(np.ones(400_000), (400_000, 400_000))  # a pass over it would take an hour
try:
    hss.compress(A, threads=2, progress=lambda line: print(line, flush=True))
except KeyboardInterrupt:
    print(hss.solve(np.eye(300), np.ones(300), threads=2).converged)
"""


def test_ctrl_c_stops_compiled_work_and_leaves_the_library_usable():
    def default_sigint():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-c", INTERRUPTED]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, preexec_fn=default_sigint
    ) as job:
        try:
            assert job.stdout.readline().startswith("sampling")
            with pytest.raises(subprocess.TimeoutExpired):
                job.wait(1)
            job.send_signal(signal.SIGINT)
            assert job.communicate(timeout=30)[0] == "True\n"
        finally:
            job.kill()


def test_mpi_is_not_imported_without_comm():
    program = "import sys, adaptive_hss as h; h.solve([[2.0]], [1]); print('mpi4py' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
