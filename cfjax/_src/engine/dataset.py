"""The labelled result: an xarray Dataset that needs nothing of cfjax to be read."""

import json
import warnings
from importlib import metadata

import numpy as np
import xarray as xr

from cfjax._src import overhead
from cfjax._src.engine.arrays import Arrays
from cfjax._src.engine.experiment import Experiment
from cfjax._src.errors import CfjaxWarning

FORMAT_VERSION = 1
_RATE = "bps/Hz"
_LIBRARIES = ("cfjax", "jax", "jaxlib", "numpy", "equinox", "optax", "xarray")
# name: (dimensions, description, unit)
_VARIABLES = {
    "sum_group_rate": ("scheme drop iteration", "sum-group rate", _RATE),
    "effective_rate": ("scheme drop iteration", "sum-group rate less the pilots' share", _RATE),
    "sum_mse": ("scheme drop iteration", "weighted sum MSE", None),
    "ue_rate": ("scheme drop ue", "rate of each UE after the last iteration", _RATE),
    "group_rate": ("scheme drop group", "rate of each group after the last iteration", _RATE),
    "pilot_symbols": ("scheme iteration", "pilot symbols spent so far", None),
    "finite": ("scheme drop", "false where a drop broke down; its numbers are then NaN", None),
    "converged": ("scheme drop", "false where a solver stopped short of its tolerance", None),
    "bs_position_m": ("drop bs xy", "position of each BS", "m"),
    "ue_position_m": ("drop ue xy", "position of each UE", "m"),
    "serving": ("drop group bs", "whether a BS serves a group", None),
    "precoders": ("scheme drop bs stream bs_antenna", "final precoders", "sqrt(W)"),
    "combiners": ("scheme drop ue ue_antenna", "final combiners", "1/sqrt(W)"),
    "channels": ("drop bs ue bs_antenna ue_antenna", "uplink channel of iteration 1", None),
}
_SCORES = ("sum_group_rate", "sum_mse", "ue_rate")


def to_dataset(experiment: Experiment, arrays: Arrays, device: str) -> xr.Dataset:
    """Label the results, and warn of drops that broke down or did not converge."""
    scenario = experiment.scenario
    values = {
        name: array.swapaxes(0, 1) if _VARIABLES[name][0].startswith("scheme") else array
        for name, array in arrays.items()
        if name != "drop"
    }
    values |= {name: np.array(values[name], float, order="C") for name in _SCORES}
    values["finite"] = finite = np.all([np.isfinite(values[name]).all(2) for name in _SCORES], 0)
    for name in _SCORES:
        values[name][~finite] = np.nan

    values["pilot_symbols"] = symbols = np.stack(
        [
            overhead.pilot_symbols(each, scenario, experiment.iterations)
            for each in experiment.schemes
        ]
    )
    share = overhead.data_share(symbols, scenario.block_size)
    values["effective_rate"] = values["sum_group_rate"] * share[:, None]
    groups = np.array(scenario.group_of_ue)
    values["group_rate"] = np.stack(
        [values["ue_rate"][..., groups == group].min(2) for group in range(scenario.groups)], 2
    )

    results = xr.Dataset(
        {
            name: (
                dims.split(),
                values[name],
                {"long_name": text} | ({"units": unit} if unit else {}),
            )
            for name, (dims, text, unit) in _VARIABLES.items()
            if name in values
        },
        coords={
            "scheme": experiment.names,
            "drop": arrays["drop"],
            "iteration": np.arange(1, experiment.iterations + 1),
            "ue": np.arange(scenario.users),
            "group": np.arange(scenario.groups),
            "ue_group": ("ue", groups),
        },
        attrs=_attributes(experiment, device),
    )
    if "xy" in results.dims:
        results.coords["xy"] = ["x", "y"]
    for message in problems(results):
        warnings.warn(message, CfjaxWarning, stacklevel=3)
    return results


def problems(results: xr.Dataset) -> list[str]:
    """A sentence for each scheme with drops that broke down or did not converge."""
    outcomes = {
        "not finite, and left out of every mean": ~results.finite,
        "short of the solver's tolerance, and included": results.finite & ~results.converged,
    }
    messages = []
    for outcome, flags in outcomes.items():
        flags = flags.any([name for name in flags.dims if name not in ("scheme", "drop")])
        for scheme, row in zip(
            results.scheme.values, flags.transpose("scheme", "drop").values, strict=True
        ):
            if row.any():
                indices = results["drop"].values[row]
                listed = ", ".join(map(str, indices[:10])) + (", ..." if len(indices) > 10 else "")
                messages.append(
                    f"{scheme}: {len(indices):,} of {len(row):,} drops are {outcome} (drop {listed})."
                )
    return messages


def _attributes(experiment: Experiment, device: str) -> dict[str, object]:
    attributes = {
        "format_version": FORMAT_VERSION,
        "scenario": experiment.scenario.to_json(),
        "seed": experiment.seed,
        "precision": experiment.precision,
        "steps": json.dumps(experiment.steps),
        "device": device,
        "versions": json.dumps({library: _version(library) for library in _LIBRARIES}),
    }
    if experiment.channels is not None and experiment.survey is not None:
        attributes["channel_summary"] = experiment.survey.summary
        attributes["channel_digest"] = experiment.survey.digest
        attributes["channel_drops"] = experiment.channels.shape[0]
    return attributes


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "unknown"
