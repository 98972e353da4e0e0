"""Learn one scheme's weights on a mixture of scenarios: what each drop counts for, and resuming."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfjax._src.campaigns.same_code import BEYOND_A_NUDGE
from cfjax._src.errors import warn
from cfjax._src.functional.drops import Purpose
from cfjax._src.runtime import identity
from cfjax._src.runtime.devices import Capacity
from cfjax._src.runtime.pool import Pool, gathered
from cfjax._src.runtime.progress import Progress, counter
from cfjax._src.schemes.weights import Weights, digest, weights_of
from cfjax._src.training.central import CentralScheme
from cfjax._src.tuning import ascent, soap
from cfjax._src.tuning.ascent import Ascent, Gradients, MeanRates, Outcome, Schedule, arrays_in
from cfjax._src.tuning.goal import Goal, Rates
from cfjax._src.tuning.gradients import Objective
from cfjax._src.tuning.runner import Case, NoDerivativeError, Runner
from cfjax._src.tuning.saved_state import SavedState

# So many drops of an update share a scenario.
_TILE = 4
# This share of the drops runs this many iterations past the goal's last, so that the scheme
# learns to settle. Half of their objective is the mean rate after the peak.
_LONG_SHARE, _PAST_THE_GOAL = 1 / 12, 10
_SHORTEST_LONG_RUN = 40
# This share scores only a few iterations, up to so many times later, where a slow drift shows.
_LATE_SHARE, _LATE_ITERATIONS, _LATEST = 1 / 16, 16, 4.0
# Iterations that count for less than this share of the peak are not worth running.
_NEGLIGIBLE = 0.05
# The soft minimum's temperature in bps/Hz, at the start and the end.
_TEMPERATURE = 0.3, 0.05
# The share of the objective that is the mean rate up to the peak, at first and later. Without it
# the peak stays where it began. A mixture keeps some, as its networks stop at different times.
_BEFORE_THE_PEAK, _BEFORE_THE_PEAK_IN_A_MIXTURE = (0.15, 0.0), (0.5, 0.15)
# Of a mean over the validation drops. Other library versions round otherwise.
_TOLERANCE, _NUDGE = 1e-3, 5e-7


def learn_weights(
    cases: Sequence[Case], name: str, schedule: Schedule, folder: Path | None, progress: Progress
) -> Outcome:
    """With a `folder`, it goes on from where the same request was interrupted."""
    narrowest = min((case.capacity for case in cases), key=lambda each: len(each.devices))
    tile = min(_TILE, narrowest.tile)
    with Pool(Capacity(narrowest.devices, tile, tile, tile), cases[0].experiment.precision) as pool:
        learning = _WeightAscent([Runner(pool, case, name) for case in cases], schedule)
        own = weights_of(learning.scheme)
        start = {key: array.astype(float) for key, array in own.items()}
        try:
            rates = learning.validated(start, counter(progress, "Compiling", len(cases)))
        except NoDerivativeError as error:
            _warn(name, str(error))
            return Outcome({})
        saved = SavedState(folder, learning.request, learning.code(start) if folder else "", rates)
        state = saved.load(functools.partial(learning.reproduces, start))
        state = state or learning.first_state(start, rates)
        outcome = learning.run(state, progress, f"Learning {name}", saved.save)
    if outcome.skipped == outcome.gradients:
        _warn(name, ascent.NOT_FINITE)
        return Outcome({}, gradients=outcome.gradients, skipped=outcome.skipped)
    return outcome._replace(best={key: outcome.best[key].astype(own[key].dtype) for key in own})


def _warn(name: str, reason: str) -> None:
    warn(f"{name} keeps its weights: {reason}.")


class _WeightAscent(Ascent):
    batch, warm_up = 8, 30

    def __init__(self, runners: Sequence[Runner], schedule: Schedule) -> None:
        super().__init__(runners, schedule)
        self._length = longest = max(len(runner.goal.worth) for runner in runners)
        if not isinstance(self.scheme, CentralScheme):
            self._length = max(longest + _PAST_THE_GOAL, _SHORTEST_LONG_RUN)
        self._rates_only = Objective(np.zeros(self._length), longest, 1.0)

    @property
    def request(self) -> tuple:
        """All that decides the result, except a user's code. Its repr names the checkpoint."""
        scenarios = [
            (each.experiment.drop_identity, each.split, each.goal.worth.tolist(), each.steps)
            for each in self.runners
        ]
        return self.scheme.name, digest(self.scheme), self.schedule, scenarios

    def code(self, weights: Weights) -> str:
        return identity.digest([runner.code(weights, self._rates_only) for runner in self.runners])

    def reproduces(self, start: Weights, state: soap.State, first_rates: MeanRates) -> bool:
        """The learned weights show what the first ones can hide, as zeros hide a changed sign."""
        checks: list[tuple[Any, Weights, Callable[[MeanRates], Any]]] = [
            (first_rates, start, np.asarray),
            (state["curve"][:, 1].max(), arrays_in(state, "best/"), self.value),
        ]
        if state["curve"][-1, 0] * self.batch == state["counts"][0]:
            checks.append((state["rates"], arrays_in(state, "now/"), np.asarray))
        for stored, arrays, reduced in checks:
            again = np.atleast_2d(reduced(self.validated(arrays)))
            if (errors := abs(stored - again) - _TOLERANCE * np.max(stored)).max() > 0:
                # Late iterations can amplify rounding. A nudge of its size shows how far.
                nudged = {name: each + _NUDGE * (1 + abs(each)) for name, each in arrays.items()}
                spread = np.maximum.accumulate(abs(reduced(self.validated(nudged)) - again), 1)
                if (errors > BEYOND_A_NUDGE * spread).any():
                    return False
        return True

    def validated(self, arrays: Weights, advance: Callable[[], None] = lambda: None) -> MeanRates:
        count, rates = max(ascent.VALIDATION_DROPS // len(self.runners), _TILE), []
        work = arrays, self._rates_only, Purpose.TUNING_VALIDATION
        for tasks in [each.submit(*work, each.split.learning(count, 0)) for each in self.runners]:
            rates.append(Goal.mean_rates(gathered(tasks)[0]))
            advance()
        return np.array(rates)

    def gradients(self, arrays: Weights, update: int, rates: MeanRates) -> Gradients:
        # The drops depend on the seed and `update` alone, so a resumed run takes the same.
        random, tasks = np.random.default_rng([self.seed, update]), []
        done = update / self.schedule.updates
        for first in range(update * self.batch, (update + 1) * self.batch, _TILE):
            runner = self.runners[row := int(random.integers(len(self.runners)))]
            objective = self._objective(runner.goal, rates[row], done, random)
            indices = self.drops[runner.split][first : first + _TILE]
            tasks += runner.submit(arrays, objective, Purpose.TUNING, indices)
        return gathered(tasks)

    def _objective(
        self, goal: Goal, rates: Rates, done: float, random: np.random.Generator
    ) -> Objective:
        worth, lead_in = goal.soft_worth(rates, done, self._length), 0
        worth[worth < _NEGLIGIBLE * worth.max()] = 0
        later = np.arange(self._length) > worth.argmax()
        shares = _BEFORE_THE_PEAK if len(self.runners) == 1 else _BEFORE_THE_PEAK_IN_A_MIXTURE
        worth = _spread(worth, ~later, float(np.interp(done, (0, 0.4), shares)))
        chance = 1 if isinstance(self.scheme, CentralScheme) else random.random()
        if chance < _LONG_SHARE:
            worth = _spread(worth, later, 0.5)
        elif chance < _LONG_SHARE + _LATE_SHARE:
            lead_in = int(self._length * _LATEST ** random.random())
            worth = _spread(worth / 2, np.arange(self._length) < _LATE_ITERATIONS, 1)
        temperature = _TEMPERATURE[0] * (_TEMPERATURE[1] / _TEMPERATURE[0]) ** done
        return Objective(worth, int(np.flatnonzero(worth)[-1]) + 1, temperature, lead_in)


def _spread(worth: Rates, over: np.ndarray, share: float) -> Rates:
    return (1 - share) * worth + share * worth.sum() * over / over.sum()
