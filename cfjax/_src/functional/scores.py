"""The public scores of given precoders and combiners on one drop's channel."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax._src.air.links import Links
from cfjax._src.air.units import Units
from cfjax._src.functional.arguments import (
    Channel,
    Combiners,
    Precoders,
    checked_channel,
    shaped,
)
from cfjax._src.numerics.broadcasting import broadcasting
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.training import metrics


@broadcasting
def mse(
    scenario: Scenario, channel: Channel, precoders: Precoders, combiners: Combiners
) -> Float[Array, " K"]:
    """Each UE's mean squared error (K,) in its group's symbol: the paper's (25).

    With the gains a[k,g] of `sinr`, and g_k the group of UE k,

        MSE[k] = |a[k,g_k] − 1|² + Σ_{g ≠ g_k} |a[k,g]|² + σ² ‖v[k]‖².

    Unlike the SINR, it depends on the combiner's scale. With MMSE combiners it is 1 / (1 + SINR).
    The arguments are those of `sinr`: the channel (B, K, M, N), precoders (B, G, M) in √W and
    combiners (K, N) in 1/√W.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel = cfjax.draw_channel(scenario, jax.random.key(0))
        >>> silent, combiners = jnp.zeros((4, 3, 5), complex), jnp.ones((6, 2), complex)
        >>> print(cfjax.mse(scenario, channel, silent, combiners))
        [1. 1. 1. 1. 1. 1.]
    """
    return metrics.mse(*_link(scenario, channel, precoders, combiners))


def sum_mse(
    scenario: Scenario, channel: Channel, precoders: Precoders, combiners: Combiners
) -> Float[Array, ""]:
    """Σ_k ω_k MSE[k] for the scenario's `ue_weights` ω, which the paper's schemes minimise.

    The paper's gradient of it, 2 ∂/∂w*, is the conjugate of what `jax.grad` returns.
    The arguments are those of `sinr`: the channel (B, K, M, N), precoders (B, G, M) in √W and
    combiners (K, N) in 1/√W.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel = cfjax.draw_channel(scenario, jax.random.key(0))
        >>> silent, combiners = jnp.zeros((4, 3, 5), complex), jnp.ones((6, 2), complex)
        >>> weighted = scenario.replace(ue_weights=[1, 1, 1, 2, 2, 2])
        >>> print(cfjax.sum_mse(weighted, channel, silent, combiners))
        9.0
    """
    errors = mse(scenario, channel, precoders, combiners)
    return (errors * derived.ue_weights(scenario).astype(errors.dtype)).sum()


@broadcasting
def sinr(
    scenario: Scenario, channel: Channel, precoders: Precoders, combiners: Combiners
) -> Float[Array, " K"]:
    """Each UE's signal-to-interference-plus-noise ratio (K,), as a ratio: the paper's (2).

    Group g's symbol, of unit power, reaches UE k of group g_k with the gain a[k,g]:

        a[k,g] = Σ_b v[k]ᴴ H[b,k]ᴴ w[b,g]
        SINR[k] = |a[k,g_k]|² / (Σ_{g ≠ g_k} |a[k,g]|² + σ² ‖v[k]‖²)

    It is 0 for a zero combiner. Like the other scores, it works under `jit`, `vmap` and `grad`,
    and does not enforce the power limits.

    Args:
        scenario: For the groups and the noise power σ² of a UE's antenna.
        channel: (B, K, M, N), the uplink amplitude gains H. Its dtype sets the precision.
        precoders: (B, G, M), w in √W. With K in place of G, each UE has a stream of its own.
        combiners: (K, N), v in 1/√W.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel = cfjax.draw_channel(scenario, jax.random.key(0))
        >>> one_beam, combiners = jnp.full((4, 3, 5), 0.25 + 0j), jnp.ones((6, 2), complex)
        >>> sinr = cfjax.sinr(scenario, channel, one_beam, combiners)
        >>> print(np.round(sinr, 1))  # The two other groups are as loud as a UE's own.
        [0.5 0.5 0.5 0.5 0.5 0.5]
    """
    return metrics.sinr(*_link(scenario, channel, precoders, combiners))


def ue_rates(
    scenario: Scenario, channel: Channel, precoders: Precoders, combiners: Combiners
) -> Float[Array, " K"]:
    """Each UE's rate (K,) in bps/Hz, log2(1 + SINR[k]), with no charge for pilots.

    The arguments are those of `sinr`: the channel (B, K, M, N), precoders (B, G, M) in √W and
    combiners (K, N) in 1/√W.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel = cfjax.draw_channel(scenario, jax.random.key(0))
        >>> one_beam, combiners = jnp.full((4, 3, 5), 0.25 + 0j), jnp.ones((6, 2), complex)
        >>> print(np.round(cfjax.ue_rates(scenario, channel, one_beam, combiners), 1))  # log2(1.5)
        [0.6 0.6 0.6 0.6 0.6 0.6]
    """
    return metrics.rate(sinr(scenario, channel, precoders, combiners))


def sum_group_rate(
    scenario: Scenario, channel: Channel, precoders: Precoders, combiners: Combiners
) -> Float[Array, ""]:
    """The sum of the groups' rates in bps/Hz, with no charge for pilots: the paper's (3).

    Every UE of a group must decode the same data, so the worst one sets the group's rate:

        R = Σ_g min_{k in g} log2(1 + SINR[k]).

    The arguments are those of `sinr`: the channel (B, K, M, N), precoders (B, G, M) in √W and
    combiners (K, N) in 1/√W.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel = cfjax.draw_channel(scenario, jax.random.key(0))
        >>> one_beam, combiners = jnp.full((4, 3, 5), 0.25 + 0j), jnp.ones((6, 2), complex)
        >>> print(f"{cfjax.sum_group_rate(scenario, channel, one_beam, combiners):.1f}")
        1.7
    """
    ratios = sinr(scenario, channel, precoders, combiners)
    return metrics.sum_group_rate(ratios, _membership(scenario, ratios.dtype))


def _membership(scenario: Scenario, dtype: Any) -> Float[Array, "G K"]:
    return jax.nn.one_hot(jnp.array(scenario.group_of_ue), scenario.groups, dtype=dtype, axis=0)


def _link(scenario: Scenario, channel: Any, precoders: Any, combiners: Any) -> tuple:
    channel, units = checked_channel(scenario, channel), Units.of(scenario)
    inner = units.channel_in(channel)
    users, streams = scenario.users, scenario.groups
    membership = _membership(scenario, inner.dtype)
    if streams != users and jnp.shape(precoders)[1:2] == (users,):
        streams, membership = users, jnp.eye(users, dtype=inner.dtype)
    sizes = (scenario.base_stations, streams, scenario.bs_antennas)
    precoders = shaped("precoders", precoders, "BS, group, BS antenna", sizes)
    combiners = shaped("combiners", combiners, "UE, UE antenna", (users, scenario.ue_antennas))
    responses = Links.of(inner).downlink(units.precoders_in(precoders))
    return responses, units.combiners_in(combiners), membership
