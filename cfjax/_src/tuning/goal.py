"""What tuning maximises: the peak effective rate, or the rate after a given iteration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cfjax._src.errors import InputError
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.training import overhead
from cfjax._src.training.central import AnyScheme

# A default run has this many iterations, so a peak is looked for among them.
RUN_LENGTH = 30
# How far below the peak, as a share of it, an iteration still counts: at the start and the end.
_SOFTNESS = 0.02, 0.006

Rates = Float[np.ndarray, " iterations"]


class Goal(NamedTuple):
    """The largest of the mean rates, each times its iteration's worth."""

    worth: Rates

    @staticmethod
    def of(scheme: AnyScheme, scenario: Scenario, iterations: int | None) -> "Goal":
        if iterations is not None:
            return Goal(np.eye(iterations)[-1])
        symbols = overhead.pilot_symbols(scheme, scenario, RUN_LENGTH)
        worth = overhead.data_share(symbols, scenario.block_size)
        if worth[1] == 0:
            raise InputError(
                f"{scheme.name} takes its first step in iteration 2, after {symbols[1]:,} pilot "
                f"symbols, and block_size is {scenario.block_size:,}. Use a longer block, or tune "
                "for a number of iterations."
            )
        # Iteration 1 takes no step, so there is nothing to tune for it.
        worth[0] = 0
        return Goal(np.trim_zeros(worth, "b"))

    @staticmethod
    def mean_rates(rates: Float[np.ndarray, "*rows drops iterations"]) -> np.ndarray:
        """A drop that breaks down scores nothing, so settings cannot gain by losing hard drops."""
        return np.where(np.isfinite(rates), rates, 0).mean(-2)

    def values(self, mean_rates: Rates) -> Rates:
        count = min(len(mean_rates), len(self.worth))
        return np.where(self.worth[:count] > 0, mean_rates[:count] * self.worth[:count], -np.inf)

    def best_iteration(self, mean_rates: Rates) -> int:
        return int(self.values(mean_rates).argmax()) + 1

    def soft_worth(self, mean_rates: Rates, done: float, length: int) -> Rates:
        """The gradient of a soft maximum, which lets the peak move to a neighbouring iteration.

        It hardens with the share of the updates that is `done`. Zeros fill it up to `length`.
        """
        softness = _SOFTNESS[0] * (_SOFTNESS[1] / _SOFTNESS[0]) ** done
        values = self.values(mean_rates)
        shares = np.exp((values / (values.max() or 1) - 1) / softness)
        return np.pad(self.worth[: len(shares)] * shares / shares.sum(), (0, length - len(shares)))


def objective_text(scenarios: Sequence[Scenario], iterations: int | None) -> str:
    blocks = {scenario.block_size for scenario in scenarios}
    text = f"the rate after {iterations} iterations"
    if iterations is None:
        text = "the peak effective rate"
        text += f" in blocks of {blocks.pop():,} symbols" if len(blocks) == 1 else ""
    return text + (f", over {len(scenarios):,} scenarios" if len(scenarios) > 1 else "")
