"""Learn one scheme's lists: ascend, add a tail, and keep them only if they beat the start.

The learned arrays are the scheme's settings by iteration. Steps are learned as logarithms, which
keeps them positive and makes a move relative.
"""

import itertools

import numpy as np

from cfjax._src.campaigns.batch import Arrays, Indices
from cfjax._src.errors import warn
from cfjax._src.functional.drops import Purpose
from cfjax._src.runtime.pool import gathered
from cfjax._src.runtime.progress import Progress
from cfjax._src.scenario import derived
from cfjax._src.training import schedules
from cfjax._src.training.schedules import Lists
from cfjax._src.tuning import ascent
from cfjax._src.tuning.ascent import Ascent, Gradients, MeanRates, Outcome, Schedule
from cfjax._src.tuning.goal import RUN_LENGTH, Goal
from cfjax._src.tuning.gradients import Objective
from cfjax._src.tuning.runner import NoDerivativeError, Runner

_LEARNING_RATE = 0.1
# In bps/Hz, and less in a weak network, so that the soft minimum is all but the true one.
_TEMPERATURE = 0.01
# The gradient is compiled for a multiple of this many iterations, and has room for a state of each.
_ITERATION_BLOCK = 12
# The weight of the past in a setting's typical slope.
_MEMORY = 0.7
# A step of 0 has no logarithm, so it starts from this share of the largest.
_SMALLEST_SHARE = 1e-3
_DIFFERENCE = 0.01
# A tail falls from a share of the last learned steps, by a ratio, to a share of its first value.
_TAIL_SHARES = (0.25, 0.5, 1.0)
_TAIL_RATIOS = (0.7, 0.9)
_TAIL_FLOOR = 0.15
_SHORTEST_TAIL = 10


def learn_steps(runner: Runner, updates: int, progress: Progress) -> Outcome:
    learning, start = _StepAscent(runner, updates), runner.steps
    iterations = runner.experiment.iterations
    arrays = schedules.by_iteration(runner.scheme, start, iterations)
    steps = np.maximum(arrays["step"], _SMALLEST_SHARE * (arrays["step"].max() or 1))
    arrays["step"] = np.log(np.minimum(steps, learning.largest_step))
    before = learning.rates_of(start, iterations)
    state = learning.first_state(arrays, before)
    outcome = learning.run(state, progress, f"Tuning {runner.scheme.name}")
    peak = runner.goal.best_iteration(learning.validated(outcome.best)[0])
    lists = learning.with_tail(_lists(outcome.best), peak)
    improved = learning.value(learning.rates_of(lists, iterations)) > learning.value(before)
    return outcome._replace(best=lists if improved else start, improved=improved)


class _StepAscent(Ascent):
    batch, warm_up = 16, 1

    def __init__(self, runner: Runner, updates: int) -> None:
        super().__init__([runner], Schedule(updates, _LEARNING_RATE))
        self._runner, self._batches = runner, self.drops[runner.split].reshape(updates, -1)
        mean_weight = float(derived.ue_weights(runner.experiment.scenario).mean())
        bounds = schedules.step_bounds(self.scheme, mean_weight)
        self.largest_step = np.inf if bounds is None else bounds[1]
        self._horizon, self._by_differences = 0, False
        self._typical_slopes: Arrays = {}

    def rates_of(self, lists: Lists, iterations: int) -> MeanRates:
        runner, purpose = self._runner, Purpose.TUNING_VALIDATION
        indices = runner.split.learning(ascent.VALIDATION_DROPS, self.seed)
        iterations = min(iterations, len(runner.goal.worth))
        return Goal.mean_rates(runner.rates([lists], purpose, indices, iterations))

    def validated(self, arrays: Arrays) -> MeanRates:
        return self.rates_of(_lists(arrays), self._horizon + 1)

    def gradients(self, arrays: Arrays, update: int, rates: MeanRates) -> Gradients:
        """By autodiff, unless the first batch shows that the scheme does not allow it."""
        goal, indices = self._runner.goal, self._batches[update]
        # One iteration past the peak lets the peak move, and further ones would only cost time.
        horizon = min(max(goal.best_iteration(rates[0]) + 1, self._horizon), len(goal.worth))
        self._horizon, length = horizon, -(-horizon // _ITERATION_BLOCK) * _ITERATION_BLOCK
        worth = goal.soft_worth(rates[0, :horizon], update / self.schedule.updates, length)
        of_a_group = rates.max() / self._runner.experiment.scenario.groups
        objective = Objective(worth, horizon, _TEMPERATURE * np.clip(of_a_group, 1e-6, 1))
        if not self._by_differences:
            try:
                return self._derivatives(arrays, objective, indices, update == 0)
            except NoDerivativeError as error:
                self._by_differences = True
                message = f"{self.scheme.name} is tuned by finite differences, which is slower"
                warn(f"{message}: {error}.")
        return self._differences(arrays, objective, indices)

    def _derivatives(
        self, arrays: Arrays, objective: Objective, indices: Indices, first: bool
    ) -> Gradients:
        settings = arrays | {"step": np.exp(arrays["step"])}
        rates, slopes = gathered(self._runner.submit(settings, objective, Purpose.TUNING, indices))
        finite = np.isfinite(np.hstack(list(slopes.values()))).all(1)
        # Where the rates themselves break down, differences would do no better.
        if first and 2 * finite.sum() < np.isfinite(rates).all(1).sum():
            raise NoDerivativeError(ascent.NOT_FINITE)
        return rates, slopes | {"step": slopes["step"] * settings["step"]}

    def _differences(self, arrays: Arrays, objective: Objective, indices: Indices) -> Gradients:
        horizon = objective.horizon
        # Iteration 1 takes no step.
        units = np.eye(len(arrays["step"]))[1:horizon]
        moved = [arrays | {n: arrays[n] + _DIFFERENCE * unit} for n in arrays for unit in units]
        candidates = [_lists(each) for each in (arrays, *moved)]
        rates = self._runner.rates(candidates, Purpose.TUNING, indices, horizon)
        with np.errstate(invalid="ignore"):
            changes = (rates[1:] - rates[0]) @ objective.worth[:horizon] / _DIFFERENCE
            slopes = [each.T @ units for each in np.split(changes, len(arrays))]
        return rates[0], dict(zip(arrays, slopes, strict=True))

    def moved(self, arrays: Arrays, moves: Arrays, gradients: Arrays) -> Arrays:
        """The optimizer moves all entries alike, so hold back those felt more than every step.

        With 25 dB less noise than the paper's, gb-residual then peaks at 130.4 bps/Hz, not 124.7.
        """
        typical, moved = self._typical_slopes, {}
        for name, slopes in gradients.items():
            now = np.median(np.where(np.isfinite(slopes), abs(slopes), 0), 0)
            typical[name] = _MEMORY * typical.get(name, now) + (1 - _MEMORY) * now
        limit = typical["step"].max()
        for name, slopes in typical.items():
            share = np.divide(limit, slopes, out=np.ones_like(slopes), where=slopes > limit)
            moved[name] = arrays[name] + share * moves[name]
        return moved | {"step": np.minimum(moved["step"], np.log(self.largest_step))}

    def with_tail(self, lists: Lists, peak: int) -> Lists:
        """The lists up to iteration `peak`, then the tail with the best mean rate after it.

        The last learned values suit a training that ends there. Repeated, they often make it decay.
        """
        head = {name: values[: peak - 1] for name, values in lists.items()}
        neutral: Lists = {n: (x,) for n, x in schedules.neutral_settings(self.scheme).items()}
        held = {name: values[-1:] for name, values in head.items()}
        level = float(np.exp(np.log(head["step"][-2:]).mean()))
        steps = [
            schedules.falling(level * share, ratio, level * share * _TAIL_FLOOR)
            for share, ratio in itertools.product(_TAIL_SHARES, _TAIL_RATIOS)
        ]
        others: list[Lists] = [neutral] if len(neutral) == 1 else [neutral, held]
        tails = [other | {"step": step} for other in others for step in steps]
        start = self._runner.steps
        tails.append(neutral | {name: row[peak - 1 :] or row[-1:] for name, row in start.items()})
        candidates = [self._rounded({n: head[n] + tail[n] for n in head}) for tail in tails]
        iterations = max(RUN_LENGTH, peak + _SHORTEST_TAIL)
        rates = self._runner.rates(candidates, Purpose.TUNING, self._batches[0], iterations)
        return candidates[int(Goal.mean_rates(rates)[:, peak:].mean(1).argmax())]

    def _rounded(self, lists: Lists) -> Lists:
        """Four digits are what a steps file holds, so they are also what is validated."""
        rounded = {name: tuple(float(f"{x:.4g}") for x in row) for name, row in lists.items()}
        return {"step": tuple(min(x, self.largest_step) for x in rounded.pop("step"))} | rounded


def _lists(arrays: Arrays) -> Lists:
    settings = arrays | {"step": np.exp(arrays["step"])}
    return {name: tuple(values[1:].tolist()) for name, values in settings.items()}
