"""The look of a figure in one column of a two-column paper."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from cfjax._src.plots import canvas

WIDTH_INCHES = 3.5
# STIX matches the Times of IEEE's templates, and ships with matplotlib.
_FONTS = ["STIXGeneral", "DejaVu Sans"]
_POINTS, _LEGEND_POINTS = 8, 7
_SHRINK = 0.65
_LONE_HEIGHT_INCHES, _ROW_HEIGHT_INCHES = 2.4, 1.5
# A lighter line fades when it is printed in grey.
_LIGHTEST_GREY = 0.5
_LUMA = np.array([0.299, 0.587, 0.114])


def panels(count: int, new_figure: canvas.NewFigure, square: bool) -> list[Axes]:
    """At most two panels stand side by side."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    height = _LONE_HEIGHT_INCHES if count == 1 else rows * _ROW_HEIGHT_INCHES + 0.3
    height = rows * WIDTH_INCHES / columns if square else height
    layout = ConstrainedLayoutEngine(h_pad=0.02, w_pad=0.02)
    figure = new_figure(figsize=(WIDTH_INCHES, height), layout=layout)
    return canvas.grid(figure, count, columns, not square)


def shrink(artists: Iterable[Artist]) -> None:
    """Thinner and darker lines, and smaller markers."""
    for artist in set(artists):
        if isinstance(artist, Line2D):
            colour = np.array(to_rgb(artist.get_color()))
            artist.set(
                color=tuple(colour * _LIGHTEST_GREY / max(colour @ _LUMA, _LIGHTEST_GREY)),
                linewidth=_SHRINK * artist.get_linewidth(),
                markersize=_SHRINK * artist.get_markersize(),
                markeredgewidth=_SHRINK * artist.get_markeredgewidth(),
            )
        elif isinstance(artist, PathCollection):
            artist.set_sizes(_SHRINK**3 * artist.get_sizes())
            artist.set_linewidth(_SHRINK * np.array(artist.get_linewidth()))


def set_type(axes: Sequence[Axes]) -> None:
    """Several panels share their axis labels, which would not fit beside each."""
    font: dict[str, Any] = {"fontsize": _POINTS, "family": _FONTS, "math_fontfamily": "stix"}
    if len(axes) > 1:
        axes[0].figure.supxlabel(axes[0].get_xlabel(), **font)
        axes[0].figure.supylabel(axes[0].get_ylabel(), **font)
    for ax in axes:
        if len(axes) > 1:
            ax.set(xlabel="", ylabel="")
        ax.tick_params(
            which="both", direction="in", labelsize=_POINTS, labelfontfamily=_FONTS[0], pad=2.5
        )
        ax.tick_params(length=2.5, width=0.5)
        ax.spines[:].set_linewidth(0.5)
        texts = [ax.title]
        for axis in ax.xaxis, ax.yaxis:
            axis.labelpad = 2
            texts += [axis.label, axis.get_offset_text(), *axis.get_ticklabels(which="both")]
        for text in texts:
            text.set(**font)
        for text in ax.texts:
            text.set(**font | {"fontsize": _LEGEND_POINTS})


def legend(axes: Sequence[Axes], entries: canvas.Entries, title: str | None, own: bool) -> None:
    """Above the axes, in as many columns as fit. A figure of our `own` grows to make room."""
    figure = axes[0].get_figure(root=True)
    assert isinstance(figure, Figure)
    managed = figure.get_layout_engine() is not None
    look: dict[str, Any] = {
        "title": title,
        "prop": {"family": _FONTS, "size": _LEGEND_POINTS},
        "title_fontproperties": {"family": _FONTS, "size": _LEGEND_POINTS},
        "handlelength": 2.4,
        "handletextpad": 0.4,
        "columnspacing": 0.9,
        "labelspacing": 0.25,
        "borderpad": 0.1 if managed else 0.3,
        "borderaxespad": 0.2,
        "frameon": not managed,
    }

    def placed(columns: int) -> Legend:
        if own:
            where = {"loc": "outside upper center"}
            return canvas.add_legend(figure, entries, ncols=columns, **where, **look)
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.1 if axes[0].get_title() else 1)}
        return canvas.add_legend(
            axes[0], entries, ncols=columns, **(above if managed else {}), **look
        )

    for earlier in list(figure.legends) if own else ():
        figure.set_figheight(figure.get_figheight() - _inches(earlier)[1])
        earlier.remove()
    room = (figure.bbox.width - 4 if own else axes[0].bbox.width) / figure.dpi
    for columns in range(min(len(entries), 5), 0, -1):
        box = placed(columns)
        if columns == 1 or _inches(box)[0] <= room:
            break
        box.remove()
    if own:
        figure.set_figheight(figure.get_figheight() + _inches(box)[1])


def _inches(box: Legend) -> tuple[float, float]:
    with matplotlib.rc_context({"text.hinting": "no_hinting"}):  # As in a PDF.
        extent = box.get_window_extent()
    return extent.width / box.figure.dpi, extent.height / box.figure.dpi
