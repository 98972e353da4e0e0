"""Results a block of drops at a time, so that those on disk never come into memory whole."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

BLOCK_BYTES = 16_000_000


def drop_axis(results: xr.Dataset) -> str:
    return "setup" if "setup" in results.dims else "drop"


def drops_in_block(bytes_of_a_drop: float) -> int:
    return max(1, int(BLOCK_BYTES / max(bytes_of_a_drop, 1)))


def spans(start: int, stop: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def spans_of(results: xr.Dataset) -> list[slice]:
    """At least one, also without drops."""
    drops = max(results.sizes.get(drop_axis(results), 1), 1)
    # Flags become numbers on the way.
    size = sum(each.size * max(each.dtype.itemsize, 8) for each in results.variables.values())
    return spans(0, drops, drops_in_block(size / drops))


def blocks_of(results: xr.Dataset) -> Iterator[xr.Dataset]:
    """Each in memory. Select the variables first, so that no others are read."""
    for span in spans_of(results):
        yield results.isel({drop_axis(results): span}, missing_dims="ignore").compute()


def with_axes(results: xr.Dataset, axes: Sequence[str]) -> xr.Dataset:
    """`expand_dims` for those that a selection took away, which would read everything."""
    if not (missing := [axis for axis in axes if axis not in results.dims]):
        return results
    labels = results.drop_vars(list(results.data_vars)).expand_dims(missing)
    return labels.assign({name: on_demand(results.variables[name], missing) for name in results})


def on_demand(
    variable: xr.Variable, new_axes: Sequence[str] = (), check: Callable[[], None] | None = None
) -> xr.Variable:
    """A view that reads what is indexed. It keeps its values once all of them were asked for.

    `check` comes before each reading.
    """
    view: Any = indexing.LazilyIndexedArray(_View(variable, new_axes, check))
    data = indexing.MemoryCachedArray(_Writable(view))
    return xr.Variable((*new_axes, *variable.dims), data, variable.attrs)


class _Writable(indexing.CopyOnWriteArray):
    __slots__ = ()

    def __deepcopy__(self, memo: Any) -> "_Writable":
        """xarray's own copy would follow later assignments to the original."""
        return _Writable(copy.deepcopy(self.array, memo))


class _View(BackendArray):
    def __init__(
        self, variable: xr.Variable, new_axes: Sequence[str], check: Callable[[], None] | None
    ) -> None:
        self._variable, self._new_axes, self._check = variable, new_axes, check
        self.shape, self.dtype = (1,) * len(new_axes) + variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        if self._check is not None:
            self._check()
        part = self._variable[key[len(self._new_axes) :]]
        return part.set_dims((*self._new_axes, *part.dims))[key[: len(self._new_axes)]].values

    def __deepcopy__(self, _: Any) -> "_View":
        return self

    def __reduce__(self) -> tuple:
        """With its values: the file may have been replaced since it was opened."""
        values = self._read((slice(None),) * len(self.shape))
        return _View, (xr.Variable((*self._new_axes, *self._variable.dims), values), (), None)
