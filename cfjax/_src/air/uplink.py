"""The uplink training resources: what the UEs send, and the estimates that the BSs form.

In UL-1, UL-2 and UL-3 a UE sends a row of symbols along a direction, scaled by √β. The common β is
the largest at which no UE exceeds its power limit. The BSs know it and divide it out, so it shows
only in the noise of their estimates. UEs that choose their own amplitudes need no β, and the BSs
then get the signal as it arrives.

The paper's equations for each resource:

    resource   sent   received   estimated
    UL         (4)    (6)        (7)
    UL-1       (9)    (11)       (12)
    UL-2       (14)   (16)       (17)
    UL-3       (63)   (65)       (66)

The symbols of UL-2 and UL-3 are formed in training/hooks.py.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax._src.air.estimation import joint_estimates, shared_pilot_estimator
from cfjax._src.air.links import EffectiveLinks, Links
from cfjax._src.air.resources import Resources
from cfjax._src.numerics.blocks import times
from cfjax._src.numerics.elementary import largest, scaled
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.noise import complex_normal
from cfjax._src.numerics.pair import Pair, real_matmul
from cfjax._src.numerics.sums import short_sum


class Burst(eqx.Module):
    """The use of one resource. In UL-1 the symbols are each UE's own pilot, and are left out."""

    resource: str = eqx.field(static=True)
    directions: Float[Pair, "N K"]
    symbols: Float[Pair, "length K"] | None
    amplitudes: Float[Array, " K"] | None = None
    """Each UE's share of its full amplitude, or None for the common β."""

    def power(self) -> Float[Array, " K"]:
        """Each UE's mean power per symbol before any scaling."""
        power = short_sum(self.directions.abs2())
        return power if self.symbols is None else power * short_sum(self.symbols.abs2())


class Estimate(NamedTuple):
    """A least-squares estimate for each pilot of a resource, and the BS noise in each entry."""

    value: Float[Pair, "pilots M B"]
    noise_variance: Float[Array, " #B"]


def transmitted(
    burst: Burst, limits: Float[Array, " #K"]
) -> tuple[Float[Pair, "N K"], Float[Array, ""]]:
    """The directions at the scale of the BSs' estimates, and 1/β: the gain that the BSs apply."""
    if burst.amplitudes is None:
        return burst.directions, largest(burst.power() / limits)
    full = jnp.sqrt(limits) * reciprocal_or_zero(sqrt_or_zero(burst.power()))
    scale = jnp.clip(burst.amplitudes, 0, 1) * full
    return scaled(burst.directions, scale), jnp.ones((), limits.dtype)


def receive(
    transmissions: Mapping[str, Sequence[Burst]],
    links: Links,
    resources: Resources,
    key: PRNGKeyArray | None,
    streams: Mapping[str, ArrayLike],
) -> dict[str, Estimate]:
    """Send over the air, with each resource's noise from its stream of `key`, or with none.

    Of a transmission with two bursts, the BSs keep only the first estimate minus the second,
    which is all that the gradient (72) needs.
    """
    # Bursts along the same directions share their effective channels.
    known: dict[int, tuple[Pair, EffectiveLinks]] = {}

    def arrival(burst: Burst) -> _Arrival:
        directions, gain = transmitted(burst, resources.ue_limits)
        if id(directions) not in known:
            known[id(directions)] = directions, links.through(directions)
        return _Arrival(burst, known[id(directions)][1], gain, streams[burst.resource])

    return {
        name: _estimate([arrival(burst) for burst in bursts], resources, key)
        for name, bursts in transmissions.items()
    }


class _Arrival(NamedTuple):
    burst: Burst
    links: EffectiveLinks
    gain: Float[Array, ""]
    stream: ArrayLike


def _estimate(
    arrivals: Sequence[_Arrival], resources: Resources, key: PRNGKeyArray | None
) -> Estimate:
    bursts, links, gains, streams = zip(*arrivals, strict=True)
    used = [resources.pilots[burst.resource] for burst in bursts]
    # The channel is linear, so correlating and subtracting can come before it.
    rows = [
        pilot.correlate(burst.symbols)
        for pilot, burst in zip(used, bursts, strict=True)
        if burst.symbols is not None
    ]
    if not rows:
        # UL-1 as in (13). The other branches are (18) and (67).
        value = used[0].contaminate(links[0].channels)
    elif links[0] is links[-1]:
        value = links[0].uplink(rows[0] if len(rows) == 1 else rows[0] - rows[1])
    else:
        value = links[0].uplink(rows[0]) - links[1].uplink(rows[1])
    if key is None:
        return Estimate(value, jnp.zeros(1, value.dtype))

    variances = [
        pilot.noise_variance * gain * resources.bs_noise
        for pilot, gain in zip(used, gains, strict=True)
    ]
    total = sum(variances[1:], variances[0])
    if all(pilot.matrix is None for pilot in used):
        # Independent white noises add up to one white noise, which takes one draw.
        variances = [total]
    for stream, pilot, variance in zip(streams, used, variances, strict=False):
        noise = pilot.correlated_noise(key, stream, value.shape[1:])
        value = value + scaled(noise, sqrt_or_zero(variance))
    return Estimate(value, total)


def estimate_channel(
    channel: Float[Pair, "N K M B"],
    covariances: Complex[Array, "B K m m"] | None,
    attached: Float[Array, " K"],
    resources: Resources,
    key: PRNGKeyArray,
    stream: ArrayLike,
) -> tuple[Float[Pair, "N K M B"], Complex[Array, "B K N m m"] | None]:
    """UL: least-squares estimates, or MMSE estimates and the covariances of their errors.

    Every UE antenna sends its own pilot, with an N-th of the UE's power.
    """
    ue_antennas, users, antennas, stations = channel.shape
    pilots = resources.pilots["ul"]
    variance, matrix = pilots.noise_variance * resources.bs_noise, pilots.matrix
    amplitudes = jnp.sqrt(resources.ue_limits / ue_antennas)[:, None, None]
    sent = (channel * amplitudes).transpose(1, 0, 2, 3).reshape(-1, antennas, stations)
    if resources.estimator == "joint":
        # All of Y in (6), since these pilots are neither equal nor orthogonal.
        noise = complex_normal(key, (pilots.length, antennas, stations), channel.dtype, stream)
        heard = pilots.spread(sent) + noise * jnp.sqrt(variance)
    else:
        # Y P, which is (8) before √β is divided out.
        noise = pilots.correlated_noise(key, stream, (antennas, stations))
        heard = pilots.contaminate(sent) + noise * jnp.sqrt(variance)
    if resources.estimator == "least-squares":
        heard = heard.reshape(users, ue_antennas, antennas, stations).transpose(1, 0, 2, 3)
        return heard * (attached[:, None, None] / amplitudes), None

    assert covariances is not None
    amplitudes = jnp.repeat(jnp.broadcast_to(amplitudes.ravel(), users), ue_antennas)
    covariances = jnp.repeat(covariances, ue_antennas, 1)
    by_station = heard.transpose(2, 0, 1).to_complex()
    if resources.estimator == "joint":
        assert matrix is not None
        symbols = (matrix.conj() * amplitudes[None]).to_complex()
        estimates, errors = joint_estimates(covariances, symbols, by_station, variance)
    else:
        sharing = None if matrix is None else real_matmul(matrix.real.T, matrix.real)
        filters, errors = shared_pilot_estimator(covariances, amplitudes, sharing, variance)
        estimates = times(filters, by_station[..., None])
    estimates = estimates.reshape(stations, users, ue_antennas, antennas).transpose(2, 1, 3, 0)
    return Pair.of(estimates), errors.reshape(stations, users, ue_antennas, *errors.shape[2:])
