"""Learn one scheme's lists: ascend, add a tail, and keep them only if they beat the start."""

import itertools
from typing import NamedTuple

import numpy as np

from cfjax._src.campaigns.batch import Indices
from cfjax._src.functional.drops import Purpose
from cfjax._src.runtime.progress import Progress, counter
from cfjax._src.training import schedules
from cfjax._src.training.scheme import Scheme
from cfjax._src.tuning.ascent import BATCH, Ascent
from cfjax._src.tuning.goal import RUN_LENGTH, Goal
from cfjax._src.tuning.gradients import GradientRunner

_VALIDATION_DROPS = 192
_MOST_ROUNDS = 3
# A tail falls from a share of the last learned steps, by a ratio, to a share of its first value.
_TAIL_SHARES = (0.25, 0.5, 1.0)
_TAIL_RATIOS = (0.7, 0.9)
_TAIL_FLOOR = 0.15
_SHORTEST_TAIL = 10


class Outcome(NamedTuple):
    improved: bool = False
    gradients: int = 0
    clipped: int = 0
    skipped: int = 0

    def joined(self, other: "Outcome") -> "Outcome":
        counts = (one + two for one, two in zip(self[1:], other[1:], strict=True))
        return Outcome(self.improved or other.improved, *counts)


class Learned(NamedTuple):
    lists: schedules.Lists
    improved: bool
    gradients: int
    clipped: int
    skipped: int


class Split(NamedTuple):
    """Of every `period` consecutive drops, the first `open` ones may be learned from."""

    open: int = 1
    period: int = 1

    def judging(self, count: int) -> Indices:
        if self.open == self.period:
            return np.arange(count)
        turns, places = np.divmod(np.arange(count), self.period - self.open)
        return turns * self.period + self.open + places

    def learning(self, count: int, seed: int) -> Indices:
        """Neighbours in a file of channels are often alike, so a batch takes them from all over."""
        turns = np.arange(-(-count // self.open))[:, None]
        places = np.tile(np.arange(self.open), turns.shape)
        places = np.random.default_rng(seed).permuted(places, axis=1)
        return (turns * self.period + places).ravel()[:count]


def learn(
    runner: GradientRunner,
    scheme: Scheme,
    goal: Goal,
    start: schedules.Lists,
    split: Split,
    updates: int,
    progress: Progress,
) -> Learned:
    seed, longest = runner.experiment.seed, len(goal.worth)
    validation = split.learning(_VALIDATION_DROPS, seed)

    def mean_rates(lists: schedules.Lists, iterations: int) -> np.ndarray:
        purpose = Purpose.TUNING_VALIDATION
        return goal.mean_rates(runner.compared(scheme, purpose, validation, [lists], iterations))[0]

    ascent, best, rates = Ascent(runner, scheme, goal), start, mean_rates(start, longest)
    value, peak = goal.values(rates).max(), goal.best_iteration(rates)
    rounds = split.learning(_MOST_ROUNDS * updates * BATCH, seed).reshape(-1, updates, BATCH)
    # One iteration past the peak lets the peak move, and further ones would only cost time.
    unrolled = min(peak + 1, longest)
    for batches in rounds:
        advance = counter(progress, f"Tuning {scheme.name} to iteration {unrolled}", updates)
        lists = ascent.run(best, unrolled, batches, advance)
        peak = goal.best_iteration(mean_rates(lists, unrolled))
        lists = _with_tail(ascent, lists, peak, start, batches[0])
        rates = mean_rates(lists, longest)
        if goal.values(rates).max() <= value:
            break
        best, value, peak = lists, goal.values(rates).max(), goal.best_iteration(rates)
        if peak < unrolled or unrolled == longest:
            break
        unrolled = min(peak + 1 + peak // 2, longest)
    return Learned(best, best is not start, ascent.seen, ascent.clipped, ascent.skipped)


def _with_tail(
    ascent: Ascent, lists: schedules.Lists, peak: int, start: schedules.Lists, indices: Indices
) -> schedules.Lists:
    """The lists up to iteration `peak`, then the tail with the best mean rate after it.

    The last learned values suit a training that ends there. Repeated, they often make it decay.
    """
    runner, scheme, largest = ascent.runner, ascent.scheme, ascent.largest_step
    head = {name: values[: peak - 1] for name, values in lists.items()}
    neutral: schedules.Lists = {name: (value,) for name, value in scheme.step_settings.items()}
    held = {name: values[-1:] for name, values in head.items()}
    level = float(np.exp(np.log(head["step"][-2:]).mean()))
    steps = [
        schedules.falling(level * share, ratio, level * share * _TAIL_FLOOR)
        for share, ratio in itertools.product(_TAIL_SHARES, _TAIL_RATIOS)
    ]
    others: list[schedules.Lists] = [neutral] if len(neutral) == 1 else [neutral, held]
    tails = [other | {"step": step} for other in others for step in steps]
    tails.append(neutral | {name: row[peak - 1 :] or row[-1:] for name, row in start.items()})
    candidates = [
        _rounded({name: head[name] + tail[name] for name in head}, largest) for tail in tails
    ]
    iterations = max(RUN_LENGTH, peak + _SHORTEST_TAIL)
    rates = runner.compared(scheme, Purpose.TUNING, indices, candidates, iterations)
    return candidates[int(Goal.mean_rates(rates)[:, peak:].mean(1).argmax())]


def _rounded(lists: schedules.Lists, largest_step: float) -> schedules.Lists:
    """Four digits are what a steps file holds, so they are also what is validated."""
    rounded = {name: tuple(float(f"{x:.4g}") for x in row) for name, row in lists.items()}
    return rounded | {"step": tuple(min(step, largest_step) for step in rounded["step"])}
