"""Rates and the sum MSE by iteration."""

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfjax._src.plots import canvas
from cfjax._src.plots.style import Looks
from cfjax._src.reports.points import Point
from cfjax._src.results.statistics import half_width, means_of


def rates(ax: Axes, point: Point, looks: Looks, name: str, title: str) -> canvas.Entries:
    summary = point.summary
    return _curves(
        ax, point, looks, summary[name].values, summary[f"{name}_ci95"].values, f"{title} [bps/Hz]"
    )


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
    errors = means_of(point.results, "sum_mse")
    widths = half_width(errors.stderr, errors.samples[:, None])
    if (errors.mean > 0).any():
        ax.set_yscale("log")
    return _curves(ax, point, looks, errors.mean, widths, "Weighted sum MSE")


def _curves(
    ax: Axes,
    point: Point,
    looks: Looks,
    means: Float[np.ndarray, "schemes iterations"],
    widths: Float[np.ndarray, "schemes iterations"],
    title: str,
) -> canvas.Entries:
    """A curve ends where its scheme did. A design of one iteration is a point with error bars."""
    iterations, entries = point.summary["iteration"].values, []
    for scheme, mean, width, style in zip(
        point.schemes, means, widths, looks.values(), strict=True
    ):
        ran = np.isin(iterations, point.computed(scheme)["iteration"])
        entries.append(
            (canvas.curve(ax, iterations[ran], mean[ran], width[ran], style), style.label)
        )
    label(ax, title)
    if point.to_peak:
        ax.set_xlabel("Iteration, as far as computed")
    return entries


def label(ax: Axes, title: str) -> None:
    canvas.label(ax, "Iteration", title)
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    )
