"""The scenarios that one scheme learns on: the drops of each update, and what they count for."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from cfjax._src.functional.drops import Purpose
from cfjax._src.runtime import compilation, identity
from cfjax._src.runtime.devices import Capacity
from cfjax._src.runtime.pool import Pool, gathered
from cfjax._src.runtime.programs import Program
from cfjax._src.schemes.weights import Weights
from cfjax._src.training import schedules
from cfjax._src.training.central import AnyScheme, CentralScheme
from cfjax._src.tuning.goal import Goal
from cfjax._src.tuning.gradients import GradientRunner
from cfjax._src.tuning.learning import Split
from cfjax._src.tuning.unrolled import Objective, weight_gradients

BATCH = 8
# So many drops of an update share a scenario.
_TILE = 4
_VALIDATION_DROPS = 128
_FEWEST_VALIDATION_DROPS = 4
# This share of the drops runs this many iterations past the goal's last, so that the scheme
# learns to settle. Half of their objective is the mean rate after the peak.
_LONG_SHARE, _PAST_THE_GOAL = 1 / 12, 10
_SHORTEST_LONG_RUN = 40
# This share scores only a few iterations, up to so many times later, where a slow drift shows.
_LATE_SHARE, _LATE_ITERATIONS, _LATEST = 1 / 16, 16, 4.0
# Iterations that count for less than this share of the peak are not worth running.
_NEGLIGIBLE = 0.05
# At the start and the end: the soft minimum's temperature in bps/Hz, and how far below the peak,
# as a share of it, an iteration still counts.
_TEMPERATURE, _SOFTNESS = (0.3, 0.05), (0.02, 0.006)
# The share of the objective that is the mean rate up to the peak, at first and later. Without it
# the peak stays where it began. A mixture keeps some, as its networks stop at different times.
_ON_THE_WAY, _ON_THE_WAY_IN_A_MIXTURE = (0.15, 0.0), (0.5, 0.15)

MeanRates = Float[np.ndarray, "parts iterations"]


class Part(NamedTuple):
    runner: GradientRunner
    split: Split
    goal: Goal
    steps: schedules.Lists


class Mixture(Pool):
    def __init__(self, scheme: AnyScheme, parts: Sequence[Part], updates: int) -> None:
        narrowest = min(
            (part.runner.capacity for part in parts), key=lambda each: len(each.devices)
        )
        tile, first = min(_TILE, narrowest.tile), parts[0].runner.experiment
        super().__init__(Capacity(narrowest.devices, tile, tile, tile), first.precision)
        self.scheme, self.parts, self._dtype, self._seed = scheme, parts, first.dtype, first.seed
        self._length = self._longest = max(len(part.goal.worth) for part in parts)
        if not isinstance(scheme, CentralScheme):
            self._length = max(self._longest + _PAST_THE_GOAL, _SHORTEST_LONG_RUN)
        self._schedules = [
            self._cast(schedules.by_iteration(scheme, part.steps, self._length)) for part in parts
        ]
        splits = {part.split for part in parts}
        self._drops = {split: split.learning(updates * BATCH, self._seed) for split in splits}

    @property
    def description(self) -> list[Any]:
        """All that decides the drops and their worth, except a user's code."""
        return [
            (part.runner.experiment.drop_identity, part.split, part.goal.worth.tolist(), part.steps)
            for part in self.parts
        ]

    def code(self, weights: Weights) -> str:
        """The digest of all of a user's code in the updates, with its derivatives."""
        device, found = self.capacity.devices[0], []
        objective = Objective(np.zeros(self._length), 1, 1.0, 0)
        for number, part in enumerate(self.parts):
            programs = part.runner.programs
            with compilation.jax_settings(programs.experiment.precision):
                tile = programs.shapes(device, 1)
                program = self._program(device, number, self._cast(weights), objective, tile)
            found.append([programs.code(self.scheme), program.function])
        return identity.digest(found)

    def validated(self, weights: Weights, on_part: Callable[[], None] = lambda: None) -> MeanRates:
        count = max(_VALIDATION_DROPS // len(self.parts), _FEWEST_VALIDATION_DROPS)
        forward = Objective(np.zeros(self._length), self._longest, 1.0, 0)
        weights = self._cast(weights)
        tasks = [
            self._start(
                number, weights, forward, Purpose.TUNING_VALIDATION, part.split.learning(count, 0)
            )
            for number, part in enumerate(self.parts)
        ]
        rates = []
        for each in tasks:
            rates.append(Goal.mean_rates(gathered(each)[0]))
            on_part()
        return np.array(rates)

    def objective(self, rates: MeanRates) -> float:
        """The goal's value. Over several parts, the geometric mean of 1 + value, less 1."""
        values = [
            part.goal.values(each).max() for part, each in zip(self.parts, rates, strict=True)
        ]
        return float(np.expm1(np.log1p(values).mean()))

    def gradients(
        self, weights: Weights, update: int, rates: MeanRates, done: float
    ) -> tuple[Float[np.ndarray, "drops iterations"], Weights]:
        """Each drop's rates and gradient, when the share `done` of the learning is over.

        The drops depend on the seed and `update` alone.
        """
        random, tasks = np.random.default_rng([self._seed, update]), []
        weights = self._cast(weights)
        for first in range(update * BATCH, (update + 1) * BATCH, _TILE):
            part = self.parts[number := int(random.integers(len(self.parts)))]
            objective = self._objective(part.goal, rates[number], done, random)
            indices = self._drops[part.split][first : first + _TILE]
            tasks += self._start(number, weights, objective, Purpose.TUNING, indices)
        return gathered(tasks)

    def _objective(
        self,
        goal: Goal,
        rates: Float[np.ndarray, " iterations"],
        done: float,
        random: np.random.Generator,
    ) -> Objective:
        worth, lead_in = np.zeros(self._length), 0
        worth[: len(goal.worth)] = goal.weights(rates, _between(_SOFTNESS, done))
        worth[worth < _NEGLIGIBLE * worth.max()] = 0
        later = np.arange(self._length) > worth.argmax()
        shares = _ON_THE_WAY if len(self.parts) == 1 else _ON_THE_WAY_IN_A_MIXTURE
        worth = _spread(worth, ~later, float(np.interp(done, (0, 0.4), shares)))
        chance = 1 if isinstance(self.scheme, CentralScheme) else random.random()
        if chance < _LONG_SHARE:
            worth = _spread(worth, later, 0.5)
        elif chance < _LONG_SHARE + _LATE_SHARE:
            lead_in = int(self._length * _LATEST ** random.random())
            worth = _spread(worth / 2, np.arange(self._length) < _LATE_ITERATIONS, 1)
        horizon = np.flatnonzero(worth)[-1] + 1
        return Objective(worth, horizon, _between(_TEMPERATURE, done), lead_in)

    def _start(
        self, number: int, weights: Weights, objective: Objective, purpose: Purpose, indices: Any
    ) -> list:
        programs = self.parts[number].runner.programs

        def compute(device: Any, rows: list[np.ndarray]) -> Any:
            tile = programs.drawing(device, rows[0], purpose)(device)
            results = self._program(device, number, weights, objective, tile)(device)
            return jax.tree.map(lambda values: np.asarray(values, float), results)

        return self.submit(compute, [indices])

    def _program(
        self, device: Any, number: int, weights: Weights, objective: Objective, tile: tuple
    ) -> Program:
        programs, (worth, horizon, temperature, lead_in) = (
            self.parts[number].runner.programs,
            objective,
        )
        objective = Objective(
            self._cast(worth), np.int32(horizon), self._cast(temperature), np.int32(lead_in)
        )
        resources = programs.resources(device, self.scheme)
        shared = self.scheme, weights, resources, self._schedules[number], objective
        return programs.for_scheme(self.scheme, Program(weight_gradients, shared, tile))

    def _cast(self, tree: Any) -> Any:
        return jax.tree.map(lambda values: np.asarray(values, self._dtype), tree)


def _between(ends: tuple[float, float], done: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** done


def _spread(worth: np.ndarray, over: np.ndarray, share: float) -> np.ndarray:
    return (1 - share) * worth + share * worth.sum() * over / over.sum()
