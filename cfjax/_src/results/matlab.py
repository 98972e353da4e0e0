"""Results as MATLAB's `load` expects them."""

import itertools
import math
import re
import struct
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from cfjax._src.errors import InputError
from cfjax._src.results import ergodic
from cfjax._src.results.blocks import drop_axis, spans_of
from cfjax._src.results.variables import VARIABLES, is_reserved

_LARGEST_VARIABLE = 2**31 - 2**10
_LONGEST_NAME = 63
# The class of the array and the type of its elements, as the format of version 5 numbers them.
_TYPES = {"float64": (6, 9), "float32": (7, 7), "bool": (9, 2)}
_STRUCTS = ("dims", "units", "attributes", "renamed")
_KEYWORDS = (
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function"),
    *("global", "if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try"),
    "while",
)


def write_matlab(results: xr.Dataset, file: Any) -> None:
    """Every variable and coordinate, and the structs `dims`, `units` and `attributes`.

    If MATLAB cannot take a name as it is, the struct `renamed` holds the old name under the new.
    """
    from scipy.io import savemat

    names = _identifiers([*results.variables, *results.dims], _STRUCTS, _is_cfjax_name)
    attributes = _identifiers(results.attrs)
    variables = {names[name]: each for name, each in results.variables.items()}
    for name, variable in variables.items():
        if variable.nbytes > _LARGEST_VARIABLE:
            raise InputError(
                f"{name} takes {variable.nbytes / 1e9:.1f} GB, and a .mat file holds 2 GB per "
                "variable. Save fewer drops at once, or read the .nc file with MATLAB's ncread."
            )
    axis = drop_axis(results)
    by_drop = {
        name: each
        for name, each in variables.items()
        if axis in each.dims and each.size and each.dtype.char in "?ilqfdFD"
    }
    contents: dict[str, Any] = {
        name: _converted(each.values) for name, each in variables.items() if name not in by_drop
    }
    contents["dims"] = {
        name: np.array([[names[dimension] for dimension in each.dims]], object)
        for name, each in variables.items()
        if each.dims
    }
    contents["units"] = {
        name: each.attrs["units"] for name, each in variables.items() if "units" in each.attrs
    }
    contents["attributes"] = {attributes[name]: value for name, value in results.attrs.items()}
    renamed = {
        kind: {new: str(old) for old, new in given.items() if new != old}
        for kind, given in {"variables": names, "attributes": attributes}.items()
    }
    if any(renamed.values()):
        contents["renamed"] = {kind: changed for kind, changed in renamed.items() if changed}
    savemat(file, contents, long_field_names=True, oned_as="column")
    for name, variable in by_drop.items():
        _append(file, name, variable, axis)


def _append(file: Any, name: str, variable: xr.Variable, axis: str) -> None:
    """What `savemat` writes of an array, but a block of drops at a time."""
    dtype = _converted(np.zeros(0, variable.dtype)).dtype
    matlab_class, element = _TYPES[real := np.zeros(0, dtype).real.dtype.name]
    parts, itemsize = 1 + (dtype.kind == "c"), np.dtype(real).itemsize
    flags = matlab_class | 0x800 * (parts == 2) | 0x200 * (real == "bool")
    shape = np.array(variable.shape + (1,) * (variable.ndim == 1), np.int32)
    header = b"".join(
        struct.pack("II", kind, len(content)) + content + bytes(-len(content) % 8)
        for kind, content in (
            (6, struct.pack("II", flags, 0)),
            (5, shape.tobytes()),
            (1, name.encode()),
        )
    )
    size = variable.size * itemsize
    stride = 8 + size + -size % 8
    file.write(struct.pack("II", 14, len(header) + parts * stride) + header)
    start, place = file.tell(), variable.dims.index(axis)
    # MATLAB's first axis runs fastest, so a block is one stretch for each entry of the later axes.
    step = math.prod(variable.shape[:place]) * itemsize
    for span in spans_of(xr.Dataset({name: variable})):
        block = _converted(variable.isel({axis: span}).values).T
        block = block.reshape(math.prod(variable.shape[place + 1 :]), -1)
        for part, values in enumerate((block.real, block.imag)[:parts]):
            for row, stretch in enumerate(values):
                file.seek(
                    start + part * stride + 8 + (row * variable.sizes[axis] + span.start) * step
                )
                file.write(stretch.tobytes())
    for part in range(parts):
        file.seek(start + part * stride)
        file.write(struct.pack("II", element, size))
        file.seek(size, 1)
        file.write(bytes(-size % 8))


def _converted(values: np.ndarray) -> Any:
    if values.dtype.kind in "OUST":
        # An object array becomes a cell array, where a character matrix would pad the names.
        return np.asarray(values, object) if values.ndim else str(values)
    # MATLAB rounds whatever it computes from integers.
    return values.astype(float) if values.dtype.kind in "iu" else values


def _is_cfjax_name(name: str) -> bool:
    """Also of a variable that these results lack: a reader would take the other one for it."""
    return is_reserved(name) or name in VARIABLES or name in ergodic.VARIABLES


def _identifiers(
    names: Iterable[Hashable],
    taken: Iterable[str] = (),
    is_kept_free: Callable[[str], bool] = lambda _: False,
) -> dict[Hashable, str]:
    """A different MATLAB name for each. One that is valid as it stands is never changed."""
    used, stems = {*taken, *_KEYWORDS}, {name: _valid(name) for name in names}
    found: dict[Hashable, str] = {
        name: stem for name, stem in stems.items() if stem == name and stem not in used
    }
    used |= set(found.values())
    for name, stem in stems.items():
        suffixes = itertools.chain([""], (f"_{count}" for count in itertools.count(2)))
        while name not in found:
            suffix = next(suffixes)
            candidate = stem[: _LONGEST_NAME - len(suffix)] + suffix
            if candidate not in used and not is_kept_free(candidate):
                found[name] = candidate
                used.add(candidate)
    return found


def _valid(name: Hashable) -> str:
    text = re.sub(r"\W", "_", str(name), flags=re.ASCII)
    return (text if text[:1].isalpha() else f"x{text}")[:_LONGEST_NAME]
