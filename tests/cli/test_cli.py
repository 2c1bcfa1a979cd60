"""The command as its user meets it: flags, outputs, messages and exit status."""

import contextlib
import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.linalg
from mpi_launch import run_ranks

import adaptive_hss as hss
from adaptive_hss import plot
from adaptive_hss._cli import main, run
from adaptive_hss._readers.arrays import read_array
from adaptive_hss._readers.source import Source

COMMAND = [sys.executable, "-m", "adaptive_hss"]
EXAMPLES = sorted(path.stem for path in (Path(__file__).parents[2] / "configs").glob("*.yaml"))
STUDIES = {"connector", "loudspeaker", "rocket"}  # test_cli_studies.py runs these
QCHEM = "matrix: {type: qchem, n: 600}\noutput: {solution: out/x.npy, report: out/report.json}\n"
RAISING = """
import numpy as np
import adaptive_hss as hss

def build(comm):
    def entries(I, J):
        if comm is None or comm.rank == 1:
            raise ValueError("no such panel")
        return np.equal.outer(I, J) * 1.0
    return hss.MatrixFree(500, float, entries=entries)
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve(config, *flags):
    Path("c.yaml").write_text(config)
    return main(["c.yaml", *flags])


def report():
    return json.loads(Path("out/report.json").read_text())


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(flag):
    argv = [sys.executable, "-X", "importtime", *COMMAND[1:], flag]
    done = subprocess.run(argv, capture_output=True, text=True, check=True)
    assert "hss-solve" in done.stdout and "argparse" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "pydantic", "rich", "mpi4py"))


@pytest.mark.parametrize("name", sorted(set(EXAMPLES) - STUDIES))
def test_examples_run(name):
    smaller = {
        "qchem": "matrix.n=2000",
        "kernel": "matrix.random_points.n=600",
        "python": "matrix.arguments.n=600",
        "bem-laplace": "matrix.sphere.panels=320",
        "bem-helmholtz": "matrix.sphere.panels=500",
        "low-rank-update": "matrix.n=1000",
        "schur": "matrix.k=20",
        "schur-operator": "matrix.arguments.length=500",
    }
    np.save("column.npy", 0.5 ** np.arange(300))
    np.save("rhs.npy", np.ones(300))
    assert main(["--example", name]) == 0
    flags = ["--set", smaller[name]] if name in smaller else []
    assert main([f"{name}.yaml", "--dry-run", "--ranks", "4", *flags]) == 0
    assert main([f"{name}.yaml", *flags]) == 0
    assert json.loads(Path(f"output/{name}-report.json").read_text())["residual"] < 1e-8


@pytest.mark.parametrize(
    ("name", "smaller"),
    [
        ("bem-acoustic", "sphere.panels=500"),
        ("bem-sphere", "sphere.panels=500"),
        ("low-rank-update", "n=700"),
        ("qchem", "n=2000"),
        ("schur", "k=20"),
        ("toeplitz", "n=2000"),
    ],
)
def test_the_papers_configs_run(name, smaller):
    shutil.copy(Path(__file__).parents[2] / "configs" / "paper" / f"{name}.yaml", "job.yaml")
    assert main(["job.yaml", "--set", f"matrix.{smaller}"]) == 0
    assert json.loads(Path(f"output/{name}.json").read_text())["backward_error"] < 1e-5


def test_example_never_overwrites(capsys):
    Path("cauchy_operator.py").write_text("mine")
    assert main(["--example", "python"]) == 2
    assert "exists already" in capsys.readouterr().err
    assert os.listdir() == ["cauchy_operator.py"]
    assert Path("cauchy_operator.py").read_text() == "mine"


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_known_solution_and_summary(capsys, dtype):
    config = QCHEM.replace("qchem", f"simple-toeplitz, dtype: {dtype}")
    assert solve(config + "rhs: {generate: known-solution, count: 3}") == 0
    x = np.load("out/x.npy")
    assert (x.shape, x.dtype) == ((600, 3), dtype)
    assert report()["forward_error"] < max(1e-9, 100 * np.finfo(dtype).eps)
    assert 0 < report()["memory"]["hss"] < report()["memory"]["peak"]
    log = capsys.readouterr().out
    assert "\x1b" not in log and "\r" not in log
    for label in ("HSS rank", "factor memory", "total time", "residual", "backward error"):
        assert label in log


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".mtx", ".csv", ".txt"])
def test_solution_formats(suffix):
    config = "matrix: {type: dense, values: [[2, 1i], [1, 3]]}\nrhs: [[1, 2], [3, 4]]\n"
    assert solve(config, "--set", f"output.solution=x{suffix}") == 0
    expected = np.linalg.solve([[2, 1j], [1, 3]], [[1, 2], [3, 4]])
    np.testing.assert_allclose(read_array(Source(Path(f"x{suffix}"))), expected, rtol=1e-14)
    assert sorted(os.listdir()) == ["c.yaml", f"x{suffix}"]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("matrix: {type: dense, file: nan.npy}", "nan.npy: entry [1, 2] (counted from 0) is NaN"),
        ("matrix: {type: dense, file: wide.npy}", "must be square, but its shape is (2, 3)"),
        ("matrix: {type: dense, file: absent.npy}", "absent.npy: no such file"),
        ("matrix: {type: toeplitz, column: wide.npy}", "must be one row or one column"),
        ("matrix: {type: toeplitz, column: [1, 2], row: [1]}", "must be square"),
        ("matrix: {type: dense, values: [[1]], points: wide.npy}", "must have 1 rows"),
        ("matrix: {type: python, function: 'absent:f'}", "no module named 'absent'"),
        ("matrix: {type: python, function: 'os:getcwd'}", "returned str, not a matrix"),
        (QCHEM + "rhs: wide.npy", "must have 600 rows"),
        (QCHEM + "compression: {leafsize: 3}", "c.yaml, line 3"),
        (QCHEM + "compression: {tree: [30, 20]}", "tree"),
        (QCHEM + "rhs: out/x.npy", "no such file"),
        (QCHEM.replace("out/x", "wide.npy/x"), "cannot write in wide.npy"),
        (QCHEM.replace("out/x", "wide") + "rhs: wide.npy", "is also an input"),
        (QCHEM.replace("report.json", "x.npy"), "is also output.solution"),
    ],
)
def test_bad_input_gets_one_message_before_the_work(capsys, config, cause):
    np.save("nan.npy", [[1, 0, 0], [0, 1, np.nan], [0, 0, 1]])
    np.save("wide.npy", np.ones((2, 3)))
    assert solve(config) == 2
    log, errors = capsys.readouterr()
    assert cause in errors and errors.count("\n") == 1
    assert "Solving" not in log


@pytest.mark.parametrize("argv", [[], ["c.yaml"], ["--check", "--plot"], ["c", "--ranks", "2"]])
def test_bad_flags(capsys, argv):
    assert main(argv) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_singular_matrix_fails_without_a_traceback(capsys):
    assert solve("matrix: {type: dense, values: [[0, 0], [0, 0]]}\nrhs: ones") == 1
    errors = capsys.readouterr().err
    assert "singular" in errors and "Traceback" not in errors


def test_missed_accuracy_is_status_1_and_keeps_the_solution(capsys):
    flags = ["--set", "compression.max_rank=1", "--set", "compression.leaf_size=32"]
    assert solve(QCHEM + "solve: {max_iterations: 1}", *flags) == 1
    assert "NOT solved" in capsys.readouterr().out
    assert not report()["converged"] and report()["residual"] > 1e-10 and report()["warnings"]
    assert np.load("out/x.npy").shape == (600,)


def test_exception_in_a_callback_shows_its_traceback(capsys):
    Path("mine.py").write_text(RAISING)
    assert solve("matrix: {type: python, function: 'mine.py:build'}") == 1
    errors = capsys.readouterr().err
    assert 'mine.py", line 8, in entries' in errors and "no such panel" in errors


def test_plots_are_written_beside_the_report():
    assert solve(QCHEM, "--plot") == 0
    for name in ("structure", "phases"):
        assert Path(f"out/c-{name}.png").read_bytes().startswith(b"\x89PNG")


def test_failed_plot_costs_no_other_output(monkeypatch):
    def fail(*_):
        raise RuntimeError("no fonts")

    monkeypatch.setattr(plot, "phase_times", fail)
    assert solve(QCHEM, "--plot") == 1
    assert report()["failed_outputs"] == {"phases_plot": "no fonts"}
    assert sorted(os.listdir("out")) == ["c-structure.png", "report.json", "x.npy"]


def test_solution_is_rescued_when_its_folder_vanishes(monkeypatch, capsys):
    finish = run._finish
    monkeypatch.setattr(run, "_finish", lambda *steps: os.rmdir("out") or finish(*steps))
    config = "matrix: {type: dense, values: [[2, 0], [0, 4]]}\nrhs: ones\n"
    assert solve(config + "output: {solution: out/x.npy}") == 1
    (rescued,) = Path().glob("*.npy")
    assert f"the solution is in {rescued}" in capsys.readouterr().err
    np.testing.assert_allclose(np.load(rescued), [0.5, 0.25])


def test_saved_matrix_solves_a_new_right_hand_side(capsys):
    column = 1 / (1 + np.arange(500.0))
    np.save("column.npy", column)
    config = QCHEM.replace("qchem, n: 600", "toeplitz, column: column.npy")
    sampled = "compression: {leaf_size: 125, strategy: incrementing}"
    assert solve(config + sampled, "--set", "output.hss=H.h5") == 0
    assert "sampling" in capsys.readouterr().out
    assert solve(config + "rhs: ones\ncompression: {load: H.h5}") == 0
    assert report()["compression"]["leaf_size"] == hss.load("H.h5").stats.leaf_size == 125
    assert "sampling" not in capsys.readouterr().out
    np.testing.assert_allclose(scipy.linalg.toeplitz(column) @ np.load("out/x.npy"), 1, rtol=1e-8)


@pytest.mark.parametrize("name", ["A.npy", "A.h5"])
def test_dry_run_reads_few_entries_and_writes_nothing(capsys, name):
    U, V = np.random.default_rng(0).standard_normal((2, 1000, 7))
    A = np.eye(1000) + U @ V.T
    A[3, 998] = np.nan  # only a whole pass meets it
    np.save("A.npy", A)
    with h5py.File("A.h5", "w") as file:
        file["A"] = A
    config = QCHEM.replace("qchem, n: 600", f"dense, file: {name}") + "compression: {rng: 0}"
    assert solve(config, "--dry-run", "--ranks", "8") == 0
    plan = capsys.readouterr().out
    assert "0-3, 4-7" in plan and "peak memory" in plan and "A itself: 1 MB on each rank" in plan
    assert sorted(os.listdir()) == ["A.h5", "A.npy", "c.yaml"]


def test_dry_run_plans_for_the_transform_of_a_random_toeplitz_matrix(capsys):
    np.save("column.npy", np.random.default_rng(0).standard_normal(5000))
    assert solve("matrix: {type: toeplitz, column: column.npy}", "--dry-run") == 0
    assert int(re.search(r"HSS rank (\d+)", capsys.readouterr().out)[1]) < 128


def test_matrix_that_cannot_fit_is_refused(capsys):
    assert solve("matrix: {type: schur, k: 5000}") == 1
    assert "holding A needs about" in capsys.readouterr().err


def test_terminal_gets_a_live_display():
    Path("c.yaml").write_text(QCHEM)
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, "c.yaml"], stdout=theirs, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        screen = b""
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while chunk := terminal.read(4096):
                screen += chunk
    assert process.returncode == 0
    assert b"\x1b[2K" in screen and b"backward error" in screen


def test_ctrl_c_ends_cleanly():
    Path("c.yaml").write_text(
        "matrix: {type: kernel, random_points: {n: 60000}, shift: 1}\nrhs: ones\n"
        "output: {solution: x.npy}"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job passes on an ignored SIGINT.
    pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*COMMAND, "c.yaml"], **pipes) as process:
        try:
            next(line for line in process.stdout if "Compressing" in line)  # so it is flushed
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, errors) == (130, "hss-solve: interrupted\n")
    assert os.listdir() == ["c.yaml"]


def test_check_on_two_ranks():
    done = run_ranks(2, [*COMMAND, "--check"])
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Check passed: a distributed solve on 2") == 1
    assert all(name in done.stdout for name in ("BLAS", "threads", "MPI", "ScaLAPACK"))


def test_check_without_mpi(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    assert main(["--check"]) == 0
    log = capsys.readouterr().out
    assert "not usable" in log and "Check passed: a serial solve" in log


@pytest.mark.parametrize(
    ("config", "status", "cause"),
    [
        (QCHEM + "slove: {}", 2, "nearest valid one is 'solve'"),
        ("matrix: {type: dense, file: nan.npy}", 2, "entry [40, 33] (counted from 0) is NaN"),
        ("matrix: {type: python, function: 'mine.py:build'}", 1, 'mine.py", line 8, in entries'),
    ],
    ids=["config", "one rank's part", "one rank's callback"],
)
def test_fault_is_reported_once_on_three_ranks(tmp_path, config, status, cause):
    A = np.eye(100)
    A[40, 33] = np.nan
    np.save("nan.npy", A)
    Path("mine.py").write_text(RAISING)
    Path("c.yaml").write_text(config)
    done = run_ranks(3, [*COMMAND, "c.yaml"], cwd=tmp_path)
    assert done.returncode == status
    assert done.stderr.count(cause) == 1, done.stderr
    assert ("Traceback" in done.stderr) == (status == 1)
