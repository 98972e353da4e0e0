"""What a reader must know before trusting a result's means."""

import json

import numpy as np
import xarray as xr

from cfjax._src.results import samples
from cfjax._src.results.ergodic import is_ergodic
from cfjax._src.results.regimes import regimes

_MOST_LISTED = 10
_AXES = ("scheme", "drop")


def notes(results: xr.Dataset) -> list[str]:
    """A sentence for each caveat."""
    return [*surprises(results), *coverage(results), *regimes(results)]


def surprises(results: xr.Dataset) -> list[str]:
    """The caveats that do not follow from the request, and so deserve a warning."""
    return [*problems(results), *_stopping(results), *_mixed(results)]


def problems(results: xr.Dataset) -> list[str]:
    """A sentence for each scheme and point with drops that broke down or did not converge."""
    outcomes = {
        "not finite, and left out of every mean": ~results.finite,
        "short of the solver's tolerance, and included": results.finite & ~results.converged,
    }
    messages = []
    for outcome, flags in outcomes.items():
        flags = flags.expand_dims([axis for axis in _AXES if axis not in flags.dims])
        flags = flags.transpose(..., *_AXES)
        rows = np.argwhere(flags.values.any(-1))
        for row in rows[:_MOST_LISTED]:
            flagged = flags[tuple(row)]
            point = ", ".join(f"{key}={flagged[key].item()}" for key in flags.dims[:-2])
            indices = flagged["drop"].values[flagged.values]
            listed = ", ".join(map(str, indices[:_MOST_LISTED]))
            messages.append(
                f"{flagged.scheme.item()}{f' at {point}' if point else ''}: {len(indices):,} of "
                f"{flagged.size:,} drops are {outcome} "
                f"(drop {listed}{', ...' * (len(indices) > _MOST_LISTED)})."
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
    if 1 < (count := samples.distinct(samples.sample_labels(results))) < results["drop"].size:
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
