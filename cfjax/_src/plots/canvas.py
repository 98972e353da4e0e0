"""What all plots share: figures, grids, bands and legends."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from cfjax._src.plots.style import BAND_OPACITY, GREY, Style
from cfjax._src.results.blocks import blocks_of

MAX_PANELS = 24
PEAK = "Peak"
NewFigure = Callable[..., Figure]
Entries = list[tuple[Artist, str]]
"""A legend: each handle with its label."""

_PANEL_INCHES, _LONE_PANEL_INCHES, _LEGEND_INCHES = (3.6, 3.0), (5.9, 4.4), 2.5
_MAX_SIDE = 5
_MARKERS_PER_LINE = 15


class PrintableFigure(Figure):
    """Embeds TrueType fonts. Publishers reject matplotlib's default, Type 3."""

    def savefig(self, fname: Any, **keywords: Any) -> None:  # type: ignore[override]
        # PdfPages embeds its fonts later, under the user's settings, and both must agree.
        later = hasattr(fname, "attach_note")
        with matplotlib.rc_context({} if later else {"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **keywords)


def panels(
    count: int, row: int, new_figure: NewFigure, share: bool, square: bool = False
) -> list[Axes]:
    """A grid of axes, with room for a legend at its right. `row` is the natural width."""
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    if row < count and max(row, count / row) <= _MAX_SIDE:
        columns = row
    rows = math.ceil(count / columns)
    width, height = _PANEL_INCHES if count > 1 else _LONE_PANEL_INCHES
    size = (columns * width + _LEGEND_INCHES, max(rows * (width if square else height), 3.8))
    figure = new_figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
    return grid(figure, count, columns, share)


def grid(figure: Figure, count: int, columns: int, share: bool) -> list[Axes]:
    rows = math.ceil(count / columns)
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for ax in axes[1:] if share else ():
        ax.sharey(axes[0])
    return axes


def label(ax: Axes, x: str, y: str) -> None:
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.grid(True, linewidth=0.5, alpha=0.4)


def start_at_zero(ax: Axes) -> None:
    """Ratios between rates can then be read off. The top still follows what is drawn later."""
    ax.update_datalim([(ax.dataLim.x0, 0)], updatex=False)
    ax.autoscale_view()
    # A curve at exactly zero would vanish under the frame.
    ax.set_ylim(bottom=-0.015 * ax.get_ylim()[1], auto=None)


def curve(
    ax: Axes,
    x: Float[np.ndarray, " points"],
    mean: Float[np.ndarray, " points"],
    half_width: Float[np.ndarray, " points"],
    style: Style,
    **changes: Any,
) -> Artist:
    """A line in its confidence band, or with error bars where no line joins the points."""
    keywords: dict[str, Any] = (
        style.line() | {"markevery": math.ceil(len(x) / _MARKERS_PER_LINE)} | changes
    )
    if len(x) == 1 or keywords["linestyle"] == "none":
        keywords |= {"linestyle": "none", "markevery": 1}
        if np.isfinite(half_width).any():
            ax.errorbar(x, mean, half_width, fmt="none", ecolor=style.colour, capsize=3)
    else:
        low, high = mean - half_width, mean + half_width
        ax.fill_between(x, low, high, color=style.colour, alpha=BAND_OPACITY, linewidth=0)
    return ax.plot(x, mean, **keywords)[0]


def mark_peaks(
    ax: Axes, peaks: Iterable[tuple[float, float, Style]], size: int, **changes: Any
) -> tuple[Artist, str]:
    """A dot at each (x, y) in its curve's colour. Returns the legend's entry for them all."""
    dot: dict[str, Any] = {"marker": "o", "ls": "none", "ms": size, "markeredgecolor": "white"}
    for x, y, style in peaks:
        ax.plot(x, y, color=style.colour, **dot, **changes)
    return Line2D([], [], color=GREY, **dot), PEAK


def failed_drops(runs: Iterable[xr.Dataset]) -> str | None:
    """The legend's line about them, if there are any."""
    counts = ([(x["finite"] == 0).sum("drop") for x in blocks_of(run[["finite"]])] for run in runs)
    failed = max(int(np.sum(each, 0).max()) for each in counts)
    return f"(up to {failed:,} not finite, left out)" if failed else None


def legend(axes: Sequence[Axes], entries: Entries, title: str | None = None) -> None:
    """Beside the axes, where it hides nothing. A figure with a fixed layout would cut that off."""
    figure = axes[0].figure
    look: dict[str, Any] = {
        "title": title,
        "fontsize": "small",
        "title_fontsize": "small",
        "alignment": "left",
        "handlelength": 3,
        "ncols": math.ceil(len(entries) / 18),
    }
    if len(axes) > 1:
        add_legend(figure, entries, loc="outside right upper", frameon=False, **look)
    elif figure.figure.get_layout_engine() is None:
        add_legend(axes[0], entries, loc="best", **look)
    else:
        add_legend(
            axes[0], entries, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, **look
        )


def add_legend(owner: Any, entries: Entries, **look: Any) -> Legend:
    """The legend of an axes or a figure."""
    box = owner.legend([handle for handle, _ in entries], [" "] * len(entries), **look)
    # Set afterwards, since a legend may leave out a label that starts with an underscore.
    for text, (_, words) in zip(box.get_texts(), entries, strict=True):
        text.set_text(words)
    return box
