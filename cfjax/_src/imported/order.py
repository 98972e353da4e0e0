"""The order in which a run takes a file's drops: one from each placement, round after round.

So the first drops of a run, however few, spread over as many placements as they can.
"""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Integer

Indices = Integer[np.ndarray, " drops"]
DropAxes = tuple[tuple[int, bool], ...]
"""Each axis of an array's drops: its length, and whether it counts placements."""


class DropOrder:
    """For arrays that follow each other. Each has placements of its own, and at least one."""

    def __init__(self, arrays: Sequence[DropAxes]) -> None:
        self._arrays = arrays
        self._counts = np.array([math.prod(_lengths(axes, True)) for axes in arrays])
        self._repeats = np.array([math.prod(_lengths(axes, False)) for axes in arrays])
        self._first_drops = _starts(self._counts * self._repeats)
        self._first_placements = _starts(self._counts)
        self.drops, self.placements = int(self._first_drops[-1]), int(self._first_placements[-1])

    @property
    def outline(self) -> list[DropAxes] | None:
        """What decides the order. None if it is the file's own."""
        same = self.placements in (1, self.drops)
        return (
            None if same else [tuple(each for each in axes if each[0] > 1) for axes in self._arrays]
        )

    def spread(self, turns: Indices, placements: range) -> Indices:
        """The file's drop for each turn, among these placements. The turns wrap around."""
        edges = np.clip(self._first_placements, placements.start, placements.stop)
        counts, skipped = np.diff(edges), edges[:-1] - self._first_placements[:-1]
        turns = turns % int(counts @ self._repeats)
        drops = np.empty(len(turns), np.int64)
        done, rounds_done = 0, 0
        # An array with fewer drops per placement leaves the later rounds.
        for rounds in np.unique(self._repeats[counts > 0]):
            starts = _starts(counts * (self._repeats >= rounds))
            span = (rounds - rounds_done) * starts[-1]
            now = np.flatnonzero((turns >= done) & (turns < done + span))
            repeat, slot = np.divmod(turns[now] - done, starts[-1])
            arrays = np.searchsorted(starts, slot, side="right") - 1
            for array in np.unique(arrays):
                own = arrays == array
                placement = slot[own] - starts[array] + skipped[array]
                within = _drop(self._arrays[array], placement, repeat[own] + rounds_done)
                drops[now[own]] = self._first_drops[array] + within
            done, rounds_done = done + span, rounds
        return drops

    def placement_of(self, drops: Indices) -> Indices:
        arrays = np.searchsorted(self._first_drops, drops, side="right") - 1
        placements = self._first_placements[arrays]
        for array in np.unique(arrays):
            own, axes = arrays == array, ((1, True), *self._arrays[array])
            index = np.unravel_index(drops[own] - self._first_drops[array], [n for n, _ in axes])
            along = [at for at, (_, counts) in zip(index, axes, strict=True) if counts]
            placements[own] += np.ravel_multi_index(along, _lengths(axes, True))
        return placements

    def drops_of(self, placements: range) -> int:
        edges = np.clip(self._first_placements, placements.start, placements.stop)
        return int(np.diff(edges) @ self._repeats)


def _lengths(axes: DropAxes, of_placements: bool) -> list[int]:
    return [length for length, counts in axes if counts == of_placements]


def _starts(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)])


def _drop(axes: DropAxes, placement: Indices, repeat: Indices) -> Indices:
    axes = ((1, True), (1, False), *axes)
    along = {
        True: iter(np.unravel_index(placement, _lengths(axes, True))),
        False: iter(np.unravel_index(repeat, _lengths(axes, False))),
    }
    index = [next(along[counts]) for _, counts in axes]
    return np.asarray(np.ravel_multi_index(index, [length for length, _ in axes]))
