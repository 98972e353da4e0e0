"""Draw and train one drop: the public pure functions for `jax.jit`, `jax.vmap` and `jax.grad`."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax._src.air.network import Network
from cfjax._src.air.units import Units
from cfjax._src.channels.drawing import Drop, Propagation
from cfjax._src.errors import InputError
from cfjax._src.functional.arguments import (
    Channel,
    Combiners,
    Precoders,
    checked_channel,
)
from cfjax._src.functional.drops import Words, as_key, channel_bytes, drawn, trained, work_of
from cfjax._src.numerics.broadcasting import broadcasting
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.tile_size import Work, cpu_tile
from cfjax._src.numerics.tiles import composed, in_tiles
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.traced import differs
from cfjax._src.schemes.registry import SchemeLike, resolve
from cfjax._src.training import loop, schedules
from cfjax._src.training.central import AnyScheme, is_unicast, resources_for
from cfjax._src.training.scheme import Scheme
from cfjax._src.training.state import State

Schedule = ArrayLike | Sequence[float]
StepsLike = Schedule | Mapping[str, Schedule] | None


class TrainingState(eqx.Module):
    """The network between two iterations, from `init_training` or `train_step`.

    It is a pytree, so `jax.lax.scan` can carry it. It also holds the scheme's memories, the last
    downlink signal and the key of the noise.

    Attributes:
        precoders: (B, G, M), in √W.
        combiners: (K, N), in 1/√W: those that the UEs receive data with.
        iteration: How many are done.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel, key = cfjax.draw_channel(scenario, jax.random.key(0)), jax.random.key(1)
        >>> state = cfjax.init_training(scenario, "gb", channel, key)
        >>> state.precoders.shape, state.combiners.shape
        ((4, 3, 5), (6, 2))
    """

    precoders: Precoders
    combiners: Combiners
    iteration: Int[Array, ""]
    _key: Array
    _received: Pair
    _training_combiners: Pair | None
    _serving: Array | None
    _memory: Any


class Training(NamedTuple):
    """What `train` returns: the last design, and the scores after each iteration.

    Attributes:
        precoders: (B, G, M), in √W. A unicast scheme has K streams in place of G.
        combiners: (K, N), in 1/√W: those that the UEs receive data with.
        sum_group_rate: (iterations,), in bps/Hz, with no charge for pilots.
        sum_mse: (iterations,), weighted by the scenario's `ue_weights`.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel, key = cfjax.draw_channel(scenario, jax.random.key(0)), jax.random.key(1)
        >>> trained = cfjax.train(scenario, "gb", channel, key, steps=[0.3, 0.2], iterations=5)
        >>> rate = cfjax.sum_group_rate(scenario, channel, trained.precoders, trained.combiners)
        >>> np.allclose(rate, trained.sum_group_rate[-1], rtol=1e-3)
        True
    """

    precoders: Precoders
    combiners: Combiners
    sum_group_rate: Float[Array, " iterations"]
    sum_mse: Float[Array, " iterations"]


@broadcasting
def draw_channel(scenario: Scenario, key: PRNGKeyArray) -> Channel:
    """Place the UEs and draw one drop's channel.

    H[b,k] (M, N) is the uplink from UE k to BS b, and the downlink is its conjugate transpose. For
    a link of d metres, and fading of unit mean power that is Rayleigh by default,

        H[b,k] = 10^(gain / 20) · fading
        gain = gain_at_1m_db − 10 · path_loss_exponent · log10(d) + shadowing, in dB

    Args:
        scenario: The network. Its sizes and choices are static, and its numbers may be traced.
        key: A JAX random key. For many drops, map over keys with `jax.vmap` or `map_drops`.

    Returns:
        (B, K, M, N) amplitude gains: complex64, or complex128 if JAX has 64-bit types enabled.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel = cfjax.draw_channel(scenario, jax.random.key(0))
        >>> print(channel.shape, f"{10 * np.log10(np.mean(np.abs(channel) ** 2)):.0f} dB")
        (4, 6, 5, 2) -95 dB
    """
    own_key, dtype = _own_key(key), jnp.result_type(float)

    def channel() -> Channel:
        drop = drawn(Propagation.of(scenario, dtype), as_key(own_key))
        return Units.of(scenario).channel_out(drop.channel)

    return in_tiles(channel, cpu_tile(Work.ITERATIONS, channel_bytes(scenario, dtype)))


@broadcasting
def init_training(
    scenario: Scenario, scheme: SchemeLike, channel: Channel, key: PRNGKeyArray
) -> TrainingState:
    """The state before iteration 1, for `train_step`: silent BSs and random combiners.

    Args:
        scenario: The network.
        scheme: The name of a trained scheme, or a `Scheme`. Centralized designs need `train`.
        channel: (B, K, M, N), uplink amplitude gains. It sets the precision and any clusters.
        key: Decides the first combiners and all later noise, as the key of `train` does.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel, key = cfjax.draw_channel(scenario, jax.random.key(0)), jax.random.key(1)
        >>> state = cfjax.init_training(scenario, "gb", channel, key)
        >>> print(state.iteration, np.abs(state.precoders).max())
        0 0.0
    """
    resolved, key = _trained(scheme), _own_key(key)
    network = _network(scenario, resolved, checked_channel(scenario, channel), key)
    return _public_state(scenario, loop.start(resolved, network), network)


@broadcasting
def train_step(
    scenario: Scenario,
    scheme: SchemeLike,
    channel: Channel,
    state: TrainingState,
    step: StepsLike = None,
) -> TrainingState:
    """One iteration: the uplink training, the BSs' update, the downlink training and the UEs'.

    Use it in place of `train` to look at every iteration, or to change the channel between them.
    Call it under `jax.jit`, or each call is traced anew.

    Args:
        scenario: As given to `init_training`.
        scheme: Likewise.
        channel: (B, K, M, N), this iteration's. The clusters stay those of the first.
        state: From `init_training` or the last call.
        step: A number, or steps as `train` takes them, of which it uses this iteration's.

    Returns:
        The state one iteration later.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel, key = cfjax.draw_channel(scenario, jax.random.key(0)), jax.random.key(1)
        >>> advance = jax.jit(lambda state: cfjax.train_step(scenario, "gb", channel, state, 0.3))
        >>> state = advance(cfjax.init_training(scenario, "gb", channel, key))
        >>> print(state.iteration, np.sum(np.abs(state.precoders) ** 2, (1, 2)).round(3))  # In W.
        1 [1. 1. 1. 1.]
    """
    resolved, channel = _trained(scheme), checked_channel(scenario, channel)
    lists = _lists(resolved, step, channel.real.dtype)
    tile = cpu_tile(Work.ITERATIONS, channel_bytes(scenario, channel.real.dtype))
    return in_tiles(lambda: _stepped(scenario, resolved, channel, state, lists), tile)


def _stepped(
    scenario: Scenario, resolved: Scheme, channel: Channel, state: TrainingState, lists: dict
) -> TrainingState:
    units, own = Units.of(scenario), state._training_combiners
    network = _network(scenario, resolved, channel, state._key)
    network = dataclasses.replace(network, serving=state._serving)
    settings = {
        name: values[jnp.clip(state.iteration - 1, 0, len(values) - 1)]
        for name, values in lists.items()
    }
    before = loop.start(None, network)._replace(
        iteration=state.iteration,
        precoders=units.precoders_in(state.precoders),
        combiners=units.combiners_in(state.combiners) if own is None else own,
        received=state._received,
        memory=state._memory[0],
        ue_memory=state._memory[1],
    )
    return _public_state(scenario, loop.iterate(resolved, network, before, settings), network)


@broadcasting
def train(
    scenario: Scenario,
    scheme: SchemeLike,
    channel: Channel,
    key: PRNGKeyArray,
    steps: StepsLike = None,
    iterations: int = 30,
) -> Training:
    """Run all iterations of a scheme on one fixed channel, under `jit`, `vmap` or `grad`.

    In each, the UEs send pilots along their combiners, the BSs update their precoders and send
    pilots along those, and the UEs update their combiners. A centralized scheme estimates the
    channel once and iterates on that. The scores use the true channel. They are differentiable in
    the steps and the channel, except in reverse mode through `Knowledge.minimize_mse`.

    Args:
        scenario: The network. Its sizes and choices are static, and its numbers may be traced.
        scheme: A name such as "gb", a `Scheme` or a `CentralScheme`. It is static.
        channel: (B, K, M, N), uplink amplitude gains. Its dtype sets the precision.
        key: Decides the first combiners and the training noise.
        steps: The step sizes from iteration 2 on, of which the last repeats; or such a list for
            each of the scheme's `step_settings`. Unlike `simulate`, it searches for none.
        iterations: How many, as a Python integer.

    Returns:
        The last precoders and combiners, and the scores after each iteration.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel, key = cfjax.draw_channel(scenario, jax.random.key(0)), jax.random.key(1)
        >>> trained = cfjax.train(scenario, "gb", channel, key, steps=[0.3, 0.2], iterations=5)
        >>> print(np.round(trained.sum_group_rate))  # In bps/Hz.
        [12. 19. 25. 24. 28.]
    """
    resolved, channel = resolve(scheme), checked_channel(scenario, channel)
    if differs(scenario.ageing_correlation, 1):
        raise InputError(
            "train holds the channel fixed, so ageing_correlation cannot apply. Use simulate, or "
            "give train_step a new channel in each iteration."
        )
    if not isinstance(iterations, int) or iterations < 1:
        raise InputError("iterations must be a positive Python integer: it is static.")
    units, own_key = Units.of(scenario), _own_key(key)
    lists = {
        name: values[schedules.positions(len(values), iterations)]
        for name, values in _lists(resolved, steps, channel.real.dtype).items()
    }

    def training() -> Training:
        resources = resources_for(resolved, scenario, channel.real.dtype)
        drop = _drop(scenario, channel, own_key)
        found = trained(resolved, resources, iterations, None, None, drop, own_key, lists)
        precoders = units.precoders_out(Pair(*found["precoders"]))
        combiners = units.combiners_out(Pair(*found["combiners"]))
        return Training(precoders, combiners, found["sum_group_rate"], found["sum_mse"])

    tile = cpu_tile(work_of(resolved), channel_bytes(scenario, channel.real.dtype))
    return in_tiles(training, tile)


def _drop(scenario: Scenario, channel: Channel, key: Words) -> Drop:
    around = functools.partial(drawn, Propagation.of(scenario, channel.real.dtype), as_key(key))
    return composed(around, lambda: Units.of(scenario).channel_in(channel))


def _network(scenario: Scenario, scheme: Scheme, channel: Channel, key: Words) -> Network:
    resources = resources_for(scheme, scenario, channel.real.dtype)
    return Network.of(_drop(scenario, channel, key), resources, as_key(key), is_unicast(scheme))


def _trained(scheme: SchemeLike) -> Scheme:
    resolved = resolve(scheme)
    if not isinstance(resolved, Scheme):
        raise InputError(f"{resolved.name} is not trained iteration by iteration. Use train.")
    return resolved


def _lists(scheme: AnyScheme, steps: Any, dtype: Any) -> dict[str, Array]:
    if isinstance(steps, str | os.PathLike):
        raise InputError(
            "Give the steps as numbers here. Only simulate, sweep and tune read files."
        )
    given = steps if isinstance(steps, Mapping) else {} if steps is None else {"step": steps}
    given = schedules.checked_names(scheme, given)
    if "step" not in given and schedules.step_bounds(scheme, 1):
        raise InputError(
            f"{scheme.name} needs steps, such as [0.3, 0.2, 0.1]. simulate finds some."
        )
    arrays = {}
    for name, neutral in schedules.neutral_settings(scheme).items():
        values = jnp.atleast_1d(jnp.asarray(given.get(name, neutral), dtype))
        if values.ndim != 1 or not len(values):
            raise InputError(
                f"{name} must be a number or a flat list, not of shape {values.shape}."
            )
        arrays[name] = values
    return arrays


def _public_state(scenario: Scenario, state: State, network: Network) -> TrainingState:
    units = Units.of(scenario)
    return TrainingState(
        units.precoders_out(state.precoders),
        units.combiners_out(state.scored_combiners),
        state.iteration,
        jax.random.key_data(network.key),
        state.received,
        None if state.data_combiners is None else state.combiners,
        network.serving,
        (state.memory, state.ue_memory),
    )


def _own_key(key: PRNGKeyArray) -> Words:
    """A Threefry key, whichever generator the caller's belongs to."""
    return jax.random.bits(key, (2,), jnp.uint32)
