"""The pictures show what the matrix and its statistics hold."""

import io
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import adaptive_hss as hss
from adaptive_hss import plot
from adaptive_hss.problems import bem


def test_blocks_tile_the_matrix_and_show_their_rank():
    rng = np.random.default_rng(0)
    A = np.eye(100) + rng.standard_normal((100, 3)) @ rng.standard_normal((3, 100))
    ax = plot.structure(hss.compress(A, rtol=1e-10, tree=((30, 20), 50), rng=0)).axes[0]

    low_rank, dense = ([path.get_extents() for path in c.get_paths()] for c in ax.collections)
    assert sorted(box.bounds for box in dense) == [(0, 0, 30, 30), (30, 30, 20, 20), (50,) * 4]
    cover = np.zeros((100, 100))
    for box in low_rank + dense:
        cover[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)] += 1
    assert (cover == 1).all()
    assert [text.get_text() for text in ax.texts] == ["3"] * 4


@pytest.mark.parametrize("n", [1, 64])
def test_matrix_without_low_rank_blocks(n):
    ax = Figure().add_subplot()
    figure = plot.structure(hss.compress(np.eye(n), leaf_size=16), ax=ax)
    figure.savefig(io.BytesIO())
    assert figure is ax.figure and ("not compressed" if n == 1 else "HSS rank 0") in ax.get_title()


def test_phase_times():
    figures = {"compute_samples": (2.0, 6e9), "entries": (0.5, 0), "qr": (0.0, 0)}
    phases = {name: SimpleNamespace(seconds=s, flops=f) for name, (s, f) in figures.items()}
    ax = plot.phase_times(phases).axes[0]
    assert [bar.get_width() for bar in ax.patches] == [2.0, 0.5]
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["subtract the known blocks", "read entries"]
    assert [text.get_text() for text in ax.texts] == ["2 s, 3 Gflop/s", "0.5 s"]


def test_heading_gives_the_rank_of_the_summary_and_the_memory():
    rng = np.random.default_rng(0)
    A = np.eye(200) + rng.standard_normal((200, 3)) @ rng.standard_normal((3, 200))
    A[:50, 50:100] += rng.standard_normal((50, 4)) @ rng.standard_normal((4, 50))
    A[:50, 100:] += rng.standard_normal((50, 2)) @ rng.standard_normal((2, 100))
    H = hss.compress(A, rtol=1e-10, leaf_size=50, rng=0)
    assert max(block.rank or 0 for block in H.blocks()) < H.rank == 9
    heading = plot.structure(H, title="$update$").axes[0].get_title()
    assert heading.startswith("$update$: 200 by 200, float64\nHSS rank 9;")
    assert heading.endswith(f"in place of 320 kB, {A.nbytes / H.nbytes:.1f} times less")


@pytest.mark.parametrize("last", [1e-9, 0.0])
def test_residuals(last):
    history = (0, 1.0), (1, 1e-3), (4, last)
    result = SimpleNamespace(history=history, converged=True, residual=last, iterations=4)
    figure = plot.residuals(result)
    figure.savefig(io.BytesIO())
    (ax,) = figure.axes
    assert np.array_equal(ax.lines[0].get_xydata(), history) and ax.get_ylim()[0] <= last


def test_far_field_of_an_oscillating_sphere_is_a_figure_of_eight():
    body = bem.HelmholtzProblem(bem.sphere_mesh(180), 1.0, boundary="hard")
    density = np.linalg.solve(body.operator @ np.eye(180), body.radiation_rhs(body.mesh.normals))
    ax = plot.far_field(body, density[:, [0, 2]], plane="xz", labels=["x", "z"]).axes[0]
    peak = 1 / np.sqrt(5)  # k^2 / |2 - k^2 - 2 i k|
    for curve, shape in zip(ax.lines, (np.cos, np.sin), strict=True):
        angles, levels = curve.get_data()
        np.testing.assert_allclose(10 ** (levels / 20), peak * abs(shape(angles)), atol=0.04)
    with pytest.raises(ValueError, match="3 curves, but 1 labels"):
        plot.far_field(body, density, labels=["x"])
    with pytest.raises(ValueError, match="projection='polar'"):
        plot.far_field(body, density, Figure().add_subplot())


def test_surface_shows_the_modulus():
    mesh = bem.sphere_mesh(20)
    figure = plot.surface(mesh, 1j * np.arange(20), label="p")
    figure.savefig(io.BytesIO())
    assert np.array_equal(figure.axes[0].collections[0].get_array(), np.arange(20))
    assert figure.axes[1].get_ylabel() == "|p|"
    with pytest.raises(ValueError, match=r"shape \(20,\)"):
        plot.surface(mesh, np.ones((20, 2)))


@pytest.mark.parametrize("options", [{}, {"compression_rtol": 1e-3, "leaf_size": 32}])
def test_residuals_of_a_solve(options):
    A, b = hss.Toeplitz(1 / np.arange(1, 301)) @ np.eye(300), np.ones(300)
    result = hss.solve(A, b, rtol=1e-10, rng=0, **options)
    curve = plot.residuals(result).axes[0].lines[0].get_xydata()
    assert tuple(curve[-1]) == (result.iterations, result.residual)
    assert (np.diff(curve[:, 1]) < 0).all() and len(curve) >= (3 if options else 1)
