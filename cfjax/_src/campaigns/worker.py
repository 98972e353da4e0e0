"""What a Dask worker runs. A task brings all that it needs, so no file system is shared."""

import dataclasses
import functools
import pickle
import secrets
import threading
from typing import Any

import numpy as np
from jaxtyping import Inexact

from cfjax._src.arguments import printable
from cfjax._src.errors import InputError
from cfjax._src.experiments.arrays import Indices
from cfjax._src.experiments.batch import Batch, Origin, installed_versions
from cfjax._src.experiments.capacity import capacity
from cfjax._src.experiments.experiment import Experiment
from cfjax._src.experiments.runner import Runner

OWN_CODE = ("schemes", "model", "metrics")
"""The fields of an experiment that only cloudpickle can ship."""
# Results count their workers without recording anyone's addresses.
_THIS_PROCESS = secrets.token_hex(4)
_UNPICKLING = threading.Lock()


@dataclasses.dataclass(frozen=True, eq=False)
class ShippedChannels:
    """Stands in for the client's `Supply`, for the drops of one task."""

    first: int
    values: Inexact[np.ndarray, "drops B K M N"]

    def read(self, indices: Indices, *_: Any) -> Inexact[np.ndarray, "drops B K M N"]:
        return self.values[indices - self.first]


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    experiment: Experiment
    """Without its own code and channels."""
    own_code: bytes
    indices: Indices
    batch_size: int
    """Sets the tile, so that a short last batch compiles nothing new."""
    drops: int
    """Of the whole run."""
    channels: ShippedChannels | None


def run_task(task: Task) -> Batch:
    with _UNPICKLING:
        own_code = _own_code(task.own_code)
    experiment = dataclasses.replace(task.experiment, **own_code, channels=task.channels)  # type: ignore[arg-type]
    sizes = capacity(experiment, task.batch_size, task.drops)
    if sizes.lanes[0].platform == "cpu":
        # Dask runs a task on each of a worker's threads, so one task takes one core.
        sizes = sizes._replace(lanes=sizes.lanes[:1])
    with Runner(experiment, sizes) as runner:
        (arrays,) = runner.batches([task.indices], experiment.steps)
    return Batch(arrays, Origin(runner.device, installed_versions(), _THIS_PROCESS))


@functools.lru_cache(maxsize=16)
def _own_code(pickled: bytes) -> dict[str, Any]:
    """Each unpickling makes new functions of an optimizer, which would compile anew."""
    try:
        return pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A Dask worker cannot load your code ({printable(str(error))}). Install its module "
            "on the workers, or define it in your main script."
        ) from None
