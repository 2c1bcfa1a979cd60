"""Levels over frequency or over angle."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._axes import axes, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 8
_DEEPEST = 70  # decibels below the peak, so that a null does not flatten the rest


def frequency_response(response: Any, ax: "Axes | None" = None) -> "Figure":
    """Draw the sound pressure level over frequency, for each of the first eight points.

    Parameters
    ----------
    response : FrequencyResponse
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from adaptive_hss import plot
    >>> from adaptive_hss.problems import bem
    >>> r = bem.frequency_response(bem.sphere_mesh(320, 0.1), [100, 200], [1, 0, 0], velocity=1e-3)
    >>> plot.frequency_response(r).savefig("response.png")
    """
    labels = [f"at {', '.join(f'{x:.3g}' for x in point)} m" for point in response.points]
    ax = _curves(ax, response.hertz, response.level.T, labels, over_frequency=True)
    ax.set_ylabel("sound pressure level (dB re 20 \N{MICRO SIGN}Pa)")
    return figure_of(ax)


def cross_section(result: Any, ax: "Axes | None" = None) -> "Figure":
    """Draw a radar cross section over angle, or over frequency if there are more of those.

    Parameters
    ----------
    result : CrossSection
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        It has at most eight curves.

    Examples
    --------
    >>> from adaptive_hss import plot
    >>> from adaptive_hss.problems import bem
    >>> r = bem.cross_section(bem.sphere_mesh(320, 0.05), 1e9, range(181), 0, incidence=(0, 0))
    >>> plot.cross_section(r).savefig("rcs.png")
    """
    theta, phi = "\N{GREEK SMALL LETTER THETA}", "\N{GREEK SMALL LETTER PHI}"
    if len(result.hertz) > len(result.theta):
        pairs = zip(result.theta, result.phi, strict=True)
        labels = [f"{theta} = {t:.4g}°, {phi} = {p:.4g}°" for t, p in pairs]
        ax = _curves(ax, result.hertz, result.dbsm.T, labels, over_frequency=True)
    else:
        x, name = np.arange(len(result.theta)), "number of the direction"
        if not np.ptp(result.phi):
            x, name = result.theta, f"{theta} (degrees), at {phi} = {result.phi[0]:.4g}°"
        elif not np.ptp(result.theta):
            x, name = result.phi, f"{phi} (degrees), at {theta} = {result.theta[0]:.4g}°"
        labels = [f"{f / 1e6:.6g} MHz" for f in result.hertz]
        ax = _curves(ax, x, result.dbsm, labels, over_frequency=False)
        ax.set_xlabel(name)
    ax.set_ylabel("radar cross section (dBsm)")
    return figure_of(ax)


def _curves(
    ax: Any, x: np.ndarray, levels: np.ndarray, labels: list[str], over_frequency: bool
) -> Any:
    ax, order, shown = axes(ax, 6.4, 4.0), x.argsort(), levels[:_MOST_CURVES]
    for row, label in zip(shown, labels, strict=False):
        ax.plot(x[order], row[order], marker="." * (len(x) < 40), label=label)
    if over_frequency:
        ax.set(xlabel="frequency (Hz)", xscale="log" if x.max() > 5 * x.min() else "linear")
    if len(finite := shown[np.isfinite(shown)]) and np.ptp(finite) > _DEEPEST:
        ax.set_ylim(finite.max() - _DEEPEST, finite.max() + 3)
    elif len(finite) and np.ptp(finite) < 1:  # else roundoff would look like lobes
        ax.set_ylim(finite.mean() - 1, finite.mean() + 1)
    ax.grid(alpha=0.4, which="both")
    if labels:
        ax.legend(fontsize=8)
    return ax
