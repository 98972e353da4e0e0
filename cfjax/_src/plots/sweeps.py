"""The peak effective rate against a swept key."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from cfjax._src.plots import canvas
from cfjax._src.plots.style import Looks, literal
from cfjax._src.reports.points import Point, spelled
from cfjax._src.results.ergodic import is_ergodic

_TITLES = {
    "base_stations": "Number of BSs",
    "bs_antennas": "Antennas per BS",
    "ue_antennas": "Antennas per UE",
    "groups": "Number of groups",
    "group_size": "UEs per group",
    "bs_power_dbm": "BS power [dBm]",
    "ue_power_dbm": "UE power [dBm]",
    "bs_noise_dbm": "Noise power at the BSs [dBm]",
    "ue_noise_dbm": "Noise power at the UEs [dBm]",
    "block_size": "Block size [symbols]",
    "spacing_m": "Distance between BSs [m]",
    "csi": "CSI",
}
_MAX_TICKS = 9


def horizontal_key(points: Sequence[Point]) -> str:
    """The key with the most values, numbers before names, and then the first."""

    def merit(key: str) -> tuple[bool, bool, int]:
        values = {point.values[key] for point in points}
        return len(values) > 1, _numeric(list(values)), len(values)

    return max(points[0].values, key=merit)


def peaks(
    ax: Axes, points: Sequence[Point], looks: Looks, key: str, every: Sequence[Point]
) -> canvas.Entries:
    """Points that differ in `key` alone. Values without an order are not joined by a line.

    The axis shows the values of `every` point, which includes those of other results.
    """
    values = list(dict.fromkeys(point.values[key] for point in every))
    if numeric := _numeric(values):
        values, points = sorted(values), sorted(points, key=lambda point: point.values[key])
    x = np.array(values if numeric else range(len(values)), float)
    own = x[[values.index(point.values[key]) for point in points]]
    means, widths = (
        np.stack([point.summary[name].values for point in points], axis=1)
        for name in ("peak_effective_rate", "peak_ci95")
    )
    entries = []
    for number, (mean, width, style) in enumerate(zip(means, widths, looks.values(), strict=True)):
        if numeric:
            line = canvas.curve(ax, own, mean, width, style)
        else:
            shift = 0.5 * ((number + 0.5) / len(looks) - 0.5)
            line = canvas.curve(ax, own + shift, mean, width, style, linestyle="none")
        entries.append((line, style.label))

    rate = "Sum-group rate" if is_ergodic(points[0].results) else "Peak effective rate"
    canvas.label(ax, literal(_TITLES.get(key, key)), f"{rate} [bps/Hz]")
    if numeric and _geometric(x) and not key.endswith(("_db", "_dbm")):
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    if not numeric:
        ax.set_xlim(-0.5, len(x) - 0.5)
        names = [literal(_abridged(spelled(value))) for value in values]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(x, names, **(slant if sum(map(len, names)) > 32 else {}))
    elif len(x) <= _MAX_TICKS and not _crowded(np.log(x) if ax.get_xscale() == "log" else x):
        ax.set_xticks(x, [f"{value:g}".replace("-", "−") for value in x])
    return entries


def _numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) and np.isfinite(value) for value in values)


def _geometric(x: np.ndarray) -> bool:
    """Whether a logarithmic axis spreads the values more evenly, as with 2, 4, 8, 16."""
    if len(x) < 3 or x[0] <= 0 or x[-1] < 4 * x[0]:
        return False
    return bool(np.diff(np.log(x)).std() / np.ptp(np.log(x)) < np.diff(x).std() / np.ptp(x))


def _crowded(x: np.ndarray) -> bool:
    return bool((np.diff(x) < 0.1 * np.ptp(x)).any())


def _abridged(text: str) -> str:
    return text if len(text) <= 30 else f"{text[:14]}...{text[-13:]}"
