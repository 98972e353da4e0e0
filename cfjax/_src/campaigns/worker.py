"""What a Dask worker runs. A task brings all that it needs, so no file system is shared."""

import dataclasses
import functools
import pickle
import secrets
import threading
import weakref

import numpy as np

from cfjax._src.arguments import printable
from cfjax._src.campaigns.batch import Batch, Indices, Origin
from cfjax._src.campaigns.job import Job
from cfjax._src.errors import InputError
from cfjax._src.runtime.devices import capacity_for
from cfjax._src.runtime.installation import SOURCE
from cfjax._src.runtime.pool import Pool, gathered

SENT: weakref.WeakValueDictionary[str, Job] = weakref.WeakValueDictionary()
"""By token, for a worker in the client's process. Unpickling there would tie the methods of the
user's own class to a copy of their globals, for good."""

# Results count their workers without recording anyone's addresses.
_THIS_PROCESS = secrets.token_hex(4)
_UNPICKLING = threading.Lock()


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    source: str
    """The digest of the client's cfjax."""
    token: str
    """New for every job that is sent, so that the worker traces its code anew."""
    job: bytes
    indices: Indices
    inputs: np.ndarray | None
    batch_size: int
    """Sets the tile, so that a short last batch compiles nothing new."""
    drops: int
    """Of the whole run."""


def run_task(task: Task) -> Batch:
    if getattr(task, "source", None) != SOURCE:
        raise InputError(
            "A Dask worker has another version of cfjax than the client. Install the same on "
            "both, and start the workers again."
        )
    with _UNPICKLING:
        job = SENT.get(task.token) or _unpickled(task.token, task.job)
    sizes = capacity_for(job.footprint, task.batch_size, task.drops)
    if sizes.devices[0].platform == "cpu":
        # Dask runs a task on each of a worker's threads, so one task takes one core.
        sizes = sizes._replace(devices=sizes.devices[:1])
    code = {name: job.code(name) for name in job.names}
    rows = [task.indices] if task.inputs is None else [task.indices, task.inputs]
    with Pool(sizes, job.precision) as pool:
        arrays = gathered(pool.submit(lambda device, tile: job.compute(device, *tile), rows))
    return Batch(job.names, arrays, Origin.here(pool.device, _THIS_PROCESS), code)


@functools.lru_cache(maxsize=16)
def _unpickled(token: str, job: bytes) -> Job:
    try:
        return pickle.loads(job)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A Dask worker cannot load your code ({printable(str(error))}). Install its module "
            "on the workers and start them again, or define it in your main script."
        ) from None
