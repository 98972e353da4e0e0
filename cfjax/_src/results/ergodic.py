"""The variables of an ergodic result, and its reading as a run of one iteration."""

from typing import Any

import xarray as xr

_RATE = "bps/Hz"
_MATRICES = "setup bs ue bs_antenna other_bs_antenna"
# name: (dimensions, description, unit)
VARIABLES = {
    "ue_rate": ("scheme setup ue", "ergodic rate of each UE, less the pilots' share", _RATE),
    "group_rate": ("scheme setup group", "rate of each group's worst UE", _RATE),
    "sum_group_rate": ("scheme setup", "sum of the groups' rates", _RATE),
    "min_rate": ("scheme setup", "rate of the worst UE", _RATE),
    "bs_power": ("scheme setup bs", "mean transmit power of each BS", "W"),
    "link_power": ("scheme setup bs group", "mean power of each BS for each group", "W"),
    "ue_power": ("scheme setup ue", "power of each UE's uplink data", "W"),
    "converged": ("scheme setup", "false where a power rule stopped short of its tolerance", None),
    "instantaneous": ("scheme", "true for the instantaneous bound, false for hardening", None),
    "pool_position": ("setup ue", "index of each UE's position in the given pool", None),
    "pilot": ("setup group", "each group's pilot, counted from 0", None),
    "serving": ("setup group bs", "whether a BS serves a group", None),
    "bs_position_m": ("setup bs xy", "position of each BS", "m"),
    "ue_position_m": ("setup ue xy", "position of each UE", "m"),
    "covariance": (_MATRICES, "covariance of each channel", None),
    "error_covariance": (_MATRICES, "covariance of the error in its MMSE estimate", None),
}


def is_ergodic(results: Any) -> bool:
    """Also after `as_run`."""
    return isinstance(results, xr.Dataset) and "realizations" in results.attrs


def bound_names(results: xr.Dataset) -> list[str]:
    """Each scheme's, at one point."""
    flags = results["instantaneous"] if "instantaneous" in results else results["scheme"] == ""
    return ["instantaneous" if each else "hardening" for each in flags.values.ravel()]


def as_run(results: xr.Dataset) -> xr.Dataset:
    """With setups for drops, so that the statistics and plots of a run apply. Others pass."""
    if not (is_ergodic(results) and {"setup", "sum_group_rate"} <= set(results.variables)):
        return results
    run = results.rename(setup="drop")
    symbols, block_size = (
        run[f"point_{name}"] if f"point_{name}" in run else run.attrs[name]
        for name in ("pilot_symbols", "block_size")
    )
    share, finite = 1 - symbols / block_size, run["sum_group_rate"].notnull()
    curves = {
        "effective_rate": run["sum_group_rate"],
        "sum_group_rate": run["sum_group_rate"] / share,
        "pilot_symbols": symbols + xr.zeros_like(run["scheme"], int),
    } | ({"min_rate": run["min_rate"]} if "min_rate" in run else {})
    by_iteration = {name: each.expand_dims(iteration=[1], axis=-1) for name, each in curves.items()}
    return run.assign(by_iteration | {"finite": finite, "converged": run.get("converged", finite)})
