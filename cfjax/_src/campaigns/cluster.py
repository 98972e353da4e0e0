"""Compute the missing drops on a Dask cluster. Dask schedules them, and reruns lost ones."""

import concurrent.futures
import contextlib
import dataclasses
import inspect
import itertools
import math
import warnings
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from cfjax._src.arguments import short_repr
from cfjax._src.campaigns.ledger import Ledger
from cfjax._src.campaigns.local import choose_steps
from cfjax._src.campaigns.worker import OWN_CODE, ShippedChannels, Task, run_task
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.experiments.batch import Batch
from cfjax._src.experiments.capacity import capacity
from cfjax._src.experiments.experiment import Experiment
from cfjax._src.experiments.runner import Runner
from cfjax._src.runtime.progress import Progress
from cfjax._src.scenario.derived import channel_entries

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1
_DEFAULT_BATCH = 128
# Dask warns of tasks above 10 MB.
_CHANNEL_BYTES_PER_TASK = 8 << 20
# One task runs while the next one travels.
_TASKS_PER_THREAD = 2
_RESUME = "With an output folder, the same command resumes."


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
    client: Any, ledgers: Sequence[Ledger], drops: int, batch_size: int | None, progress: Progress
) -> Generator[tuple[Ledger, Batch], None, None]:
    """The batches that complete the first `drops` of each ledger, as they finish."""
    import distributed

    tasks = _tasks(ledgers, drops, batch_size, progress)
    in_flight: dict[Any, Ledger] = {}
    waiting, most_paused = False, 0
    try:
        while True:
            with _explaining_losses(client):
                threads, paused = _working_threads(client)
            if paused > most_paused:
                most_paused = paused
                warnings.warn(_paused(paused, threads), CfjaxWarning, stacklevel=1)
            if waiting != (threads == 0):
                waiting = threads == 0
                progress("Waiting for a Dask worker", int(not waiting), 1)
            room = _TASKS_PER_THREAD * max(threads, 1) - len(in_flight)
            for ledger, task in itertools.islice(tasks, max(room, 0)):
                with _explaining_losses(client):
                    in_flight[client.submit(run_task, task, pure=False)] = ledger
            if not in_flight:
                return
            with _explaining_losses(client), client.as_current(), contextlib.suppress(TimeoutError):
                distributed.wait(list(in_flight), _POLL_SECONDS, "FIRST_COMPLETED")
            for future in [each for each in in_flight if each.done()]:
                with _explaining_losses(client):
                    batch = future.result()
                future.release()
                yield in_flight.pop(future), batch
    finally:
        for future in in_flight:
            future.release()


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
    ledgers: Sequence[Ledger], drops: int, batch_size: int | None, progress: Progress
) -> Iterator[tuple[Ledger, Task]]:
    """Made on demand, so that only the channels in flight are in memory."""
    import cloudpickle

    for ledger in ledgers:
        with Runner(ledger.experiment, capacity(ledger.experiment, batch_size, drops)) as runner:
            choose_steps(ledger, runner, progress)
        experiment, source = ledger.experiment, ledger.experiment.channels
        own_code = cloudpickle.dumps({name: getattr(experiment, name) for name in OWN_CODE})
        left_out: dict[str, Any] = dict.fromkeys((*OWN_CODE, "channels", "survey"))
        bare = dataclasses.replace(experiment, **left_out)
        size = batch_size or _default_batch(experiment)
        for indices in ledger.missing(drops, size):
            channels = None
            if source is not None:
                channels = ShippedChannels(indices[0], source.read(indices, experiment.scenario))
            yield ledger, Task(bare, own_code, indices, size, drops, channels)


def _default_batch(experiment: Experiment) -> int:
    if experiment.channels is None:
        return _DEFAULT_BATCH
    fitting = _CHANNEL_BYTES_PER_TASK // (16 * channel_entries(experiment.scenario))
    return min(_DEFAULT_BATCH, 2 ** int(math.log2(max(fitting, 1))))
