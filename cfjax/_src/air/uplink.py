"""The uplink training resources: what the UEs send, and the estimates that the BSs form.

In UL-1, UL-2 and UL-3 a UE sends a row of symbols along its combiner, scaled by √β. The common β
is the largest at which no UE exceeds its power limit. The BSs know it and divide it out, so it
shows only in the noise of their estimates.
"""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax._src.air.links import Links
from cfjax._src.air.pilots import Pilots
from cfjax._src.numerics.guards import sqrt_or_zero
from cfjax._src.numerics.pair import Pair


class Terminals(eqx.Module):
    """What each UE knows when it transmits. A pilot is held as the row pᴴ of the UE's stream."""

    combiners: Float[Pair, "N K"]
    weights: Float[Array, " K"]
    uplink_pilot: Float[Pair, "ul2_length K"]
    downlink_pilot: Float[Pair, "dl_length K"]
    combined: Float[Pair, "dl_length K"]
    """vᴴ Y of the last downlink training, zero before the first."""


class Burst(eqx.Module):
    """The use of one resource. In UL-1 the symbols are each UE's own pilot, and are left out."""

    resource: str = eqx.field(static=True)
    symbols: Float[Pair, "length K"] | None


class Difference(eqx.Module):
    """Two bursts, of whose estimates the BSs keep only the first minus the second."""

    first: Burst
    second: Burst


Transmission = Burst | Difference


class Estimate(eqx.Module):
    """A least-squares estimate for each pilot of a resource, and the BS noise in each entry."""

    value: Float[Pair, "pilots M B"]
    noise_variance: Float[Array, ""]


def ue_pilots() -> Burst:
    """UL-1. The BSs estimate h[b,k] = H[b,k] v[k]."""
    return Burst("ul1", None)


def group_pilots(terminals: Terminals) -> Burst:
    """UL-2. The BSs estimate f[b,g], the weighted sum of h[b,k] over the group."""
    return Burst("ul2", terminals.uplink_pilot * terminals.weights)


def echo(terminals: Terminals) -> Burst:
    """UL-3. The BSs estimate Σ_k ω_k h[b,k] h[k]ᴴ w[g], in which their own precoder takes part."""
    return Burst("ul3", terminals.combined * terminals.weights)


def bursts_of(transmission: Transmission) -> tuple[Burst, ...]:
    if isinstance(transmission, Burst):
        return (transmission,)
    return transmission.first, transmission.second


def unscaled_power(burst: Burst, combiners: Float[Pair, "N K"]) -> Float[Array, " K"]:
    """Each UE's mean power per symbol at β = 1. The largest of them is ρ_UE / β."""
    power = combiners.abs2().sum(0)
    return power if burst.symbols is None else power * burst.symbols.abs2().sum(0)


def receive(
    transmission: Transmission,
    combiners: Float[Pair, "N K"],
    links: Links,
    pilots: Mapping[str, Pilots],
    key: PRNGKeyArray | None,
    streams: Mapping[str, ArrayLike],
) -> Estimate:
    """Send over the air, with each resource's noise from its stream of `key`, or with none."""
    bursts = bursts_of(transmission)
    used = [pilots[burst.resource] for burst in bursts]
    # The channel is linear, so correlating and subtracting can come before it.
    rows = [
        pilot.correlate(burst.symbols)
        for pilot, burst in zip(used, bursts, strict=True)
        if burst.symbols is not None
    ]
    if rows:
        value = links.uplink(combiners, rows[0] if len(rows) == 1 else rows[0] - rows[1])
    else:
        value = used[0].contaminate(links.effective(combiners))
    if key is None:
        return Estimate(value, jnp.zeros((), value.dtype))

    variances = [
        pilot.noise_variance * unscaled_power(burst, combiners).max()
        for pilot, burst in zip(used, bursts, strict=True)
    ]
    total = sum(variances[1:], variances[0])
    if all(pilot.matrix is None for pilot in used):
        # Independent white noises add up to one white noise, which takes one draw.
        variances = [total]
    for burst, pilot, variance in zip(bursts, used, variances, strict=False):
        noise = pilot.correlated_noise(key, streams[burst.resource], value.shape[1:])
        value = value + noise * sqrt_or_zero(variance)
    return Estimate(value, total)


def estimate_channel(
    channel: Float[Pair, "N K M B"],
    attached: Float[Array, " K"],
    pilots: Pilots,
    key: PRNGKeyArray,
    stream: ArrayLike,
) -> Float[Pair, "N K M B"]:
    """UL. Every UE antenna sends its own pilot, with β = ρ_UE / N."""
    ue_antennas, users, *at_stations = channel.shape
    by_pilot = channel.transpose(1, 0, 2, 3).reshape(users * ue_antennas, *at_stations)
    noise = pilots.correlated_noise(key, stream, at_stations)
    estimate = pilots.contaminate(by_pilot) + noise * jnp.sqrt(ue_antennas * pilots.noise_variance)
    estimate = estimate.reshape(users, ue_antennas, *at_stations).transpose(1, 0, 2, 3)
    return estimate * attached[:, None, None]
