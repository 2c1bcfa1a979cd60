"""Frequency responses and radar cross sections with default options, beside the simple way.

python benchmarks/engineering.py [sound] [radar] [mie] [rocket]
"""

import sys
from pathlib import Path

import numpy as np
import scipy.linalg
from cases import peak_bytes
from everyday import stored_gmres
from scipy.constants import speed_of_light
from structure import timed
from tables import print_table

import adaptive_hss as hss
from adaptive_hss.problems import bem

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests" / "problems"))
import bem_shapes  # noqa: E402
import mie as series  # noqa: E402

HEADER = ["job", "ours, s", "the other", "its s", "ratio"]


def least(function):
    return min(timed(function)[1] for _ in range(3))


def sound():
    mesh, wavenumbers, rows = bem.sphere_mesh(2420), np.linspace(1, 3, 5), []
    hertz = wavenumbers * 343 / (2 * np.pi)

    def one_by_one():
        for k in wavenumbers:
            body = bem.HelmholtzProblem(mesh, k, boundary="hard")
            stored_gmres(body.operator, body.radiation_rhs(1e-3), 1e-6)

    ours = least(lambda: bem.frequency_response(mesh, hertz, [2, 0, 0], 1e-3))
    theirs = least(one_by_one)
    rows.append(["Five frequencies, 2,420 panels", ours, "stored GMRES", theirs, ours / theirs])
    for cuts in 18, 50:
        half = bem_shapes.mirrored(bem_shapes.octant(cuts), "xy")
        meshes = bem_shapes.mesh_of(half), bem_shapes.mesh_of(bem_shapes.mirrored(half, "z"))
        ours, theirs = (
            least(lambda m=m, p=p: bem.frequency_response(m, 160, [2, 0, 0], 1e-3, planes=p))
            for m, p in zip(meshes, [{"z": "hard"}, None], strict=True)
        )
        job = f"Half of {2 * len(half):,} panels, with a plane"
        rows.append([job, ours, "the whole", theirs, ours / theirs])
    print_table(HEADER, rows)


def radar():
    rows, phi = [], np.radians(np.arange(360))
    for panels, k in (1280, 3.0), (3920, 5.5), (10_000, 9.0), (10_580, 9.4):
        mesh = bem.sphere_mesh(panels)

        def stored_lu(mesh=mesh, k=k):
            body = bem.MaxwellProblem(mesh, k)
            b = body.rhs(np.column_stack([np.cos(phi), np.sin(phi), 0 * phi]), [0, 0, 1])
            A = body.operator.entries(slice(None), slice(None))
            return len(scipy.linalg.lu_solve(scipy.linalg.lu_factor(A, True, False), b))

        hertz = k * speed_of_light / (2 * np.pi)
        ours = timed(bem.cross_section, mesh, hertz, 90, np.arange(360))[1]
        n, theirs = timed(stored_lu)
        job = f"360 directions, {n:,} unknowns, ka = {k:g}"
        rows.append([job, ours, "stored LU", theirs, ours / theirs])
    print_table(HEADER, rows)


def mie():
    directions, wavenumbers = bem.sphere_mesh(320).normals, [0.1, 1, 2.7437, 3.8702, 4.4934, 5]

    def error(panels, k):
        body = bem.MaxwellProblem(bem.sphere_mesh(panels), k)
        current = hss.solve(body.operator, body.rhs([0, 0, 1], [1, 0, 0]), 1e-6).x
        exact, F = series.far_field(k, directions), body.far_field(current, directions)
        return f"{np.linalg.norm(F - exact) / np.linalg.norm(exact):.2%}"

    rows = [[panels, *(error(panels, k) for k in wavenumbers)] for panels in (1280, 3920)]
    print_table(["panels", *(f"ka = {k:.3g}" for k in wavenumbers)], rows)


def rocket(max_edge=0.005):
    """At ten of its mean edges to a wavelength."""
    mesh = bem.read_mesh(ROOT / "configs" / "rocket.obj", unit="mm").refined(max_edge)
    corners = mesh.vertices[mesh.triangles]
    wavelength = 10 * np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean()
    body = bem.MaxwellProblem(mesh, 2 * np.pi / wavelength)
    b = body.rhs([1, 0, -1], [0, 1, 0])
    result, seconds = timed(lambda: hss.solve(body.operator, b, 1e-4, progress=True))
    row = [len(b), 1 / wavelength, seconds, peak_bytes() / 1e9, result.residual, result.H.rank]
    print_table(["unknowns", "wavelengths long", "seconds", "peak GB", "residual", "rank"], [row])


if __name__ == "__main__":
    for name in sys.argv[1:] or ["sound", "radar", "mie"]:
        globals()[name]()
