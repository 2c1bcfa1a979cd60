"""Capacitance matrices, frequency responses and cross sections through the command."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi_launch import run_ranks

import adaptive_hss as hss
from adaptive_hss._cli import main
from adaptive_hss.problems import bem

STUDIES = {
    "capacitance": "{sphere: {panels: 320}, permittivity: 2}",
    "frequency_response": "{sphere: {panels: 320}, hertz: [20, 90], points: [2,0,0], velocity: 1}",
    "cross_section": "{sphere: {panels: 320}, hertz: 5e7, theta: [0, 30, 60], phi: 10}",
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(config, *flags):
    Path("c.yaml").write_text(config)
    return main(["c.yaml", *flags])


@pytest.mark.parametrize(
    ("name", "smaller"),
    [
        ("connector", "capacitance.max_edge=6e-4"),
        ("loudspeaker", "frequency_response.hertz.count=2"),
        ("rocket", "cross_section.hertz=1.2e9"),
    ],
)
def test_examples_run_without_a_warning(name, smaller):
    assert main(["--example", name]) == 0
    assert main([f"{name}.yaml", "--dry-run", "--ranks", "4", "--set", smaller]) == 0
    assert not Path("output").exists()
    assert main([f"{name}.yaml", "--plot", "--set", smaller]) == 0
    report = json.loads(Path(f"output/{name}-report.json").read_text())
    assert report["converged"] is True and report["warnings"] == []
    assert Path(f"output/{name}.png").exists() == (name != "connector")


def expected(study):
    mesh = bem.sphere_mesh(320)
    match study:
        case "capacitance":
            answer = bem.capacitance_matrix(mesh, permittivity=2)
        case "frequency_response":
            answer = bem.frequency_response(mesh, [20, 90], [2, 0, 0], velocity=1)
        case _:
            answer = bem.cross_section(mesh, 5e7, [0, 30, 60], 10)
    answer.write_csv("expected.csv")
    return numbers("expected.csv")


def numbers(path):
    return np.atleast_2d(np.genfromtxt(path, delimiter=",", skip_header=1))[:, 1:5]


@pytest.mark.parametrize("study", STUDIES)
def test_the_table_is_that_of_the_library(study):
    assert run(f"{study}: {STUDIES[study]}\noutput: {{table: t.csv}}\ncheckpoint: saved") == 0
    np.testing.assert_allclose(numbers("t.csv"), expected(study), rtol=1e-6)
    assert not [*Path().glob("saved/*")]


@pytest.mark.alone
@pytest.mark.parametrize("study", STUDIES)
def test_on_four_ranks(study, tmp_path):
    Path("c.yaml").write_text(f"{study}: {STUDIES[study]}\noutput: {{table: t.csv}}\ncheckpoint: c")
    job = run_ranks(4, [sys.executable, "-m", "adaptive_hss", "c.yaml"], cwd=tmp_path)
    assert job.returncode == 0 and job.stdout.count("Solved") == 1, job.stderr
    np.testing.assert_allclose(numbers("t.csv"), expected(study), rtol=1e-3)


@pytest.mark.parametrize("flags", [[], ["--dry-run"]])
@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("frequency_response.velocity={woofer: 1}", "its groups are 'cone', 'cabinet'"),
        ("frequency_response.unit=yards", "unit must be one of"),
        ("frequency_response.planes.z=hard", "crosses the plane z = 0"),
        ("frequency_response.hertz.start=0", "positive `start`"),
        ("frequency_response.hertz=[-5]", "positive"),
        ("capacitance.mesh=loudspeaker.obj", "exactly one of"),
        ("output.report=loudspeaker.obj", "an input of this run"),
        ("output.solution=x.npy", "unknown key"),
    ],
)
def test_bad_configs(override, message, flags, capsys):
    assert main(["--example", "loudspeaker"]) == 0
    assert main(["loudspeaker.yaml", "--set", override, *flags]) == 2
    assert message in capsys.readouterr().err


def test_a_misspelt_study_gets_its_name(capsys):
    assert run("capacitence: {sphere: {panels: 320}}") == 2
    assert "nearest valid one is 'capacitance'" in capsys.readouterr().err


def test_maxwell_as_a_matrix():
    config = """
matrix: {type: bem, equation: maxwell, sphere: {panels: 320}, wavenumber: 1,
         sources: [0, 0, 2], moments: [1, 1j, 0]}
output:
  density: J.vtu
  density_plot: J.png
  field: {points: [[0, 0, 3], [2, 0, 0]], file: E.npy}
  far_field: {directions: [[0, 0, 1]], file: F.npy}
"""
    assert run(config) == 0
    body = bem.MaxwellProblem(bem.sphere_mesh(320), 1)
    x = hss.solve(body.operator, body.dipole_rhs([0, 0, 2], [1, 1j, 0])).x
    np.testing.assert_allclose(np.load("E.npy"), body.field(x, [[0, 0, 3], [2, 0, 0]]), atol=1e-7)
    np.testing.assert_allclose(np.load("F.npy"), body.far_field(x, [[0, 0, 1]]), atol=1e-7)
    assert b"current_real" in Path("J.vtu").read_bytes()
