"""One drop at a central unit: its designs, and the one downlink training that each would get."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cfjax._src import foreign_code
from cfjax._src.air.combining import fitted_combiners, mmse_combiners
from cfjax._src.air.knowledge import Knowledge, at_iteration, knowledge_of
from cfjax._src.air.network import Network
from cfjax._src.air.power import limit_power, only_served
from cfjax._src.errors import InputError
from cfjax._src.numerics.elementary import transposed
from cfjax._src.numerics.pair import Pair
from cfjax._src.training import hooks
from cfjax._src.training.central import CentralScheme, is_one_shot
from cfjax._src.training.scheme import overrides
from cfjax._src.training.state import Observer, Scores, State, score

_SCORED_AT_ONCE = 10


def central_knowledge(network: Network, iterations: int) -> Knowledge:
    known = network.membership, network.resources.weights, network.serving
    estimate, errors = network.estimate_channel()
    return knowledge_of(estimate, *known, network.first_combiners(), iterations, errors)


def central_start(scheme: CentralScheme, knowledge: Knowledge) -> tuple[Pair, Any]:
    """The precoders of `design`, or zeros without one, and the state for the first update."""
    dtype, (stations, _, antennas, _) = knowledge.weights.dtype, knowledge.channel.shape
    shape = stations, len(knowledge.membership), antennas
    precoders = Pair.zeros((*shape[1:], stations), dtype)
    if overrides(scheme, "design", CentralScheme):
        precoders = _designed(scheme, "design", hooks.call(scheme, "design", knowledge), precoders)
    memory = hooks.call(scheme, "init", knowledge)
    return precoders, foreign_code.first_memory(hooks.label(scheme, "init"), memory, dtype)


def central_update(
    scheme: CentralScheme, knowledge: Knowledge, precoders: Float[Pair, "G M B"], memory: Any
) -> tuple[Float[Pair, "G M B"], Any]:
    where, old = hooks.label(scheme, "update"), precoders.transpose(2, 0, 1).to_complex()
    result = hooks.call(scheme, "update", knowledge, old, memory)
    if not (isinstance(result, tuple) and len(result) == 2):
        raise InputError(f"{where} must return a pair: (precoders, state).")
    new = _designed(scheme, "update", result[0], precoders)
    return new, foreign_code.next_memory(where, memory, result[1])


def _designed(scheme: CentralScheme, hook: str, precoders: Any, like: Pair) -> Pair:
    subject, shape = (
        f"The precoders of {hooks.label(scheme, hook)}",
        (like.shape[2], *like.shape[:2]),
    )
    checked = Pair.of(foreign_code.checked_array(subject, precoders, shape))
    return transposed(checked.astype(like.dtype), 1, 2, 0)


def run_central(
    scheme: CentralScheme,
    network: Network,
    iterations: int,
    last: Int[Array, ""] | None,
    observe: Observer | None,
) -> tuple[State, Scores]:
    """Designs do not depend on their scores, so a block of them is scored at once."""
    knowledge = central_knowledge(network, iterations)
    first = 1 + overrides(scheme, "design", CentralScheme)

    def scored(design: tuple[Pair, Any]) -> tuple[State, Scores]:
        state = _broadcast(network, design[0])
        return state, score(network, state, observe)._replace(converged=design[1])

    def recorded(design: tuple[Pair, Any]) -> tuple[Pair, Array]:
        return design[0], jnp.all(jnp.asarray(hooks.call(scheme, "converged", design[1])))

    def advance(design: tuple[Pair, Any], iteration: Array) -> tuple[tuple, tuple]:
        def updated() -> tuple[Pair, Any]:
            precoders, memory = central_update(scheme, at_iteration(knowledge, iteration), *design)
            return _feasible(network, precoders), memory

        due = (iteration >= first) & (iteration <= (iterations if last is None else last))
        design = jax.lax.cond(due, updated, lambda: design)
        return design, recorded(design)

    def block(design: tuple, counts: Array) -> tuple[tuple, tuple[State, Scores]]:
        design, designs = jax.lax.scan(advance, design, counts)
        states, scores = jax.vmap(scored)(designs)
        return design, (jax.tree.map(lambda each: each[-1], states), scores)

    precoders, memory = central_start(scheme, knowledge)
    design = _feasible(network, precoders), memory
    if is_one_shot(scheme):
        state, scores = scored(recorded(design))
        return state, jax.tree.map(lambda x: jnp.broadcast_to(x, (iterations, *x.shape)), scores)
    blocks = -(-iterations // _SCORED_AT_ONCE)
    counts = 1 + jnp.arange(blocks * -(-iterations // blocks), dtype=jnp.int32).reshape(blocks, -1)
    states, scores = jax.lax.scan(block, design, counts)[1]
    scores = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:])[:iterations], scores)
    return jax.tree.map(lambda each: each[-1], states), scores


def _feasible(network: Network, precoders: Pair) -> Pair:
    return limit_power(only_served(precoders, network.serving))


def _broadcast(network: Network, precoders: Float[Pair, "G M B"]) -> State:
    """Steps 4 to 6 of Algorithm 1, if the design stopped here. DL always has the same noise."""
    responses = network.links.downlink(precoders)
    received = network.hear(responses, 1)
    if network.resources.perfect:
        combiners = mmse_combiners(responses, network.membership)
    else:
        own_pilots = network.resources.pilots["dl"].spread(Pair.of(network.membership))
        combiners = network.if_attached(fitted_combiners(received, own_pilots))
    return State(jnp.int32(1), precoders, combiners, None, received, responses, None, None)
