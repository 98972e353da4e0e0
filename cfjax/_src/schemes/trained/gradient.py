"""Distributed GB and its residual-feedback form: projected gradient descent on the sum MSE.

In both, a BS's one estimate is f − c, which is minus half of its gradient.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Complex

from cfjax import Scheme, Signal, Station, Terminal

Precoders = Complex[Array, "G M"]
# Only fixes the scale of the steps under local weighting: the norm of a combiner at 40 dB of SNR.
_TYPICAL_COMBINER_NORM = 0.01


class GradientBased(Scheme):
    """Algorithm 4: w ← w − step · gradient, (55), and then the projection (58)."""

    name = "gb"
    uplink: ClassVar[tuple[str, ...]] = ("ul2-ul3",)

    def step_range(self, mean_weight: float) -> tuple[float, float]:
        return 0.005 / mean_weight, 20 / mean_weight

    def gradient(self, station: Station) -> Precoders:
        """(72): the BS's estimate of 2 ∂/∂w* of the sum MSE, which is (54)."""
        return -2 * station.estimates[self.uplink[0]]

    def update(self, station: Station, memory: Any, step: Array) -> tuple[Precoders, Any]:
        return station.precoders - step * self.gradient(station), memory


class UnicastGradientBased(GradientBased):
    """The reference of Figure 9: every UE has its own precoder and pilots."""

    name, stream_per_ue = "gb-unicast", True


class ResidualGradientBased(GradientBased):
    """Not from the paper: UE k sends ω_k v_k (pᴴ − v_kᴴ Y_k), the difference of UL-2 and UL-3.

    That saves a resource, and β grows as the residual shrinks, so the gradient's noise falls.
    Three settings, which only tuning moves from their neutral values, generalise it: UE k sends
    ω_k ‖v_k‖^local_weighting · v_k (pilot_gain · pᴴ − v_kᴴ Y_k), and the BSs add momentum.
    """

    name, uplink = "gb-residual", ("ul3",)
    step_settings: ClassVar[Mapping[str, float]] = {
        "step": 1.0,
        "momentum": 0.0,
        "local_weighting": 0.0,
        "pilot_gain": 1.0,
    }

    def ue_send(self, terminal: Terminal, memory: Any) -> tuple[dict[str, Signal], Any]:
        # A UE's combiner is long when its signal is weak, which it knows without being told.
        length = jnp.sum(abs(terminal.combiner) ** 2) / _TYPICAL_COMBINER_NORM**2
        emphasis = jnp.where(length > 0, length, 1) ** (terminal.settings["local_weighting"] / 2)
        residual = terminal.settings["pilot_gain"] * terminal.pilot - terminal.combined
        return {"ul3": Signal(terminal.weight * emphasis * residual)}, memory

    def init(self, precoders: Precoders) -> Any:
        """The precoders before the last ones."""
        return precoders

    def update(self, station: Station, memory: Any, step: Array) -> tuple[Precoders, Any]:
        momentum = station.settings["momentum"] * jnp.greater(station.iteration, 2)
        push = momentum * (station.precoders - memory)
        return station.precoders - step * self.gradient(station) + push, station.precoders
