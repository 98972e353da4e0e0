"""Carry out one job or a grid of them: resume, compute what is missing, label and save."""

import contextlib
import functools
import itertools
import warnings
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from cfjax._src.arguments import printable, short_repr, whole_number
from cfjax._src.campaigns import stopping
from cfjax._src.campaigns.batch import Arrays, Batch, devices_of, versions_of
from cfjax._src.campaigns.checkpoint.batch_store import BatchStore
from cfjax._src.campaigns.checkpoint.folder import Request, locked, refusal
from cfjax._src.campaigns.checkpoint.joining import with_earlier_schemes
from cfjax._src.campaigns.checkpoint.scheme_records import SchemeRecords
from cfjax._src.campaigns.cluster import compute_on_cluster, connected
from cfjax._src.campaigns.drop_table import DropTable, Gap
from cfjax._src.campaigns.job import Job
from cfjax._src.campaigns.local import compute_locally
from cfjax._src.campaigns.same_code import CodeCheck, changed_part, is_proven_same
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.paths import checked_path
from cfjax._src.machine.memory import require_memory
from cfjax._src.results import grid
from cfjax._src.results.ergodic import as_run
from cfjax._src.results.notes import surprises
from cfjax._src.results.storage import RESULTS_FILE, save_results
from cfjax._src.runtime.devices import Capacity, capacity_for
from cfjax._src.runtime.progress import Progress, counter, reporting

MAX_DROPS = 10**8
# The arrays of the batches, their concatenation, and the effective rate or a writer's copy.
COPIES_OF_RESULTS = 3


class Options(NamedTuple):
    """How to run. None of it changes a drop's result."""

    drops: int
    batch_size: int | None
    out: Any
    overwrite: bool
    ci_width: float | None
    client: Any
    progress: Any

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


def require_room_for_results(size: int) -> None:
    fix = "Use fewer drops, iterations or schemes, or keep fewer arrays."
    require_memory(COPIES_OF_RESULTS * size, "The result", fix)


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
    # Smaller points are padded to the largest.
    require_room_for_results(len(jobs) * options.drops * max(job.result_bytes for job in jobs))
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


class Campaign:
    def __init__(
        self,
        jobs: Sequence[Job],
        labels: grid.Labels,
        options: Options,
        records: SchemeRecords | None,
    ) -> None:
        self._jobs, self._labels, self._options, self._records = jobs, labels, options, records
        self._progress: Progress = options.progress
        self._folder: Path | None = options.out
        self._first_point: dict[Hashable, int] = {}
        by_work: dict[Hashable, DropTable] = {}
        works = [tuple(map(job.work, job.names)) for job in jobs]
        for point, (job, work) in enumerate(zip(jobs, works, strict=True)):
            if work not in by_work:
                by_work[work] = table = self._table(point, job, options.drops)
                if not table.origins(options.drops):
                    self._check_other_schemes(point, job)
        self._tables, self._table_of = list(by_work.values()), [by_work[work] for work in works]

    def run(self, on_saved: Callable[[xr.Dataset], None] = lambda _: None) -> xr.Dataset:
        """The results of the named schemes. Those that are saved keep the folder's others too."""
        drops, target = self._options.drops, self._options.ci_width
        stop: dict[str, Any] = {}
        if target is None:
            self._compute(drops)
        else:
            drops, width = stopping.run_until(target, drops, self._compute, self._width)
            stop = {"ci_width": target, "ci_width_reached": width, "drop_cap": self._options.drops}
            self._progress(self._jobs[0].stage, *[self._done()] * 2)
        origins = [origin for table in self._tables for origin in table.origins(drops)]
        datasets = self._datasets(drops, final=True)
        results = grid.combined(self._labels, datasets) if self._labels else next(datasets)
        results = results.assign_attrs(
            stop, device=devices_of(origins), versions=versions_of(origins)
        )
        if self._folder is not None and self._records is not None:
            partial = len(self._records.names) > len(self._jobs[0].names)
            whole = with_earlier_schemes(results, self._folder) if partial else results
            save_results(whole, self._folder / RESULTS_FILE)
            on_saved(whole)
        for message in surprises(as_run(results)):
            warnings.warn(message, CfjaxWarning, stacklevel=4)
        return results

    def _table(self, point: int, job: Job, drops: int) -> DropTable:
        """With the stored drops, which must come from the job's code."""
        table = DropTable(job, drops, stores := self._stores(point, job))
        if not stores:
            return table
        check = CodeCheck(job, self._refusal)
        sources = [(store, job.names) for store in stores]
        for name in job.names:
            # A run of fewer schemes may have stored this one at the first point of its kind alone.
            if (first := self._first_point.setdefault((name, job.work(name)), point)) != point:
                sources += [(store, [name]) for store in self._stores(first, job)]
        for store, names in sources:
            for batch in table.load(store, names):
                check.compare_digests(batch)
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
            for batch in itertools.islice(store.load(self._options.drops), 1):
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
        return counter(self._progress, self._jobs[0].stage, total, self._done())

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

    def _width(self, drops: int) -> float:
        return max(map(stopping.widest_interval, self._datasets(drops, final=False)))

    def _datasets(self, drops: int, final: bool) -> Iterator[xr.Dataset]:
        last_use = {id(table): point for point, table in enumerate(self._table_of)}
        for point, (job, table) in enumerate(zip(self._jobs, self._table_of, strict=True)):
            job = job.part(job.names, table.job.steps)
            results = job.labelled(table.arrays(drops))
            if final and last_use[id(table)] == point:
                table.release()
            if final:
                results = job.completed(results, functools.partial(self._again, point, drops))
            yield results
            del results

    def _again(self, point: int, drops: int, job: Job) -> Arrays:
        table = self._table(point, job, drops)
        if gaps := table.gaps(drops):
            self._fill(gaps, counter(self._progress, job.stage, drops, table.done(drops)))
        return table.arrays(drops)
