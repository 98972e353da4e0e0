"""One drop from start to end: the iteration that all schemes share, and its scan."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cfjax._src.air.network import Network
from cfjax._src.air.power import limit_power
from cfjax._src.numerics.loops import mapped_like
from cfjax._src.numerics.pair import Pair
from cfjax._src.training import hooks
from cfjax._src.training.central import AnyScheme, CentralScheme
from cfjax._src.training.central_loop import run_central
from cfjax._src.training.hooks import AtStations, AtTerminals, Settings
from cfjax._src.training.scheme import Scheme, overrides
from cfjax._src.training.state import Observer, Scores, State, score


def start(scheme: Scheme | None, network: Network) -> State:
    """Silent BSs and random combiners."""
    ue_antennas, users, *at_stations = network.drop.channel.shape
    streams, dtype = len(network.membership), network.membership.dtype
    state = State(
        iteration=jnp.zeros((), jnp.int32),
        precoders=Pair.zeros((streams, *at_stations), dtype),
        combiners=network.first_combiners(),
        data_combiners=None,
        received=Pair.zeros((ue_antennas, network.resources.pilots["dl"].length, users), dtype),
        responses=Pair.zeros((ue_antennas, streams, users), dtype),
        memory=None,
        ue_memory=None,
    )
    if scheme is None:
        return state
    neutral = {name: jnp.asarray(value, dtype) for name, value in scheme.step_settings.items()}
    memories = hooks.first_memories(scheme, state.precoders, _terminals(network, state, neutral))
    data_combiners = state.combiners if overrides(scheme, "ue_data_combiner") else None
    return state._replace(data_combiners=data_combiners, memory=memories[0], ue_memory=memories[1])


def _terminals(network: Network, state: State, settings: Settings) -> AtTerminals:
    return AtTerminals(network, state.combiners, state.received, state.iteration + 1, settings)


def listen(
    scheme: Scheme, network: Network, state: State, settings: Settings
) -> tuple[AtStations, Any]:
    """The uplink of the next iteration: what the BSs know after it, and the UEs' memory."""
    iteration = state.iteration + 1
    bursts, memory = hooks.send(scheme, _terminals(network, state, settings), state.ue_memory)
    sent = {entry: [bursts[resource] for resource in entry.split("-")] for entry in scheme.uplink}
    estimates = network.receive(sent, iteration)
    return AtStations.of(network, state.precoders, estimates, iteration, settings), memory


def iterate(scheme: Scheme, network: Network, state: State, settings: Settings) -> State:
    """One pass of Algorithm 2, 3 or 4: uplink training, the BSs' update, downlink training."""
    return iterate_and_propose(scheme, network, state, settings)[0]


def iterate_and_propose(
    scheme: Scheme, network: Network, state: State, settings: Settings
) -> tuple[State, Float[Pair, "G M B"]]:
    """`iterate`, which also returns the precoders that the BSs proposed before the power limit."""
    first, iteration = state.iteration == 0, state.iteration + 1
    settings = {
        name: jnp.where(first, neutral, settings[name])
        for name, neutral in scheme.step_settings.items()
    }
    # Steps 1 and 2: UL-1 or UL-2, and UL-3.
    stations, ue_memory = listen(scheme, network, state, settings)
    # Step 3: the scheme's update, and the projection (58).
    proposal, memory = hooks.update(scheme, stations, state.memory)
    precoders = limit_power(proposal, fill=first)
    # Step 4: DL, (21).
    responses = network.links.downlink(precoders)
    received = network.hear(responses, iteration)
    # Step 5: the combiners, by default (45).
    terminals = AtTerminals(network, state.combiners, received, iteration, settings)
    combiners, data_combiners, ue_memory = hooks.combine(scheme, terminals, ue_memory)
    return State(
        iteration, precoders, combiners, data_combiners, received, responses, memory, ue_memory
    ), proposal


def run(
    scheme: AnyScheme,
    network: Network,
    schedules: Mapping[str, Float[Array, " iterations"]],
    iterations: int,
    last: Int[Array, ""] | None = None,
    observe: Observer | None = None,
) -> tuple[State, Scores]:
    """The final state, and the scores of every iteration.

    The iterations after `last` are skipped, so one program serves any shorter run.
    """
    if isinstance(scheme, CentralScheme):
        return run_central(scheme, network, iterations, last, observe)

    # The channel is carried only if it ages. As a `jit`, the body is batched once by a `vmap`.
    @jax.jit
    def advance(carry: tuple[State, Pair | None], settings: Settings) -> tuple[tuple, Scores]:
        state, channel = carry
        current = network if channel is None else network.with_channel(channel)
        state = iterate(scheme, current, state, settings)
        channel = None if channel is None else current.aged_channel(state.iteration)
        return (state, channel), score(current, state, observe)

    def skip(carry: tuple, _: Settings) -> tuple[tuple, Scores]:
        zero = jnp.zeros((), network.membership.dtype)
        observed = observe and jax.tree.map(jnp.zeros_like, observe(network, carry[0]))
        return carry, Scores(zero, zero, zero, jnp.asarray(True), observed)

    def step(carry: tuple, entry: tuple[Array, Settings]) -> tuple[tuple, Scores]:
        index, settings = entry
        if last is None:
            return advance(carry, settings)
        return jax.lax.cond(index < last, advance, skip, carry, settings)

    carry = start(scheme, network), network.drop.channel if network.drop.ages else None
    carry = mapped_like(carry, network.drop.channel.real)
    (state, _), scores = jax.lax.scan(step, carry, (jnp.arange(iterations), schedules))
    return state, scores
