"""From the arguments of `simulate` to a checked experiment."""

import dataclasses
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from cfjax._src.arguments import between_commas, known_name, short_repr, whole_number
from cfjax._src.campaigns.campaign import MAX_DROPS
from cfjax._src.channels.own_model import ChannelModel, WholeChannel, fitted_to
from cfjax._src.errors import InputError
from cfjax._src.functional import arguments
from cfjax._src.imported.source import ChannelSource
from cfjax._src.imported.supply import Supply
from cfjax._src.imported.survey import Survey, survey
from cfjax._src.runtime.compilation import jax_settings
from cfjax._src.runtime.identity import Traces
from cfjax._src.scenario import derived
from cfjax._src.scenario.checks import check_cluster_shape
from cfjax._src.scenario.scenario import Scenario, require_concrete
from cfjax._src.scenario.steps import WEIGHTS, Steps, check_steps, load_steps
from cfjax._src.schemes import weights
from cfjax._src.schemes.registry import BUILT_IN, resolve_all
from cfjax._src.studies import link_budget, own_code
from cfjax._src.studies.experiment import (
    DEFAULT_ITERATIONS,
    MAX_ITERATIONS,
    PEAK,
    PRECISIONS,
    Experiment,
)
from cfjax._src.training import schedules
from cfjax._src.training.central import AnyScheme, is_unicast

MAX_SEED = 2**63 - 1
DEFAULT_DROPS = 1000
KEEPABLE = ("precoders", "combiners", "channels", "peak")


def plan(
    scenario: Scenario | None = None,
    schemes: Any = None,
    *,
    iterations: int | str = DEFAULT_ITERATIONS,
    seed: int = 0,
    precision: str = "single",
    channels: Any = None,
    steps: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    keep: str | Iterable[str] = (),
    metrics: Any = None,
    surveys: dict[tuple, Survey] | None = None,
    traces: Traces | None = None,
) -> Experiment:
    """Check the arguments of `simulate`, and read through any given channels once.

    Plans for the same channels can share `surveys`, which spares them the reading, and those of
    one call share `traces`.
    """
    scenario = checked_scenario(scenario)
    resolved, given_steps = _with_steps(steps, resolve_all(schemes))
    wanted = between_commas(keep)
    if not isinstance(wanted, Iterable):
        raise InputError(f"keep must list some of {', '.join(KEEPABLE)}, not {short_repr(keep)}.")
    kept = {known_name(name, KEEPABLE, "array to keep") for name in wanted}
    if to_peak := isinstance(iterations, str):
        if iterations.strip().lower() != PEAK:
            raise InputError(
                f'iterations must be a whole number or "{PEAK}", not {short_repr(iterations)}.'
            )
        iterations = DEFAULT_ITERATIONS
    experiment = Experiment(
        scenario=scenario,
        schemes=resolved,
        iterations=whole_number("iterations", iterations, 1, MAX_ITERATIONS),
        to_peak=to_peak,
        seed=whole_number("seed", seed, 0, MAX_SEED),
        precision=known_name(precision, PRECISIONS, "precision"),
        steps=given_steps,
        keep=tuple(name for name in KEEPABLE if name in kept),
        metrics=own_code.checked_metrics(metrics),
        traces=traces or Traces(),
    )
    source = opened(channels)
    with jax_settings(experiment.precision):
        scenario = fitted(scenario, source)
    if isinstance(source, ChannelModel):
        experiment = dataclasses.replace(experiment, scenario=scenario, model=source)
    elif source is not None:
        surveys = {} if surveys is None else surveys
        # A survey depends on these keys alone.
        budget = scenario.bs_power_dbm, scenario.bs_noise_dbm, scenario.ue_noise_dbm
        surveys[budget] = surveys.get(budget) or survey(source, scenario)
        supply = Supply(source, experiment.seed, scenario.users, surveys[budget].complete)
        given = "gains" if source.kind == "gains" else "channels"
        experiment = dataclasses.replace(
            experiment, scenario=scenario, channels=supply, given=given, survey=surveys[budget]
        )
    if any(map(is_unicast, resolved)):
        derived.unicast(scenario)
    experiment = dataclasses.replace(experiment, metric_entries=own_code.entries(experiment))
    return dataclasses.replace(experiment, snr_summary=link_budget.checked(experiment))


def opened(channels: Any) -> ChannelSource | ChannelModel | None:
    """What a user's `channels` argument stands for."""
    if channels is None or isinstance(channels, ChannelModel):
        return channels
    if callable(channels):
        return WholeChannel(fading=channels)
    # The readers' libraries are slow to load, and most runs need none.
    from cfjax._src.imported.opening import open_channels

    return open_channels(channels)


def fitted(scenario: Scenario, source: ChannelSource | ChannelModel | None) -> Scenario:
    """The scenario with the sizes of the channels."""
    if isinstance(source, ChannelModel):
        return fitted_to(source, scenario)
    if source is None:
        check_cluster_shape(scenario)
        return scenario
    shape, has_gains = list(source.shape), source.kind == "gains"
    if source.is_pool:
        shape[2] = scenario.users
    if has_gains:
        shape[3:] = scenario.bs_antennas, scenario.ue_antennas
    return derived.for_channels(scenario, shape, usable=["ageing_correlation"] * has_gains)


def checked_scenario(scenario: Any) -> Scenario:
    """For a study: None is the paper's, and no key may be traced."""
    scenario = Scenario() if scenario is None else arguments.checked_scenario(scenario)
    require_concrete(scenario)
    return scenario


def checked_drops(drops: Any, experiment: Experiment) -> int:
    """None means every drop of the given channels, or 1,000 drawn ones."""
    if drops is None and experiment.channels is not None:
        held = experiment.channels.source.shape[0]
        # Whole rounds, so that all placements weigh the same.
        drops = held * (math.ceil(DEFAULT_DROPS / held) if experiment.channels.is_random else 1)
    drops = DEFAULT_DROPS if drops is None else drops
    return whole_number("drops", drops, 1, MAX_DROPS)


def _with_steps(steps: Any, schemes: tuple[AnyScheme, ...]) -> tuple[tuple[AnyScheme, ...], Steps]:
    """The schemes with the weights among `steps`, and the rest of `steps`.

    One file can serve many runs, so it may list built-in schemes that this run leaves out.
    """
    if steps is None:
        return schemes, {}
    if isinstance(steps, str | os.PathLike):
        steps = load_steps(steps)
    known, lists = BUILT_IN | {scheme.name: scheme for scheme in schemes}, {}
    for name, table in check_steps(steps, known).items():
        known[name] = weights.from_lists(known[name], table)
        settings = {key: values for key, values in table.items() if not key.startswith(WEIGHTS)}
        lists[name] = schedules.checked_names(known[name], settings)
    names = [scheme.name for scheme in schemes]
    return tuple(map(known.__getitem__, names)), {n: lists[n] for n in names if lists.get(n)}
