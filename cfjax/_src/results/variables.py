"""The variables that a result can hold."""

from typing import Any

from cfjax._src.results import ergodic

_RATE = "bps/Hz"
# name: (dimensions, description, unit)
VARIABLES = {
    "sum_group_rate": ("scheme drop iteration", "sum-group rate", _RATE),
    "effective_rate": ("scheme drop iteration", "sum-group rate less the pilots' share", _RATE),
    "sum_mse": ("scheme drop iteration", "weighted sum MSE", None),
    "min_rate": ("scheme drop iteration", "rate of the worst UE", _RATE),
    "ue_rate": ("scheme drop ue", "rate of each UE after the last iteration", _RATE),
    "group_rate": ("scheme drop group", "rate of each group after the last iteration", _RATE),
    "pilot_symbols": ("scheme iteration", "pilot symbols spent so far", None),
    "last_iteration": ("scheme", "the last one computed; later ones are NaN", None),
    "finite": ("scheme drop", "false where a drop broke down; its numbers are then NaN", None),
    "converged": ("scheme drop", "false where a solver stopped short of its tolerance", None),
    "bs_position_m": ("drop bs xy", "position of each BS", "m"),
    "ue_position_m": ("drop ue xy", "position of each UE", "m"),
    "pool_position": ("drop ue", "index of each UE's position in the given pool", None),
    "serving": ("drop group bs", "whether a BS serves a group", None),
    "precoders": ("scheme drop bs stream bs_antenna", "final precoders", "sqrt(W)"),
    "combiners": ("scheme drop ue ue_antenna", "final combiners", "1/sqrt(W)"),
    "peak_iteration": ("scheme", "iteration of the best mean effective rate", None),
    "peak_ue_rate": ("scheme drop ue", "rate of each UE at the peak", _RATE),
    "peak_precoders": ("scheme drop bs stream bs_antenna", "precoders at the peak", "sqrt(W)"),
    "peak_combiners": ("scheme drop ue ue_antenna", "combiners at the peak", "1/sqrt(W)"),
    "channels": ("drop bs ue bs_antenna ue_antenna", "uplink channel of iteration 1", None),
}
OF_GIVEN_DROPS = ("placement", "file_drop")
"""Coordinates that all points of a sweep share."""


METRIC = "metric:"
"""Begins the name of a user's metric among a batch's arrays."""


def dimensions(name: str) -> list[str]:
    """Of one of a batch's arrays, as the result will have them. None are known of "drop"."""
    if name.startswith(METRIC):
        return ["scheme", "drop", "iteration"]
    return (ergodic.VARIABLES | VARIABLES).get(name, [""])[0].split()


def is_by_scheme(name: str) -> bool:
    return "scheme" in dimensions(name)


def is_reserved(name: str) -> bool:
    """Whether a run or a sweep may have a variable, a coordinate or a dimension of this name."""
    axes = {word for dims, *_ in VARIABLES.values() for word in dims.split()}
    taken = {*VARIABLES, *axes, "ue_group", "point_scenario", "point_steps", *OF_GIVEN_DROPS}
    # A user's own minimum rate takes the place of cfjax's.
    return name in taken - {"min_rate"} or name.removesuffix("_exists") in axes


def has_min_rate(results: Any) -> bool:
    """Results of an older release have none, and a user's metric of that name has no unit."""
    return "min_rate" in results and "units" in results["min_rate"].attrs


def is_alignment(results: Any) -> bool:
    """A user's metric may be called cosine too."""
    return "aligned_with" in getattr(results, "attrs", ()) and {"cosine", "bs_cosine"} <= {*results}


def described(
    name: str, values: Any, table: dict = VARIABLES
) -> tuple[list[str], Any, dict[str, str]]:
    """As xarray takes a variable."""
    axes, text, unit = table[name]
    return axes.split(), values, {"long_name": text} | ({"units": unit} if unit else {})
