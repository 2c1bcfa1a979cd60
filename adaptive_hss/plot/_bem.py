"""The far field of a body, and values on its surface."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import choice, numeric_array
from .._extras import require
from ._axes import axes, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DECIBELS = 40  # from the rim of a polar plot to its centre


def far_field(
    problem: Any,
    density: ArrayLike,
    ax: "Axes | None" = None,
    *,
    plane: str = "xy",
    labels: Sequence[str] | None = None,
) -> "Figure":
    """Draw the level ``20 log10 |F|`` of the far field in a plane, as a polar plot.

    Parameters
    ----------
    problem : HelmholtzProblem
    density : array_like, shape (panels,) or (panels, m)
        Solutions of its equations; each gets a curve.
    ax : matplotlib.axes.Axes, optional
        Where to draw, with ``projection="polar"``; by default in a new figure.
    plane : {"xy", "xz", "yz"}
        Angles run from its first axis toward its second.
    labels : sequence of str, optional
        One for each curve.

    Returns
    -------
    matplotlib.figure.Figure
        Write it to a file with its ``savefig`` method.

    Examples
    --------
    >>> import adaptive_hss as hss
    >>> from adaptive_hss import plot
    >>> from adaptive_hss.problems import bem
    >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0)
    >>> density = hss.solve(ball.operator, ball.rhs([0, 0, 1])).x
    >>> plot.far_field(ball, density, plane="xz").savefig("far-field.png")
    """
    first, second = np.eye(3)[["xyz".index(c) for c in choice("plane", plane, ("xy", "xz", "yz"))]]
    # A body of diameter d has up to about k d lobes.
    lobes = abs(problem.wavenumber) * np.linalg.norm(np.ptp(problem.points, axis=0))
    angles = np.linspace(0, 2 * np.pi, 360 * (1 + int(lobes / 20)) + 1)
    directions = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), second)
    sizes = abs(problem.far_field(density, directions)).reshape(len(angles), -1)
    if labels is not None and len(labels) != sizes.shape[1]:
        raise ValueError(f"there are {sizes.shape[1]} curves, but {len(labels)} labels")
    rim = 10 * np.ceil(2 * np.log10(sizes.max() or 1))
    centre = rim - _DECIBELS

    ax = axes(ax, 5.0, 5.2, "polar")
    curves = ax.plot(angles, 20 * np.log10(np.maximum(sizes, 10 ** (centre / 20))))
    ax.set(ylim=(centre, rim), yticks=np.arange(centre + 10, rim, 10))
    ax.yaxis.set_major_formatter("{x:z.0f} dB")
    ax.set_rlabel_position(100)
    ax.tick_params(axis="y", labelsize=8, labelcolor="dimgray")
    names = {0: f"+{plane[0]}", 90: f"+{plane[1]}", 180: f"-{plane[0]}", 270: f"-{plane[1]}"}
    degrees = range(0, 360, 30)
    ax.set_thetagrids(degrees, [names.get(angle, f"{angle}°") for angle in degrees])
    ax.grid(alpha=0.4)
    ax.set_title(f"Far field at k = {problem.wavenumber:.4g}")
    if labels is not None:
        ax.legend(curves, labels, loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=3)
    return figure_of(ax)


def surface(
    mesh: Any, values: ArrayLike, ax: "Axes | None" = None, *, label: str = "density"
) -> "Figure":
    """Colour the panels of a mesh. To turn it, call ``view_init`` on the figure's first axes.

    Parameters
    ----------
    mesh : Mesh
    values : array_like, shape (panels,)
        A density or a pressure. Of complex values, the modulus is shown.
    ax : matplotlib.axes.Axes, optional
        Where to draw, with ``projection="3d"``; by default in a new figure.
    label : str
        What the values are.

    Returns
    -------
    matplotlib.figure.Figure
        Write it to a file with its ``savefig`` method.

    Examples
    --------
    >>> from adaptive_hss import plot
    >>> from adaptive_hss.problems import bem
    >>> mesh = bem.sphere_mesh(320)
    >>> plot.surface(mesh, mesh.areas, label="area").savefig("areas.png")
    """
    shown = numeric_array("values", values, None)
    if shown.shape != (len(mesh),):
        raise ValueError(f"values must have shape ({len(mesh)},), one a panel, not {shown.shape}")
    if np.iscomplexobj(shown):
        shown, label = abs(shown), f"|{label}|"
    view = axes(ax, 6.0, 4.8, "3d")
    art3d = require("mpl_toolkits.mplot3d.art3d", "plot")

    # Smoothed outlines would show as seams between the panels.
    panels = art3d.Poly3DCollection(
        mesh.vertices[mesh.triangles], array=shown, linewidths=0, antialiased=False, rasterized=True
    )
    view.add_collection3d(panels)
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    sides = np.maximum(high - low, 0.25 * (high - low).max())  # a plate needs a box too
    for name, middle, side in zip("xyz", (low + high) / 2, sides, strict=True):
        view.set(**{f"{name}lim": (middle - side / 2, middle + side / 2), f"{name}label": name})
        view.locator_params(name, nbins=2 + int(3 * side / sides.max()), prune="both")
    view.tick_params(labelsize=8)
    view.set_box_aspect(sides, zoom=0.9)
    figure = figure_of(view)
    figure.colorbar(panels, ax=view, shrink=0.6, pad=0.08, label=label)
    return figure
