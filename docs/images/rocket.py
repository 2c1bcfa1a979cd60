"""Draws rocket.png: the current for a wave from the side, and the monostatic cross section."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adaptive_hss as hss
from adaptive_hss import plot
from adaptive_hss.problems import bem

HERE = Path(__file__).parent
mesh = bem.read_mesh(HERE.parents[1] / "configs" / "rocket.obj", unit="mm")
body = bem.MaxwellProblem(mesh, 2 * np.pi / 0.25)
current = hss.solve(body.operator, body.rhs([-1, 0, -1], [1, 0, -1]), 1e-4).x

figure = Figure(figsize=(10, 4), dpi=110, layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[2, 3])
sizes = 1e3 * np.linalg.norm(body.surface_current(current), axis=1)
axes = left.add_subplot(projection="3d")
plot.surface(mesh, sizes, axes, label="current (mA/m) at 1.2 GHz")
axes.set_axis_off()
rcs = bem.cross_section(mesh, [0.8e9, 1.2e9], np.arange(181), 0)
plot.cross_section(rcs, right.add_subplot())
figure.savefig(HERE / "rocket.png")
