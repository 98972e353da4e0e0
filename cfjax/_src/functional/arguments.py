"""The checks and settings that the pure functions share.

Arrays are ordinary complex ones in physical units: a channel (B, K, M, N) holds uplink amplitude
gains, precoders (B, G, M) are in √W, and combiners (K, N) in 1/√W. The channel's dtype sets the
precision. A scenario's sizes and choices are static: close over it, or mark it so in `jax.jit`.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Complex

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.scenario.scenario import Scenario

Channel = Complex[Array, "B K M N"]
Precoders = Complex[Array, "B G M"]
Combiners = Complex[Array, "K N"]


def checked_scenario(scenario: Any) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"The first argument must be a cfjax.Scenario, not {short_repr(scenario)}. "
            "cfjax.load_scenario reads one from a file."
        )
    return scenario


def checked_channel(scenario: Scenario, channel: Any) -> Channel:
    checked_scenario(scenario)
    sizes = (scenario.base_stations, scenario.users, scenario.bs_antennas, scenario.ue_antennas)
    return shaped("channel", channel, "BS, UE, BS antenna, UE antenna", sizes)


def shaped(name: str, array: Any, axes: str, shape: tuple[int, ...]) -> Array:
    array = jnp.asarray(array)
    if array.shape != shape:
        raise InputError(
            f"{name} has shape {array.shape}, but the scenario needs ({axes}) = {shape}. "
            "For many drops use jax.vmap."
        )
    return array.astype(jnp.result_type(array, 1j))
