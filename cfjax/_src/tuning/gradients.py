"""The derivative of each drop's rates with respect to its settings, through the training."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from cfjax._src.air.resources import Resources
from cfjax._src.campaigns.batch import Arrays, Indices
from cfjax._src.channels.drop import Drop
from cfjax._src.functional.drops import Purpose, Words, trained
from cfjax._src.machine.memory import require_memory
from cfjax._src.runtime.devices import Capacity, capacity_for, free_bytes
from cfjax._src.runtime.pool import Pool, gathered
from cfjax._src.runtime.programs import Program
from cfjax._src.studies import memory
from cfjax._src.studies.experiment import Experiment
from cfjax._src.studies.programs import Programs
from cfjax._src.training.schedules import Lists
from cfjax._src.training.scheme import Scheme

_SHARE_OF_MEMORY = 0.5


def step_gradients(
    scheme: Scheme,
    resources: Resources,
    schedules: Mapping[str, Float[Array, " iterations"]],
    weights: Float[Array, " iterations"],
    drop: Drop,
    key: Words,
) -> list[Any]:
    """One drop's rates, and the gradient of their weighted sum."""

    def rates(schedules: Mapping[str, Array]) -> Array:
        outputs = trained(scheme, resources, len(weights), None, None, drop, key, schedules)
        return outputs["sum_group_rate"]

    values, pull_back = jax.vjp(rates, schedules)
    return [values, pull_back(weights)[0]]


class GradientRunner(Pool):
    """Threads that run and differentiate one experiment's programs."""

    def __init__(self, experiment: Experiment, capacity: Capacity) -> None:
        super().__init__(capacity, experiment.precision)
        self.experiment, self.programs = experiment, Programs(experiment)

    def compared(
        self,
        scheme: Scheme,
        purpose: Purpose,
        indices: Indices,
        candidates: Sequence[Lists],
        iterations: int,
    ) -> Float[np.ndarray, "candidates drops iterations"]:
        """The rates with each candidate's settings, all on the same drops."""
        return self.programs.rates(self, scheme, purpose, indices, candidates, iterations)

    def gradients(
        self,
        scheme: Scheme,
        indices: Indices,
        schedules: Mapping[str, Float[np.ndarray, " iterations"]],
        weights: Float[np.ndarray, " iterations"],
    ) -> tuple[Float[np.ndarray, "drops iterations"], Float[np.ndarray, "drops names iterations"]]:
        """`step_gradients` on tuning drops, with the settings in the order of `schedules`."""

        def compute(device: Any, rows: list[np.ndarray]) -> Arrays:
            given = jax.tree.map(lambda x: x.astype(self.experiment.dtype), (schedules, weights))
            shared = scheme, self.programs.resources(device, scheme), *given
            tile = self.programs.drawing(device, rows[0], Purpose.TUNING)(device)
            program = self.programs.for_scheme(scheme, Program(step_gradients, shared, tile))
            rates, gradients = program(device)
            by_name = [np.asarray(gradients[name], float) for name in schedules]
            return {"rates": np.asarray(rates, float), "gradients": np.stack(by_name, 1)}

        results = gathered(self.submit(compute, [indices]))
        return results["rates"], results["gradients"]


def gradient_capacity(
    experiment: Experiment, unrolled: int, drops: int, batch_size: int | None = None
) -> Capacity:
    """Tiles small enough for the backward pass, which keeps the work of every iteration."""
    sizes = capacity_for(memory.footprint(experiment), batch_size, drops)
    per_drop = (unrolled + 1) * memory.drop_bytes(experiment)
    free = min(map(free_bytes, sizes.devices))
    fix = "Tune for fewer iterations, or a smaller network."
    require_memory(per_drop, f"Tuning through {unrolled} iterations", fix, free)
    fitting = max(1, int(_SHARE_OF_MEMORY * free / per_drop))
    devices, tile = sizes.devices[:fitting], sizes.tile
    while tile > 1 and tile * len(devices) > fitting:
        tile //= 2
    return Capacity(devices, tile, min(tile, sizes.small_tile), sizes.batch)
