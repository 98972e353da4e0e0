"""The classical designs, which solve one convex bound on their objective after another."""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from cfjax import CentralScheme, Knowledge, normalized

Precoders = Complex[Array, "B G M"]


class Climb(NamedTuple):
    multipliers: Any
    stride: Precoders
    """The last change of the precoders."""
    successes: Float[Array, ""]
    """The steps in a row that have raised the objective."""
    settled: Bool[Array, ""]


class MonotoneDesign(CentralScheme):
    """A step is kept only if it raises the objective, so that never falls.

    Plain successive bounds creep at a high SNR. Each bound is therefore taken ahead of the
    precoders, as in Nesterov's method. After a failure it is taken at the precoders themselves,
    and if that fails too, the design is final.
    """

    @abc.abstractmethod
    def objective(self, knowledge: Knowledge, precoders: Precoders) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def solve(
        self, knowledge: Knowledge, precoders: Precoders, ahead: Precoders, multipliers: Any
    ) -> tuple[Precoders, Any]:
        """The best precoders for the bound that is taken at `ahead`."""

    def momentum(self, successes: Float[Array, ""]) -> Float[Array, ""]:
        return successes / (successes + 1)

    def design(self, knowledge: Knowledge) -> Precoders:
        """Regularised zero forcing for the matched filter's combiners, or else that filter."""
        equal = jnp.ones_like(knowledge.weights)
        matched = knowledge.matched_filter(knowledge.initial_combiners, equal)
        combiners = normalized(knowledge.mmse_combiners(matched), 1)
        directions = knowledge.zero_forcing(combiners, len(equal) / len(knowledge.serving))
        busiest = (directions.real**2 + directions.imag**2).sum((1, 2)).max()
        forcing = directions * jnp.where(busiest > 0, busiest, 1) ** -0.5
        better = self.objective(knowledge, forcing) > self.objective(knowledge, matched)
        return jnp.where(better, forcing, matched)

    def init(self, knowledge: Knowledge) -> Climb:
        multipliers = knowledge.first_multipliers(jnp.ones_like(knowledge.weights))
        stations, _, antennas, _ = (channel := knowledge.channel).shape
        still = jnp.zeros((stations, len(knowledge.membership), antennas), channel.dtype)
        return Climb(multipliers, still, jnp.zeros((), knowledge.weights.dtype), jnp.array(False))

    def update(
        self, knowledge: Knowledge, precoders: Precoders, state: Climb
    ) -> tuple[Precoders, Climb]:
        def climb() -> tuple[Precoders, Climb]:
            momentum = self.momentum(state.successes)
            ahead = precoders + momentum * state.stride
            found, multipliers = self.solve(knowledge, precoders, ahead, state.multipliers)
            # A gain within rounding might be scored as a loss.
            margin = 1 + 100 * jnp.finfo(momentum.dtype).eps
            gains = self.objective(knowledge, found) > margin * self.objective(knowledge, precoders)
            kept = jnp.where(gains, found, precoders)
            successes = jnp.where(gains, state.successes + 1, 0)
            return kept, Climb(multipliers, kept - precoders, successes, ~gains & (momentum == 0))

        return jax.lax.cond(state.settled, lambda: (precoders, state), climb)

    def converged(self, state: Climb) -> Bool[Array, ""]:
        """An inexact step does no harm unless it ends the climb."""
        return state.multipliers.converged | ~state.settled


class CentralizedWMMSE(MonotoneDesign):
    """Weighted MMSE for the sum-group rate, −Σ_g log2 max_{k in g} MSE_k.

    The logarithm lies below its tangent, so a step minimises the sum of the groups' worst MSEs,
    each over its present value.
    """

    name = "centralized-wmmse"

    def objective(self, knowledge: Knowledge, precoders: Precoders) -> Float[Array, ""]:
        return _group_rates(knowledge, precoders).sum()

    def momentum(self, successes: Float[Array, ""]) -> Float[Array, ""]:
        """An MSE step lifts a signal by about 1 / SINR, so strides have to grow geometrically."""
        return jnp.minimum(successes, 4)

    def solve(
        self, knowledge: Knowledge, precoders: Precoders, ahead: Precoders, multipliers: Any
    ) -> tuple[Precoders, Any]:
        members, rates = knowledge.membership, _group_rates(knowledge, precoders)
        wanted = jnp.exp2(rates - rates.mean())
        # `mse` holds the weights of the MSEs. Their sum in a group becomes that group's weight.
        factors = wanted / (members * multipliers.mse[None]).sum(1)
        start = multipliers._replace(mse=multipliers.mse * (members * factors[:, None]).sum(0))
        return knowledge.minimize_mse(knowledge.mmse_combiners(ahead), start, "worst")


class MaxMinSINR(MonotoneDesign):
    """The largest minimum SINR over the UEs that hear a BS, by successive convex approximation."""

    name = "max-min-sinr"

    def objective(self, knowledge: Knowledge, precoders: Precoders) -> Float[Array, ""]:
        rates = knowledge.rates(precoders)
        worst = jnp.where(rates > 0, rates, jnp.inf).min()
        return jnp.where(jnp.isinf(worst), 0, worst)

    def solve(
        self, knowledge: Knowledge, precoders: Precoders, ahead: Precoders, multipliers: Any
    ) -> tuple[Precoders, Any]:
        target = jnp.expm1(jnp.log(2) * self.objective(knowledge, precoders))
        return knowledge.raise_worst_sinr(ahead, target, multipliers)


def _group_rates(knowledge: Knowledge, precoders: Precoders) -> Float[Array, " G"]:
    return jnp.where(knowledge.membership > 0, knowledge.rates(precoders)[None], jnp.inf).min(1)
