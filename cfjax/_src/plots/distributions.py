"""CDFs of the rates of UEs and groups, over all drops."""

import numpy as np
from matplotlib.axes import Axes

from cfjax._src.plots import canvas
from cfjax._src.plots.style import Looks
from cfjax._src.reports.points import Point
from cfjax._src.results.ergodic import is_ergodic

# More steps than a plot can resolve would only slow it down and swell a PDF.
_MAX_STEPS = 2000
_MARKED_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)


def cdfs(ax: Axes, point: Point, looks: Looks, name: str, owner: str) -> canvas.Entries:
    rates = point.results[name].transpose("scheme", ...).values
    entries: canvas.Entries = []
    for values, style in zip(rates, looks.values(), strict=True):
        ordered = np.sort(values[np.isfinite(values)])
        ranks = np.linspace(1, len(ordered), min(len(ordered), _MAX_STEPS)).round().astype(int)
        x = np.concatenate([ordered[:1], ordered[ranks - 1]])
        y = np.concatenate([[0], ranks / max(len(ordered), 1)])[: len(x)]
        marked = np.searchsorted(y, _MARKED_LEVELS).tolist() if len(x) else None
        (line,) = ax.plot(x, y, drawstyle="steps-post", markevery=marked, **style.line())
        entries.append((line, style.label))
    when = "by the hardening bound" if is_ergodic(point.results) else "after the last iteration"
    canvas.label(ax, f"{owner} rate {when} [bps/Hz]", "CDF")
    ax.set_ylim(0, 1.01)
    return entries
