"""Which scheme has which drops of one job, whether from just now or from an earlier run."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cfjax._src.campaigns.batch import Arrays, Batch, Indices, Origin, Steps
from cfjax._src.campaigns.checkpoint.batch_store import BatchStore
from cfjax._src.campaigns.job import Job
from cfjax._src.results.variables import is_by_scheme


class DropTable:
    """Takes batches of any of the schemes, in any order and of any size, up to `drops` drops."""

    def __init__(self, job: Job, drops: int, stores: Sequence[BatchStore]) -> None:
        self.job, self._drops, self._stores = job, drops, stores
        self.settled: set[str] = set()
        """The schemes whose steps are chosen."""
        self._arrays: Arrays = {}
        self._origins: dict[Origin, int] = {}
        # Each result's place in _origins, counted from 1, or 0 while it is missing.
        self._origin_of = np.zeros((drops, len(job.names)), np.int32)

    def load(self, store: BatchStore, names: Sequence[str]) -> Iterator[Batch]:
        """Take what the store has of these schemes, unless it ran them with other steps."""
        wanted = [name for name in store.schemes if name in names]
        for batch in store.load(self._drops) if wanted else ():
            steps = store.steps or {}
            self._settle([name for name in wanted if name not in self.settled], steps)
            if usable := [name for name in wanted if steps.get(name) == self.job.steps.get(name)]:
                self._enter(batch := batch.of(usable))
                yield batch
        if store.steps is not None:
            self._settle([name for name in wanted if name not in self.settled], store.steps)

    def gaps(self, drops: int) -> list["Gap"]:
        """Schemes that lack the same of the first `drops` are computed together."""
        alike: dict[bytes, Gap] = {}
        for name, lacking in zip(self.job.names, self._origin_of[:drops].T == 0, strict=True):
            if lacking.any():
                alike.setdefault(lacking.tobytes(), Gap(self, [], lacking)).names.append(name)
        return list(alike.values())

    def set_steps(self, names: Sequence[str], steps: Steps) -> None:
        """They then hold for every later run in the same folder."""
        self._settle(names, steps)
        self._prepared(names)

    def add(self, batch: Batch) -> int:
        """Returns how many drops this completes for all schemes."""
        for store in self._prepared(batch.schemes):
            store.save(batch.of(store.schemes))
        self._enter(batch)
        return int(self._origin_of[batch.arrays["drop"]].all(1).sum())

    def done(self, drops: int) -> int:
        """How many of the first `drops` all schemes have."""
        return int(self._origin_of[:drops].all(1).sum())

    def arrays(self, drops: int) -> Arrays:
        assert self.done(drops) == drops
        return {name: values[:drops] for name, values in self._arrays.items()}

    def origins(self, drops: int) -> list[Origin]:
        used = set(np.unique(self._origin_of[:drops]).tolist())
        return [origin for origin, number in self._origins.items() if number in used]

    def release(self) -> None:
        """Free the memory."""
        self._arrays = {}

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

    def _enter(self, batch: Batch) -> None:
        start = int(batch.arrays["drop"][0])
        rows = slice(start, start + len(batch.arrays["drop"]))
        columns = [self.job.names.index(name) for name in batch.schemes]
        # Releases may differ in what they record. An array with holes would be worse than none.
        names = [name for name in batch.arrays if name in self._arrays or not self._origins]
        self._arrays = {name: self._room(name, batch.arrays[name]) for name in names}
        for name, values in self._arrays.items():
            given = batch.arrays[name][: len(values[rows])]
            if is_by_scheme(name):
                place: Any = rows, columns, *map(slice, given.shape[2:])
                values[place] = given
            else:
                values[rows] = given
        number = self._origins.setdefault(batch.origin, len(self._origins) + 1)
        self._origin_of[rows, columns] = number

    def _room(self, name: str, sample: np.ndarray) -> np.ndarray:
        """Where the schemes' arrays differ in size, the smaller ones end in zeros."""
        shape = [self._drops, *sample.shape[1:]]
        if is_by_scheme(name):
            shape[1] = len(self.job.names)
        if (values := self._arrays.get(name)) is None:
            return np.zeros(shape, sample.dtype)
        if values.ndim == len(shape) and (more := np.subtract(shape, values.shape).clip(0)).any():
            return np.pad(values, [(0, each) for each in more])
        return values


@dataclasses.dataclass(frozen=True, eq=False)
class Gap:
    """The drops that some schemes of a table lack."""

    table: DropTable
    names: list[str]
    lacking: np.ndarray

    def job(self) -> Job:
        return self.table.job.part(self.names, self.table.job.steps)

    def batches(self, size: int) -> Iterator[Indices]:
        """Of consecutive drops."""
        bounds = np.flatnonzero(np.diff(self.lacking, prepend=False, append=False))
        for first, end in bounds.reshape(-1, 2):
            for start in range(first, end, size):
                yield np.arange(start, min(start + size, end))
