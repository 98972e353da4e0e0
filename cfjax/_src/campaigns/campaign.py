"""Carry out one job or a grid of them: resume, compute what is missing, label and save."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from cfjax._src.arguments import printable, short_repr, whole_number
from cfjax._src.campaigns import room, stopping
from cfjax._src.campaigns.batch import Arrays, Batch, devices_of, versions_of
from cfjax._src.campaigns.checkpoint.batch_store import BatchStore
from cfjax._src.campaigns.checkpoint.folder import Request, locked, refusal
from cfjax._src.campaigns.checkpoint.joining import with_earlier_schemes
from cfjax._src.campaigns.checkpoint.scheme_records import SchemeRecords
from cfjax._src.campaigns.cluster import compute_on_cluster, connected
from cfjax._src.campaigns.drop_table import DropTable, Gap
from cfjax._src.campaigns.job import Job
from cfjax._src.campaigns.local import compute_locally
from cfjax._src.campaigns.peaks import Peaks
from cfjax._src.campaigns.same_code import CodeCheck, changed_part, is_proven_same
from cfjax._src.errors import InputError, warn
from cfjax._src.formats.paths import checked_path
from cfjax._src.results import blocks, grid
from cfjax._src.results.ergodic import as_run
from cfjax._src.results.notes import surprises
from cfjax._src.results.storage import RESULTS_FILE, reopened, save_blocks
from cfjax._src.runtime.devices import Capacity, capacity_for
from cfjax._src.runtime.progress import Progress, counter, reporting

MAX_DROPS = 10**8
# So many blocks' worth of memory may be spent on reading each batch only once.
_BLOCKS_FOR_A_BATCH = 16


class Options(NamedTuple):
    """How to run. None of it changes a drop's result."""

    drops: int
    batch_size: int | None = None
    out: Any = None
    overwrite: bool = False
    ci_width: float | None = None
    client: Any = None
    progress: Any = None

    def checked(self) -> "Options":
        if self.overwrite not in (True, False, None):
            raise InputError(f"overwrite must be True or False, not {short_repr(self.overwrite)}.")
        size, out = self.batch_size, self.out
        return self._replace(
            batch_size=None if size is None else whole_number("batch_size", size, 1, MAX_DROPS),
            out=None if out is None else checked_path("out", out).absolute(),
            ci_width=stopping.checked_width(self.ci_width),
        )

    def capacity(self, job: Job) -> Capacity:
        return capacity_for(job.footprint, self.batch_size, self.drops)

    def require_memory(self, bytes_of_a_drop: int) -> None:
        if self.out is None:
            fix = " With an output folder, memory does not grow with the drops."
            room.require_room_for_results(self.drops * bytes_of_a_drop, fix)
        else:
            room.require_room_for_results(bytes_of_a_drop)

    def stored_bytes(self, job: Job) -> float:
        return job.stored_bytes() + room.BYTES_PER_FILE / self.capacity(job).batch


@contextlib.contextmanager
def begun(
    jobs: Sequence[Job], labels: grid.Labels, options: Options, request: Request
) -> Iterator["Campaign"]:
    """`jobs` are in the order of `grid.point_names`. Nothing starts unless all of them can run.

    `options` have been `checked`.
    """
    for name, job in zip(grid.point_names(labels), jobs, strict=True):
        with grid.at_point(name):
            options.capacity(job)
    options.require_memory(_bytes_of_a_drop(jobs))
    if options.out is not None and options.overwrite:  # Before anything is discarded.
        distinct = {_work(job): job for job in jobs}.values()
        size = options.drops * (_bytes_of_a_drop(jobs) + sum(map(options.stored_bytes, distinct)))
        room.require_disk(options.out, size, overwrite=True)
    for name, job in zip(grid.point_names(labels), jobs, strict=True):
        with grid.at_point(name):
            for scheme in job.names:  # Tracing finds the mistakes in a user's code.
                job.code(scheme)
    with contextlib.ExitStack() as stack:
        options = options._replace(progress=stack.enter_context(reporting(options.progress)))
        if options.client is not None:
            options = options._replace(client=stack.enter_context(connected(options.client)))
        records = None
        if options.out is not None:
            records = stack.enter_context(locked(options.out, request, options.overwrite))
        yield Campaign(jobs, labels, options, records)


def _bytes_of_a_drop(jobs: Sequence[Job]) -> int:
    """Smaller points are padded to the largest."""
    return len(jobs) * max(job.result_bytes for job in jobs)


def _work(job: Job) -> Hashable:
    return tuple(map(job.work, job.names))


class Campaign:
    def __init__(
        self,
        jobs: Sequence[Job],
        labels: grid.Labels,
        options: Options,
        records: SchemeRecords | None,
    ) -> None:
        self._jobs, self._labels = list(jobs), labels
        self._options, self._records, self._stage = options, records, jobs[0].stage
        self._progress: Progress = options.progress
        self._folder: Path | None = options.out
        self._first_point: dict[Hashable, int] = {}
        by_work: dict[Hashable, DropTable] = {}
        works = list(map(_work, jobs))
        for point, (job, work) in enumerate(zip(jobs, works, strict=True)):
            if work not in by_work:
                by_work[work] = table = self._table(point, job, options.drops)
                if not table.origins(options.drops):
                    self._check_other_schemes(point, job)
        self._table_of = [by_work[work] for work in works]
        self._peaks: dict[int, Peaks] = {}
        self._second_passes: dict[Hashable, DropTable] = {}
        self._require_room()

    def run(self, on_saved: Callable[[xr.Dataset], None] = lambda _: None) -> xr.Dataset:
        """The results of the named schemes. Those that are saved keep the folder's others too.

        `on_saved` gets the first drops of the saved ones.
        """
        drops, target = self._options.drops, self._options.ci_width
        attributes: dict[str, Any] = {}
        if target is None:
            self._settle(drops)
        else:
            drops, width = stopping.run_until(target, drops, self._compute, self._width)
            cap = self._options.drops
            attributes = {"ci_width": target, "ci_width_reached": width, "drop_cap": cap}
            self._progress(self._stage, *[self._done()] * 2)
        origins = [origin for table in self._tables for origin in table.origins(drops)]
        attributes |= {"device": devices_of(origins), "versions": versions_of(origins)}
        spans = blocks.spans(0, drops, drops if self._folder is None else self._block_size())
        parts = (self._block(span, drops).assign_attrs(attributes) for span in spans)
        results = next(parts)
        if self._folder is not None and self._records is not None:
            whole: Iterator[xr.Dataset] = itertools.chain([results], parts)
            if len(self._records.names) > len(self._jobs[0].names):
                whole = with_earlier_schemes(whole, drops, self._folder)
            on_saved(save_blocks(whole, drops, self._folder / RESULTS_FILE))
            results = reopened(self._folder, results, drops)
        for message in surprises(as_run(results)):
            warn(message)
        return results

    @property
    def _tables(self) -> list[DropTable]:
        return list(dict.fromkeys(self._table_of))

    def _require_room(self) -> None:
        options, tables = self._options, self._tables
        self._largest = max(table.job.result_bytes for table in tables)
        options.require_memory(len(self._jobs) * self._largest)
        if self._folder is not None:
            # The earlier results stay until the new ones are complete.
            size = sum(table.missing() * options.stored_bytes(table.job) for table in tables)
            room.require_disk(self._folder, size + options.drops * self._saved_bytes())

    def _saved_bytes(self) -> int:
        """Of one drop in the folder's results, which keep its other schemes."""
        assert self._records is not None
        schemes = len(self._records.names) / len(self._jobs[0].names)
        return int(schemes * _bytes_of_a_drop([table.job for table in self._table_of]))

    def _block_size(self) -> int:
        """Whole batches, as far as memory allows."""
        size = blocks.drops_in_block(self._saved_bytes())
        batch = self._options.capacity(self._jobs[0]).batch
        return size - size % batch or min(batch, _BLOCKS_FOR_A_BATCH * size)

    def _table(
        self, point: int, job: Job, drops: int, earlier: DropTable | None = None
    ) -> DropTable:
        """With the stored drops, which must come from the job's code."""
        table = DropTable(job, drops, stores := self._stores(point, job))
        if earlier is not None:
            table.inherit(earlier)
        if not stores:
            return table
        check = CodeCheck(job, self._refusal)
        sources = [(store, job.names) for store in stores]
        for name in job.names:
            # A run of fewer schemes may have stored this one at the first point of its kind alone.
            if (first := self._first_point.setdefault((name, job.work(name)), point)) != point:
                sources += [(store, [name]) for store in self._stores(first, job)]
        for store, names in sources:
            for batch, read in table.load(store, names):
                check.compare_digests(batch, read)
        check.replay(table.job, self._options.capacity)
        return table

    def _check_other_schemes(self, point: int, job: Job) -> None:
        """Schemes that join a folder must share its channel model and metrics."""
        shared = {
            part: each for part, each in job.code(job.names[0]).items() if part not in job.names
        }
        if not shared or self._records is None:
            return
        others, unproven = [name for name in self._records.names if name not in job.names], []
        for store in self._records.stores(point, others, job.variant):
            for batch, _ in itertools.islice(store.load(self._options.drops), 1):
                for name in batch.schemes:
                    before = {x: each for x, each in batch.code.get(name, {}).items() if x != name}
                    if part := changed_part(before, batch.origin.installation, shared):
                        raise self._refusal(f"the code or the parameters of {part} have changed")
                    unproven += [] if is_proven_same(before, shared) else [name]
        if witness := next(filter(None, map(job.of_stored, unproven)), None):
            self._table(point, witness, self._options.drops)
        elif unproven:
            raise InputError(
                f"Only the stored drops can show whether {' and '.join(shared)} made them. Name "
                f"the folder's scheme {printable(unproven[0])} too, or choose another folder."
            )

    def _refusal(self, difference: str) -> InputError:
        assert self._folder is not None
        return refusal(self._folder, f"a different experiment: {difference}", self._jobs[0].names)

    def _stores(self, point: int, job: Job) -> list[BatchStore]:
        return self._records.stores(point, job.names, job.variant) if self._records else []

    def _done(self) -> int:
        return sum(table.done(self._options.drops) for table in self._tables)

    @functools.cached_property
    def _advance(self) -> Callable[[int], None]:
        total = len(self._tables) * self._options.drops
        return counter(self._progress, self._stage, total, self._done())

    def _compute(self, drops: int) -> None:
        if gaps := [gap for table in self._tables for gap in table.gaps(drops)]:
            self._fill(gaps, self._advance)

    def _fill(self, gaps: Sequence[Gap], advance: Callable[[int], None]) -> None:
        options = self._options
        batches: Generator[tuple[Gap, Batch], None, None]
        if options.client is None:
            batches = compute_locally(gaps, options.capacity, self._progress)
        else:
            how = options.batch_size, options.capacity, self._progress
            batches = compute_on_cluster(options.client, gaps, *how)
        # Closing stops the threads or the cluster's tasks, also after Ctrl-C or a full disk.
        with contextlib.closing(batches):
            for gap, batch in batches:
                advance(gap.table.add(batch))
                if gap.table.job.result_bytes > self._largest:  # Its chosen lengths are long.
                    self._require_room()

    def _settle(self, drops: int) -> None:
        """Compute these drops, and again with longer runs as long as a job's peaks ask for it."""
        self._compute(drops)
        for point, job in enumerate(self._jobs):
            while job.needs_peaks:
                peaks = self._peaks_of(point, drops)
                self._jobs[point] = job = peaks.job.with_peaks(peaks.iterations())
                if job.steps == peaks.job.steps:
                    break
                self._table_of[point] = self._table(point, job, self._options.drops, peaks.table)
                del self._peaks[point]
                self._complete(self._table_of[point], drops)

    def _complete(self, table: DropTable, drops: int) -> None:
        """Under a stage of its own."""
        if gaps := table.gaps(drops):
            self._fill(gaps, counter(self._progress, table.job.stage, drops, table.done(drops)))

    def _peaks_of(self, point: int, drops: int) -> Peaks:
        if point not in self._peaks:
            self._peaks[point] = Peaks(self._jobs[point], self._table_of[point])
        self._peaks[point].take(drops)
        return self._peaks[point]

    def _width(self, drops: int) -> float:
        self._settle(drops)
        return max(self._peaks_of(x, drops).widest_interval() for x in range(len(self._jobs)))

    def _block(self, span: slice, drops: int) -> xr.Dataset:
        """The results of some of the run's `drops`."""
        datasets = self._datasets(span, drops)
        return grid.combined(self._labels, datasets) if self._labels else next(datasets)

    def _datasets(self, span: slice, drops: int) -> Iterator[xr.Dataset]:
        last_use = {table: point for point, table in enumerate(self._table_of)}
        for point, (job, table) in enumerate(zip(self._jobs, self._table_of, strict=True)):
            job, arrays = job.part(job.names, table.job.steps), table.arrays(span)
            if span.stop == drops and last_use[table] == point:
                table.release()
            results = job.labelled(arrays)
            del arrays
            yield job.completed(results, functools.partial(self._again, point, span, drops))
            del results

    def _again(self, point: int, span: slice, drops: int, job: Job) -> Arrays:
        key = point, job.variant(job.names)
        table = self._second_passes.pop(key, None) or self._table(point, job, drops)
        self._complete(table, drops)
        if span.stop < drops:
            self._second_passes[key] = table
        return table.arrays(span)
