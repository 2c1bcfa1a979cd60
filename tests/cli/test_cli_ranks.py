"""Vectors that the command reads and writes in parts, and plans for many ranks."""

import json
import re
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from matrices import distance, normal
from mpi_launch import run_ranks
from test_cli_drivers import RUN_ALL

from adaptive_hss._cli import main
from adaptive_hss._readers.arrays import read_array
from adaptive_hss._readers.source import Source

COMMAND = [sys.executable, "-m", "adaptive_hss"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.alone
def test_vectors_in_every_format_on_three_ranks():
    column, B = 0.5 ** np.arange(100), normal((100, 2), complex)
    np.save("column.npy", column)
    np.save("by-columns.npy", np.asfortranarray(B))
    np.save("row.npy", B.real.T[:1])
    np.savetxt("b.csv", B.real, delimiter=",", header="one,two", comments="")
    scipy.io.savemat("b.mat", {"b": B[:, 0]})
    with h5py.File("b.h5", "w") as file:
        file["b"] = B.T
    drawn = np.random.default_rng(0).standard_normal((2, 100, 3))
    cases = {
        "x.npy": ("by-columns.npy", B),
        "x.txt": ("row.npy", B[:, 0].real),
        "x.mtx": ("b.csv", B.real),
        "x.mat": ("b.mat", B[:, 0]),
        "x.csv": ("{file: b.h5, transpose: true}", B),
        "drawn.npy": ("{generate: random, count: 3}", drawn[0] + 1j * drawn[1]),
    }
    for name, (rhs, _) in cases.items():
        matrix = "type: toeplitz, column: column.npy" + ", dtype: complex128" * (
            name == "drawn.npy"
        )
        Path(f"{name}.yaml").write_text(
            f"matrix: {{{matrix}}}\nrhs: {rhs}\noutput: {{solution: {name}}}"
        )
    job = run_ranks(3, [sys.executable, "-c", RUN_ALL, *(f"{name}.yaml" for name in cases)])
    assert job.returncode == 0 and "one, two" in job.stdout, job.stdout + job.stderr
    for name, (_, b) in cases.items():
        x = read_array(Source(Path(name))).reshape(b.shape)
        assert distance(x, scipy.linalg.solve_toeplitz(column, b)) < 1e-9, name

    B[77, 1] = np.nan
    np.save("by-columns.npy", B)
    job = run_ranks(3, [*COMMAND, "x.npy.yaml"])
    assert job.returncode == 2 and job.stderr.count("entry [77, 1] (counted from 0) is NaN") == 1


def planned_bytes(log):
    number, unit = re.search(r"peak memory ([\d.]+) ([MG])B", log).groups()
    return float(number) * (1e9 if unit == "G" else 1e6)


@pytest.mark.alone
def test_a_job_that_fits_is_foreseen_and_runs():
    np.save("A.npy", 1 / (np.subtract.outer(*[np.arange(6000)] * 2) + 0.25))
    Path("c.yaml").write_text("matrix: {type: dense, file: A.npy}\noutput: {report: report.json}")
    plan = run_ranks(1, [*COMMAND, "c.yaml", "--dry-run", "--ranks", "2"]).stdout
    job = run_ranks(2, [*COMMAND, "c.yaml"], env={"SLURM_MEM_PER_NODE": "1300"})
    assert job.returncode == 0, job.stderr
    peak = json.loads(Path("report.json").read_text())["memory"]["peak"]
    assert 0.7 * peak < planned_bytes(plan) < 1.3 * peak


@pytest.mark.parametrize(
    ("matrix", "least"),
    [
        ("type: qchem, n: 1000000000", 16e9),
        ("type: low-rank-update, n: 100000000, rank: 100", 2 * 1e8 * 100 * 8 / 1024),
        ("type: schur, k: 1000", 0),
    ],
)
def test_a_dry_run_plans_from_sizes(matrix, least, capsys):
    method = "sampling" if "low-rank" in matrix else "null"  # its default needs no tree
    Path("c.yaml").write_text(f"matrix: {{{matrix}}}\nsolve: {{method: {method}}}")
    tracemalloc.start()
    status, most = (
        main(["c.yaml", "--dry-run", "--ranks", "1024"]),
        tracemalloc.get_traced_memory()[1],
    )
    tracemalloc.stop()
    log = capsys.readouterr().out
    assert status == 0 and most < 5e8 and "0-511, 512-1023" in log
    assert planned_bytes(log) > least if least else "A itself: 8.0 TB" in log
