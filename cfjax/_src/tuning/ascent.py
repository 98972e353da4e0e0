"""The loop of updates that steps and weights share. It keeps what is best on validation drops."""

import abc
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from cfjax._src.campaigns.batch import Arrays
from cfjax._src.runtime.progress import Progress, counter
from cfjax._src.tuning import soap
from cfjax._src.tuning.goal import Goal
from cfjax._src.tuning.runner import Runner

VALIDATION_DROPS = 128
NOT_FINITE = "its derivative is not finite, as that of a root or a norm at 0"
_VALIDATIONS = 20
_FEWEST_UPDATES_BETWEEN_VALIDATIONS = 10
_SECONDS_BETWEEN_SAVES = 30
# The learning rate falls to 0 over this last share of the updates.
_COOLING = 0.7
# No drop's gradient counts for more than this many times the median one.
_CLIP = 1.5

MeanRates = Float[np.ndarray, "scenarios iterations"]
Gradients = tuple[Float[np.ndarray, "drops iterations"], Arrays]
"""Each drop's rates, and its gradient by each array."""


class Schedule(NamedTuple):
    """Its repr is part of a checkpoint's name."""

    updates: int
    learning_rate: float

    def rate(self, update: int, warm_up: int) -> float:
        rising, falling = (update + 1) / warm_up, (1 - update / self.updates) / _COOLING
        return self.learning_rate * min(1, rising, falling)

    def validates_after(self, done: int) -> bool:
        period = max(-(-self.updates // _VALIDATIONS), _FEWEST_UPDATES_BETWEEN_VALIDATIONS)
        return done % period == 0 or done == self.updates


class Outcome(NamedTuple):
    best: dict[str, Any]
    """Arrays of weights, or lists of steps."""
    curve: Float[np.ndarray, "validations 2"] = np.zeros((0, 2))
    """The updates done, and the goal's value on the validation drops."""
    improved: bool = False
    gradients: int = 0
    clipped: int = 0
    skipped: int = 0


class Ascent(abc.ABC):
    """Climbs one scheme's goal, with a runner for each scenario."""

    batch: int
    """The drops of an update."""
    warm_up: int
    """The updates over which the learning rate rises."""

    def __init__(self, runners: Sequence[Runner], schedule: Schedule) -> None:
        self.runners, self.schedule, self.scheme = runners, schedule, runners[0].scheme
        count, splits = schedule.updates * self.batch, {runner.split for runner in runners}
        self.seed = runners[0].experiment.seed
        self.drops = {split: split.learning(count, self.seed) for split in splits}

    @abc.abstractmethod
    def validated(self, arrays: Arrays) -> MeanRates: ...

    @abc.abstractmethod
    def gradients(self, arrays: Arrays, update: int, rates: MeanRates) -> Gradients:
        """On the drops of this update. `rates` are those of the last validation."""

    def moved(self, arrays: Arrays, moves: Arrays, gradients: Arrays) -> Arrays:
        """`gradients` are those of each drop, which led to the moves."""
        return {name: array + moves[name] for name, array in arrays.items()}

    def value(self, rates: MeanRates) -> float:
        """The goal's. Over several scenarios, the geometric mean of 1 + value, less 1."""
        values = [runner.goal.values(rates[row]).max() for row, runner in enumerate(self.runners)]
        return float(np.expm1(np.log1p(values).mean()))

    def first_state(self, arrays: Arrays, rates: MeanRates) -> soap.State:
        """All that an update changes, as the flat arrays that a checkpoint holds."""
        state = {"rates": rates, "curve": np.array([[0, self.value(rates)]])}
        state["counts"] = np.zeros(3, int)
        return state | _prefixed("now/", arrays) | _prefixed("best/", arrays)

    def run(
        self,
        state: soap.State,
        progress: Progress,
        stage: str,
        save: Callable[[soap.State], None] = lambda _: None,
    ) -> Outcome:
        """Go on from `state`. It gives up at a validation if no gradient so far was finite."""
        done, last_save = int(state["counts"][0]) // self.batch, time.monotonic()
        advance = counter(progress, stage, self.schedule.updates, done)
        for update in range(done, self.schedule.updates):
            self._update(state, update)
            if validates := self.schedule.validates_after(update + 1):
                seen, _, skipped = state["counts"]
                if skipped == seen:
                    break
                self._validate(state, update + 1)
            if validates or time.monotonic() - last_save > _SECONDS_BETWEEN_SAVES:
                save(state)
                last_save = time.monotonic()
            advance()
        best, curve = arrays_in(state, "best/"), state["curve"]
        return Outcome(best, curve, bool(curve[:, 1].argmax()), *state["counts"].tolist())

    def _update(self, state: soap.State, update: int) -> None:
        arrays = arrays_in(state, "now/")
        rates, gradients = self.gradients(arrays, update, state["rates"])
        total, clipped, skipped = _clipped_sum(rates, gradients)
        state["counts"] = state["counts"] + [self.batch, clipped, skipped]
        rate = self.schedule.rate(update, self.warm_up)
        moves = {
            name: rate * soap.direction(f"optimizer/{name}", each, state, update + 1)
            for name, each in total.items()
        }
        state |= _prefixed("now/", self.moved(arrays, moves, gradients))

    def _validate(self, state: soap.State, done: int) -> None:
        arrays = arrays_in(state, "now/")
        state["rates"] = self.validated(arrays)
        if (value := self.value(state["rates"])) > state["curve"][:, 1].max():
            state |= _prefixed("best/", arrays)
        state["curve"] = np.vstack([state["curve"], [done, value]])


def _clipped_sum(
    rates: Float[np.ndarray, "drops iterations"], gradients: Arrays
) -> tuple[Arrays, int, int]:
    """The sum over the drops, how many were clipped, and how many were skipped as not finite."""
    # Relative to its own rate, a drop of a weak network counts as much as one of a strong network.
    scales = 1 / (1 + Goal.mean_rates(rates[:, None]).max(1))
    with np.errstate(over="ignore", invalid="ignore"):
        squares = sum((each**2).reshape(len(rates), -1).sum(1) for each in gradients.values())
        norms = scales * np.sqrt(squares)
    finite = np.isfinite(norms)
    limit = _CLIP * np.median(norms[usable]) if (usable := finite & (norms > 0)).any() else np.inf
    shares = scales[usable] / np.maximum(norms[usable], limit)
    total = {name: np.tensordot(shares, each[usable], 1) for name, each in gradients.items()}
    return total, (norms[finite] > limit).sum(), (~finite).sum()


def arrays_in(state: soap.State, prefix: str) -> Arrays:
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}


def _prefixed(prefix: str, arrays: Arrays) -> soap.State:
    return {prefix + name: array for name, array in arrays.items()}
