"""The table and the summary of an ergodic result."""

from typing import Any

import numpy as np
import xarray as xr

from cfjax._src.formats.stored import counted
from cfjax._src.reports import notes, tables
from cfjax._src.reports.points import Point
from cfjax._src.reports.table import Table
from cfjax._src.results.statistics import half_width, mean_and_stderr

_MEANS = {
    "ue_rate": "mean\nUE rate",
    "min_rate": "minimum\nrate",
    "sum_group_rate": "sum-group\nrate",
}
_QUANTILES = {"ue_rate_median": (0.5, "median\nUE rate"), "ue_rate_5th": (0.05, "5th\npercentile")}


def rows(results: xr.Dataset) -> list[dict[str, Any]]:
    """For each scheme: means over the setups with their errors, and quantiles over all UEs."""
    results = results.expand_dims(
        [name for name in ("scheme", "setup") if name not in results.dims]
    )
    setups, found = results.sizes["setup"], []
    for scheme in results["scheme"].values:
        own, row = results.sel(scheme=scheme), dict[str, Any](scheme=str(scheme))
        for name in _MEANS:
            by_setup = own[name].transpose("setup", ...).values.reshape(setups, -1).mean(1)
            mean, stderr = map(float, mean_and_stderr(by_setup))
            width = float(half_width(stderr, setups))
            row |= {name: mean, f"{name}_stderr": stderr, f"{name}_ci95": width}
        for name, (level, _) in _QUANTILES.items():
            row[name] = float(np.quantile(own["ue_rate"].values, level))
        found.append(row)
    return found


def table(found: list[dict[str, Any]]) -> Table:
    columns = {
        heading: tables.estimates([(row[name], row[f"{name}_ci95"]) for row in found])
        for name, heading in _MEANS.items()
    } | {
        heading: tables.estimates([(row[name], np.nan) for row in found])
        for name, (_, heading) in _QUANTILES.items()
    }
    cells = zip([row["scheme"] for row in found], *columns.values(), strict=True)
    return Table(["scheme", *columns], list(cells))


def setting(point: Point) -> list[str]:
    attributes, setups = point.results.attrs, point.results.sizes["drop"]
    lines = [
        notes.network([point]),
        f"{counted(setups, 'setup')} of {counted(attributes['realizations'], 'realization')}, "
        f"seed {attributes['seed']}. Device: {attributes['device']}.",
    ]
    if setups == 1:
        lines.append("One setup gives no confidence interval.")
    elif attributes["given_setups"] == 1:
        lines.append("All setups share the given covariances: the intervals cover only the fading.")
    return lines
