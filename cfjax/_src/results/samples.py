"""The parts of a result: the runs of a sweep, and the drops that are independent of each other.

Subcarriers of one placement, and reuses of one channel, are alike. They form one sample.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Integer

Labels = Integer[np.ndarray, " drops"]
RUN_AXES = ("scheme", "drop", "iteration")


def swept_keys(results: xr.Dataset) -> list[str]:
    return [str(name) for name in results["sum_group_rate"].dims if name not in RUN_AXES]


def runs(results: xr.Dataset) -> Iterator[xr.Dataset]:
    """In the order of the sweep, the last key running fastest. Outside a sweep, the result."""
    keys = swept_keys(results)
    for place in np.ndindex(*(results.sizes[key] for key in keys)):
        yield results.isel(dict(zip(keys, place, strict=True)))


def scenario_of(run: xr.Dataset) -> dict[str, Any]:
    """Its keys as they were saved. `Dataset.where` repeats them for each drop, or masks them."""
    saved = run.attrs.get("scenario")
    saved = run["point_scenario"].values.flat[0] if "point_scenario" in run else saved
    return json.loads(saved) if isinstance(saved, str) else {}


def placements(results: xr.Dataset) -> Labels | None:
    """Each drop's placement, if the drops come from a file that tells them."""
    return np.atleast_1d(results["placement"].values) if "placement" in results.coords else None


def channels(results: xr.Dataset) -> Labels | None:
    """Labels that are equal for drops that use the same given channel."""
    held = results.attrs.get("channel_drops")
    return None if held is None else np.atleast_1d(results["drop"].values) % held


def distinct(labels: Labels | None) -> int:
    return 0 if labels is None else len(np.unique(labels))


def are_given(results: xr.Dataset) -> bool:
    """Whether the drops come from a file in which some may be alike."""
    return "placement" in results.coords or "channel_drops" in results.attrs


def repeated_labels(results: xr.Dataset) -> Labels | None:
    """The samples counted from 0, unless each drop is one of its own."""
    if not are_given(results):
        return None
    found, labels = np.unique(sample_labels(results), return_inverse=True)
    return labels if len(found) < len(labels) else None


def sample_labels(results: xr.Dataset) -> Labels:
    """Equal for the drops of one sample: a placement or, within a single one, a channel."""
    for labels in placements(results), channels(results):
        if labels is not None and distinct(labels) > 1:
            return labels
    return np.arange(results["drop"].size)
