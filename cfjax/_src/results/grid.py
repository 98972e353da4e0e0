"""The points of a sweep, and their results as one dataset."""

import collections
import contextlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cfjax._src.errors import InputError
from cfjax._src.results.variables import OF_GIVEN_DROPS

Labels = Mapping[str, Sequence[Any]]
"""For each swept key, what its values are called in the dataset. Empty for a single run."""

_LONGEST_LABEL = 40
# Their sizes can differ between points.
_RAGGED = ("ue", "group", "bs", "stream", "bs_antenna", "ue_antenna", "other_bs_antenna")
# Attributes that become variables. Where points differ, only the first point's scenario stays.
_OF_A_POINT = ("scenario", "steps", "pilot_symbols", "block_size")
_FILL = {"b": False, "i": -1, "f": np.nan, "c": complex(np.nan, np.nan)}


def labels_of(values: Sequence[Any]) -> list[Any]:
    """The values if they are all numbers, switches or words. Otherwise their text."""
    if not any(value is None or isinstance(value, tuple) for value in values):
        return list(values)
    texts = [
        "none" if value is None else str(value).replace(",)", ")").translate({40: "[", 41: "]"})
        for value in values
    ]
    return [
        text if len(text) <= _LONGEST_LABEL else f"list {number}"
        for number, text in enumerate(texts)
    ]


def point_names(labels: Labels) -> Iterator[str]:
    """Such as "bs_antennas=4, csi=perfect". The last key varies fastest."""
    for point in itertools.product(*labels.values()):
        yield ", ".join(f"{key}={label}" for key, label in zip(labels, point, strict=True))


@contextlib.contextmanager
def at_point(name: str) -> Iterator[None]:
    """Start any InputError's message with the point that it is about."""
    try:
        yield
    except InputError as error:
        if not name:
            raise
        raise InputError(f"At {name}: {error}") from error.__cause__


def with_iterations(results: xr.Dataset, count: int) -> xr.Dataset:
    """Cut short, or with further iterations that were not computed."""
    if results.sizes.get("iteration", 0) == count:
        return results
    symbols, iterations = results["pilot_symbols"], np.arange(1, count + 1)
    results = results.reindex(iteration=iterations)
    # The first two iterations tell all the pilots. Only designs without iterations have just one.
    first, second = symbols.values[..., :1], symbols.values[..., :2][..., -1:]
    spent = first + (second - first) * (iterations - 1)
    return results.assign(pilot_symbols=(symbols.dims, spent, symbols.attrs))


def combined(labels: Labels, points: Iterable[xr.Dataset]) -> xr.Dataset:
    """One dataset with a leading dimension for each key. It frees the points as it goes."""
    keys, shape = tuple(labels), tuple(map(len, labels.values()))
    parts, attributes, sizes = [], [], []
    points = collections.deque(points)
    longest = max(point.sizes.get("iteration", 0) for point in points)
    while points:
        point = with_iterations(points.popleft(), longest)
        parts.append(dict(point.reset_coords("ue_group").variables))
        by_drop = {name: parts[-1].pop(name) for name in OF_GIVEN_DROPS if name in parts[-1]}
        attributes.append(point.attrs)
        sizes.append(dict(point.sizes))
    del point
    largest = {dim: max(each.get(dim, 0) for each in sizes) for size in sizes for dim in size}
    if clustered := next((part for part in parts if "serving" in part), None):
        serving = clustered["serving"]
        # Without clusters, every BS serves every group.
        for part, size in zip(parts, sizes, strict=True):
            size.setdefault("bs", largest["bs"])
            everyone = np.broadcast_to(True, [size[dim] for dim in serving.dims])
            part.setdefault("serving", xr.Variable(serving.dims, everyone, serving.attrs))

    coordinates: dict[Any, Any] = {key: list(values) for key, values in labels.items()}
    coordinates |= {dim: parts[0][dim] for dim in largest if dim in parts[0]}
    coordinates |= {dim: np.arange(largest[dim]) for dim in ("ue", "group")}
    coordinates |= by_drop
    # Points that an older release computed may lack a variable.
    variables, common = {}, set.intersection(*map(set, parts))
    for name in [name for name in parts[0] if name not in largest and name in common]:
        variables[name] = _stacked([part.pop(name) for part in parts], keys, shape, largest)
    groups = variables.pop("ue_group")
    first = groups[(0,) * len(keys)]
    coordinates["ue_group"] = first if (groups == first).all() else groups

    for dim in _RAGGED:
        counts = np.reshape([size.get(dim, 0) for size in sizes], shape)
        if counts.min() < counts.max():
            note = {"long_name": f"false where a point has no such {dim}, and is padded"}
            exists = np.arange(counts.max()) < counts[..., None]
            variables[f"{dim}_exists"] = xr.Variable((*keys, dim), exists, note)
    for name in (name for name in _OF_A_POINT if name in attributes[0]):
        is_text = isinstance(attributes[0][name], str)
        values = np.array([each[name] for each in attributes], object if is_text else int)
        note = {"long_name": f"{name} as JSON" if is_text else name}
        variables[f"point_{name}"] = xr.Variable(keys, values.reshape(shape), note)
    shared = attributes[0] | {"swept": json.dumps(keys)}
    for name in _OF_A_POINT[1:]:
        if any(each.get(name) != shared.get(name) for each in attributes):
            del shared[name]
    return xr.Dataset(variables, coordinates, shared)


def _stacked(
    pieces: list[xr.Variable], keys: tuple[str, ...], shape: tuple[int, ...], sizes: Mapping
) -> xr.Variable:
    first = pieces[0]
    values = np.empty((*shape, *(sizes[dim] for dim in first.dims)), first.dtype)
    for position, piece in zip(np.ndindex(shape), pieces, strict=True):
        if piece.shape != values[position].shape:
            values[position] = _FILL[first.dtype.kind]
        values[position][tuple(map(slice, piece.shape))] = piece.values
    return xr.Variable((*keys, *first.dims), values, first.attrs)
