"""Threads, each tied to a device, that take rows of arrays a tile at a time."""

import collections
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import jax
import numpy as np

from cfjax._src.errors import InputError, warn
from cfjax._src.machine.memory import keep_freed_buffers
from cfjax._src.machine.stack import on_large_stack
from cfjax._src.runtime import compilation
from cfjax._src.runtime.devices import Capacity, describe

Rows = Sequence[Any]
"""Arrays with the drops first."""
Compute = Callable[[Any, list[np.ndarray]], Any]
"""From a device and a tile's rows to a pytree of NumPy arrays with the drops first."""


class Pool:
    """Use it as a context manager."""

    def __init__(self, capacity: Capacity, precision: str) -> None:
        self.capacity, self.device = capacity, describe(capacity.devices)
        self._precision, self._tile = precision, capacity.tile
        self._local, unassigned = threading.local(), collections.deque(capacity.devices)

        def settle() -> None:
            self._local.device = unassigned.popleft()

        keep_freed_buffers()
        self._threads = ThreadPoolExecutor(len(capacity.devices), _name(), settle)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        # Ctrl-C does not wait for the tiles under way, which can be long.
        self._threads.shutdown(wait=kind is not KeyboardInterrupt, cancel_futures=True)

    def prepare(self, compute: Compute, rows: Rows) -> list[Future]:
        """Start `compute` once for each device, on a small tile, so that all compile at once."""
        return [
            self._threads.submit(self._guarded, compute, [row[:1] for row in rows], device)
            for device in dict.fromkeys(self.capacity.devices)
        ]

    def submit(self, compute: Compute, rows: Rows) -> list[Future]:
        return [self._threads.submit(self._guarded, compute, each) for each in self._pieces(rows)]

    def stream(self, compute: Compute, batches: Iterable[Rows]) -> Iterator[Any]:
        """The results of each batch, in order. Threads run ahead by about one batch."""
        pending: collections.deque[list[Future]] = collections.deque()
        for rows in batches:
            pending.append(self.submit(compute, rows))
            while sum(map(len, itertools.islice(pending, 1, None))) >= len(self.capacity.devices):
                yield gathered(pending.popleft())
        while pending:
            yield gathered(pending.popleft())

    def _pieces(self, rows: Rows) -> Iterator[Rows]:
        """Whole tiles, and then small ones."""
        count, tile = len(rows[0]), self._tile
        whole, small = count - count % tile, min(self.capacity.small_tile, tile)
        bounds = [*range(0, whole, tile), *range(whole, count, small), count]
        for start, end in itertools.pairwise(bounds):
            yield [row[start:end] for row in rows]

    def _guarded(self, compute: Compute, rows: Rows, device: Any = None) -> Any:
        """Pad the rows to a whole tile. If memory runs out, halve the tile and try again."""
        count, tile = len(rows[0]), self._tile
        if count > tile:
            return _joined([self._guarded(compute, piece) for piece in self._pieces(rows)])
        if count <= self.capacity.small_tile:
            tile = min(tile, self.capacity.small_tile)
        padding = np.minimum(np.arange(tile), count - 1)
        try:
            with compilation.jax_settings(self._precision):
                padded = [row[padding] for row in rows]
                results = on_large_stack(compute, device or self._local.device, padded)
            return jax.tree.map(lambda values: values[:count], results)
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            if not compilation.is_out_of_memory(error):
                raise
        if tile == 1:
            raise InputError(
                "The device ran out of memory on a single drop. Use fewer BSs, UEs or antennas, "
                "or a larger device."
            )
        if self._tile >= tile:
            self._tile = tile // 2
            message = f"Out of memory with {tile} drops at once. Going on with {tile // 2}."
            warn(message)
        return self._guarded(compute, rows, device)


def side_by_side(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """On a thread each, for work that mostly waits on a pool. An error waits for no other."""
    threads = ThreadPoolExecutor(max(len(items), 1), _name())
    try:
        return list(threads.map(function, items))
    finally:
        threads.shutdown(wait=False)


def gathered(tasks: list[Future]) -> Any:
    return _joined([task.result() for task in tasks])


def _name() -> str:
    """It tells whose work a thread does, and so whose warnings it raises."""
    return f"{threading.current_thread().name}/cfjax"


def _joined(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)
