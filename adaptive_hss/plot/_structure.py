"""The blocks of an HSS matrix."""

from typing import TYPE_CHECKING, Any

from ._axes import RED, axes, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FINEST_DETAIL = 1 / 512  # of the matrix's side: about a pixel


def structure(H: Any, ax: "Axes | None" = None, *, title: str | None = None) -> "Figure":
    """Draw the blocks of an HSS matrix: dense ones red, the others shaded by their rank.

    Rows and columns are in the order of the cluster tree. Blocks that have room show their own
    rank. The heading gives the memory saved, and ``H.rank``, which no block's rank exceeds.

    Parameters
    ----------
    H : HSS matrix
        As `compress` returns it. If it is distributed, one rank may draw it alone.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure that needs no display.
    title : str, optional
        The name of the problem, for the heading.

    Returns
    -------
    matplotlib.figure.Figure
        Write it to a file with its ``savefig`` method.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> from adaptive_hss import plot
    >>> H = hss.compress(hss.Toeplitz(1 / np.arange(1, 1001)))
    >>> plot.structure(H).savefig("structure.png")
    """
    blocks, ax = H.blocks(), axes(ax, 5.6, 5.0)
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    n = max(block.rows.stop for block in blocks)
    dense = [block for block in blocks if block.rank is None]
    low_rank = [block for block in blocks if block.rank is not None]

    visible = [block for block in low_rank if _side(block) >= _FINEST_DETAIL * n]
    shaded = PolyCollection(
        [_corners(block) for block in visible],
        array=[block.rank for block in visible],
        cmap="Blues",
        clim=(0, max(H.rank, 1)),
        edgecolors="#33475b",
        linewidths=[min(0.6, 20 * _side(block) / n) for block in visible] or 0.6,
    )
    ax.add_collection(shaded)
    # The outline keeps leaves that are thinner than a pixel in sight.
    ax.add_collection(PolyCollection([_corners(b) for b in dense], color=RED, lw=0.4))
    for block in visible:
        text = str(block.rank)
        points = min(13, 330 * _side(block) / n / max(len(text), 2))
        if points >= 4.5:
            x, y = ((span.start + span.stop) / 2 for span in (block.columns, block.rows))
            color = "white" if block.rank > 0.55 * H.rank else "black"
            ax.text(x, y, text, ha="center", va="center_baseline", fontsize=points, color=color)

    if not low_rank:
        note = "One dense block:\nthe matrix was too small,\nor its ranks too high,\nto compress"
        ax.text(n / 2, n / 2, note, ha="center", va="center", fontsize=13, color="white")

    ax.set(xlim=(0, n), ylim=(n, 0), aspect="equal")
    ax.set_title(_heading(H, title, compressed=bool(low_rank)), fontsize=10, parse_math=False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True))
        axis.set_major_formatter("{x:,.0f}")
    figure = figure_of(ax)
    if low_rank:
        ticks = MaxNLocator(integer=True)
        figure.colorbar(
            shaded, ax=ax, ticks=ticks, shrink=0.8, label="rank of a block (red: dense)"
        )
    return figure


def _heading(H: Any, title: str | None, compressed: bool) -> str:
    n = H.shape[0]
    dense = n * n * H.dtype.itemsize
    matrix, memory = f"{title or 'Matrix'}: {n:,} by {n:,}, {H.dtype}", _size(H.nbytes)
    if not compressed:
        return f"{matrix}\nnot compressed, {memory}"
    gain = dense / H.nbytes
    saved = f"{gain:,.{0 if gain >= 10 else 1}f} times less" if gain >= 1.05 else "no saving"
    return f"{matrix}\nHSS rank {H.rank}; {memory} in place of {_size(dense)}, {saved}"


def _size(nbytes: int) -> str:
    from matplotlib.ticker import EngFormatter

    return EngFormatter("B")(float(f"{nbytes:.3g}"))


def _side(block: Any) -> int:
    return min(len(block.rows), len(block.columns))


def _corners(block: Any) -> list[tuple[int, int]]:
    left, right = block.columns.start, block.columns.stop
    top, bottom = block.rows.start, block.rows.stop
    return [(left, top), (right, top), (right, bottom), (left, bottom)]
