"""The job scripts, submitted by sbatch to a real Slurm."""

import json
import os
import subprocess
import time
from pathlib import Path

import checkpoint_job
import numpy as np
import pytest
from checkpoint_job import KEYWORDS, dense, repeats, wait_until, waiting_process
from slurm_cluster import running_slurm

pytestmark = pytest.mark.slurm

SCRIPTS = Path(__file__).parents[2] / "jobscripts"
GENERIC = ("--ntasks-per-node=2", SCRIPTS / "generic.slurm", "job.yaml")


@pytest.fixture(scope="module")
def cluster():
    with running_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(cluster):
    yield cluster
    cluster.cancel_all()


@pytest.fixture
def folder(tmp_path):
    """Holds job.yaml, and prints the job's log for a test that fails."""
    folder = tmp_path / "a job's $HOME & $$ folder"
    folder.mkdir()
    matrix = {"type": "python", "function": f"{checkpoint_job.__file__}:build"}
    config = {
        "matrix": matrix | {"arguments": {"folder": str(folder)}},
        "rhs": "ones",
        "compression": KEYWORDS,
        "output": {"solution": "x.npy", "report": "report.json"},
    }
    (folder / "job.yaml").write_text(json.dumps(config))
    yield folder
    print(log(folder))


def log(folder):
    return (folder / "log").read_text()


def submit_and_hold(slurm, folder, *more, env=None):
    """Returns once the job is in the middle of its samples."""
    job = slurm.submit(folder, *GENERIC, "--set", "matrix.arguments.wait_after=50", *more, env=env)
    waiting_process(folder)
    return job


def send_time_limit_signal(slurm, job):
    """As --signal=B:USR1@300 does, which Slurm checks only every half minute."""
    slurm.run("scancel", "--batch", "--signal=USR1", job)


def assert_solved(slurm, job, folder, processes):
    assert slurm.wait(job)["JobState"] == "COMPLETED"
    assert np.allclose(dense() @ np.load(folder / "x.npy"), 1, rtol=0, atol=1e-8)
    report = json.loads((folder / "report.json").read_text())
    assert report["processes"] == processes and not list(folder.glob("checkpoint*"))
    return report


def test_signal_requeue_resume(slurm, folder):
    job = submit_and_hold(slurm, folder)
    send_time_limit_signal(slurm, job)
    assert slurm.wait(job)["JobState"] == "PENDING" and not (folder / "x.npy").exists()
    slurm.release(job)
    assert_solved(slurm, job, folder, 2)
    assert slurm.show(job)["Restarts"] == "1" and repeats(folder) == 0
    assert log(folder).index("holds the work so far") < log(folder).index("from the checkpoint")


def test_a_job_that_cannot_stop_in_time_is_requeued_too(slurm, folder):
    (folder / "stuck").touch()
    job = submit_and_hold(slurm, folder, "--set", "checkpoint.interval=0", env={"HSS_GRACE": "1"})
    send_time_limit_signal(slurm, job)
    assert slurm.wait(job)["JobState"] == "PENDING"
    assert list(folder.glob(f"checkpoint-{job}/*-samples.h5"))


def test_requeueing_ends(slurm, folder):
    job = submit_and_hold(slurm, folder, env={"HSS_MAX_RESTARTS": "0"})
    send_time_limit_signal(slurm, job)
    assert slurm.wait(job)["ExitCode"] == "75:0" and "Not requeued" in log(folder)


def test_scancel_keeps_the_samples_and_does_not_requeue(slurm, folder):
    (folder / "stuck").touch()
    job = submit_and_hold(slurm, folder)
    slurm.run("scancel", job)
    wait_until(lambda: f"STEP {job}.0 ON" in log(folder))  # slurmstepd has signalled the ranks
    time.sleep(2)  # the ranks must outlive srun's and the script's own SIGTERM
    (folder / "stuck").unlink()
    wait_until(lambda: not slurm.run("squeue", "--noheader"))
    assert slurm.show(job)["JobState"] == "CANCELLED"
    assert list(folder.glob(f"checkpoint-{job}/*-samples.h5"))


def test_a_task_of_an_array_requeues_only_itself(slurm, folder):
    # The last task to start has the id of the array. The other one has finished.
    script = folder / "array.sh"
    script.write_text(
        "#!/bin/bash\n((SLURM_ARRAY_TASK_ID == 1)) && exit\n"
        f'srun() {{ return 75; }}; source "{SCRIPTS}/solve.sh"; solve job.yaml\n'
    )
    job = slurm.submit(folder, "--array=1-2", "--requeue", "--open-mode=append", script)
    assert slurm.wait(f"{job}_2")["Restarts"] == "1"
    assert slurm.show(f"{job}_1")["JobState"] == "COMPLETED"


def test_a_command_in_the_shell_of_srun_runs_alone(slurm, folder):
    ours, theirs = os.openpty()
    os.write(ours, b"hss-solve job.yaml >log 2>&1; exit\n")
    command, terminal = (
        ["srun", "-n4", "--pty", "bash", "--norc"],
        {"stdin": theirs, "stdout": theirs},
    )
    subprocess.run(command, cwd=folder, env=slurm.env, timeout=60, check=True, **terminal)
    for end in ours, theirs:
        os.close(end)
    assert json.loads((folder / "report.json").read_text())["processes"] == 1


def test_a_bad_config_is_not_requeued(slurm, folder):
    job = slurm.submit(folder, "--ntasks-per-node=1", *GENERIC[1:], "--set", "solve.rtl=1")
    assert slurm.wait(job)["ExitCode"] == "2:0" and "'rtol'" in log(folder)


@pytest.mark.parametrize(
    ("script", "ranks", "cpus"), [("cori-haswell.slurm", 2, 2), ("perlmutter-cpu.slurm", 1, 4)]
)
def test_site_scripts(slurm, folder, script, ranks, cpus):
    """Shrunk to the one node, with a stand-in for the site's `module`."""
    (folder / "module").write_text('#!/bin/sh\necho "module $*"\n')
    (folder / "module").chmod(0o755)
    size = "--nodes=1", f"--ntasks-per-node={ranks}", f"--cpus-per-task={cpus}"
    env = {"PATH": f"{folder}{os.pathsep}{slurm.env['PATH']}"}
    job = slurm.submit(folder, *size, SCRIPTS / script, "job.yaml", env=env)
    threads = assert_solved(slurm, job, folder, ranks)["compression"]["threads"]
    assert threads == min(cpus // 2, len(os.sched_getaffinity(0))) and "cray-libsci" in log(folder)


def test_strong_scaling(slurm, folder):
    job = slurm.submit(folder, "--ntasks-per-node=3", SCRIPTS / "strong-scaling.slurm", "job.yaml")
    assert slurm.wait(job)["JobState"] == "COMPLETED"
    table = np.loadtxt(folder / f"scaling-{job}" / "table.txt", skiprows=1)
    assert table[:, 0].tolist() == [1, 2, 3] and (table[:, -1] < 1e-10).all()
    assert not (folder / "x.npy").exists()


def test_the_papers_tables(slurm, folder):
    (folder / "benchmarks").symlink_to(SCRIPTS.parent / "benchmarks")
    size = ["--nodes=1", "--ntasks-per-node=2", "--cpus-per-task=1"]
    job = slurm.submit(folder, *size, SCRIPTS / "paper.slurm", "tails")
    assert slurm.wait(job)["JobState"] == "COMPLETED" and log(folder).count("Monte Carlo") == 1


def test_four_tasks_that_each_see_a_world_of_one(slurm, folder):
    # Open MPI 4 aborts with its own message if it sees these variables. Others start alone.
    hidden = "-u SLURM_JOBID -u SLURM_NODELIST -u SLURM_STEP_ID -u SLURM_STEPID"
    command = f"--wrap=srun --mpi=none env {hidden} hss-solve job.yaml"
    job = slurm.submit(folder, "--ntasks=4", command, env={"OMPI_MCA_ess_singleton_isolated": "1"})
    assert slurm.wait(job)["JobState"] == "FAILED" and not (folder / "x.npy").exists()
    assert "4 tasks were launched" in log(folder) and "--mpi=" in log(folder)


def test_a_batch_script_without_srun_is_one_process(slurm, folder):
    job = slurm.submit(folder, "--ntasks=4", "--wrap=hss-solve job.yaml")
    assert_solved(slurm, job, folder, 1)
