"""One drop from above: where the BSs and UEs stand, and what the precoders do."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Wedge
from matplotlib.patheffects import withStroke

from cfjax._src.plots import canvas
from cfjax._src.plots.style import BLACK, GREY, MARKERS, Looks, group_colours
from cfjax._src.reports.points import Point

_GROUP_MARKERS = [marker for marker in MARKERS if marker != "^"]
_MAX_NAMED_GROUPS = 16
_MAX_RATES = 64
# Shares of the network's width: a rate's text, and the radius of a UE's marker with its ring.
_TEXT, _MARKER = np.array([0.062, 0.036]), 0.02
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), *itertools.product((0.8, -0.8), repeat=2)])

Places = Float[np.ndarray, "places 2"]


def network_map(ax: Axes, point: Point, looks: Looks) -> canvas.Entries:
    """The first drop of the selection."""
    drop = _first(point)
    stations, ues = _places(drop, "bs"), _places(drop, "ue")
    size = _marker_size(drop)
    towers = ax.scatter(stations[:, 0], stations[:, 1], size, BLACK, marker="^")
    return [(towers, "BS"), *_ues(ax, ues, _groups(drop), size, "UE of group {}")]


def beams(ax: Axes, point: Point, looks: Looks) -> canvas.Entries:
    """The first scheme and drop of the selection."""
    drop, kept = _first(point), "" if "precoders" in point.results else "peak_"
    stations, ues, groups = _places(drop, "bs"), _places(drop, "ue"), _groups(drop)
    width = float(np.ptp(np.concatenate([stations, ues]), axis=0).max()) or 1.0
    radius = width * min(0.21 / np.sqrt(len(stations)), 0.06)
    limits = 10 ** (np.array(point.scenario["bs_power_dbm"], float) / 10 - 3)
    power = _power_by_group(drop[f"{kept}precoders"], groups)[: len(stations)]
    _pies(ax, stations, power / limits.reshape(-1, 1), radius)
    entries = _ues(ax, ues, groups, _marker_size(drop), "Group {}")

    rates = drop[f"{kept}ue_rate"].values[: len(ues)]
    worst = np.zeros(len(ues), bool)
    for members in (np.flatnonzero(groups == group) for group in np.unique(groups)):
        worst[members[rates[members].argmin()]] = np.isfinite(rates[members]).all()
    ring: dict[str, Any] = {"facecolors": "none", "edgecolors": BLACK, "linewidths": 0.8}
    rings = ax.scatter(ues[worst, 0], ues[worst, 1], 4 * _marker_size(drop), zorder=3, **ring)
    _write_rates(ax, ues, rates, worst, stations, radius, width)
    circle = Line2D([], [], color=GREY, marker="o", markersize=11, fillstyle="left", ls="none")
    return [*entries, (rings, "Limits its group"), (circle, "BS power by group")]


def beams_remark(point: Point, looks: Looks) -> str:
    when = "last iteration"
    if "precoders" not in point.results:
        when = f"iteration {_first(point)['peak_iteration'].item():g}"
    drop = point.results["drop"].values[0]
    return f"{looks[point.schemes[0]].label}\nDrop {drop}, {when}\nUE rates in bps/Hz"


def is_whole(point: Point) -> bool:
    """After a selection of BSs or UEs, powers would meet the wrong limits and groups."""
    drop, keys = _first(point), point.scenario
    sizes = np.broadcast_to(keys["group_size"], keys["groups"])
    counts = [len(_places(drop, owner)) for owner in ("bs", "ue")]
    in_order = np.array_equal(drop["ue"], np.arange(drop["ue"].size))
    return in_order and counts == [keys["base_stations"], sizes.sum()]


def _first(point: Point) -> xr.Dataset:
    return point.results.isel({"drop": 0, "scheme": 0, "iteration": 0})


def _places(drop: xr.Dataset, owner: str) -> Places:
    """A sweep pads its smaller networks with NaN, at the end."""
    places = drop[f"{owner}_position_m"].transpose(..., "xy").values.reshape(-1, 2)
    return places[np.isfinite(places).all(1)]


def _groups(drop: xr.Dataset) -> Int[np.ndarray, " K"]:
    return drop["ue_group"].values.reshape(-1)[: len(_places(drop, "ue"))].astype(int)


def _marker_size(drop: xr.Dataset) -> float:
    return float(np.clip(4000 / (len(_places(drop, "bs")) + len(_places(drop, "ue"))), 6, 45))


def _ues(
    ax: Axes, ues: Places, groups: Int[np.ndarray, " K"], size: float, label: str
) -> canvas.Entries:
    canvas.label(ax, "x [m]", "y [m]")
    ax.set_aspect("equal", adjustable="datalim")
    names, colours = np.unique(groups), group_colours(groups.max() + 1)
    # The edge sets a UE off from a pie of its colour.
    look: dict[str, Any] = {"edgecolors": "white", "linewidths": size / 90, "zorder": 3}
    if len(names) > _MAX_NAMED_GROUPS:
        dots = ax.scatter(ues[:, 0], ues[:, 1], 1.6 * size, colours[groups], **look)
        return [(dots, f"UE ({len(names):,} groups)")]
    entries: canvas.Entries = []
    for group in names:
        (x, y), marker = ues[groups == group].T, _GROUP_MARKERS[group % len(_GROUP_MARKERS)]
        dots = ax.scatter(x, y, 1.6 * size, color=colours[group], marker=marker, **look)
        entries.append((dots, label.format(group)))
    return entries


def _power_by_group(
    precoders: xr.DataArray, groups: Int[np.ndarray, " K"]
) -> Float[np.ndarray, "B G"]:
    """In W. Only a unicast scheme uses the streams after the first G: it has one for each UE."""
    power = np.nansum(abs(precoders.transpose("bs", "stream", "bs_antenna").values) ** 2, 2)
    count = groups.max() + 1
    if power[:, count:].any():
        return power[:, : len(groups)] @ np.eye(count)[groups]
    return power[:, :count]


def _pies(ax: Axes, stations: Places, shares: Float[np.ndarray, "B G"], radius: float) -> None:
    """A circle is a BS's limit, and a slice's area is the share of it that a group gets."""
    slices, colours, palette = [], [], group_colours(shares.shape[1])
    for place, own in zip(stations.tolist(), shares, strict=True):
        for group in np.flatnonzero(own):
            start, end = 360 * own[:group].sum(), 360 * own[: group + 1].sum()
            used = own.sum()
            slices.append(Wedge(place, radius * np.sqrt(used), start / used, end / used))
            colours.append(palette[group])
    ax.add_collection(PatchCollection(slices, facecolors=colours, linewidths=0, zorder=2))
    circles = [Circle(place, radius) for place in stations.tolist()]
    ax.add_collection(PatchCollection(circles, facecolors="white", edgecolors=GREY, linewidths=0.5))
    ax.autoscale_view()


def _write_rates(
    ax: Axes,
    ues: Places,
    rates: Float[np.ndarray, " K"],
    worst: Bool[np.ndarray, " K"],
    stations: Places,
    radius: float,
    width: float,
) -> None:
    """Each on the side of its UE where it covers least. A crowd shows only the limiting ones."""
    text, marker = width * _TEXT / 2, width * _MARKER
    centres = np.concatenate([stations, ues])
    halves = np.repeat([[0.9 * radius] * 2, [0.8 * marker] * 2], [len(stations), len(ues)], 0)
    # To cover a pie hides less than to cover a UE or another rate.
    costs = np.repeat([1, 4], [len(stations), len(ues)])
    shown = np.flatnonzero(np.isfinite(rates) & (worst | (len(ues) <= _MAX_RATES)))
    # Room for every side, so that the axes stay still from one iteration to the next.
    ax.update_datalim([ues.min(0) - 2 * text, ues.max(0) + 2 * text])
    look: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": 8, "zorder": 4}
    look["path_effects"] = [withStroke(linewidth=1.5, foreground="white")]
    for ue in shown if len(shown) <= _MAX_RATES else ():
        options = ues[ue] + _SIDES * (text + marker * (1 if worst[ue] else 0.7))
        overlaps = np.maximum(text + halves - abs(options[:, None] - centres), 0).prod(2)
        x, y = best = options[(overlaps @ costs).argmin()]
        ax.text(x, y, f"{rates[ue]:.1f}", weight="bold" if worst[ue] else "normal", **look)
        centres, halves = np.vstack([centres, best]), np.vstack([halves, text])
        costs = np.append(costs, 8)
