"""HDF5 files, and NetCDF 4, which is built on them."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cfjax._src.formats.stored import Box, StoredArray, Values, dtype_flaw, on_disk, unpack


def list_hdf5(path: Path) -> list[StoredArray]:
    with h5py.File(path, "r") as file:
        names: list[str] = []
        # Unlike a walk by key, this follows no link out of the file and ends on cycles.
        file.visit(names.append)
        return [
            describe_dataset(path, node)._replace(name=name, dimensions=_dimensions(node))
            for name in names
            if isinstance(node := file[name], h5py.Dataset) and not node.is_scale
        ]


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    """HDF5's labels of the axes, or NetCDF's dimensions, which are scales attached to them."""
    if not {"DIMENSION_LABELS", "DIMENSION_LIST"} & set(dataset.attrs):
        return ()
    return tuple(
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for axis in dataset.dims
    )


def _flaw(dataset: h5py.Dataset) -> str:
    if dataset.external or dataset.is_virtual:
        # HDF5 would fill in zeros, without a word, for data that it does not find.
        return "keeps its data in other files. Save it as one self-contained file"
    if dataset.dtype.hasobject:
        return "holds text, references or rows of varying length. Save a plain complex array"
    return dtype_flaw(dataset.dtype)


def describe_dataset(path: Path, dataset: h5py.Dataset, column_major: bool = False) -> StoredArray:
    """Without a name. MATLAB and Octave write their column-major arrays with the axes reversed."""
    # Finding the name of a cell's item would search the whole file.
    address, order = dataset.ref, -1 if column_major else 1

    def read(box: Box) -> Values:
        # Opened for each box, so that a notebook can still rewrite the file.
        with h5py.File(path, "r") as file:
            node = file[address]
            values = unpack(np.asarray(node[box[::order]]), node.attrs)
        return values.T if column_major else values

    stored = on_disk(path, "", (dataset.shape or ())[::order], dataset.dtype, read)
    # A compressed chunk may span many batches and would be inflated again for each of them.
    return stored._replace(flaw=_flaw(dataset), slow=bool(dataset.compression))
