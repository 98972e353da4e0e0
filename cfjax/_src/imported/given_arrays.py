"""Channels that are in memory already: arrays, xarray's objects, and what Sionna RT returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import StoredArray, in_memory, shortened
from cfjax._src.imported.layouts import Layout
from cfjax._src.imported.stacking import complex_from_parts
from cfjax._src.scenario.labels import PARTS_AXIS


def is_one_result(item: Any, layout: Layout | None) -> bool:
    """Whether a pair is (real, imag) or (coefficients, delays), and not two arrays of channels."""
    return _are_parts(item, layout) or _are_paths(item, layout)


def given_arrays(item: Any, layout: Layout | None, label: str) -> list[StoredArray]:
    if isinstance(item, Mapping):
        names = [name for name in item if hasattr(item[name], "shape")]
        return [_stored(item[name], label)._replace(name=str(name)) for name in names]
    if _are_paths(item, layout):
        return [each._replace(delays="tau") for each in given_arrays(item[0], layout, label)]
    if _are_parts(item, layout) and not (layout and PARTS_AXIS in layout.roles):
        return [complex_from_parts(_stored(item[0], label), _stored(item[1], label))]
    return [_stored(item, label)]


def _stored(item: Any, label: str) -> StoredArray:
    try:
        values = np.asarray(item.filled(np.nan) if np.ma.isMaskedArray(item) else item)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"The channels do not form an array: {shortened(error)}") from error
    if values.dtype.hasobject:
        raise InputError(f"Channels are a file or a complex array, not {type(item).__name__}.")
    dimensions = tuple(map(str, item.dims)) if hasattr(item, "coords") else ()
    return in_memory(values, label)._replace(dimensions=dimensions)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2


def _is_real(item: Any) -> bool:
    return hasattr(item, "shape") and _stored(item, "").dtype.kind in "fi"


def _are_parts(item: Any, layout: Layout | None) -> bool:
    if not (_is_pair(item) and all(map(_is_real, item)) and item[0].shape == item[1].shape):
        return False
    if layout is None:
        return True
    own_parts = PARTS_AXIS in layout.roles and len(item[0].shape) == len(layout.axes)
    return not (layout.gains or own_parts)


def _are_paths(item: Any, layout: Layout | None) -> bool:
    if not (_is_pair(item) and _is_real(item[1])):
        return False
    first = item[0][0] if _are_parts(item[0], None) else item[0]
    shape, delays = tuple(getattr(first, "shape", ())), tuple(item[1].shape)
    return len(shape) > len(delays) > 0 and shape[-2] == delays[-1]
