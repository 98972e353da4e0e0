"""The derivative of each drop's rates with respect to a scheme's weights.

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
from cfjax._src.schemes.weights import Weights, replaced
from cfjax._src.training import loop, metrics
from cfjax._src.training.central import AnyScheme, CentralScheme, is_unicast
from cfjax._src.training.scheme import Scheme
from cfjax._src.training.state import State, sinr


class Objective(NamedTuple):
    """Σ_i worth_i · (the sum over the groups of a soft minimum of their UEs' rates)."""

    worth: Float[Any, " iterations"]
    horizon: Int[Any, ""]
    """The iterations to score. Later ones have the rate 0."""
    temperature: Float[Any, ""]
    """Of the soft minimum, in bps/Hz."""
    lead_in: Int[Any, ""]
    """Iterations that run before those, with no score and no derivative."""


def weight_gradients(
    scheme: AnyScheme,
    weights: Weights,
    resources: Resources,
    schedules: Mapping[str, Float[Array, " iterations"]],
    objective: Objective,
    drop: Drop,
    key: Words,
) -> list[Any]:
    """One drop's sum-group rates, and the gradient of its objective."""
    network = Network.of(drop, resources, as_key(key), is_unicast(scheme))
    if isinstance(scheme, CentralScheme):
        return list(_at_once(scheme, weights, network, objective))
    return list(_by_iteration(scheme, weights, network, schedules, objective))


def _soft_rate(network: Network, state: State, temperature: Array) -> Float[Array, ""]:
    rates, groups = metrics.rate(sinr(network, state)), network.drop.membership
    exponents = jnp.where(groups > 0, -rates[None] / temperature, -jnp.inf)
    return -temperature * jax.nn.logsumexp(exponents, 1).sum()


def _at_once(
    scheme: CentralScheme, weights: Weights, network: Network, objective: Objective
) -> tuple[Array, Weights]:
    def observe(network: Network, state: State) -> Array:
        return _soft_rate(network, state, objective.temperature)

    def value(weights: Weights) -> tuple[Array, Array]:
        iterations = len(objective.worth)
        _, scores = loop.run(replaced(scheme, weights), network, {}, iterations, None, observe)
        return jnp.sum(scores.observed * objective.worth), scores.sum_group_rate

    return jax.grad(value, has_aux=True)(weights)[::-1]


def _by_iteration(
    scheme: Scheme,
    weights: Weights,
    network: Network,
    schedules: Mapping[str, Array],
    objective: Objective,
) -> tuple[Array, Weights]:
    length = len(objective.worth)

    def on(channel: Any) -> Network:
        return network if channel is None else network.with_channel(channel)

    def iterate(weights: Weights, state: State, channel: Any, index: Array) -> State:
        place = jnp.minimum(objective.lead_in + index, length - 1)
        settings = {name: values[place] for name, values in schedules.items()}
        return loop.iterate(replaced(scheme, weights), on(channel), state, settings)

    def forward(index: Array, carry: tuple) -> tuple:
        (state, channel), past, rates = carry
        row = jnp.maximum(index, 0)
        past = jax.tree.map(lambda rows, now: rows.at[row].set(now), past, (state, channel))
        state = iterate(weights, state, channel, index)
        rate = metrics.sum_group_rate(sinr(on(channel), state), network.drop.membership)
        channel = None if channel is None else on(channel).aged_channel(state.iteration)
        return (state, channel), past, rates.at[row].set(rate)

    def backward(count: Array, carry: tuple) -> tuple:
        index, (total, of_state) = objective.horizon - 1 - count, carry
        state, channel = jax.tree.map(lambda rows: rows[index], past)

        def step(weights: Weights, moving: State) -> tuple[State, Array]:
            after = iterate(weights, eqx.combine(moving, state), channel, index)
            return _moving(after), _soft_rate(on(channel), after, objective.temperature)

        pull_back = jax.vjp(step, weights, _moving(state))[1]
        of_weights, of_state = pull_back((of_state, objective.worth[index]))
        return jax.tree.map(jnp.add, total, of_weights), of_state

    def start(weights: Weights) -> tuple[State, State]:
        state = loop.start(replaced(scheme, weights), network)
        return _moving(state), state

    moving, to_weights, state = jax.vjp(start, weights, has_aux=True)
    first = state, network.drop.channel if network.drop.ages else None
    past = jax.tree.map(lambda now: jnp.broadcast_to(now, (length, *now.shape)), first)
    carry = first, past, jnp.zeros_like(objective.worth)
    _, past, rates = jax.lax.fori_loop(-objective.lead_in, objective.horizon, forward, carry)
    zeros = jax.tree.map(jnp.zeros_like, (weights, moving))
    # Validation gives no iteration any worth, and so needs no backward pass.
    count = jnp.where(objective.worth.any(), objective.horizon, 0)
    total, of_state = jax.lax.fori_loop(0, count, backward, zeros)
    of_state = jax.tree.map(lambda each: jnp.where(objective.lead_in > 0, 0, each), of_state)
    return rates, jax.tree.map(jnp.add, total, to_weights(of_state)[0])


def _moving(state: State) -> State:
    return eqx.filter(state, eqx.is_inexact_array)
