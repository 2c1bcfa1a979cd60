"""Where the time of a solve went, and how its residual fell."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ._axes import BLUE, axes, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PLAIN_NAMES = {
    "sampling": "multiply by random vectors",
    "entries": "read entries",
    "compute_samples": "subtract the known blocks",
    "orthogonalize": "orthogonalize the samples",
    "qr": "test if the samples suffice",
    "id": "find the low-rank bases",
    "reduce_samples": "pass samples up the tree",
    "verification": "measure the error",
    "factorization": "factor",
    "solve": "solve with the factors",
    "refinement": "solve and refine",
}


def phase_times(phases: Mapping[str, Any], ax: "Axes | None" = None) -> "Figure":
    """Draw a bar for the time of each phase, labelled with its rate where flops were counted.

    Parameters
    ----------
    phases : mapping
        ``H.stats.phases``, or ``solver.phases`` for a whole solve.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure that needs no display.

    Returns
    -------
    matplotlib.figure.Figure
        Write it to a file with its ``savefig`` method.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> from adaptive_hss import plot
    >>> solver = hss.Solver(hss.Toeplitz(1 / np.arange(1, 1001)))
    >>> plot.phase_times(solver.phases).savefig("phases.png")
    """
    timed = {name: phase for name, phase in phases.items() if phase.seconds > 0}
    ax = axes(ax, 7.2, 1.2 + 0.3 * len(timed))
    seconds = [phase.seconds for phase in timed.values()]
    labels = [
        f"{phase.seconds:.3g} s"
        + (f", {phase.flops / phase.seconds / 1e9:.3g} Gflop/s" if phase.flops else "")
        for phase in timed.values()
    ]
    names = [_PLAIN_NAMES.get(name, name.replace("_", " ")) for name in timed]
    bars = ax.barh(names, seconds, color=BLUE)
    ax.bar_label(bars, labels, padding=4, fontsize=8)
    ax.invert_yaxis()
    ax.set_xlim(0, 1.5 * max(seconds, default=1))
    ax.set(xlabel="seconds", title=f"Time per phase, {sum(seconds):.3g} s in all")
    ax.spines[["top", "right"]].set_visible(False)
    return figure_of(ax)


def residuals(result: Any, ax: "Axes | None" = None) -> "Figure":
    """Draw the residual of a solve against its iterations, wherever it was measured.

    Parameters
    ----------
    result : Result
        As `solve` returns it. Of several right-hand sides, the worst is shown.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure that needs no display.

    Returns
    -------
    matplotlib.figure.Figure
        Write it to a file with its ``savefig`` method.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> from adaptive_hss import plot
    >>> result = hss.solve(hss.Toeplitz(1 / np.arange(1, 1001)), np.ones(1000))
    >>> plot.residuals(result).savefig("residuals.png")
    """
    ax = axes(ax, 5.6, 3.6)
    from matplotlib.ticker import MaxNLocator

    iterations, values = zip(*result.history, strict=True)
    ax.plot(iterations, values, "o-", color=BLUE, clip_on=False)
    if min(values) > 0:
        ax.set_yscale("log")
    else:  # an exact solution has no place on a logarithmic axis
        ax.set_yscale("symlog", linthresh=min([1e-16, *filter(None, values)]))
        ax.set_ylim(0, 2 * max(1, *values))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    outcome = "Converged" if result.converged else "Not converged"
    ax.set(xlabel="iteration", ylabel="|b - A x| / |b|")
    ax.set_title(f"{outcome}: residual {result.residual:.1e} at iteration {result.iterations}")
    ax.grid(alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    return figure_of(ax)
