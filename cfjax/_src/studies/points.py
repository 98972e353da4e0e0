"""The points of a sweep: a scenario for every combination of some keys' values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.results import grid
from cfjax._src.scenario.files import parse_values
from cfjax._src.scenario.keys import read_key, read_value
from cfjax._src.scenario.scenario import Scenario

Over = Mapping[str, Iterable[ArrayLike | None]]

MAX_POINTS = 10_000
_EXAMPLE = '{"bs_power_dbm": [10, 20, 30]}'


def points_of(
    base: Scenario, over: Over | None, fitted: Callable[[Scenario], Scenario]
) -> tuple[grid.Labels, list[Scenario]]:
    """The keys' labels, and each point's scenario as `fitted` returns it. None is one point."""
    values = {} if over is None else _checked_values(over)
    labels, scenarios = {key: grid.labels_of(each) for key, each in values.items()}, []
    chosen = (dict(zip(values, each, strict=True)) for each in itertools.product(*values.values()))
    for name, changes in zip(grid.point_names(labels), chosen, strict=True):
        with grid.at_point(name):
            scenarios.append(fitted(base.replace(**changes) if changes else base))
    return labels, scenarios


def _checked_values(over: Any) -> dict[str, list[Any]]:
    if not (isinstance(over, Mapping) and over):
        raise InputError(
            f"over must map keys to lists, such as {_EXAMPLE}, not {short_repr(over)}."
        )
    values: dict[str, list[Any]] = {}
    for spelling, given in over.items():
        key = read_key(spelling)
        if key in values:
            raise InputError(f"{key} is swept twice. Put its values in one list.")
        values[key] = parse_values(key, given) if isinstance(given, str) else _listed(key, given)
    if (count := math.prod(map(len, values.values()))) > MAX_POINTS:
        raise InputError(f"The sweep has {count:,} points, and the limit is {MAX_POINTS:,}.")
    return values


def _listed(key: str, given: Any) -> list[Any]:
    given = given.values if isinstance(given, xr.DataArray) else given
    unordered = isinstance(given, Set | Mapping | bytes)
    if unordered or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise InputError(f"The values of {key} must be a list, not {short_repr(given)}.")
    values = list(itertools.islice(given, MAX_POINTS + 1))
    if not 0 < len(values) <= MAX_POINTS:
        raise InputError(f"{key} must have from 1 to {MAX_POINTS:,} values.")
    values = [read_value(key, value) for value in values]
    if len(set(values)) < len(values):
        raise InputError(f"{key} has the same value twice in {short_repr(values)}. Keep one.")
    return values
