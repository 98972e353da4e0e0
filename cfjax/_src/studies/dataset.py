"""From a program's outputs to named arrays, and from those to a labelled xarray Dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Complex, Float

from cfjax._src.air.units import Units
from cfjax._src.campaigns.batch import Arrays, Indices
from cfjax._src.numerics.pair import Pair
from cfjax._src.results.samples import RUN_AXES
from cfjax._src.results.storage import FORMAT_VERSION
from cfjax._src.results.variables import METRIC, VARIABLES, described, dimensions, is_by_scheme
from cfjax._src.scenario.scenario import Scenario, table_notes
from cfjax._src.schemes.weights import digest
from cfjax._src.studies.experiment import Experiment
from cfjax._src.training import overhead

_SCORES = ("sum_group_rate", "sum_mse", "ue_rate")


def collected(experiment: Experiment, indices: Indices, drops: dict, outputs: list[dict]) -> Arrays:
    """A tile's results on the host and in physical units, with the schemes on the second axis."""

    def on_host(parts: list) -> Pair:
        return Pair(*map(np.asarray, parts))  # type: ignore[arg-type]

    results = {"drop": indices}
    for name in "ue_rate", "converged":
        results[name] = np.stack([np.asarray(output[name]) for output in outputs], 1)
    for name in "sum_group_rate", "sum_mse", "min_rate", *(METRIC + x for x in experiment.metrics):
        curves = (
            resized(np.asarray(output[name])[:, : experiment.length(scheme)], 1, experiment.longest)
            for scheme, output in zip(experiment.names, outputs, strict=True)
        )
        results[name] = np.stack(list(curves), 1)
    for name in "bs_position_m", "ue_position_m":
        if drops[name] is not None:
            results[name] = np.asarray(drops[name])
    if drops["serving"] is not None:
        results["serving"] = np.asarray(drops["serving"]) > 0
    units = Units.of(experiment.scenario)
    if "channels" in experiment.keep:
        results["channels"] = units.channel_out(on_host(drops["channels"]))
    if "combiners" in experiment.keep:
        combiners = [units.combiners_out(on_host(output["combiners"])) for output in outputs]
        results["combiners"] = np.stack(combiners, 1)
    if "precoders" in experiment.keep:
        precoders = [units.precoders_out(on_host(output["precoders"])) for output in outputs]
        results["precoders"] = np.stack([own_streams(experiment, each) for each in precoders], 1)
    return results


def own_streams(
    experiment: Experiment, precoders: Complex[np.ndarray, "*rows stored M"]
) -> Complex[np.ndarray, "*rows streams M"]:
    """Beside a unicast scheme, the multicast ones have silent streams after their groups'."""
    return resized(precoders, -2, experiment.streams)


def resized(values: np.ndarray, axis: int, size: int) -> np.ndarray:
    """Cut short, or filled up with zeros."""
    if values.shape[axis] >= size:
        return values.swapaxes(0, axis)[:size].swapaxes(0, axis)
    widths = np.zeros((values.ndim, 2), int)
    widths[axis, 1] = size - values.shape[axis]
    return np.pad(values, widths)


def by_variable(arrays: Arrays) -> Arrays:
    """With the schemes first, as a result has them."""
    return {name: x.swapaxes(0, 1) if is_by_scheme(name) else x for name, x in arrays.items()}


def group_rates(
    scenario: Scenario, ue_rates: Float[np.ndarray, "*rows K"]
) -> Float[np.ndarray, "*rows G"]:
    groups = np.array(scenario.group_of_ue)
    return np.stack([ue_rates[..., groups == each].min(-1) for each in range(scenario.groups)], -1)


def coordinates(scenario: Scenario, arrays: Arrays) -> dict[str, Any]:
    return {
        "ue": np.arange(scenario.users),
        "group": np.arange(scenario.groups),
        "ue_group": ("ue", np.array(scenario.group_of_ue)),
    } | ({"xy": ["x", "y"]} if "ue_position_m" in arrays else {})


def labelled(experiment: Experiment, arrays: Arrays) -> xr.Dataset:
    """The dataset, without a word on where it was computed."""
    # A stored batch is as long as the longest of its schemes, which this run may not name.
    arrays = {
        name: each[:, :, : experiment.longest] if "iteration" in dimensions(name) else each
        for name, each in arrays.items()
    }
    scenario, values = experiment.scenario, by_variable(arrays)
    if "precoders" in values:
        values["precoders"] = own_streams(experiment, values["precoders"])
    values |= {name: np.array(values[name], float, order="C") for name in _SCORES}
    values["finite"] = finite = np.all([np.isfinite(values[name]).all(2) for name in _SCORES], 0)
    for name in _SCORES:
        values[name][~finite] = np.nan
    if "min_rate" in values:  # An older checkpoint has none.
        values["min_rate"] = np.where(finite[..., None], values["min_rate"].astype(float), np.nan)

    values["pilot_symbols"] = symbols = np.stack(
        [overhead.pilot_symbols(each, scenario, experiment.longest) for each in experiment.schemes]
    )
    if experiment.to_peak:
        values["last_iteration"] = np.array(list(map(experiment.length, experiment.names)))
    share = overhead.data_share(symbols, scenario.block_size)
    values["effective_rate"] = values["sum_group_rate"] * share[:, None]
    values["group_rate"] = group_rates(scenario, values["ue_rate"])
    results = xr.Dataset(
        {name: described(name, values[name]) for name in VARIABLES if name in values},
        coords={
            "scheme": experiment.names,
            "drop": arrays["drop"],
            "iteration": np.arange(1, experiment.longest + 1),
            **coordinates(scenario, arrays),
        },
        attrs=_attributes(experiment),
    )
    for name, array in arrays.items():
        if METRIC in name:
            own = np.array(array.swapaxes(0, 1), np.result_type(array, float), order="C")
            own[~finite], label = np.nan, name.removeprefix(METRIC)
            further = [f"{label}_{axis}" for axis in range(own.ndim - 3)]
            results[label] = ("scheme", "drop", "iteration", *further), own
    for curves in (each for each in results.variables.values() if each.dims[:3] == RUN_AXES):
        for row, scheme in enumerate(experiment.names):
            curves.values[row, :, experiment.length(scheme) :] = np.nan
    if (supply := experiment.channels) is not None:
        results.coords["file_drop"] = "drop", supply.file_drops(arrays["drop"])
        # Within one site, each choice of positions is a placement of its own.
        if supply.placement_count > 1 or not supply.source.is_pool:
            results.coords["placement"] = "drop", supply.placements(arrays["drop"])
        if supply.source.is_pool:
            results["pool_position"] = described("pool_position", supply.positions(arrays["drop"]))
    return results


def _attributes(experiment: Experiment) -> dict[str, object]:
    attributes = {
        "format_version": FORMAT_VERSION,
        "scenario": experiment.scenario.to_json(),
        "seed": experiment.seed,
        "precision": experiment.precision,
        "steps": json.dumps(experiment.steps),
    }
    if weights := {each.name: digest(each) for each in experiment.schemes if digest(each)}:
        attributes["weights"] = json.dumps(weights)
    if experiment.channels is not None and experiment.survey is not None:
        attributes["channel_summary"] = experiment.survey.summary
        attributes["channel_digest"] = experiment.survey.digest
        source = experiment.channels.source
        attributes["channel_kind"] = "positions" if source.is_pool else source.kind
        if not source.is_pool:
            attributes["channel_drops"] = source.shape[0]
    else:
        attributes["snr_summary"] = experiment.snr_summary
    return attributes | table_notes(experiment.scenario)
