"""`sweep`: `simulate` at every combination of some scenario values."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import xarray as xr

from cfjax._src.arguments import short_repr
from cfjax._src.campaigns.campaign import Options, run_campaign
from cfjax._src.campaigns.checkpoint.folder import schemes_for
from cfjax._src.errors import InputError
from cfjax._src.experiments.experiment import Experiment, checked_scenario, fitted, opened, plan
from cfjax._src.imported.survey import Survey
from cfjax._src.results import grid
from cfjax._src.runtime.progress import Progress
from cfjax._src.scenario.files import parse_values
from cfjax._src.scenario.keys import read_key, read_value
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import SchemeLike, resolve_all

MAX_POINTS = 10_000
_EXAMPLE = '{"bs_power_dbm": [10, 20, 30]}'


def sweep(
    scenario: Scenario | None = None,
    schemes: SchemeLike | Iterable[SchemeLike] | None = None,
    over: Mapping[str, Any] | None = None,
    *,
    drops: int | None = None,
    iterations: int = 30,
    seed: int = 0,
    precision: str = "single",
    channels: Any = None,
    steps: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    keep: str | Iterable[str] = (),
    metrics: Mapping[str, Callable[..., Any]] | None = None,
    batch_size: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    ci_width: float | None = None,
    client: Any = None,
    progress: bool | Progress | None = None,
) -> xr.Dataset:
    """Run `simulate` at every combination of the values in `over`, with the same seed.

    All points are checked before any runs. Steps that you leave out are chosen for each point.
    The other arguments are those of `simulate`.

    Args:
        over: A list of values for each scenario key, such as {"bs_antennas": [4, 8]}.

    Returns:
        What `simulate` returns, with a leading dimension for each key: see docs/campaigns.md.
    """
    base, values = checked_scenario(scenario), _checked_values(over)
    labels = {key: grid.labels_of(each) for key, each in values.items()}
    source = opened(channels)
    schemes = resolve_all(schemes_for(out, schemes, overwrite))
    surveys: dict[tuple, Survey] = {}
    points: list[Experiment] = []
    for name, chosen in zip(
        grid.point_names(labels), itertools.product(*values.values()), strict=True
    ):
        with grid.at_point(name):
            changed = base.replace(**dict(zip(values, chosen, strict=True)))
            changed = fitted(changed, source)
        settings: dict[str, Any] = {"iterations": iterations, "seed": seed, "precision": precision}
        settings["metrics"] = metrics
        point = plan(
            changed, schemes, channels=source, steps=steps, keep=keep, surveys=surveys, **settings
        )
        schemes, steps, keep = point.schemes, point.steps, point.keep
        points.append(point)
    options = Options(drops, batch_size, out, overwrite, ci_width, client, progress)  # type: ignore[arg-type]
    return run_campaign(points, labels, options)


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
