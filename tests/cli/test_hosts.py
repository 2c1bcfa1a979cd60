"""The command on several hosts, over TCP."""

import json
import os
import signal
import subprocess

import checkpoint_job
import numpy as np
import pytest
from checkpoint_job import KEYWORDS, dense, repeats, wait_until, waiting_process
from hosts import hosts

pytestmark = [pytest.mark.hosts, pytest.mark.alone]


def test_a_job_ends_with_its_rank_and_resumes(tmp_path):
    arguments = {"folder": str(tmp_path), "wait_after": 50}
    sections = {
        "matrix": {
            "type": "python",
            "function": f"{checkpoint_job.__file__}:build",
            "arguments": arguments,
        },
        "rhs": "ones",
        "compression": KEYWORDS,
        "checkpoint": {"path": "kept", "interval": 0},
        "output": {"solution": "x.npy", "hss": "H.h5", "report": "report.json"},
    }
    (tmp_path / "job.yaml").write_text(json.dumps(sections))
    with hosts(3, tmp_path) as cluster:

        def run(ranks, meanwhile, patience):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            with cluster.start(ranks, ["hss-solve", tmp_path / "job.yaml"], **pipes) as job:
                try:
                    meanwhile()
                    log = job.communicate(timeout=patience)[0]
                finally:
                    job.terminate()
            wait_until(lambda: not any(cluster.processes().values()), seconds=30)
            return job.returncode, log

        def kill_a_rank():
            victim, processes = waiting_process(tmp_path), cluster.processes()
            assert all(processes.values()) and any(victim in own for own in processes.values())
            os.kill(victim, signal.SIGKILL)

        status, log = run(3, kill_a_rank, patience=30)
        assert status != 0 and not (tmp_path / "x.npy").exists(), log
        status, log = run(4, lambda: None, patience=200)
        assert status == 0 and "read 40 of 40 columns from the checkpoint" in log, log
        assert min(map(cluster.bytes_sent, cluster.names)) > 100_000
    assert np.allclose(dense() @ np.load(tmp_path / "x.npy"), 1, rtol=0, atol=1e-8)
    assert repeats(tmp_path) <= KEYWORDS["dd"] and not (tmp_path / "kept").exists()
