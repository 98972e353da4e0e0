"""CDFs of the rates of UEs and groups, over all drops."""

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes

from cfjax._src.plots import canvas
from cfjax._src.plots.style import Looks
from cfjax._src.reports.points import Point
from cfjax._src.results.blocks import blocks_of, spans_of
from cfjax._src.results.ergodic import bound_names, is_ergodic

# More steps than a plot can resolve would only slow it down and swell a PDF.
_MAX_STEPS = 2000
_MARKED_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)


def cdfs(ax: Axes, point: Point, looks: Looks, name: str, owner: str) -> canvas.Entries:
    entries: canvas.Entries = []
    bounds = bound_names(point.results)
    for row, style in enumerate(looks.values()):
        x, y = _steps(point.results[[name]].isel(scheme=row), name)
        marked = np.searchsorted(y, _MARKED_LEVELS).tolist() if len(x) else None
        (line,) = ax.plot(x, y, drawstyle="steps-post", markevery=marked, **style.line())
        entries.append((line, style.label + f" ({bounds[row]})" * (len(set(bounds)) > 1)))
    when = "at each last iteration" if point.to_peak else "after the last iteration"
    text = f"{owner} rate {when} [bps/Hz]"
    if is_ergodic(point.results):
        link = "Uplink UE" if point.results.attrs.get("link") == "uplink" else owner
        text = f"{link} rate{f' by the {bounds[0]} bound' * (len(set(bounds)) == 1)} [bps/Hz]"
    # Results on the same axes may differ in their link or bound.
    canvas.label(ax, text if ax.get_xlabel() in ("", text) else f"{owner} rate [bps/Hz]", "CDF")
    ax.set_ylim(0, 1.01)
    return entries


def _steps(
    rates: xr.Dataset, name: str
) -> tuple[Float[np.ndarray, " steps"], Float[np.ndarray, " steps"]]:
    """The exact CDF of all drops, at the quantiles of as many as make one block."""

    def ordered(part: xr.Dataset) -> Float[np.ndarray, " rates"]:
        values = part[name].values
        return np.sort(values[np.isfinite(values)])

    sample = ordered(rates.isel({"drop": slice(None, None, len(spans_of(rates)))}))
    ranks = np.linspace(0, len(sample) - 1, min(len(sample), _MAX_STEPS)).round().astype(int)
    x = np.append(sample[ranks[:-1]], np.inf)
    counts, lowest, highest = np.zeros(len(x)), np.inf, -np.inf
    for values in map(ordered, blocks_of(rates)):
        counts += np.searchsorted(values, x, "right")
        lowest, highest = values.min(initial=lowest), values.max(initial=highest)
    if not counts[-1]:
        return np.zeros(0), np.zeros(0)
    return np.concatenate([[lowest], x[:-1], [highest]]), np.append(0, counts / counts[-1])
