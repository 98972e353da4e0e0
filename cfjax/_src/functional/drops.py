"""Draw one drop, and train one scheme on it, in internal units.

`simulate` maps these two functions, and `draw_channel` and `train` put physical units around them.
"""

import dataclasses
import enum
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from cfjax._src.air.links import Links
from cfjax._src.air.network import Network
from cfjax._src.air.resources import Resources
from cfjax._src.channels.drawing import Drop, Propagation, draw_drop, given_drop
from cfjax._src.numerics.noise import fold_in
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.tile_size import Work
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.training import loop, metrics
from cfjax._src.training.central import AnyScheme, CentralScheme, is_unicast
from cfjax._src.training.state import Observer, sinr

Words = UInt32[Array, " 2"]
"""A Threefry key as a plain array, which passes between programs more cheaply."""
Given = Float[Pair, "N K M B"] | Float[Array, "K B"] | None
"""A user's channel, or the amplitudes of their large-scale gains."""


class Purpose(enum.IntEnum):
    """Each has drops of its own, so that steps are never chosen on the drops that judge them."""

    RESULTS = 0
    STEP_SEARCH = 1
    TUNING = 2
    TUNING_VALIDATION = 3


def seed_words(seed: int, purpose: Purpose) -> UInt32[np.ndarray, " 3"]:
    return np.array([seed >> 32, seed & 0xFFFFFFFF, purpose], np.uint32)


def as_key(words: Words) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def drop_key(seed: UInt32[Array, " 3"], index: UInt32[Array, ""]) -> PRNGKeyArray:
    """A drop depends on the seed and on its own index alone."""
    return fold_in(fold_in(as_key(seed[:2]), seed[2]), index)


def drawn(propagation: Propagation, key: PRNGKeyArray, given: Given = None) -> Drop:
    propagation = jax.tree.map(jnp.asarray, propagation)
    if isinstance(given, Pair):
        drop = given_drop(propagation, given, key)
    else:
        drop = draw_drop(propagation, key, given)
    links = None if drop.ages else Links.of(drop.channel, drop.uplink())
    return dataclasses.replace(drop, links=links)


def drop_at(
    propagation: Propagation, seed: UInt32[Array, " 3"], index: UInt32[Array, ""], given: Given
) -> tuple[Drop, Words]:
    """A run's drop with this index, and its key."""
    key = drop_key(seed, index)
    return drawn(propagation, key, given), jax.random.key_data(key)


def trained(
    scheme: AnyScheme,
    resources: Resources,
    iterations: int,
    last: Int[Array, ""] | None,
    observe: Observer | None,
    drop: Drop,
    key: Words,
    schedules: Mapping[str, Float[Array, " iterations"]],
) -> dict[str, Any]:
    """The scores of each iteration, and the design after the `last` as real and imaginary parts."""
    network = Network.of(drop, resources, as_key(key), is_unicast(scheme))
    state, scores = loop.run(scheme, network, schedules, iterations, last, observe)
    return (scores.observed or {}) | {
        "sum_group_rate": scores.sum_group_rate,
        "sum_mse": scores.sum_mse,
        "min_rate": scores.min_rate,
        "converged": scores.converged.all(),
        "ue_rate": metrics.rate(sinr(network, state)),
        "precoders": jax.tree.leaves(state.precoders),
        "combiners": jax.tree.leaves(state.scored_combiners),
    }


def work_of(scheme: AnyScheme) -> Work:
    return Work.SOLVER if isinstance(scheme, CentralScheme) else Work.ITERATIONS


def channel_bytes(scenario: Scenario, dtype: Any) -> int:
    """What a drop reads in every iteration."""
    return 2 * np.dtype(dtype).itemsize * derived.channel_entries(scenario)
