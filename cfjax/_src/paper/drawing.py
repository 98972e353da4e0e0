"""A figure as a picture and as a table for pgfplots. It bypasses pyplot, and needs no display."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from cfjax._src.paper.curves import Curves
from cfjax._src.paper.evidence import estimate
from cfjax._src.paper.figures import Figure
from cfjax._src.plots import canvas


def draw(figure: Figure, curves: Curves, title: str, caption: str) -> Axes:
    (ax,) = canvas.panels(1, 1, canvas.PrintableFigure, share=False)
    entries: canvas.Entries = []
    for curve in curves.values():
        mean, _, high = curve.band()
        line = canvas.curve(ax, np.array(curve.x), mean, high - mean, curve.style, markevery=1)
        entries.append((line, curve.style.label))
    if figure.marks_peaks:
        peaks = [(curve.peak(), curve.style) for curve in curves.values()]
        dots = [(at.iteration.value, estimate(at.samples).value, style) for at, style in peaks]
        entries.append(canvas.mark_peaks(ax, dots, size=9))
    axis = figure.axis
    if axis.logarithmic:
        ax.set_xscale("log", base=2)
        ax.xaxis.set_minor_locator(NullLocator())
    ticks = axis.ticks or curve.x
    ax.set_xticks(ticks, list(map(str, ticks)))
    ax.margins(x=0.02)
    effective = "effective " if figure.effective else ""
    canvas.label(ax, axis.label, f"Average {effective}sum-group rate [bps/Hz]")
    canvas.start_at_zero(ax)
    ax.set_title(title, fontsize="medium", loc="left")
    canvas.legend([ax], entries, caption)
    return ax


def csv_text(figure: Figure, curves: Curves) -> str:
    """A row for each point. pgfplots skips nan, and would misread an empty cell."""
    columns: dict[str, Any] = {}
    for name, curve in curves.items():
        name = name.replace("-", "_")
        columns[figure.axis.column] = curve.x
        columns |= zip((name, f"{name}_low", f"{name}_high"), curve.band(), strict=True)
        if curve.peaks:
            columns[f"{name}_iteration"] = [peak.iteration.value for peak in curve.peaks.values()]
    rows = np.transpose(list(columns.values()))
    lines = [columns, *([f"{value:.8g}" for value in row] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)
