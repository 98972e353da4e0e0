"""Any result, sweep or selection of one, as a list of plain runs."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cfjax._src.errors import InputError
from cfjax._src.results import statistics
from cfjax._src.results.blocks import with_axes
from cfjax._src.results.ergodic import as_run, is_ergodic
from cfjax._src.results.samples import (
    RUN_AXES,
    distinct,
    runs,
    sample_labels,
    scenario_of,
    swept_keys,
)


@dataclasses.dataclass(frozen=True)
class Point:
    """One run: `values` holds each swept key's value, and is empty outside a sweep."""

    values: dict[str, Any]
    results: xr.Dataset

    @property
    def schemes(self) -> list[str]:
        return [str(name) for name in self.results["scheme"].values]

    @property
    def scenario(self) -> dict[str, Any]:
        return scenario_of(self.results)

    @functools.cached_property
    def summary(self) -> xr.Dataset:
        """The statistics, with the half width of each 95% interval and the pilots spent."""
        summary = statistics.summarize(self.results)
        for name in ("rate", "effective_rate", "peak", *["min_rate"] * ("min_rate" in summary)):
            stderr = summary[f"{name}_stderr"]
            summary[f"{name}_ci95"] = statistics.half_width(stderr, summary["samples"])
        symbols = self.results["pilot_symbols"]
        summary["pilot_symbols"] = symbols.max("drop") if "drop" in symbols.dims else symbols
        return summary.transpose("scheme", "iteration")

    @functools.cached_property
    def differences(self) -> xr.Dataset:
        """Of the peak effective rates, over the drops that are finite in both schemes."""
        differences = statistics.compare(self.results)
        differences["ci95"] = statistics.half_width(differences["stderr"], differences["samples"])
        return differences.transpose("scheme", "versus")

    @property
    def to_peak(self) -> bool:
        """Whether each scheme ran for iterations of its own."""
        return "last_iteration" in self.results

    def computed(self, scheme: str) -> xr.Dataset:
        """The scheme's statistics at the iterations that it ran, or at the first if at none."""
        summary = self.summary.sel(scheme=scheme)
        if not self.to_peak:
            return summary
        ran = summary["iteration"].values <= summary["last_iteration"].item()
        return summary.isel(iteration=ran if ran.any() else [0])

    @functools.cached_property
    def peaks(self) -> dict[str, xr.Dataset | None]:
        """Each scheme's statistics at its best iteration. None if it has no rate at any."""
        rows = {scheme: self.summary.isel(scheme=row) for row, scheme in enumerate(self.schemes)}
        return {
            scheme: None
            if row["peak_effective_rate"].isnull()
            else row.sel(iteration=row["best_iteration"].item())
            for scheme, row in rows.items()
        }

    def cosines(self, of_worst_station: bool) -> Float[np.ndarray, "2 schemes iterations"]:
        """The means of `alignment` over the drops that have one, and their 95% half widths."""
        values = self.results["bs_cosine" if of_worst_station else "cosine"]
        values = values.reduce(np.fmin.reduce, "bs") if "bs" in values.dims else values
        rows = values.transpose("scheme", "iteration", "drop").values
        found, labels = np.empty((2, *rows.shape[:2])), sample_labels(self.results)
        for at in np.ndindex(rows.shape[:2]):
            kept = np.isfinite(rows[at])
            mean, stderr = statistics.mean_and_stderr(rows[at][kept], labels[kept])
            found[:, *at] = mean, statistics.half_width(stderr, distinct(labels[kept]))
        return found


def points(results: Any) -> list[Point]:
    """In the order of the sweep, the last key running fastest."""
    results = with_axes(_checked(results), RUN_AXES)
    keys = swept_keys(results)
    results = results.assign_coords({key: results[key] for key in keys if key not in results})
    return [Point({key: run[key].item() for key in keys}, run) for run in runs(results)]


def labelled_points(results: Any) -> dict[str, list[Point]]:
    """The points of several results by their labels, or of a lone one under ""."""
    if isinstance(results, list | tuple):
        raise InputError('Several results need labels, as in {"before": one, "after": other}.')
    if isinstance(results, xr.Dataset) or not isinstance(results, Mapping):
        return {"": points(results)}
    labels = [spelled(label).strip() for label in results]
    if not labels or "" in labels or len(set(labels)) < len(labels):
        raise InputError("Give at least one result, and each a label of its own that is not empty.")
    return dict(zip(labels, map(points, results.values()), strict=True))


def mismatch(results: Mapping[str, Sequence[Point]]) -> str | None:
    """Why these results cannot be compared, if they cannot."""
    firsts = [each[0] for each in results.values()]
    if len({frozenset(first.values) for first in firsts}) > 1:
        return (
            "A comparison needs results that sweep the same keys. In Python, .sel() picks a point."
        )
    if len({is_ergodic(first.results) for first in firsts}) > 1:
        return "Ergodic rates and the rates of simulate are different measures. Show them apart."
    return None


def spelled(value: Any) -> str:
    """A swept value as one would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _checked(results: Any) -> xr.Dataset:
    if not isinstance(results, xr.Dataset):
        raise InputError(
            f"Expected the Dataset that simulate, sweep or load_results returns, "
            f"not {type(results).__name__}."
        )
    results = as_run(results)
    for name in ("sum_group_rate", "effective_rate", "pilot_symbols", "finite", *RUN_AXES):
        if name not in results.variables:
            raise InputError(
                f"These results have no '{name}'. Pass them whole or narrowed with .sel(), "
                "without averaging."
            )
    if empty := [name for name, size in results["sum_group_rate"].sizes.items() if not size]:
        raise InputError(f"The selection leaves no {empty[0]}.")
    return results
