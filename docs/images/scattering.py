"""Draw scattering.png beside this file: a plane wave meets a rigid ellipsoid."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adaptive_hss as hss
from adaptive_hss import plot
from adaptive_hss.problems import bem

sphere = bem.sphere_mesh(5120)
mesh = bem.Mesh(sphere.vertices * [1.0, 0.5, 0.5], sphere.triangles)
body = bem.HelmholtzProblem(mesh, wavenumber=10.0, boundary="hard")
direction = [1.0, 1.0, 0.0]
density = hss.solve(body.operator, body.rhs(direction), rtol=1e-6, points=body.points, rng=0).x


def pressure(points):
    return body.field(density, points) + body.plane_wave(direction, points)


figure = Figure(figsize=(12, 3.9), dpi=100, layout="constrained")
figure.suptitle(f"A plane wave meets a rigid ellipsoid of {len(mesh):,} panels, at 45° to its axis")

ax = figure.add_subplot(131, title="Pressure in the plane z = 0", xlabel="x", ylabel="y")
ticks = np.linspace(-2.5, 2.5, 180)
x, y = np.meshgrid(ticks, ticks)
wave = pressure(np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])).real.reshape(x.shape)
image = ax.pcolormesh(x, y, wave, cmap="RdBu_r", vmin=-2, vmax=2)
angles = np.linspace(0, 2 * np.pi, 200)
ax.fill(np.cos(angles), 0.5 * np.sin(angles), color="dimgray", linewidth=2)
ax.set_aspect("equal")
figure.colorbar(image, ax=ax, shrink=0.6, label="Re p")

ax = figure.add_subplot(132, projection="3d", title="Pressure on the surface")
ax.view_init(elev=25, azim=-55)
plot.surface(mesh, pressure(body.points), ax, label="p")
plot.far_field(body, density, figure.add_subplot(133, projection="polar"))
figure.savefig(Path(__file__).with_suffix(".png"))
