"""The derivative of each drop's rates with respect to a scheme's weights or steps.

The backward pass recomputes one iteration at a time from the stored states. So memory hardly grows
with the iterations, and one program serves any number of them.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cfjax._src.air.network import Network
from cfjax._src.air.resources import Resources
from cfjax._src.channels.drop import Drop
from cfjax._src.functional.drops import Words, as_key
from cfjax._src.schemes.weights import replaced
from cfjax._src.training import loop, metrics
from cfjax._src.training.central import AnyScheme, CentralScheme, is_unicast
from cfjax._src.training.scheme import Scheme
from cfjax._src.training.state import State, sinr

Learned = dict[str, Array]
"""By name: weights, or settings by iteration, which take the place of the scheme's own."""


class Objective(NamedTuple):
    """Σ_i worth_i · (the sum over the groups of a soft minimum of their UEs' rates)."""

    worth: Float[Any, " iterations"]
    horizon: Int[Any, ""]
    """The iterations to score. Later ones have the rate 0."""
    temperature: Float[Any, ""]
    """Of the soft minimum, in bps/Hz."""
    lead_in: Int[Any, ""] = 0
    """Iterations that run before those, with no score and no derivative."""


def rates_and_gradient(
    scheme: AnyScheme,
    resources: Resources,
    learned: Learned,
    schedules: Mapping[str, Float[Array, " iterations"]],
    objective: Objective,
    drop: Drop,
    key: Words,
) -> tuple[Float[Array, " iterations"], Learned]:
    """One drop's sum-group rates, and the gradient of its objective."""
    network = Network.of(drop, resources, as_key(key), is_unicast(scheme))
    if isinstance(scheme, CentralScheme):
        return _at_once(scheme, learned, network, objective)
    return _by_iteration(scheme, learned, network, schedules, objective)


def _soft_rate(network: Network, state: State, temperature: Array) -> Float[Array, ""]:
    rates, groups = metrics.rate(sinr(network, state)), network.drop.membership
    exponents = jnp.where(groups > 0, -rates[None] / temperature, -jnp.inf)
    return -temperature * jax.nn.logsumexp(exponents, 1).sum()


def _at_once(
    scheme: CentralScheme, learned: Learned, network: Network, objective: Objective
) -> tuple[Array, Learned]:
    def observe(network: Network, state: State) -> Array:
        return _soft_rate(network, state, objective.temperature)

    def value(learned: Learned) -> tuple[Array, Array]:
        iterations = len(objective.worth)
        _, scores = loop.run(replaced(scheme, learned), network, {}, iterations, None, observe)
        return jnp.sum(scores.observed * objective.worth), scores.sum_group_rate

    return jax.grad(value, has_aux=True)(learned)[::-1]


def _by_iteration(
    scheme: Scheme,
    learned: Learned,
    network: Network,
    schedules: Mapping[str, Array],
    objective: Objective,
) -> tuple[Array, Learned]:
    length = len(objective.worth)

    def on(channel: Any) -> Network:
        return network if channel is None else network.with_channel(channel)

    def iterate(learned: Learned, state: State, channel: Any, index: Array) -> State:
        place = jnp.minimum(objective.lead_in + index, length - 1)
        settings = {name: learned.get(name, own)[place] for name, own in schedules.items()}
        return loop.iterate(replaced(scheme, learned), on(channel), state, settings)

    def forward(index: Array, carry: tuple) -> tuple:
        (state, channel), past, rates = carry
        row = jnp.maximum(index, 0)
        past = jax.tree.map(lambda rows, now: rows.at[row].set(now), past, (state, channel))
        state = iterate(learned, state, channel, index)
        rate = metrics.sum_group_rate(sinr(on(channel), state), network.drop.membership)
        channel = None if channel is None else on(channel).aged_channel(state.iteration)
        return (state, channel), past, rates.at[row].set(rate)

    def backward(count: Array, carry: tuple) -> tuple:
        index, (total, of_state) = objective.horizon - 1 - count, carry
        state, channel = jax.tree.map(lambda rows: rows[index], past)

        def step(learned: Learned, varying: State) -> tuple[State, Array]:
            after = iterate(learned, eqx.combine(varying, state), channel, index)
            return _differentiable(after), _soft_rate(on(channel), after, objective.temperature)

        pull_back = jax.vjp(step, learned, _differentiable(state))[1]
        of_learned, of_state = pull_back((of_state, objective.worth[index]))
        return jax.tree.map(jnp.add, total, of_learned), of_state

    def start(learned: Learned) -> tuple[State, State]:
        state = loop.start(replaced(scheme, learned), network)
        return _differentiable(state), state

    varying, to_learned, state = jax.vjp(start, learned, has_aux=True)
    first = state, network.drop.channel if network.drop.ages else None
    past = jax.tree.map(lambda now: jnp.broadcast_to(now, (length, *now.shape)), first)
    carry = first, past, jnp.zeros_like(objective.worth)
    _, past, rates = jax.lax.fori_loop(-objective.lead_in, objective.horizon, forward, carry)
    zeros = jax.tree.map(jnp.zeros_like, (learned, varying))
    # Validation gives no iteration any worth, and so needs no backward pass.
    count = jnp.where(objective.worth.any(), objective.horizon, 0)
    total, of_state = jax.lax.fori_loop(0, count, backward, zeros)
    of_state = jax.tree.map(lambda each: jnp.where(objective.lead_in > 0, 0, each), of_state)
    return rates, jax.tree.map(jnp.add, total, to_learned(of_state)[0])


def _differentiable(state: State) -> State:
    return eqx.filter(state, eqx.is_inexact_array)
