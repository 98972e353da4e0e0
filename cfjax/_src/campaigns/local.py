"""Compute the missing drops in this process."""

import functools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cfjax._src.campaigns.batch import Arrays, Batch, Indices, Origin
from cfjax._src.campaigns.drop_table import Gap
from cfjax._src.campaigns.job import Job
from cfjax._src.machine.memory import release_freed_memory
from cfjax._src.runtime.devices import Capacity
from cfjax._src.runtime.pool import Pool, gathered
from cfjax._src.runtime.progress import Progress, counter


def compute_locally(
    gaps: Sequence[Gap], capacity: Callable[[Job], Capacity], progress: Progress
) -> Generator[tuple[Gap, Batch], None, None]:
    for gap in gaps:
        job = gap.job()
        with Pool(capacity(job), job.precision) as pool:
            compile_all(pool, job, progress)
            job, origin = with_steps(gap, pool, progress), Origin.here(pool.device)
            code = {name: job.code(name) for name in job.names}
            for arrays in computed(pool, job, gap.batches(pool.capacity.batch)):
                yield gap, Batch(job.names, arrays, origin, code)


def compile_all(pool: Pool, job: Job, progress: Progress) -> None:
    """Side by side, and for every device."""

    def compile_one(compilation: Callable[[Any, int], None], device: Any, rows: list) -> None:
        compilation(device, len(rows[0]))

    programs = [functools.partial(compile_one, each) for each in job.compilations()]
    advance = counter(progress, "Compiling", len(programs))
    for tasks in [pool.prepare(each, [np.arange(1)]) for each in programs]:
        gathered(tasks)
        advance()
    if job.inputs(np.arange(1)) is not None:
        release_freed_memory()


def with_steps(gap: Gap, pool: Pool, progress: Progress) -> Job:
    if not gap.table.settled.issuperset(gap.names):
        gap.table.set_steps(gap.names, gap.job().chosen_steps(pool, progress))
    return gap.job()


def computed(pool: Pool, job: Job, batches: Iterable[Indices]) -> Iterator[Arrays]:
    """The results of each batch, in order."""

    def compute(device: Any, rows: list[np.ndarray]) -> Arrays:
        return job.compute(device, rows[0], job.inputs(rows[0]))

    return pool.stream(compute, ([indices] for indices in batches))
