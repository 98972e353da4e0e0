"""Draw a drop from a scenario, or complete one around a user's channel."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax._src.channels.drop import Ageing, Drop
from cfjax._src.channels.fading import FadingModel, phasor
from cfjax._src.channels.gains import NEPERS_PER_DB, Gains
from cfjax._src.channels.geometry import Geometry
from cfjax._src.channels.randomness import Stream
from cfjax._src.numerics.noise import complex_normal
from cfjax._src.numerics.pair import Pair, real_matmul
from cfjax._src.scenario.scenario import Scenario

__all__ = ["Drop", "Propagation", "draw_drop", "given_drop"]


class Propagation(eqx.Module):
    """All that drawing needs of a scenario. An option that is off is None, and costs nothing."""

    geometry: Geometry
    gains: Gains
    fading: FadingModel
    membership: Float[np.ndarray, "G K"]
    cluster_size: Int[np.ndarray, ""] | None
    ageing_correlation: Float[np.ndarray, ""] | None
    # Standard deviations of the log-amplitude and the phase, at the UEs and at the BSs.
    calibration: Float[np.ndarray, "2 2"] | None

    @staticmethod
    def of(scenario: Scenario, dtype: DTypeLike) -> "Propagation":
        membership = np.equal.outer(np.arange(scenario.groups), scenario.group_of_ue)
        calibration = np.outer(
            [scenario.calibration_error_at != "bs", scenario.calibration_error_at != "ue"],
            [
                NEPERS_PER_DB * scenario.calibration_amplitude_db,
                math.radians(scenario.calibration_phase_deg),
            ],
        )
        cluster_size, correlation = scenario.cluster_size, scenario.ageing_correlation
        return Propagation(
            geometry=Geometry.of(scenario, dtype),
            gains=Gains.of(scenario, dtype),
            fading=FadingModel.of(scenario, dtype),
            membership=membership.astype(dtype),
            cluster_size=None if cluster_size is None else np.asarray(cluster_size, np.int32),
            ageing_correlation=None if correlation == 1 else np.asarray(correlation, dtype),
            calibration=calibration.astype(dtype) if calibration.any() else None,
        )


def draw_drop(propagation: Propagation, key: PRNGKeyArray) -> Drop:
    """Place the network and draw its channel."""
    geometry = propagation.geometry
    bs_positions = geometry.place_base_stations(key)
    ue_positions = geometry.place_users(key)
    offsets = geometry.offsets(ue_positions, bs_positions)
    amplitude = propagation.gains.amplitudes(key, offsets, geometry.separations(ue_positions))
    fading = propagation.fading.at(key, offsets, amplitude)
    channel = fading.scattered(key, Stream.FADING)
    correlation = propagation.ageing_correlation
    return Drop(
        channel=channel if fading.direct is None else channel + fading.direct,
        membership=jnp.asarray(propagation.membership),
        serving=_serving(propagation, amplitude**2),
        bs_positions=bs_positions + geometry.corner[None],
        ue_positions=ue_positions + geometry.corner[None],
        mismatch=_mismatch(propagation, key, channel.shape),
        ageing=None if correlation is None else Ageing(jnp.asarray(correlation), fading),
    )


def given_drop(
    propagation: Propagation, channel: Float[Pair, "N K M B"], key: PRNGKeyArray
) -> Drop:
    """The drop of a channel in internal units, with clusters and calibration error."""
    gain = channel.abs2().sum((0, 2))
    return Drop(
        channel=channel,
        silent=(gain == 0).all(1),
        membership=jnp.asarray(propagation.membership),
        serving=_serving(propagation, gain),
        mismatch=_mismatch(propagation, key, channel.shape),
    )


def _serving(propagation: Propagation, gain: Float[Array, "K B"]) -> Float[Array, "G B"] | None:
    """For each group, the BSs with the largest gain summed over its UEs."""
    if propagation.cluster_size is None:
        return None
    strength = real_matmul(jnp.asarray(propagation.membership), gain)
    rank = jnp.argsort(jnp.argsort(-strength))
    return (rank < propagation.cluster_size).astype(gain.dtype)


def _mismatch(
    propagation: Propagation, key: PRNGKeyArray, shape: tuple[int, ...]
) -> tuple[Float[Pair, "N K"], Float[Pair, "M B"]] | None:
    """A factor per antenna: log-normal amplitude of unit mean power, and Gaussian phase."""
    if (calibration := propagation.calibration) is None:
        return None
    at_ues, at_bss = math.prod(shape[:2]), math.prod(shape[2:])
    is_ue = jnp.arange(at_ues + at_bss)[None] < at_ues
    level, phase = jnp.where(is_ue, calibration[0, :, None], calibration[1, :, None])
    errors = complex_normal(key, level.shape, level.dtype, Stream.CALIBRATION) * 2**0.5
    factors = phasor(phase * errors.imag) * jnp.exp(level * (errors.real - level))
    factors = jax.lax.optimization_barrier(factors)
    return factors[:at_ues].reshape(*shape[:2]), factors[at_ues:].reshape(*shape[2:])
