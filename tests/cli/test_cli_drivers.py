"""Each type of matrix through the command, alone and on real ranks, against dense LAPACK."""

import json
import sys

import h5py
import meshio
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special
import yaml
from mpi_launch import run_ranks
from scipy.spatial.distance import cdist

from adaptive_hss import problems
from adaptive_hss._cli import main
from adaptive_hss.problems import bem

N = 320
EVERY = np.arange(N)
USER_CODE = """
import numpy as np
import adaptive_hss as hss

def cauchy(n, offset, comm):
    entries = lambda I, J: 1 / (np.subtract.outer(I, J) + offset)
    return hss.MatrixFree(n, float, entries=entries)

def rational(X, Y):
    return 1 / (1 + ((X[:, None] - Y) ** 2).sum(-1))
"""
# One launch runs all configs: starting MPI and SciPy takes longer than these solves.
RUN_ALL = """
import sys
from adaptive_hss._cli import main
sys.exit(max(main([config]) for config in sys.argv[1:]))
"""


def drivers(folder):
    """Write the input files. Return each matrix section with its dense matrix."""
    rng = np.random.default_rng(0)
    points, (column, row) = rng.random((N, 2)), rng.standard_normal((2, N))
    distance, offset = cdist(points, points), np.subtract.outer(EVERY, EVERY)
    shuffled = np.exp(-distance) * (1 + points[:, :1]) + np.eye(N)
    cauchy = 1 / (offset + 0.25)
    banded = scipy.sparse.diags_array([-1.0, 3.0, -1.5], offsets=[-1, 0, 1], shape=(N, N))
    qchem = np.r_[np.pi**2 / 6, (-1.0) ** EVERY[1:] / EVERY[1:] ** 2] / 0.5**2
    t = np.sqrt(3) * distance / 0.5
    mesh = bem.sphere_mesh(N)

    np.save(folder / "A.npy", shuffled)
    np.savetxt(folder / "points.csv", points, delimiter=",", header="x,y", comments="")
    np.savetxt(folder / "column.txt", column)
    np.save(folder / "row.npy", row)
    scipy.io.mmwrite(folder / "A.mtx", banded)
    with h5py.File(folder / "A.h5", "w") as file:
        file["A"] = cauchy + 1j * np.eye(N)
    meshio.write_points_cells(folder / "ball.obj", mesh.vertices, [("triangle", mesh.triangles)])
    (folder / "mine.py").write_text(USER_CODE)

    def dense(operator):
        return operator.entries(EVERY, EVERY)

    return {
        "npy": ("type: dense, file: A.npy, points: points.csv", shuffled),
        "hdf5": ("type: dense, file: A.h5", cauchy + 1j * np.eye(N)),
        "sparse": ("type: dense, file: A.mtx", banded.toarray()),
        "toeplitz": (
            "type: toeplitz, column: column.txt, row: row.npy",
            scipy.linalg.toeplitz(column, row),
        ),
        "qchem": (f"type: qchem, n: {N}, h: 0.5", scipy.linalg.toeplitz(qchem)),
        "simple": (f"type: simple-toeplitz, n: {N}", offset + N**2 * np.eye(N)),
        "update": (
            f"type: low-rank-update, n: {N}, rank: 12, alpha: 2, beta: 30, seed: 5",
            dense(problems.low_rank_update(N, 12, 2, 30, 5)),
        ),
        "schur": ("type: schur, k: 16", problems.poisson_schur(16)),
        "matern": (
            "type: kernel, points: points.csv, kernel: matern, length_scale: 0.5, shift: 0.1",
            (1 + t) * np.exp(-t) + 0.1 * np.eye(N),
        ),
        "own-kernel": (
            "type: kernel, points: points.csv, function: 'mine.py:rational', shift: 0.1",
            1 / (1 + distance**2) + 0.1 * np.eye(N),
        ),
        "python": (
            f"type: python, function: 'mine.py:cauchy', arguments: {{n: {N}, offset: 25e-2}}",
            cauchy,
        ),
        "laplace": (
            "type: bem, equation: laplace, mesh: ball.obj",
            dense(bem.LaplaceProblem(mesh).operator),
        ),
        "helmholtz": (
            f"type: bem, equation: helmholtz, sphere: {{panels: {N}}}, wavenumber: 2",
            dense(bem.HelmholtzProblem(mesh, 2).operator),
        ),
    }


def run(ranks, folder, names):
    configs = [str(folder / f"{name}.yaml") for name in names]
    if ranks == 1:
        assert [main([config]) for config in configs] == [0] * len(configs)
    else:
        done = run_ranks(ranks, [sys.executable, "-c", RUN_ALL, *configs])
        assert done.returncode == 0, done.stdout + done.stderr
        assert done.stdout.count("Solved\n") == len(configs)
        assert "\x1b" not in done.stdout


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.alone
def test_every_driver_matches_dense(tmp_path, ranks):
    cases = drivers(tmp_path)
    for name, (matrix, dense) in cases.items():
        np.save(tmp_path / f"{name}-b.npy", np.random.default_rng(1).random((len(dense), 2)))
        (tmp_path / f"{name}.yaml").write_text(
            f"matrix: {{{matrix}}}\nrhs: {name}-b.npy\n"
            "compression: {rtol: 1e-10, leaf_size: 40, rng: 0}\n"
            f"output: {{solution: out/{name}.npy, report: out/{name}.json}}\n"
        )
    run(ranks, tmp_path, cases)

    for name, (_, dense) in cases.items():
        b, x = np.load(tmp_path / f"{name}-b.npy"), np.load(tmp_path / f"out/{name}.npy")
        report = json.loads((tmp_path / f"out/{name}.json").read_text())
        residual = (np.linalg.norm(b - dense @ x, axis=0) / np.linalg.norm(b, axis=0)).max()
        assert x.dtype == dense.dtype, name
        assert residual < 1.1e-10, name
        assert report["residual"] == pytest.approx(residual, rel=0.1, abs=1e-11), name
        assert (report["processes"], report["n"]) == (ranks, len(dense))
        if report["matrix"] == "kernel":
            assert report["logdet"] == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-6)


@pytest.mark.parametrize("ranks", [1, 2])
def test_boundary_element_outputs_match_the_analytic_sphere(tmp_path, ranks):
    sphere = {"type": "bem", "sphere": {"panels": 720}}
    waves = {"equation": "helmholtz", "wavenumber": 1.0, "directions": [[0, 0, 1], [0, 0, -3]]}
    field = {"points": [[0, 0, 2], [4, 0, 0]], "file": "potential.csv"}
    far_field = {"directions": [0, 0, 1], "file": "far.npy"}
    configs = {
        "charge": {
            "matrix": sphere | {"equation": "laplace", "potential": 3},
            "output": {"field": field, "density": "charge.vtu", "report": "charge.json"},
        },
        "waves": {"matrix": sphere | waves, "output": {"far_field": far_field}},
    }
    for name, config in configs.items():
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(config))
    run(ranks, tmp_path, configs)

    report = json.loads((tmp_path / "charge.json").read_text())
    assert report["capacitance"] == pytest.approx(4 * np.pi, rel=0.02)
    assert np.loadtxt(tmp_path / "potential.csv") == pytest.approx([3 / 2, 3 / 4], rel=0.02)
    density = meshio.read(tmp_path / "charge.vtu").cell_data["density"][0]
    assert density.mean() == pytest.approx(3, rel=0.02)

    order = np.arange(12)
    j, y = scipy.special.spherical_jn(order, 1.0), scipy.special.spherical_yn(order, 1.0)
    mie = 1j * (2 * order + 1) * j / (j + 1j * y)
    forward_and_back = [[mie.sum(), mie @ (-1.0) ** order]]
    np.testing.assert_allclose(np.load(tmp_path / "far.npy"), forward_and_back, rtol=0.04)


def solve_bem(folder, matrix, **sections):
    """The report."""
    sections["output"] = sections.get("output", {}) | {"report": "report.json"}
    config = {"matrix": {"type": "bem"} | matrix} | sections
    (folder / "bem.yaml").write_text(yaml.safe_dump(config))
    run(1, folder, ["bem"])
    return json.loads((folder / "report.json").read_text())


def test_separate_conductors_are_said_to_be_tied_and_their_gap_is_refined(tmp_path):
    ball = bem.sphere_mesh(180)
    vertices = np.vstack([ball.vertices, 0.1 * ball.vertices + [1.15, 0, 0]])
    triangles = np.vstack([ball.triangles, ball.triangles + len(ball.vertices)])
    meshio.write_points_cells(tmp_path / "two.obj", vertices, [("triangle", triangles)])
    matrix = {"equation": "laplace", "mesh": "two.obj"}

    small, tied = solve_bem(tmp_path, matrix)["warnings"]
    assert "edge_per_gap" in small and "2 separate conductors" in tied
    report = solve_bem(tmp_path, matrix | {"edge_per_gap": 1}, rhs={"generate": "ones"})
    assert report["warnings"] == [] and 360 < report["n"] < 1000


def test_field_on_the_surface_of_a_mesh_refined_in_a_box(tmp_path):
    top = [[-1, -1, 0.9], [1, 1, 1]]
    mesh = bem.sphere_mesh(320).refined(0.2, box=top)
    np.savetxt(tmp_path / "on.txt", np.vstack([mesh.centroids, mesh.vertices]), fmt="%.6f")
    matrix = {"equation": "helmholtz", "sphere": {"panels": 320}, "wavenumber": 1}
    matrix |= {"max_edge": 0.2, "max_edge_box": top, "boundary": "hard", "normal_velocity": 1}

    report = solve_bem(tmp_path, matrix, output={"field": {"points": "on.txt", "file": "p.npy"}})
    assert (report["n"], report["warnings"]) == (len(mesh), [])
    np.testing.assert_allclose(np.load(tmp_path / "p.npy"), 1j / (1j - 1), rtol=0.03)

    field = {"points": [[0, 0, 2], [0, 0, 0.5]], "file": "p.npy"}
    [warning] = solve_bem(tmp_path, matrix, output={"field": field})["warnings"]
    assert "1 of the 2 points" in warning and "0, 0, 0.5" in warning
