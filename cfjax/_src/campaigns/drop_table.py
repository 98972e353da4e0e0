"""Which scheme has which drops of one job, whether from just now or from an earlier run."""

import bisect
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cfjax._src.campaigns.batch import Arrays, Batch, Indices, Origin, Steps
from cfjax._src.campaigns.checkpoint.batch_store import BatchStore, Reader
from cfjax._src.campaigns.job import Job
from cfjax._src.results.variables import is_by_scheme

Ranges = list[int]
"""The start and the end of each, in order."""


class _Piece(NamedTuple):
    """The part of a batch that a table uses."""

    start: int
    stop: int
    names: Sequence[str]
    origin: Origin
    read: Reader


class DropTable:
    """Takes batches of any of the schemes, in any order and of any size, up to `drops` drops.

    It keeps them in memory only if it has no stores.
    """

    def __init__(self, job: Job, drops: int, stores: Sequence[BatchStore]) -> None:
        self.job, self._drops, self._stores = job, drops, stores
        self.settled: set[str] = set()
        """The schemes whose steps are chosen."""
        self._pieces: list[_Piece] = []
        self._lacking: dict[str, Ranges] = {name: [0, drops] for name in job.names}
        self._origins: dict[Origin, Origin] = {}
        self._blanks: Arrays = {}
        """Each array without drops, at the largest size of any batch."""

    def inherit(self, earlier: "DropTable") -> None:
        """Keep the job's steps, and take the schemes that had the same ones there."""
        self.settled, self._blanks = set(self.job.names), earlier._blanks
        steps, before = self.job.steps, earlier.job.steps
        for piece in earlier._pieces:
            if names := [name for name in piece.names if steps.get(name) == before.get(name)]:
                self._place(piece._replace(names=names))

    def load(self, store: BatchStore, names: Sequence[str]) -> Iterator[tuple[Batch, Reader]]:
        """Take what the store has of these schemes, unless it ran them with other steps."""
        wanted = [name for name in store.schemes if name in names]
        for batch, read in store.load(self._drops) if wanted else ():
            steps = store.steps or {}
            self._settle([name for name in wanted if name not in self.settled], steps)
            if usable := [name for name in wanted if steps.get(name) == self.job.steps.get(name)]:
                self._enter(batch := batch.of(usable), read)
                yield batch, read
        if store.steps is not None:
            self._settle([name for name in wanted if name not in self.settled], store.steps)

    def gaps(self, drops: int) -> list["Gap"]:
        """Schemes that lack the same of the first `drops` are computed together."""
        alike: dict[tuple, Gap] = {}
        for name, ranges in self._lacking.items():
            if lacking := _without(ranges, drops, self._drops):
                alike.setdefault(tuple(lacking), Gap(self, [], lacking, drops)).names.append(name)
        return list(alike.values())

    def set_steps(self, names: Sequence[str], steps: Steps) -> None:
        """They then hold for every later run in the same folder."""
        self._settle(names, steps)
        self._prepared(names)

    def add(self, batch: Batch) -> int:
        """Returns how many drops this completes for all schemes."""
        for store in self._prepared(batch.schemes):
            self._enter(part := batch.of(store.schemes), store.save(part))
        if not self._stores:
            self._enter(batch, lambda: batch)
        return self.done(self._pieces[-1].stop, self._pieces[-1].start)

    def done(self, stop: int, start: int = 0) -> int:
        """How many of these drops all schemes have."""
        held = [start, stop]
        for ranges in self._lacking.values():
            for lacking in zip(ranges[::2], ranges[1::2], strict=True):
                held = _without(held, *lacking)
        return _count(held)

    def missing(self) -> float:
        """The drops still to compute, on average over the schemes."""
        return sum(map(_count, self._lacking.values())) / len(self._lacking)

    def arrays(self, drops: slice) -> Arrays:
        """Where the schemes' arrays differ in size, the smaller ones end in zeros."""
        count = drops.stop - drops.start
        assert self.done(drops.stop, drops.start) == count
        arrays = {
            name: np.zeros((count, *blank.shape[1:]), blank.dtype)
            for name, blank in self._blanks.items()
        }
        for piece in self._pieces:
            if piece.stop <= drops.start or piece.start >= drops.stop:
                continue
            start, stop = max(piece.start, drops.start), min(piece.stop, drops.stop)
            batch, rows = (
                piece.read().of(piece.names),
                slice(start - drops.start, stop - drops.start),
            )
            columns = list(map(self.job.names.index, piece.names))
            for name, values in arrays.items():
                given = batch.arrays[name][start - piece.start : stop - piece.start]
                place: Any = rows, columns, *map(slice, given.shape[2:])
                values[place if is_by_scheme(name) else rows] = given
        return arrays

    def origins(self, drops: int) -> set[Origin]:
        return {piece.origin for piece in self._pieces if piece.start < drops}

    def release(self) -> None:
        """Free the memory."""
        self._pieces = []

    def _settle(self, names: Sequence[str], steps: Steps) -> None:
        if names:
            known = {**self.job.steps, **{name: steps[name] for name in names if name in steps}}
            self.job = self.job.part(self.job.names, known)
            self.settled.update(names)

    def _prepared(self, names: Sequence[str]) -> list[BatchStore]:
        """Stores that hold each of these schemes once, with their steps saved."""
        left, chosen, known = set(names), [], self.job.steps
        for store in self._stores:
            if left.issuperset(store.schemes):
                left.difference_update(store.schemes)
                chosen.append(store)
                steps = {name: known[name] for name in store.schemes if name in known}
                if store.steps != steps:
                    store.save_steps(steps)
        return chosen

    def _enter(self, batch: Batch, read: Reader) -> None:
        # Releases may differ in what they record. An array with holes would be worse than none.
        names = [name for name in batch.arrays if name in self._blanks or not self._blanks]
        self._blanks = {name: self._blank(name, batch.arrays[name]) for name in names}
        drops, origin = batch.arrays["drop"], self._origins.setdefault(batch.origin, batch.origin)
        self._place(_Piece(int(drops[0]), int(drops[-1]) + 1, batch.schemes, origin, read))

    def _place(self, piece: _Piece) -> None:
        self._pieces.append(piece)
        for name in piece.names:
            self._lacking[name] = _without(self._lacking[name], piece.start, piece.stop)

    def _blank(self, name: str, sample: np.ndarray) -> np.ndarray:
        shape, before = [0, *sample.shape[1:]], self._blanks.get(name, sample[:0])
        if is_by_scheme(name):
            shape[1] = len(self.job.names)
        return np.empty(tuple(map(max, shape, before.shape)), before.dtype)


def _without(ranges: Ranges, start: int, stop: int) -> Ranges:
    # At an odd place, the cut falls within a range and ends or begins it anew.
    first, last = bisect.bisect_left(ranges, start), bisect.bisect_right(ranges, stop)
    return ranges[:first] + [start] * (first % 2) + [stop] * (last % 2) + ranges[last:]


def _count(ranges: Ranges) -> int:
    return sum(ranges[1::2]) - sum(ranges[::2])


@dataclasses.dataclass(frozen=True, eq=False)
class Gap:
    """The drops that some schemes of a table lack."""

    table: DropTable
    names: list[str]
    lacking: Ranges
    drops: int
    """How many they will then have."""

    def job(self) -> Job:
        return self.table.job.part(self.names, self.table.job.steps)

    def batches(self, size: int) -> Iterator[Indices]:
        """Of consecutive drops."""
        for first, end in zip(self.lacking[::2], self.lacking[1::2], strict=True):
            for start in range(first, end, size):
                yield np.arange(start, min(start + size, end))
