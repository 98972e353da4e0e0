"""`plot`: every kind of picture, from any result."""

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from cfjax._src.arguments import known_name
from cfjax._src.errors import InputError
from cfjax._src.plots import (
    alignment,
    canvas,
    column,
    comparison,
    distributions,
    iterations,
    network,
    sweeps,
)
from cfjax._src.plots.style import Looks, literal
from cfjax._src.reports.points import Point, labelled_points, mismatch, spelled
from cfjax._src.results import samples
from cfjax._src.results.ergodic import is_ergodic
from cfjax._src.results.variables import has_min_rate, is_alignment

Labelled = Mapping[str, Sequence[Point]]
"""The points of each result, by its label. A lone result has the label ""."""

STYLES = ("screen", "column")
_OF_ONE_RUN: dict[str, Callable[[Axes, Point, Looks], canvas.Entries]] = {
    "rate": partial(iterations.rates, name="rate", title="Sum-group rate"),
    "effective-rate": iterations.effective_rate,
    "min-rate": partial(iterations.rates, name="min_rate", title="Minimum rate"),
    "sum-mse": iterations.sum_mse,
    "ue-cdf": partial(distributions.cdfs, name="ue_rate", owner="UE"),
    "group-cdf": partial(distributions.cdfs, name="group_rate", owner="Group"),
    "map": network.network_map,
    "beams": network.beams,
    "alignment": partial(alignment.cosines, of_worst_station=False),
    "bs-alignment": partial(alignment.cosines, of_worst_station=True),
}
KINDS = (*_OF_ONE_RUN, "sweep")
_NEEDS = {
    "sum-mse": ("sum_mse",),
    "ue-cdf": ("ue_rate",),
    "group-cdf": ("group_rate",),
    "map": ("ue_position_m", "ue_group"),
    "beams": ("ue_position_m", "ue_group", "ue_rate"),
}
_NETWORKS = ("map", "beams")
"""The kinds that show a single drop from above."""
_HEADING_LETTERS, _COLUMN_LETTERS = 36, 70
_BY_ITERATION = ("rate", "effective-rate", "min-rate")
_FROM_ZERO = (*_BY_ITERATION, "sweep")


def plot(
    results: xr.Dataset | Mapping[str, xr.Dataset],
    kind: str | None = None,
    ax: Axes | None = None,
    *,
    style: str | None = None,
) -> Axes:
    """Draw a result, or any `.sel()` of one. No setting of matplotlib changes.

    Args:
        results: From `simulate`, `sweep` or `load_results`. To compare several, give each a
            label: `{"4 antennas": one, "8 antennas": other}`.
        kind: By iteration, with 95% confidence bands: "rate", "effective-rate" (with each peak
            marked), "min-rate" or "sum-mse". After the last iteration: "ue-cdf" or "group-cdf".
            "map" shows the first drop. "beams" needs `keep="precoders"`, and adds the first
            scheme's power from each BS to each group, and each UE's rate. "sweep" shows the peak
            effective rate against a swept key. "alignment" and "bs-alignment" show the cosines of
            `alignment`, for the network and for its worst BS. By default "rate", "alignment" for
            those results, or "ue-cdf" for ergodic ones.
        ax: Where to draw. By default a new pyplot figure, in which a sweep gets a panel for each
            value of the keys that are not on the horizontal axis. Curves on axes that already hold
            a result get another look.
        style: "screen", or "column" for a paper: 3.5 inches wide, in 8-point type and legible in
            grey. By default "screen", or the style that `ax` was drawn in.

    Returns:
        The axes, or the first of several. `.figure.savefig("rate.pdf")` saves them all, and
        embeds Type 42 fonts unless the figure is your own.

    Raises:
        InputError: The results lack what this kind shows, or need more panels than there are.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> results = cfjax.simulate(scenario, "local-mf", drops=16)
        >>> ax = cfjax.plot(results, "effective-rate", style="column")
        >>> ax.figure.savefig("effective-rate.pdf")
        >>> print(ax.figure.get_figwidth())
        3.5
    """
    if kind is None:
        given = results.values() if isinstance(results, dict) else [results]
        kind = "ue-cdf" if any(map(is_ergodic, given)) else "rate"
        kind = "alignment" if all(map(is_alignment, given)) else kind
    kind = known_name(kind, KINDS, "kind of plot")
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    style = known_name(style or comparison.drawn_on(ax).style, STYLES, "style of plot")
    labelled = labelled_points(results)
    if ax is not None:
        return draw(labelled, kind, ax, style)
    from matplotlib import pyplot  # Only here: importing it chooses a backend.

    new_figure = partial(pyplot.figure, FigureClass=canvas.PrintableFigure)
    return draw(labelled, kind, new_figure, style)


def draw(results: Labelled, kind: str, target: Axes | canvas.NewFigure, style: str) -> Axes:
    given = target if isinstance(target, Axes) else None
    if reason := refusal(results, kind, 1 if given else canvas.MAX_PANELS):
        raise InputError(reason)
    every = [run for runs in results.values() for run in runs]
    panels, from_above = _panels(every, kind), kind in _NETWORKS
    if isinstance(target, Axes):
        axes = [target]
    elif style == "column":
        axes = column.panels(len(panels), target, square=from_above)
    else:
        axes = canvas.panels(
            len(panels), _row_length(every, kind), target, not from_above, from_above
        )
    drawn = comparison.Drawn() if from_above else comparison.drawn_on(given)
    schemes = {label: runs[0].schemes for label, runs in results.items()}
    looks = dict(zip(results, comparison.looks_of(schemes, drawn), strict=True))

    earlier = {artist for ax in axes for artist in ax.get_children()}
    handles: dict[str, Any] = {}
    for ax, (heading, members) in zip(axes, panels, strict=True):
        for label, runs in results.items():
            own = [run for run in runs if any(run is member for member in members)]
            if own and kind == "sweep":
                found = sweeps.peaks(ax, own, looks[label], sweeps.horizontal_key(every), members)
            else:
                found = _OF_ONE_RUN[kind](ax, own[0], looks[label]) if own else []
            handles |= {words: handle for handle, words in found}
        if heading:
            ax.set_title(heading, fontsize="medium")
    for ax in axes if kind in _FROM_ZERO else ():
        canvas.start_at_zero(ax)

    entries = [(handle, words) for words, handle in handles.items()]
    entries = comparison.short_legend(entries, looks, drawn.results)
    drawn.entries = [entry for entry in drawn.entries if entry[1] not in handles] + entries
    drawn.entries.sort(key=lambda entry: entry[1] == canvas.PEAK)
    drawn.results += len(results)
    drawn.schemes += [name for each in looks.values() for name in each]
    drawn.looks += [look for each in looks.values() for look in each.values()]
    drawn.own_figure, drawn.style = drawn.own_figure or not given, style
    drawn.remember(axes[0])
    remark = None if from_above else canvas.failed_drops(run.results for run in every)
    if kind == "beams":
        remark = network.beams_remark(every[0], *looks.values())
    if style == "screen":
        caption = _captions(results, kind, drawn.results)
        canvas.legend(axes, drawn.entries, "\n".join(filter(None, (caption, remark))))
        return axes[0]
    new = {artist for ax in axes for artist in ax.get_children()} - earlier
    column.shrink([*new, *(handle for handle, _ in entries)])
    column.set_type(axes)
    # The number of drops belongs in the paper's caption, but failed ones must not go unseen.
    remark = remark and textwrap.fill(remark.replace("\n", ". "), _COLUMN_LETTERS)
    column.legend(axes, drawn.entries, remark, drawn.own_figure)
    return axes[0]


def refusal(results: Labelled, kind: str, room: int = canvas.MAX_PANELS) -> str | None:
    """Why these results cannot share this kind of plot, if they cannot."""
    if len(results) > 1 and kind in _NETWORKS:
        return "A map shows a single result."
    if reason := mismatch(results):
        return reason
    every = [run for runs in results.values() for run in runs]
    reasons = (_refusal_of(runs, kind, room) for runs in (*results.values(), every))
    return next(filter(None, reasons), None)


def _refusal_of(runs: Sequence[Point], kind: str, room: int) -> str | None:
    """Why these results cannot give this kind of plot in so many panels, if they cannot."""
    if kind == "sweep" and not runs[0].values:
        return "A sweep plot needs the results of cfjax.sweep, with a swept key left unselected."
    if kind in _NETWORKS and "bs_position_m" not in runs[0].results:
        return "These results hold no positions for a map: given channels have none."
    if kind == "beams" and not {"precoders", "peak_precoders"} & set(runs[0].results.variables):
        return 'This plot needs precoders. Simulate with keep="precoders" or keep="peak".'
    if kind.endswith("alignment") and not is_alignment(runs[0].results):
        return "This plot needs the results of cfjax.alignment."
    if kind in _BY_ITERATION and is_ergodic(runs[0].results):
        return 'Ergodic results have no iterations. Plot "ue-cdf", "group-cdf" or "map".'
    if kind == "min-rate" and not has_min_rate(runs[0].results):
        return "This plot needs 'min_rate', which these results lack."
    for name in _NEEDS.get(kind, ()):
        if name not in runs[0].results.variables:
            return f"This plot needs '{name}', which these results lack."
    if kind == "beams" and not network.is_whole(runs[0]):
        return "This plot needs all the BSs and UEs. To show a part, set the limits of its axes."
    panels, room = _panels(runs, kind), 1 if kind == "beams" else room
    if len(panels) > room:
        key, value = list(runs[0].values.items())[-1]
        return (
            f"This plot needs {len(panels):,} panels and has room for {room}. "
            f"Select fewer points, as in results.sel({key}={value!r})."
        )
    return None


def _panels(runs: Sequence[Point], kind: str) -> list[tuple[str, list[Point]]]:
    """Each panel's heading and points."""
    across = sweeps.horizontal_key(runs) if kind == "sweep" else None
    members: dict[tuple, list[Point]] = {}
    for run in runs:
        others = tuple((key, run.values[key]) for key in runs[0].values if key != across)
        members.setdefault(others, []).append(run)
    return [(_heading(others), group) for others, group in members.items()]


def _heading(values: Iterable[tuple[str, Any]]) -> str:
    parts = [literal(f"{key} = {spelled(value)}") for key, value in values]
    return (", " if sum(map(len, parts)) <= _HEADING_LETTERS else "\n").join(parts)


def _row_length(runs: Sequence[Point], kind: str) -> int:
    """The number of values of the key that changes from one panel to the next."""
    across = sweeps.horizontal_key(runs) if kind == "sweep" else None
    counts = [len({run.values[key] for run in runs}) for key in runs[0].values if key != across]
    return next((count for count in reversed(counts) if count > 1), 1)


def _captions(results: Labelled, kind: str, count: int) -> str:
    """Nothing on axes that hold earlier results too, whose drops may differ."""
    captions = {label: _caption(runs, kind) for label, runs in results.items()}
    if len(set(captions.values())) > 1:
        return "\n".join(f"{literal(label)}: {text}" for label, text in captions.items())
    return next(iter(captions.values())) if count == len(results) else ""


def _caption(runs: Sequence[Point], kind: str) -> str:
    drops = runs[0].results["drop"].values
    unit = "setup" if is_ergodic(runs[0].results) else "drop"
    text = f"{unit.title()} {drops[0]}"
    if kind in _NETWORKS:
        return text if kind == "map" else ""
    if len(drops) > 1:
        text = f"{len(drops):,} {unit}s" + ("" if kind.endswith("cdf") else ", 95% intervals")
    if 0 < (count := samples.distinct(samples.placements(runs[0].results))) < len(drops):
        text += f"\nfrom {count:,} placements" if count > 1 else "\nwithin a single placement"
    return text
