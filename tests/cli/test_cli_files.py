"""What the command says of its input, where it writes, and how it sweeps and stops."""

import json
import os
import signal
import subprocess
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from test_cli import QCHEM, in_empty_folder, report, solve  # noqa: F401

import adaptive_hss as hss
from adaptive_hss._cli import main, run
from adaptive_hss._parallel.launch import typed_into_srun_shell
from adaptive_hss.problems import bem

OUTPUT = "output: {solution: out/x.npy, report: out/report.json}\n"
CUBE = Path(__file__).parents[1] / "data" / "meshes" / "saveall-4.1-text.msh"
Z = np.linspace(1, 2, 80) + 1j
SWEEP = (
    "matrix: {type: bem, equation: helmholtz, sphere: {panels: 80}, wavenumber: [0.5, 1, 1.5]}\n"
    "checkpoint: kept\noutput:\n  solution: x.npy\n  report: r.json\n"
    "  far_field: {directions: [0, 0, 1], file: far.npy}\n"
)


def signal_within(monkeypatch, owner, name):
    original = getattr(owner, name)

    def signalled(*arguments, **keywords):
        signal.raise_signal(signal.SIGTERM)
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, signalled)


def dense_solution(problem, b):
    every = np.arange(len(b))
    return np.linalg.solve(problem.operator.entries(every, every), b)


def test_what_was_read_is_told_and_length_scales_go_by_axis(capsys):
    rng, ids = np.random.default_rng(0), np.arange(101, 151)
    points, b = rng.random((50, 3)), rng.random((50, 2))
    np.savetxt("p.csv", np.c_[ids, points], "%.17g", ",", header="node_id,x,y,z", comments="")
    np.savetxt("b.csv", np.c_[ids, b], "%.17g", ",", header="node,Re(b),Im(b)", comments="")
    config = "matrix: {type: kernel, points: p.csv, shift: 1, length_scale: [1, 2, 0.5]}\n"
    for flags in ["--dry-run"], []:
        assert solve(f"{config}rhs: b.csv\n{OUTPUT}", *flags) == 0
        log = capsys.readouterr().out
        assert "p.csv: 50 x 3 float64; left out: node_id; columns: x, y, z" in log
        assert "b.csv: 50 x 1 complex128; left out: node; columns: Re(b), Im(b)" in log
    assert report()["inputs"]["rhs"]["shape"] == [50, 1] and len(report()["warnings"]) == 2
    scaled = points / [1, 2, 0.5]
    A = np.exp(-(cdist(scaled, scaled) ** 2) / 2) + np.eye(50)
    assert_allclose(A @ np.load("out/x.npy"), b @ [1, 1j], rtol=1e-8)


def test_a_coarse_mesh_is_refined_and_its_centroids_are_written(capsys):
    config = f"matrix: {{type: bem, equation: laplace, mesh: '{CUBE}'}}\n{OUTPUT}"
    assert solve(config, "--dry-run") == 0
    log, errors = capsys.readouterr()
    assert "24 panels, closed, of area 6, within 1 x 1 x 1" in log and "too coarse" in errors
    assert solve(config, "--set", "matrix.max_edge=0.25", "--set", "output.centroids=c.npy") == 0
    assert "too coarse" not in capsys.readouterr().err
    assert_allclose(report()["capacitance"], 8.302, rtol=0.01)
    assert np.load("c.npy").shape == (report()["n"], 3)
    assert_allclose(abs(np.load("c.npy") - 0.5).max(axis=1), 0.5)
    assert solve(config, "--set", "matrix.mesh_tolerance=0.9") == 2
    assert "no area" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "options", "excitation", "argument"),
    [
        ("boundary: hard, directions: [1, 0, 0]", {"boundary": "hard"}, "rhs", [1, 0, 0]),
        ("sources: [[0, 0, 2], [3, 0, 0]]", {}, "point_source_rhs", [[0, 0, 2], [3, 0, 0]]),
        ("impedance: 2+1i, normal_velocity: 3", {"impedance": 2 + 1j}, "radiation_rhs", 3),
        ("impedance: z.npy, normal_velocity: z.npy", {"impedance": Z}, "radiation_rhs", Z),
    ],
)
def test_acoustic_keys(keys, options, excitation, argument):
    np.save("z.npy", Z)
    matrix = "type: bem, equation: helmholtz, sphere: {panels: 80}, wavenumber: 1+0.1j"
    assert solve(f"matrix: {{{matrix}, {keys}}}\n{OUTPUT}") == 0
    problem = bem.HelmholtzProblem(bem.sphere_mesh(80), 1 + 0.1j, **options)
    x = dense_solution(problem, getattr(problem, excitation)(argument))
    assert_allclose(np.load("out/x.npy"), x, rtol=1e-7)
    assert report()["wavenumber"] == [1, 0.1]


def test_a_swept_pulsating_sphere_has_the_analytic_pressure():
    config = (
        "matrix: {type: bem, equation: helmholtz, sphere: {panels: 320}, boundary: hard,\n"
        "  wavenumber: [1, 1+0.25j], normal_velocity: 1}\n"
        "output: {field: {points: [0, 0, 2], file: p.npy}}"
    )
    assert solve(config) == 0
    for k, name in (1, "p-k1.npy"), (1 + 0.25j, "p-k1+0.25j.npy"):
        assert_allclose(np.load(name), 1j * k / (1j * k - 1) * np.exp(1j * k) / 2, rtol=0.05)


def test_a_huge_sphere_is_refused_with_its_size(capsys):
    assert solve("matrix: {type: bem, equation: laplace, sphere: {panels: 1e11}}") == 1
    assert "100,000,000,000 panels needs about" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["run #2.json", "*a.json", "@home.json", "50%.json", "!.json"])
def test_set_keeps_the_text(name):
    assert solve(QCHEM, "--set", f"output.report={name}") == 0 and Path(name).is_file()


def test_variables_and_home_are_expanded(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("SCRATCH", str(tmp_path / "scratch"))
    config = "matrix: {type: qchem, n: 9}\noutput:\n  solution: $SCRATCH/x.npy\n  report: ~/$$r\n"
    assert solve(config) == 0 and Path("scratch/x.npy").exists() and Path("home/$r").exists()
    monkeypatch.delenv("SCRATCH")
    assert solve(config.replace("$SCRATCH", "${SCRATCH}")) == 2
    assert "line 3: output.solution: the environment variable SCRATCH" in capsys.readouterr().err


def test_a_write_protected_output_is_refused_before_the_work(capsys):
    Path("x.npy").write_text("mine")
    os.chmod("x.npy", 0o444)
    assert solve(QCHEM, "--set", "output.solution=x.npy") == 2
    log, errors = capsys.readouterr()
    assert "write-protected" in errors and not log and Path("x.npy").read_text() == "mine"


@pytest.mark.parametrize(
    ("section", "flags", "folder"),
    [
        ("", [], "theirs"),
        ("checkpoint:", [], "theirs"),
        ("checkpoint: {interval: 30}", [], "theirs"),
        ("checkpoint: mine", [], "mine"),
        ("", ["--set", "checkpoint=null"], None),
    ],
)
def test_default_checkpoint(section, flags, folder, capsys):
    assert solve(QCHEM + section, "--default-checkpoint", "theirs", *flags) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if "checkpoint is in" in line]
    assert [Path(line).name for line in lines] == ([folder] if folder else [])


@pytest.mark.parametrize(
    ("saved", "cause"), [("H.npy", "H.npy"), ("small.h5", "size 9"), ("complex.h5", "complex128")]
)
def test_dry_run_checks_the_saved_matrix(saved, cause, capsys):
    np.save("H.npy", np.eye(3))
    hss.compress(np.eye(9)).save("small.h5")
    hss.compress(1j * np.eye(600)).save("complex.h5")
    assert solve(QCHEM + f"compression: {{load: {saved}}}", "--dry-run") == 2
    assert cause in capsys.readouterr().err


def test_sigterm_during_refinement_is_status_75(monkeypatch, capfd):
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="75"):
        signal_within(patch, hss.Solver, "solve")
        solve(QCHEM + "checkpoint: kept")
    assert "SIGTERM: stopped" in capfd.readouterr().err
    signal_within(monkeypatch, run, "_finish")  # too late to be worth stopping
    assert solve(QCHEM + "checkpoint: kept") == 0
    assert "from the checkpoint" in capfd.readouterr().out and report()["converged"]


def test_a_sweep_skips_what_an_earlier_job_solved(monkeypatch, capsys):
    def stopped_after_one(config):
        with monkeypatch.context() as patch, pytest.raises(SystemExit, match="75"):
            signal_within(patch, run, "_finish")
            solve(config)
        return capsys.readouterr().out

    assert solve(SWEEP, "--dry-run") == 0 and capsys.readouterr().out.count("would write") == 9
    stopped_after_one(SWEEP.replace("panels: 80", "panels: 20"))
    assert "earlier job" not in stopped_after_one(SWEEP)
    assert solve(SWEEP) == 0
    log = capsys.readouterr().out
    assert "0.5 (1 of 3) was solved by an earlier job" in log and log.count("Solved") == 2
    for k in 0.5, 1, 1.5:
        problem = bem.HelmholtzProblem(bem.sphere_mesh(80), k)
        x = dense_solution(problem, problem.rhs([0, 0, 1]))
        assert_allclose(np.load(f"x-k{k}.npy"), x, rtol=1e-7)
        assert_allclose(np.load(f"far-k{k}.npy"), problem.far_field(x, [[0, 0, 1]]), rtol=1e-7)
        assert json.loads(Path(f"r-k{k}.json").read_text())["wavenumber"] == k
    assert not Path("kept").exists()


@pytest.mark.parametrize(
    ("arguments", "launcher", "alone"),
    [
        (["--norc"], {}, True),
        (["--norc"], {"PMI_FD": "5"}, False),
        (["-c", "read; echo; read; :"], {}, False),
    ],
    ids=["shell", "mpiexec in the shell", "script"],
)
def test_the_shell_of_srun_is_told_from_a_launch(arguments, launcher, alone, monkeypatch):
    monkeypatch.setenv("SLURM_PTY_PORT", "1")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with subprocess.Popen(["bash", *arguments], stdin=PIPE, stdout=PIPE, bufsize=0) as task:
        task.stdin.write(b"echo\n")
        task.stdout.readline()  # it has started
        for name, value in (launcher | {"SLURM_TASK_PID": str(task.pid)}).items():
            monkeypatch.setenv(name, value)
        assert typed_into_srun_shell() == alone


def test_a_shift_for_each_unknown_and_all_pictures(tmp_path):
    d, x = np.linspace(1, 2, 80), np.linspace(0, 1, 80)
    np.savetxt(tmp_path / "d.csv", d)
    np.savetxt(tmp_path / "x.csv", x)
    K = np.exp(-((x[:, None] - x) ** 2) / 2)
    pictures = [f"{name}_plot" for name in ("residuals", "density", "far_field")]
    for name, text in {
        "outer": "matrix: {type: kernel, points: x.csv}\nshift: d.csv\nrhs: ones",
        "inner": "matrix: {type: kernel, points: x.csv, shift: d.csv}\nrhs: ones",
        "sound": "matrix: {type: bem, equation: helmholtz, sphere: {panels: 80}, wavenumber: 1}",
    }.items():
        more = "".join(f", {key}: {key}.png" for key in pictures if name == "sound")
        (tmp_path / "job.yaml").write_text(f"{text}\noutput: {{solution: {name}.npy{more}}}")
        assert main([str(tmp_path / "job.yaml")]) == 0
    for name in ("outer", "inner"):
        np.testing.assert_allclose((K + np.diag(d)) @ np.load(tmp_path / f"{name}.npy"), 1, 1e-9)
    assert all((tmp_path / f"{key}.png").stat().st_size > 10_000 for key in pictures)
