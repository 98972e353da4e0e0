"""Learn one scheme's weights on a mixture of scenarios, and keep the best on validation drops."""

import functools
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.runtime.progress import Progress, counter
from cfjax._src.schemes.weights import Weights, digest, replaced, weights_of
from cfjax._src.training.central import AnyScheme
from cfjax._src.tuning import soap
from cfjax._src.tuning.goal import Goal
from cfjax._src.tuning.learning import Outcome
from cfjax._src.tuning.mixture import BATCH, Mixture
from cfjax._src.tuning.saved_state import SavedState

_VALIDATIONS = 20
_FEWEST_UPDATES_BETWEEN_VALIDATIONS = 10
_SECONDS_BETWEEN_SAVES = 30
_WARM_UP = 30
# The learning rate falls to 0 over this last share of the updates.
_COOLING = 0.7
# No drop's gradient counts for more than this many times the median one.
_CLIP = 1.5


class Schedule(NamedTuple):
    updates: int
    learning_rate: float

    def rate(self, update: int) -> float:
        rising, falling = (update + 1) / _WARM_UP, (1 - update / self.updates) / _COOLING
        return self.learning_rate * min(1, rising, falling)

    def validates_after(self, done: int) -> bool:
        period = max(-(-self.updates // _VALIDATIONS), _FEWEST_UPDATES_BETWEEN_VALIDATIONS)
        return done % period == 0 or done == self.updates


class LearnedWeights(NamedTuple):
    scheme: AnyScheme
    outcome: Outcome
    curve: Float[np.ndarray, "validations 2"]
    """The updates done, and the objective on the validation drops."""


def learn_weights(
    mixture: Mixture, schedule: Schedule, folder: Path | None, progress: Progress
) -> LearnedWeights:
    """With a `folder`, it goes on from where the same request was interrupted."""
    scheme = mixture.scheme
    start = {name: array.astype(float) for name, array in weights_of(scheme).items()}
    try:
        rates = mixture.validated(start, counter(progress, "Compiling", len(mixture.parts)))
    except (ValueError, TypeError, NotImplementedError) as error:
        if isinstance(error, InputError):
            raise
        reason = f"JAX cannot differentiate it ({str(error).partition('.')[0]})"
        return _unchanged(scheme, reason, Outcome())
    request = scheme.name, digest(scheme), schedule, mixture.description
    saved = SavedState(folder, request, mixture.code(start) if folder else "", rates)
    # All that an update changes, as flat arrays.
    state = saved.load(functools.partial(_replayed, mixture)) or {
        **_prefixed("now/", start),
        **_prefixed("best/", start),
        "rates": rates,
        "curve": np.array([[0, mixture.objective(rates)]]),
        "counts": np.zeros(3, int),
    }
    done, last_save = int(state["counts"][0]) // BATCH, time.monotonic()
    advance = counter(progress, f"Learning {scheme.name}", schedule.updates, done)
    for update in range(done, schedule.updates):
        _ascend(mixture, schedule, state, update)
        if validates := schedule.validates_after(update + 1):
            seen, _, skipped = state["counts"]
            if skipped == seen:
                reason = "its derivative is not finite, as that of a root or a norm at 0"
                return _unchanged(scheme, reason, Outcome(False, *state["counts"].tolist()))
            _validate(mixture, state, update + 1)
        if validates or time.monotonic() - last_save > _SECONDS_BETWEEN_SAVES:
            saved.save(state)
            last_save = time.monotonic()
        advance()
    own = weights_of(scheme)
    best = {name: array.astype(own[name].dtype) for name, array in _part("best/", state)}
    outcome = Outcome(bool(state["curve"][:, 1].argmax()), *state["counts"].tolist())
    return LearnedWeights(replaced(scheme, best), outcome, state["curve"])


def _replayed(mixture: Mixture, state: soap.State) -> Iterator[tuple[Any, Any]]:
    """The learned weights show what the first ones can hide, as zeros hide a changed sign."""
    best = mixture.validated(dict(_part("best/", state)))
    yield state["curve"][:, 1].max(), mixture.objective(best)
    if state["curve"][-1, 0] * BATCH == state["counts"][0]:
        yield state["rates"], mixture.validated(dict(_part("now/", state)))


def _ascend(mixture: Mixture, schedule: Schedule, state: soap.State, update: int) -> None:
    weights = dict(_part("now/", state))
    rates, gradients = mixture.gradients(weights, update, state["rates"], update / schedule.updates)
    # Relative to its own rate, a drop of a weak network counts as much as one of a strong network.
    scales = 1 / (1 + Goal.mean_rates(rates[:, None]).max(1))
    with np.errstate(over="ignore", invalid="ignore"):
        squares = sum((each**2).reshape(BATCH, -1).sum(1) for each in gradients.values())
        norms = scales * np.sqrt(squares)
    finite = np.isfinite(norms)
    limit = _CLIP * np.median(norms[usable]) if (usable := finite & (norms > 0)).any() else np.inf
    state["counts"] = state["counts"] + [BATCH, (norms[finite] > limit).sum(), (~finite).sum()]
    shares = scales[usable] / np.maximum(norms[usable], limit)
    for name, array in weights.items():
        gradient = np.tensordot(shares, gradients[name][usable], 1)
        move = soap.direction(f"optimizer/{name}", gradient, state, update + 1)
        state[f"now/{name}"] = array + schedule.rate(update) * move


def _validate(mixture: Mixture, state: soap.State, done: int) -> None:
    weights = dict(_part("now/", state))
    state["rates"] = mixture.validated(weights)
    if (value := mixture.objective(state["rates"])) > state["curve"][:, 1].max():
        state |= _prefixed("best/", weights)
    state["curve"] = np.vstack([state["curve"], [done, value]])


def _unchanged(scheme: AnyScheme, reason: str, outcome: Outcome) -> LearnedWeights:
    warnings.warn(f"{scheme.name} keeps its weights: {reason}.", CfjaxWarning, stacklevel=1)
    return LearnedWeights(scheme, outcome, np.zeros((0, 2)))


def _prefixed(prefix: str, weights: Weights) -> soap.State:
    return {prefix + name: array for name, array in weights.items()}


def _part(prefix: str, state: soap.State) -> Iterator[tuple[str, np.ndarray]]:
    return ((key.removeprefix(prefix), state[key]) for key in state if key.startswith(prefix))
