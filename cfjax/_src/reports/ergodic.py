"""The table and the summary of an ergodic result."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cfjax._src.formats.stored import counted
from cfjax._src.reports import documents, notes, tables
from cfjax._src.reports.points import Point
from cfjax._src.reports.table import Table
from cfjax._src.results.ergodic import bound_names
from cfjax._src.results.samples import distinct, sample_labels
from cfjax._src.results.statistics import half_width, mean_and_stderr

_MEANS = {
    "ue_rate": "mean\nUE rate",
    "min_rate": "minimum\nrate",
    "sum_group_rate": "sum-group\nrate",
}
_QUANTILES = {"ue_rate_median": (0.5, "median\nUE rate"), "ue_rate_5th": (0.05, "5th\npercentile")}


def rows(points: Sequence[Point]) -> list[dict[str, Any]]:
    """For each point and scheme, with the swept values in front."""
    return [
        point.values | {"scheme": scheme} | _statistics(point, scheme)
        for point in points
        for scheme in point.schemes
    ]


def json_document(points: Sequence[Point]) -> dict[str, Any]:
    return documents.json_document(
        points, lambda point: {scheme: _statistics(point, scheme) for scheme in point.schemes}
    )


def _statistics(point: Point, scheme: str) -> dict[str, float]:
    """Means over the setups with their errors, and quantiles over all UEs."""
    own, found = point.results.sel(scheme=scheme), dict[str, float]()
    own = own.isel(ue=own["ue_exists"].values.astype(bool)) if "ue_exists" in own else own
    own, setups = own.assign(sum_group_rate=own["effective_rate"]), own.sizes["drop"]
    labels = sample_labels(own)
    for name in _MEANS:
        by_setup = own[name].transpose("drop", ...).values.reshape(setups, -1).mean(1)
        mean, stderr = map(float, mean_and_stderr(by_setup, labels))
        width = float(half_width(stderr, distinct(labels)))
        found |= {name: mean, f"{name}_stderr": stderr, f"{name}_ci95": width}
    for name, (level, _) in _QUANTILES.items():
        found[name] = float(np.quantile(own["ue_rate"].values, level))
    return found


def table(points: Sequence[Point], named: Callable[[str], str] = str) -> Table:
    found = rows(points)
    columns = {
        heading: tables.estimates([(row[name], row[f"{name}_ci95"]) for row in found])
        for name, heading in _MEANS.items()
    } | {
        heading: tables.estimates([(row[name], np.nan) for row in found])
        for name, (_, heading) in _QUANTILES.items()
    }
    keys = [(point, scheme) for point in points for scheme in point.schemes]
    return tables.by_point_and_scheme(keys, columns, named)


def setting(points: Sequence[Point]) -> list[str]:
    attributes, setups = points[0].results.attrs, points[0].results.sizes["drop"]
    lines = [
        notes.network(points),
        *attributes.get("channel_summary", "").splitlines(),
        *attributes.get("table_notes", "").splitlines(),
        f"{counted(setups, 'setup')} of {counted(attributes['realizations'], 'realization')}, "
        f"seed {attributes['seed']}. Device: {attributes['device']}.",
    ]
    if attributes.get("link") == "uplink":
        by_bound: dict[str, list[str]] = {}
        for scheme, bound in zip(points[0].schemes, bound_names(points[0].results), strict=True):
            by_bound.setdefault(bound, []).append(scheme)
        parts = [
            f"the {bound} bound" + f" for {', '.join(schemes)}" * (len(by_bound) > 1)
            for bound, schemes in by_bound.items()
        ]
        lines.append(f"Uplink, by {', and '.join(parts)}.")
    if setups == 1:
        lines.append("One setup gives no confidence interval.")
    elif attributes["given_setups"] == 1:
        lines.append("All setups share the given statistics: the intervals cover only the fading.")
    return lines
