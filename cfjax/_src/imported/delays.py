"""Tell path coefficients from frequency responses, which can have the same shape."""

import math
import re
from collections.abc import Sequence

from cfjax._src.errors import InputError, warn
from cfjax._src.formats.stored import StoredArray, shortened
from cfjax._src.imported.layouts import Layout
from cfjax._src.imported.variables import name_without_parts
from cfjax._src.scenario.labels import DROP_AXES

DELAYS = re.compile(r"(?<![a-z])(?:taus?|toa)(?![a-z])|delays?(?!.?spread)", re.IGNORECASE)
_RESPONSE = re.compile("cfr|freq|ofdm", re.IGNORECASE)
_COEFFICIENTS = re.compile(r"^a$|^a[_.]|_a$|(?<![a-z])(?:cir|taps?|paths?)(?![a-z])", re.IGNORECASE)


def delays_among(arrays: Sequence[StoredArray]) -> list[StoredArray]:
    """`numpy.savez(file, *paths.cir())` calls them arr_1."""
    return [
        array
        for array in arrays
        if not (array.is_complex or array.flaw)
        and (DELAYS.search(_own_name(array)) or re.fullmatch("arr_[12]", array.name))
    ]


def with_delays(
    stored: StoredArray, delays: Sequence[StoredArray], others: Sequence[StoredArray]
) -> StoredArray:
    """Marked, if one of the delays has an entry for each index of one of its axes."""
    if _RESPONSE.search(_own_name(stored)):
        return stored
    for each in delays:
        if each.containers == stored.containers and (axis := _path_axis(stored, each)) is not None:
            rivals = (other for other in others if _path_axis(other, each) is not None)
            if _named_as_paths(stored) or not any(map(_named_as_paths, rivals)):
                name = shortened(each.name or each.file)
                return stored._replace(delays=name, path_axis=axis)
    return stored


def _path_axis(coefficients: StoredArray, delays: StoredArray) -> int | None:
    shape, rank = coefficients.shape, len(coefficients.shape)
    if not shape or math.prod(delays.shape) == 1:
        return None
    # QuaDRiGa's order: receive antenna, transmit antenna, path, snapshot.
    if rank in (3, 4) and delays.shape in (shape, shape[2:]) and coefficients.matlab:
        return 2
    is_vector = math.prod(delays.shape) == max(delays.shape) and len(delays.shape) < 3
    paths = max(delays.shape) if is_vector else delays.shape[-1]
    unnamed = re.fullmatch("arr_[12]", delays.name)
    if paths == 1 or (unnamed and not rank > len(delays.shape) > 2):
        return None
    # Sionna's order ends in path and time, and MATLAB drops a time axis of length 1.
    if rank > 1 and shape[-2] == paths and delays.shape != shape:
        return rank - 2
    if shape[-1] == paths and not unnamed and (rank < 6 or coefficients.matlab):
        return rank - 1
    return None


def _own_name(stored: StoredArray) -> str:
    name = name_without_parts(stored.name) or stored.file.rpartition(".")[0]
    return re.split("[./]", name)[-1]


def _named_as_paths(stored: StoredArray) -> bool:
    return _COEFFICIENTS.search(_own_name(stored)) is not None


def check_paths(stored: StoredArray, layout: Layout) -> None:
    """Each path as a drop of its own would give far too low a rate. `stored` fits the layout."""
    outer = len(stored.indexed)
    axis = len(layout.axes) - 2 if stored.path_axis is None else outer + stored.path_axis
    axis = min(axis, len(layout.axes) - 1)
    if stored.uneven and layout.axes[axis] != ("path",):
        raise InputError(stored.uneven)
    if "path" in layout.roles or layout.gains or axis < 0:
        return
    if layout.axes[axis][0] not in DROP_AXES or stored.shape[axis] == 1:
        return
    sionna = layout.name.startswith("sionna")
    name = "sionna-cir" + layout.name.removeprefix("sionna").replace("ofdm", "batch")
    fix = f"Use --layout {name}, which" if sionna else "Call that axis path in the layout, which"
    if stored.delays:
        message = (
            f"{stored.label} comes with the delays {stored.delays}, so it holds the coefficients "
            f"of {stored.shape[axis]} paths, and each path would run as a drop. {fix} sums the "
            f"paths{', or save paths.cfr' * sionna}."
        )
        if sionna:
            raise InputError(message)
        warn(message)
    elif sionna and _named_as_paths(stored):
        warn(
            f"{stored.label} is named like the path coefficients of paths.cir, whose delays come "
            f"apart. If it holds those, each path runs as a drop. {fix} sums the paths."
        )
