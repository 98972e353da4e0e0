"""The cosines of `alignment`."""

import numpy as np
from matplotlib.axes import Axes

from cfjax._src.plots import canvas, iterations
from cfjax._src.plots.style import Looks
from cfjax._src.reports.points import Point


def cosines(ax: Axes, point: Point, looks: Looks, of_worst_station: bool) -> canvas.Entries:
    means, widths = point.cosines(of_worst_station)
    entries, x = [], point.results["iteration"].values
    for mean, width, style in zip(means, widths, looks.values(), strict=True):
        entries.append((canvas.curve(ax, x, mean, width, style), style.label))
    iterations.label(
        ax, f"{'Worst BS’s cosine' if of_worst_station else 'Cosine'} with the descent"
    )
    # Rounding errors around 1 must not fill the axes.
    ax.set_ylim(np.nanmin(means - np.nan_to_num(widths), initial=0) - 0.03, 1.03)
    return entries
