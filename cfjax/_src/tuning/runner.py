"""Run and differentiate one scheme on the drops of one scenario."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from cfjax._src.campaigns.batch import Arrays, Indices
from cfjax._src.errors import InputError
from cfjax._src.functional.drops import Purpose
from cfjax._src.machine.memory import require_memory
from cfjax._src.runtime import compilation
from cfjax._src.runtime.devices import Capacity, capacity_for, free_bytes, local_devices
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.programs import Program
from cfjax._src.studies import memory
from cfjax._src.studies.experiment import Experiment
from cfjax._src.studies.programs import Programs, Tile
from cfjax._src.training import schedules
from cfjax._src.tuning.goal import Goal
from cfjax._src.tuning.gradients import Objective, rates_and_gradient
from cfjax._src.tuning.holding_out import Split

# The backward pass keeps the state of each iteration, and so many states fit in a drop's memory.
_STATES_PER_DROP = 4


class NoDerivativeError(Exception):
    """The message says why."""


class Case(NamedTuple):
    """One scenario of a request."""

    experiment: Experiment
    split: Split
    goals: dict[str, Goal]
    drops: int
    """For the report."""
    capacity: Capacity


class Runner:
    def __init__(self, pool: Pool, case: Case, name: str) -> None:
        self.pool, self.experiment, self.split = pool, case.experiment, case.split
        self.programs, self.goal = Programs(case.experiment), case.goals[name]
        self.scheme, self.steps = case.experiment.scheme(name), case.experiment.steps.get(name, {})

    def rates(
        self,
        candidates: Sequence[schedules.Lists],
        purpose: Purpose,
        indices: Indices,
        iterations: int,
    ) -> Float[np.ndarray, "candidates drops iterations"]:
        """By the program of `simulate`, which needs no derivative."""
        return self.programs.rates(self.pool, self.scheme, purpose, indices, candidates, iterations)

    def submit(
        self, learned: Arrays, objective: Objective, purpose: Purpose, indices: Indices
    ) -> list[Future]:
        """Start `rates_and_gradient` on these drops."""

        def compute(device: Any, rows: list[np.ndarray]) -> Any:
            tile = self.programs.drawing(device, rows[0], purpose)(device)
            results = self._program(device, learned, objective, tile)(device)
            return jax.tree.map(lambda values: np.asarray(values, float), results)

        return self.pool.submit(compute, [indices])

    def code(self, learned: Arrays, objective: Objective) -> list[Any]:
        """All of a user's code in `submit`, with its derivatives, for a digest."""
        device = self.pool.capacity.devices[0]
        with compilation.jax_settings(self.experiment.precision):
            program = self._program(device, learned, objective, self.programs.shapes(device, 1))
        return [self.programs.code(self.scheme), program.function]

    def _program(self, device: Any, learned: Arrays, objective: Objective, tile: Tile) -> Program:
        def cast(values: Any) -> np.ndarray:
            return np.asarray(values, np.int32 if isinstance(values, int) else dtype)

        dtype = self.experiment.dtype
        settings = schedules.by_iteration(self.scheme, self.steps, len(objective.worth))
        given = jax.tree.map(cast, (learned, settings, objective))
        shared = self.scheme, self.programs.resources(device, self.scheme), *given
        try:
            return self.programs.for_scheme(self.scheme, Program(rates_and_gradient, shared, tile))
        except InputError:
            raise
        except (ValueError, TypeError, NotImplementedError) as error:
            reason = str(error).partition(".")[0]
            raise NoDerivativeError(f"JAX cannot differentiate it ({reason})") from error


def gradient_capacity(experiment: Experiment, iterations: int, batch_size: int | None) -> Capacity:
    """Tiles small enough for the backward pass."""
    footprint = memory.footprint(experiment)
    working = (3 + iterations // _STATES_PER_DROP) * footprint.working
    free = min(map(free_bytes, local_devices()))
    fix = "Tune for fewer iterations, or a smaller network."
    require_memory(working, f"Tuning through {iterations} iterations", fix, free)
    return capacity_for(footprint._replace(working=working), batch_size)
