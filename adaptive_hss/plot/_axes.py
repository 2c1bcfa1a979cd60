"""Figures that need no display."""

from typing import TYPE_CHECKING, Any

from .._extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, RED = "#3b75af", "#d1495b"


def axes(ax: Any, width: float, height: float, projection: str = "rectilinear") -> Any:
    """The user's `ax`, or those of a new figure."""
    if ax is None:
        figure_type = require("matplotlib.figure", "plot").Figure
        figure = figure_type(figsize=(width, height), dpi=130, layout="constrained")
        return figure.add_subplot(projection=projection)
    if ax.name != projection:
        raise ValueError(f"ax must be made with projection={projection!r}, not {ax.name!r}")
    return ax


def figure_of(ax: Any) -> "Figure":
    return ax.figure.figure  # the whole figure, also from within a subfigure
