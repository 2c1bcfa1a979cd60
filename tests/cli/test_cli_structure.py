"""Block and multilevel Toeplitz matrices, and predictions, through the command."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi_launch import run_ranks
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

import adaptive_hss as hss
from adaptive_hss._cli import main

rng = np.random.default_rng(0)
POINTS, NEW, VALUES = rng.random((200, 2)), rng.random((7, 2)), rng.standard_normal(200)
FIT = """
matrix: {type: kernel, points: x.npy, %s}
rhs: f.npy
output: {prediction: {points: z.csv, file: p.csv, variance: %s}}
"""


@pytest.fixture(autouse=True)
def with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", POINTS)
    np.save("f.npy", VALUES)
    np.savetxt("z.csv", NEW, delimiter=",")


def run(config, *flags):
    Path("c.yaml").write_text(config)
    return main(["c.yaml", *flags])


@pytest.mark.parametrize("kind", ["arrays", "tables", "raster"])
def test_toeplitz_types(kind):
    column, row = rng.standard_normal((2, 100, 2, 2))
    A, matrix = hss.BlockToeplitz(column, row), "block-toeplitz, column: a.npy, row: b.npy"
    if kind == "tables":
        column, row = np.vstack(column), np.hstack(row)
    if kind == "raster":
        column, row = rng.standard_normal((29, 39)), np.arange(300).reshape(15, 20) % 3 > 0
        A, matrix = (
            hss.MultilevelToeplitz(column, row),
            "multilevel-toeplitz, stencil: a.npy, mask: b.npy",
        )
    np.save("a.npy", column)
    np.save("b.npy", row)
    config = f"matrix: {{type: {matrix}}}\nrhs: f.npy\noutput: {{solution: s.npy}}"
    assert run(config, "--dry-run", "--ranks", "4") == run(config) == 0
    np.testing.assert_allclose(A @ np.load("s.npy"), VALUES, atol=1e-8)


def test_thin_plate_interpolation():
    config = FIT % ("kernel: thin-plate, polynomial_degree: 1", "false")
    assert run(config, "--dry-run") == run(config) == 0
    np.testing.assert_allclose(np.loadtxt("p.csv"), RBFInterpolator(POINTS, VALUES)(NEW), atol=1e-6)


def kriging(has_mean):
    def k(a, b):
        return np.exp(-((a[:, None] - b) ** 2).sum(axis=2) / 0.08)

    K, cross, f = k(POINTS, POINTS) + 0.1 * np.eye(200), k(NEW, POINTS), VALUES
    if has_mean:
        K, cross, f = np.pad(K, (0, 1), constant_values=1), np.c_[cross, [1] * 7], np.append(f, 0)
        K[-1, -1] = 0
    weights = np.linalg.solve(K, cross.T)
    return np.column_stack([f @ weights, 1 - (cross.T * weights).sum(axis=0)])


@pytest.mark.parametrize("has_mean", [False, True])
@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.alone)])
def test_means_and_variances(has_mean, ranks, tmp_path):
    config = FIT % ("length_scale: 0.2, shift: 0.1" + ", polynomial_degree: 0" * has_mean, "true")
    if ranks == 1:
        assert run(config) == 0
    else:
        Path("c.yaml").write_text(config)
        job = run_ranks(ranks, [sys.executable, "-m", "adaptive_hss", "c.yaml"], cwd=tmp_path)
        assert job.returncode == 0, job.stderr
    np.testing.assert_allclose(np.loadtxt("p.csv", delimiter=","), kriging(has_mean), atol=1e-8)


def test_new_points_of_another_dimension_are_refused_before_the_work(capsys):
    np.savetxt("z.csv", np.ones((4, 3)), delimiter=",")
    assert run(FIT % ("shift: 1", "true"), "--dry-run") == 2
    assert "needs rows of 2 coordinates" in capsys.readouterr().err


def test_new_points_are_matched_to_the_old_by_their_headers(capsys):
    config = FIT.replace("x.npy", "x.csv") % ("length_scale: 0.2, shift: 0.1", "true")

    def with_headers(old, new):
        np.savetxt("x.csv", POINTS, delimiter=",", header=old, comments="")
        np.savetxt("z.csv", NEW[:, ::-1], delimiter=",", header=new, comments="")
        return run(config)

    assert with_headers("x,y", "y,x") == 0
    np.testing.assert_allclose(np.loadtxt("p.csv", delimiter=","), kriging(False), atol=1e-8)
    assert with_headers("easting,northing", "northing,easting") == 2
    assert "points are easting, northing" in capsys.readouterr().err


@pytest.mark.parametrize("keys", ["kernel: linear", "kernel: cubic, polynomial_degree: 0"])
def test_a_splines_variance_needs_its_tail(keys, capsys):
    assert run(FIT % (keys, "true")) == 2
    assert "gives a variance only with a `polynomial_degree`" in capsys.readouterr().err


def test_negative_variances_are_warned_of(capsys):
    assert run(FIT % ("length_scale: 0.02, shift: -0.9", "true")) == 0
    assert "variances down to -" in capsys.readouterr().err


def test_the_plan_of_a_bordered_kernel_names_another_method_as_its_fallback(capsys):
    np.save("x.npy", np.random.default_rng(0).random((4000, 3)))
    matrix = "type: kernel, points: x.npy, kernel: matern, shift: 0.01, polynomial_degree: 1"
    assert run(f"matrix: {{{matrix}}}", "--dry-run") == 0
    plan = capsys.readouterr().out
    assert "method: krylov" in plan and "too slow: " in plan and "too slow: krylov" not in plan


@pytest.mark.parametrize("variance", [False, True])
def test_a_kernel_job_without_its_determinant_iterates(variance):
    x, f, new = rng.random((3000, 3)), rng.standard_normal(3000), rng.random((400, 3))
    np.save("x.npy", x)
    np.save("f.npy", f)
    np.savetxt("z.csv", new, delimiter=",")
    config = FIT % ("kernel: matern, nu: 0.5, shift: 0.01, logdet: false", variance)
    assert run(config, "--set", "output.report=r.json") == 0
    report, cross = json.loads(Path("r.json").read_text()), np.exp(-cdist(new, x))
    assert (report["method"] == "krylov") != variance and "logdet" not in report
    weights = np.linalg.solve(np.exp(-cdist(x, x)) + 0.01 * np.eye(3000), cross.T)
    expected = [f @ weights, 1 - (cross * weights.T).sum(axis=1)][: 1 + variance]
    assert np.allclose(np.loadtxt("p.csv", delimiter=",", ndmin=2), np.transpose(expected))
