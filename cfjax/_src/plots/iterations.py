"""Rates and the sum MSE by iteration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfjax._src.plots import canvas
from cfjax._src.plots.style import Looks
from cfjax._src.reports.points import Point
from cfjax._src.results.samples import distinct, sample_labels
from cfjax._src.results.statistics import half_width, mean_and_stderr


def rates(ax: Axes, point: Point, looks: Looks, name: str, title: str) -> canvas.Entries:
    iterations, entries = point.summary["iteration"].values, []
    means, widths = point.summary[name].values, point.summary[f"{name}_ci95"].values
    for mean, width, style in zip(means, widths, looks.values(), strict=True):
        entries.append((canvas.curve(ax, iterations, mean, width, style), style.label))
    label(ax, f"{title} [bps/Hz]")
    return entries


def effective_rate(ax: Axes, point: Point, looks: Looks) -> canvas.Entries:
    entries = rates(ax, point, looks, "effective_rate", "Effective sum-group rate")
    if point.results.sizes["iteration"] == 1:
        return entries
    peaks = [
        (peak["iteration"].item(), peak["effective_rate"].item(), looks[scheme])
        for scheme, peak in point.peaks.items()
        if peak is not None
    ]
    return [*entries, canvas.mark_peaks(ax, peaks, size=8, zorder=3, clip_on=False)]


def sum_mse(ax: Axes, point: Point, looks: Looks) -> canvas.Entries:
    errors = point.results["sum_mse"].transpose("scheme", "drop", "iteration").values
    iterations, entries = point.results["iteration"].values, []
    labels = sample_labels(point.results)
    for values, style in zip(errors, looks.values(), strict=True):
        kept = np.isfinite(values).all(1)
        mean, stderr = mean_and_stderr(values[kept], labels[kept])
        line = canvas.curve(ax, iterations, mean, half_width(stderr, distinct(labels[kept])), style)
        entries.append((line, style.label))
    if (errors > 0).any():
        ax.set_yscale("log")
    label(ax, "Weighted sum MSE")
    return entries


def label(ax: Axes, title: str) -> None:
    canvas.label(ax, "Iteration", title)
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    )
