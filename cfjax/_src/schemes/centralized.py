"""The paper's Centralized design: alternating minimisation of the weighted sum MSE."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.air.combining import mmse_combiners
from cfjax._src.air.links import Links
from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.pair import Pair
from cfjax._src.schemes.base import CentralScheme, Knowledge
from cfjax._src.schemes.dual_ascent import Solution, ascend, newton_update
from cfjax._src.schemes.lagrangian import NEGLIGIBLE, Duals, Problem, bs_powers


class Alternation(NamedTuple):
    """The central unit's memory. Its combiners follow from the precoders."""

    links: Links
    precoders: Float[Pair, "G M B"]
    duals: Duals


def matched_filter(
    knowledge: Knowledge, combiners: Float[Pair, "N K"], weights: Float[Array, " K"]
) -> Float[Pair, "G M B"]:
    """Σ_{k in g} ω_k H_k v_k at full BS power: the precoder step's limit for weak combiners."""
    symbols = Pair.of(knowledge.membership * weights[None])
    precoders = Links.of(knowledge.channel).uplink(combiners, symbols)
    if knowledge.serving is not None:
        precoders = precoders * knowledge.serving[:, None]
    return precoders * reciprocal_or_zero(jnp.sqrt(bs_powers(precoders)))[None, None]


def cold_duals(problem: Problem, weights: Float[Array, " K"]) -> Duals:
    """A start for λ. Where the alternation settles, Σ_b λ_b equals Σ_k μ_k ‖v_k‖²."""
    stations = problem.effective.shape[-1]
    share = jnp.maximum((weights * problem.noise).sum() / stations, NEGLIGIBLE)
    return Duals(jnp.full(stations, share), weights)


def begin(
    knowledge: Knowledge, combiners: Float[Pair, "N K"], weights: Float[Array, " K"]
) -> Alternation:
    precoders = matched_filter(knowledge, combiners, weights)
    duals = Duals(jnp.zeros(precoders.shape[-1], precoders.dtype), weights)
    return Alternation(Links.of(knowledge.channel), precoders, duals)


def alternate(
    knowledge: Knowledge,
    state: Alternation,
    iteration: Int[Array, ""],
    precoder_step: Callable[[Problem, Duals], Solution],
) -> tuple[Alternation, Float[Pair, "G M B"], Bool[Array, ""]]:
    """MMSE combiners, then `precoder_step` from the last duals. Iteration 1 keeps the start."""

    def advance() -> tuple[Pair, Duals, Array]:
        combiners = mmse_combiners(state.links.downlink(state.precoders), knowledge.membership)
        effective, noise = state.links.effective(combiners), combiners.abs2().sum(0)
        problem = Problem(effective, noise, knowledge.membership, knowledge.serving)
        cold = cold_duals(problem, state.duals.mse)
        power = jnp.where(iteration == 2, cold.power, state.duals.power)
        solution = precoder_step(problem, Duals(power, cold.mse))
        return solution.precoders, solution.duals, solution.converged

    precoders, duals, converged = jax.lax.cond(
        iteration == 1, lambda: (state.precoders, state.duals, jnp.array(True)), advance
    )
    return Alternation(state.links, precoders, duals), precoders, converged


def sum_mse_step(
    problem: Problem, start: Duals, tolerance: float | None = None, max_steps: int = 60
) -> Solution:
    """Minimise Σ_k ω_k MSE_k under the per-BS power limits, with the weights ω in `start.mse`."""
    update = partial(newton_update, problem, minmax=False)
    return ascend(problem, start, update, minmax=False, tolerance=tolerance, max_steps=max_steps)


class Centralized(CentralScheme):
    """Algorithm 1, with every precoder step solved to a certified duality gap."""

    name: ClassVar[str] = "centralized"
    tolerance: float | None = eqx.field(default=None, static=True)
    """The relative gap; by default 5e-4 in single precision and 1e-9 in double."""
    max_steps: int = eqx.field(default=60, static=True)

    def init(self, knowledge: Knowledge, combiners: Float[Pair, "N K"]) -> Alternation:
        return begin(knowledge, combiners, knowledge.weights)

    def design(
        self, knowledge: Knowledge, state: Alternation, iteration: Int[Array, ""]
    ) -> tuple[Alternation, Float[Pair, "G M B"], Bool[Array, ""]]:
        step = partial(sum_mse_step, tolerance=self.tolerance, max_steps=self.max_steps)
        return alternate(knowledge, state, iteration, step)
