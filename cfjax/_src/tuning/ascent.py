"""Adam on one scheme's settings, with a fresh batch of drops for each update.

The settings are a table with a row for each name and a column for each iteration. Steps enter it
as logarithms, which keeps them positive and makes a move relative.
"""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array, Float

from cfjax._src.campaigns.batch import Indices
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.functional.drops import Purpose
from cfjax._src.runtime import compilation
from cfjax._src.scenario import derived
from cfjax._src.training import schedules
from cfjax._src.training.scheme import Scheme
from cfjax._src.tuning.goal import Goal
from cfjax._src.tuning.gradients import GradientRunner

BATCH = 16
_LEARNING_RATE = 0.1
_ADAM = optax.scale_by_adam(b1=0.8, b2=0.98)
# No drop's gradient counts for more than this many times the median one.
_CLIP = 3.0
# The weight of the past in running means.
_MEMORY = 0.7
# How far below the peak, as a share of it, an iteration still counts: at the start and the end.
_SOFTNESS = (0.02, 0.003)
# A step of 0 has no logarithm, so it starts from this share of the largest.
_SMALLEST_SHARE = 1e-3
_DIFFERENCE = 0.01

Table = Float[np.ndarray, "names iterations"]
Slopes = Float[np.ndarray, "drops names iterations"]


class Ascent:
    """Counts the drops whose gradient it had to clip, or to skip as not finite."""

    def __init__(self, runner: GradientRunner, scheme: Scheme, goal: Goal) -> None:
        self.runner, self.scheme, self.goal = runner, scheme, goal
        self.names = sorted(scheme.step_settings, key=lambda name: name != "step")
        mean_weight = float(derived.ue_weights(runner.experiment.scenario).mean())
        bounds = schedules.step_bounds(scheme, mean_weight)
        self.largest_step = np.inf if bounds is None else bounds[1]
        self.seen = self.clipped = self.skipped = 0
        self._by_differences = False

    def run(
        self,
        start: schedules.Lists,
        unrolled: int,
        batches: Indices,
        on_update: Callable[[], None],
    ) -> schedules.Lists:
        """The settings of iterations 2 to `unrolled` after one update for each row of `batches`."""
        table = self._table(start, unrolled)
        state, mean_rates, typical = None, None, None
        for count, indices in enumerate(batches):
            done = count / len(batches)
            softness = _SOFTNESS[0] * (_SOFTNESS[1] / _SOFTNESS[0]) ** done
            if mean_rates is None:
                mean_rates = self.goal.mean_rates(self._rates([table], indices)[0])
            rates, slopes = self._slopes(table, indices, self.goal.weights(mean_rates, softness))
            mean_rates = _running(mean_rates, self.goal.mean_rates(rates))
            slopes = slopes[_finite(slopes)]
            self.seen += len(indices)
            self.skipped += len(indices) - len(slopes)
            if len(slopes):
                typical = _running(typical, np.median(np.abs(slopes), 0))
                reach = _reach(typical)
                with compilation.jax_settings("single"):
                    direction, state = _direction(self._clipped_mean(slopes * reach), state)
                rate = _LEARNING_RATE * (1 + np.cos(np.pi * done)) / 2
                table = table + rate * reach * np.asarray(direction)
                table[0] = np.minimum(table[0], np.log(self.largest_step))
            on_update()
        return self._lists(table)

    def _table(self, lists: schedules.Lists, unrolled: int) -> Table:
        settings = schedules.by_iteration(self.scheme, lists, unrolled)
        table = np.stack([settings[name] for name in self.names])
        steps = np.maximum(table[0], _SMALLEST_SHARE * (table[0].max() or 1))
        table[0] = np.log(np.minimum(steps, self.largest_step))
        return table

    def _settings(self, table: Table) -> dict[str, np.ndarray]:
        return dict(zip(self.names, [np.exp(table[0]), *table[1:]], strict=True))

    def _lists(self, table: Table) -> schedules.Lists:
        return {name: tuple(row[1:].tolist()) for name, row in self._settings(table).items()}

    def _slopes(
        self, table: Table, indices: Indices, weights: Float[np.ndarray, " iterations"]
    ) -> tuple[Float[np.ndarray, "drops iterations"], Slopes]:
        """By autodiff, unless the first batch shows that the scheme does not allow it."""
        if not self._by_differences:
            settings = self._settings(table)
            try:
                rates, slopes = self.runner.gradients(self.scheme, indices, settings, weights)
            except (ValueError, TypeError, NotImplementedError) as error:
                if self.seen or isinstance(error, InputError):
                    raise
                self._fall_back(f"JAX cannot differentiate it ({str(error).partition('.')[0]})")
            else:
                slopes[:, 0] *= settings["step"]
                # Where the rates themselves break down, differences would do no better.
                if self.seen or 2 * _finite(slopes).sum() >= _finite(rates).sum():
                    return rates, slopes
                self._fall_back("its derivative is not finite, as that of a root or a norm at 0")
        return self._differences(table, indices, weights)

    def _fall_back(self, reason: str) -> None:
        self._by_differences = True
        message = f"{self.scheme.name} is tuned by finite differences, which is slower: {reason}."
        warnings.warn(message, CfjaxWarning, stacklevel=1)

    def _differences(
        self, table: Table, indices: Indices, weights: Float[np.ndarray, " iterations"]
    ) -> tuple[Float[np.ndarray, "drops iterations"], Slopes]:
        moves = np.eye(table.size).reshape(-1, *table.shape)
        moves = moves[~moves[:, :, 0].any(1)]
        rates = self._rates([table, *(table + _DIFFERENCE * moves)], indices)
        with np.errstate(invalid="ignore"):
            changes = (rates[1:] - rates[0]) @ weights / _DIFFERENCE
            return rates[0], np.tensordot(changes.T, moves, 1)

    def _rates(
        self, tables: list[Table], indices: Indices
    ) -> Float[np.ndarray, "tables drops iterations"]:
        lists = [self._lists(table) for table in tables]
        return self.runner.compared(self.scheme, Purpose.TUNING, indices, lists, tables[0].shape[1])

    def _clipped_mean(self, slopes: Slopes) -> Table:
        norms = np.sqrt((slopes**2).sum((1, 2)))
        if not norms.any():
            return slopes[0]
        limit = _CLIP * np.median(norms[norms > 0])
        self.clipped += int((norms > limit).sum())
        # In units of the limit, so that Adam's epsilon is small at any scale of the rates.
        return (slopes / np.maximum(norms, limit)[:, None, None]).mean(0)


@jax.jit
def _direction(gradient: Float[Array, "names iterations"], state: Any) -> tuple[Any, Any]:
    return _ADAM.update(gradient, _ADAM.init(gradient) if state is None else state)


def _reach(typical: Table) -> Table:
    """Adam moves all entries alike, so hold back any that the rate feels more than every step."""
    limit = typical[0].max()
    return np.divide(limit, typical, out=np.ones_like(typical), where=typical > limit)


def _running(mean: np.ndarray | None, value: np.ndarray) -> np.ndarray:
    return value if mean is None else _MEMORY * mean + (1 - _MEMORY) * value


def _finite(values: Float[np.ndarray, "drops *rest"]) -> np.ndarray:
    return np.isfinite(values).reshape(len(values), -1).all(1)
