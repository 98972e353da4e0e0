"""What a reader must know before trusting a result's means."""

import collections
import json
from typing import Any

import numpy as np
import xarray as xr

from cfjax._src.results import samples
from cfjax._src.results.blocks import blocks_of, with_axes
from cfjax._src.results.ergodic import is_ergodic
from cfjax._src.results.regimes import regimes

_MOST_LISTED = 10
_AXES = ("scheme", "drop")
_FLAGS = ["finite", "converged"]
_OUTCOMES = (
    "not finite, and left out of every mean",
    "short of the solver's tolerance, and included",
)


def notes(results: xr.Dataset) -> list[str]:
    """A sentence for each caveat."""
    return [*surprises(results), *coverage(results), *regimes(results)]


def surprises(results: xr.Dataset) -> list[str]:
    """The caveats that do not follow from the request, and so deserve a warning."""
    return [*problems(results), *_stopping(results), *_mixed(results)]


def flags_of(flags: xr.DataArray) -> xr.DataArray:
    """Dataset.where turns flags into floats by iteration, with NaN for what it masks."""
    flags = flags if flags.dtype == bool else flags == 1
    return flags.all("iteration") if "iteration" in flags.dims else flags


def problems(results: xr.Dataset) -> list[str]:
    """A sentence for each scheme and point with drops that broke down or did not converge."""
    results = with_axes(results[_FLAGS], _AXES)
    keys = [key for key in results["finite"].dims if key not in samples.RUN_AXES]
    counts: Any = 0
    first: dict[tuple, list[int]] = collections.defaultdict(list)
    for block in blocks_of(results):
        finite, converged = (
            flags_of(block[name]).transpose(*keys, *_AXES).values for name in _FLAGS
        )
        flags = np.stack([~finite, finite & ~converged])
        counts += flags.sum(-1)
        for row in map(tuple, np.argwhere(flags.any(-1))):
            first[row] += (
                block["drop"].values[flags[row]][: _MOST_LISTED - len(first[row])].tolist()
            )
    messages, unit = [], "setup" if is_ergodic(results) else "drop"
    for kind, outcome in enumerate(_OUTCOMES):
        rows = sorted(row for row in first if row[0] == kind)
        for row in rows[:_MOST_LISTED]:
            point = ", ".join(
                f"{key}={results[key][at].item()}" for key, at in zip(keys, row[1:-1], strict=True)
            )
            listed = ", ".join(map(str, first[row])) + ", ..." * int(counts[row] > _MOST_LISTED)
            messages.append(
                f"{results['scheme'][row[-1]].item()}{f' at {point}' if point else ''}: "
                f"{counts[row]:,} of {results.sizes['drop']:,} {unit}s are {outcome} "
                f"({unit} {listed})."
            )
        if len(rows) > _MOST_LISTED:
            messages.append(
                f"{len(rows) - _MOST_LISTED:,} more schemes or points have drops {outcome}."
            )
    return messages


def coverage(results: xr.Dataset) -> list[str]:
    """What the intervals cover, where that is less than a new network in each drop."""
    drops, kind = results["drop"].size, results.attrs.get("channel_kind", "channels")
    placements = samples.distinct(samples.placements(results))
    channels = samples.distinct(samples.channels(results))
    lines = []
    if kind == "channels" and 0 < channels < drops:
        lines.append(
            f"The {drops:,} drops reuse the {channels:,} given channel{'s' * (channels > 1)}, "
            "each time with fresh noise."
        )
    if drops < 2:
        return lines
    if kind == "positions":
        lines.append(
            "The drops take their UEs from one pool of positions. The intervals cover that "
            "choice, not other sites."
        )
    if 1 < placements < drops:
        lines.append(
            f"The intervals count the {placements:,} independent placements, not the "
            f"{drops:,} drops."
        )
    elif kind == "gains" and placements == 1:
        lines.append(
            "All drops share a single placement. The intervals cover the fading and the noise "
            "for its gains, not other placements."
        )
    elif kind == "channels" and channels == 1:
        lines.append(
            "All drops share a single placement and channel. The intervals cover only the "
            "training noise, not other channels."
        )
    elif kind == "channels" and placements == 1:
        lines.append(
            f"All drops share a single placement. The intervals cover only the variation over its "
            f"{channels:,} subcarriers, times or realisations, taken as independent, and not "
            "other placements."
        )
    return lines


def _stopping(results: xr.Dataset) -> list[str]:
    target, width = results.attrs.get("ci_width"), results.attrs.get("ci_width_reached")
    if target is None or width is None or width <= target:
        return []
    cap, unit = results.attrs["drop_cap"], "setups" if is_ergodic(results) else "drops"
    stop = f"The run reached its cap of {cap:,} {unit} before the interval width of {target:g}"
    if not np.isfinite(width):
        return [f"{stop}: a scheme has fewer than two finite {unit}."]
    if (count := samples.distinct(samples.repeated_labels(results))) > 1:
        kind = "placements" if samples.distinct(samples.placements(results)) > 1 else "channels"
        return [
            f"{stop}: the widest is {width:.3g}. More drops of the same {count:,} {kind} will "
            f"hardly narrow it. That takes more {kind}."
        ]
    needed = cap * min(width / target, 1e9) ** 2
    return [
        f"{stop}: the widest is {width:.3g}. That would take about {float(f'{needed:.2g}'):,.0f}."
    ]


def _mixed(results: xr.Dataset) -> list[str]:
    versions = json.loads(results.attrs.get("versions", "{}"))
    mixed = [
        f"{name} {versions[name]}" for name in ("cfjax", "jax") if "," in versions.get(name, "")
    ]
    return [f"The drops come from several releases: {'; '.join(mixed)}."] if mixed else []
