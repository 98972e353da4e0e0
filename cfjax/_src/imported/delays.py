"""Tell path coefficients from frequency responses, which can have the same shape."""

import dataclasses
import re
import warnings
from collections.abc import Sequence

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.stored import Stored, shortened
from cfjax._src.imported.layouts import DROP_AXES, Layout
from cfjax._src.imported.variables import stem

DELAYS = re.compile(r"(?<![a-z])(?:taus?|toa)(?![a-z])|delays?(?!.?spread)", re.IGNORECASE)
_RESPONSE = re.compile("cfr|freq|ofdm", re.IGNORECASE)
_COEFFICIENTS = re.compile(r"^a$|^a[_.]|_a$|(?<![a-z])(?:cir|taps?|paths?)(?![a-z])", re.IGNORECASE)


def delays_among(arrays: Sequence[Stored]) -> list[Stored]:
    """`numpy.savez(file, *paths.cir())` calls them arr_1."""
    return [
        array
        for array in arrays
        if not (array.is_complex or array.flaw)
        and (DELAYS.search(_own_name(array)) or re.fullmatch("arr_[12]", array.name))
    ]


def with_delays(stored: Stored, delays: Sequence[Stored], others: Sequence[Stored]) -> Stored:
    """Marked, if one of the delays has an entry for each index of its last axis but one."""
    if _RESPONSE.search(_own_name(stored)):
        return stored
    for each in delays:
        if each.containers == stored.containers and _belong(stored, each):
            rivals = (other for other in others if _belong(other, each))
            if _named_as_paths(stored) or not any(map(_named_as_paths, rivals)):
                return dataclasses.replace(stored, delays=shortened(each.name or each.file))
    return stored


def _belong(coefficients: Stored, delays: Stored) -> bool:
    shape = coefficients.shape
    if len(shape) < 2 or not delays.shape or delays.shape[-1] == 1:
        return False
    # MATLAB drops a time axis of length 1.
    trimmed = coefficients.matlab and len(delays.shape) > 2 and shape[-1] == delays.shape[-1]
    if re.fullmatch("arr_[12]", delays.name):
        return len(shape) > len(delays.shape) > 2 and shape[-2] == delays.shape[-1]
    return shape[-2] == delays.shape[-1] or trimmed


def _own_name(stored: Stored) -> str:
    name = stem(stored.name) or stored.file.rpartition(".")[0]
    return re.split("[./]", name)[-1]


def _named_as_paths(stored: Stored) -> bool:
    return _COEFFICIENTS.search(_own_name(stored)) is not None


def check_paths(stored: Stored, layout: Layout) -> None:
    """Each path as a drop of its own would give far too low a rate. `stored` fits the layout."""
    if "path" in layout.roles or layout.gains or len(layout.axes) < 2:
        return
    if layout.axes[-2][0] not in DROP_AXES or stored.shape[-2] == 1:
        return
    sionna = layout.name.startswith("sionna")
    name = "sionna-cir" + layout.name.removeprefix("sionna").replace("ofdm", "batch")
    fix = f"Use --layout {name}, which" if sionna else "Call that axis path in the layout, which"
    if stored.delays:
        message = (
            f"{stored.label} comes with the delays {stored.delays}, so it holds the coefficients "
            f"of {stored.shape[-2]} paths, and each path would run as a drop. {fix} sums the "
            "paths, or save paths.cfr."
        )
        if sionna:
            raise InputError(message)
        warnings.warn(message, CfjaxWarning, stacklevel=2)
    elif sionna and _named_as_paths(stored):
        warnings.warn(
            f"{stored.label} is named like the path coefficients of paths.cir, whose delays come "
            f"apart. If it holds those, each path runs as a drop. {fix} sums the paths.",
            CfjaxWarning,
            stacklevel=2,
        )
