"""Compute the missing drops on a Dask cluster. Dask schedules them, and reruns lost ones."""

import concurrent.futures
import contextlib
import inspect
import itertools
import secrets
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from cfjax._src.arguments import short_repr
from cfjax._src.campaigns import worker
from cfjax._src.campaigns.batch import Batch
from cfjax._src.campaigns.drop_table import Gap
from cfjax._src.campaigns.job import Job
from cfjax._src.campaigns.local import with_steps
from cfjax._src.campaigns.same_code import CodeCheck
from cfjax._src.errors import InputError, warn
from cfjax._src.numerics.tile_size import power_of_two
from cfjax._src.runtime.devices import Capacity
from cfjax._src.runtime.installation import SOURCE
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.progress import Progress

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1
_DEFAULT_BATCH = 128
# Dask warns of tasks above 10 MB.
_INPUT_BYTES_PER_TASK = 8 << 20
# One task runs while the next one travels.
_TASKS_PER_THREAD = 2
_RESUME = "With an output folder, the same command resumes."


@runtime_checkable
class Client(Protocol):
    """A `distributed.Client`, which is named so without importing Dask."""

    def scheduler_info(self) -> Any: ...


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The user's client, which stays open, or a new one for an address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A cluster needs Dask distributed. Install cfjax with its extra: cfjax[cluster]."
        ) from None
    if isinstance(client, distributed.Client):
        if client.status != "running" or client.asynchronous:
            raise InputError(
                "The Dask client is closed or asynchronous. Pass a running, plain one."
            )
        yield client
        return
    if not (isinstance(client, str) and client.strip()):
        raise InputError(
            "client must be a distributed.Client or a scheduler's address such as "
            f"tcp://HOST:8786, not {short_repr(client)}."
        )
    try:
        own = distributed.Client(client.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception:  # Each transport and each malformed address fails in its own way.
        raise InputError(
            f"No Dask scheduler answers at {short_repr(client)}. Check that it runs, and that the "
            "address is of the form tcp://HOST:8786."
        ) from None
    with own:
        yield own


def compute_on_cluster(
    client: Any,
    gaps: Sequence[Gap],
    batch_size: int | None,
    capacity: Callable[[Job], Capacity],
    progress: Progress,
) -> Generator[tuple[Gap, Batch], None, None]:
    """The batches as they finish. The first from each worker must show the client's code."""
    import distributed

    tasks = _tasks(gaps, batch_size, capacity, progress)
    in_flight: dict[Any, tuple[Gap, Job]] = {}
    checked: set[tuple] = set()
    waiting, most_paused = False, 0
    try:
        while True:
            with _explaining_losses(client):
                threads, paused = _working_threads(client)
            if paused > most_paused:
                most_paused = paused
                warn(_paused(paused, threads))
            if waiting != (threads == 0):
                waiting = threads == 0
                progress("Waiting for a Dask worker", int(not waiting), 1)
            room = _TASKS_PER_THREAD * max(threads, 1) - len(in_flight)
            for gap, job, task in itertools.islice(tasks, max(room, 0)):
                with _explaining_losses(client):
                    in_flight[client.submit(worker.run_task, task, pure=False)] = gap, job
            if not in_flight:
                return
            with _explaining_losses(client), client.as_current(), contextlib.suppress(TimeoutError):
                distributed.wait(list(in_flight), _POLL_SECONDS, "FIRST_COMPLETED")
            for future in [each for each in in_flight if each.done()]:
                with _explaining_losses(client):
                    batch = future.result()
                future.release()
                gap, job = in_flight.pop(future)
                if (sender := (gap, batch.origin, repr(batch.code))) not in checked:
                    check = CodeCheck(job, _other_code)
                    check.compare_digests(batch, lambda: batch)  # noqa: B023
                    check.replay(gap.job(), capacity)
                    checked.add(sender)
                yield gap, batch
    finally:
        for future in in_flight:
            future.release()


def _other_code(difference: str) -> InputError:
    return InputError(
        f"A Dask worker runs other code than this process: {difference}. Workers keep the modules "
        "that they have imported, and read their own files. Give them the same as here, and start "
        "them again, as with client.restart()."
    )


def _working_threads(client: Any) -> tuple[int, int]:
    """The threads that take tasks, and how many workers Dask has paused for their memory."""
    # From 2025.4 on, Dask lists only five workers unless it is asked for all.
    limited = "n_workers" in inspect.signature(client.scheduler_info).parameters
    workers = client.scheduler_info(**({"n_workers": -1} if limited else {}))["workers"].values()
    paused = [each for each in workers if each.get("status") == "paused"]
    return sum(each["nthreads"] for each in workers if each not in paused), len(paused)


def _paused(count: int, threads: int) -> str:
    return (
        f"Dask has paused {count} worker{'s' * (count > 1)} for lack of memory"
        f"{'' if threads else ', so the run is waiting'}. A worker with few threads gets only "
        "their share of the node's memory: start it with a larger --memory-limit, or with 0 for "
        f"none. {_RESUME}"
    )


@contextlib.contextmanager
def _explaining_losses(client: Any) -> Iterator[None]:
    import distributed

    try:
        yield
    except distributed.KilledWorker:
        raise InputError(
            "Several Dask workers died on the same batch, most likely for lack of memory. Give "
            f"them more, or use a smaller batch size. {_RESUME}"
        ) from None
    except Exception as error:
        # A client that has closed fails in many ways.
        broken = isinstance(error, OSError | concurrent.futures.CancelledError)
        if client.status == "running" and not broken:
            raise
        raise InputError(f"The connection to the Dask cluster is lost. {_RESUME}") from error


def _tasks(
    gaps: Sequence[Gap],
    batch_size: int | None,
    capacity: Callable[[Job], Capacity],
    progress: Progress,
) -> Iterator[tuple[Gap, Job, worker.Task]]:
    """Made on demand, so that only the inputs in flight are in memory."""
    from cfjax._src.campaigns.pickling import pickled

    for gap in gaps:
        with Pool(capacity(gap.job()), gap.table.job.precision) as pool:
            job = with_steps(gap, pool, progress)
        token, sent = secrets.token_hex(16), job.without_inputs()
        worker.SENT[token], code = sent, pickled(sent)
        size = batch_size or _default_batch(job)
        for indices in gap.batches(size):
            work = indices, job.inputs(indices), size, gap.drops
            yield gap, sent, worker.Task(SOURCE, token, code, *work)


def _default_batch(job: Job) -> int:
    one = job.inputs(np.arange(1))
    fitting = _DEFAULT_BATCH if one is None else _INPUT_BYTES_PER_TASK // one.nbytes
    return min(_DEFAULT_BATCH, power_of_two(fitting))
