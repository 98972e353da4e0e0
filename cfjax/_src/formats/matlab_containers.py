"""Cells and structs as MATLAB v7.3 and Octave keep them in HDF5.

The packaged readers load a whole variable, and a cell may be larger than memory. These walks only
find the arrays, which are then read batch by batch.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import h5py
import numpy as np

from cfjax._src.formats.hdf5_files import describe_dataset, text_of
from cfjax._src.formats.matlab_files import EMPTY, class_flaw
from cfjax._src.formats.stored import MatlabName, StoredArray, shortened

_Node: TypeAlias = h5py.Group | h5py.Dataset


def list_matlab_hdf5(path: Path) -> list[StoredArray]:
    with h5py.File(path, "r") as file:
        return list(_matlab(path, MatlabName(), file))


def list_octave(path: Path) -> list[StoredArray]:
    """Nothing if Octave did not write the file."""
    with h5py.File(path, "r") as file:
        variables = dict(_members(file))
        for node in variables.values():
            if not isinstance(node, h5py.Group) or set(dict(_members(node))) != {"type", "value"}:
                return []
        return [each for at in variables for each in _octave(path, MatlabName(at), variables[at])]


def _members(group: h5py.Group) -> Iterator[tuple[str, _Node]]:
    """Links may lead out of the file, so they are left alone."""
    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _matlab(path: Path, place: MatlabName, node: _Node) -> Iterator[StoredArray]:
    kind = _class(node)
    if "MATLAB_sparse" in node.attrs:
        yield place.unread(path, class_flaw("sparse"))
    elif node.attrs.get("MATLAB_empty"):
        yield place.unread(path, EMPTY)
    elif isinstance(node, h5py.Group):
        for name, member in _members(node):
            # A struct array keeps, for each field, a reference per element.
            if place.name and _holds_references(member) and _class(member) != "cell":
                for inner, item in _referenced(place, member, cell=False):
                    yield from _matlab(path, inner.field(name), item)
            else:
                yield from _matlab(path, place.field(name), member)
    elif _holds_references(node):
        for inner, item in _referenced(place, node, cell=True):
            yield from _matlab(path, inner, item)
    else:
        stored = place.holding(describe_dataset(path, node, column_major=True))
        dtype = np.dtype(bool) if kind == "logical" else stored.dtype
        flaw = (kind and class_flaw(kind)) or stored.flaw
        yield stored._replace(dtype=dtype, flaw=flaw)


def _class(node: _Node) -> str:
    return text_of(node.attrs.get("MATLAB_class", ""))


def _holds_references(node: _Node) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _referenced(
    place: MatlabName, node: h5py.Dataset, cell: bool
) -> Iterator[tuple[MatlabName, _Node]]:
    file, places = node.file, place.items(node.shape[::-1] or (1,), cell)
    return ((inner, file[each]) for inner, each in zip(places, node[...].ravel(), strict=True))


def _octave(path: Path, place: MatlabName, node: h5py.Group) -> Iterator[StoredArray]:
    kind, value = text_of(node["type"][()]), node["value"]
    if "OCTAVE_EMPTY_MATRIX" in node.attrs or "OCTAVE_EMPTY_MATRIX" in value.attrs:
        yield place.unread(path, EMPTY)
    elif kind == "cell":
        for inner, item in _octave_items(place, value, cell=True):
            yield from _octave(path, inner, item)
    elif kind == "scalar struct":
        for name, member in _members(value):
            yield from _octave(path, place.field(name), member)
    elif kind == "struct":
        for name, member in _members(value):
            for inner, item in _octave_items(place, member["value"], cell=False):
                yield from _octave(path, inner.field(name), item)
    elif isinstance(value, h5py.Dataset) and kind.endswith(("matrix", "scalar")):
        yield place.holding(describe_dataset(path, value, column_major=True))
    else:
        yield place.unread(path, f"is of Octave's type {shortened(kind)}. Save a full array")


def _octave_items(
    place: MatlabName, value: h5py.Group, cell: bool
) -> Iterator[tuple[MatlabName, _Node]]:
    shape = tuple(int(length) for length in value["dims"][()][::-1])
    names = sorted((name for name in value if name != "dims"), key=lambda name: int(name[1:]))
    return ((at, value[name]) for at, name in zip(place.items(shape, cell), names, strict=True))
