"""Draw a drop from a scenario, or complete one around a user's channel."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax._src.channels.assignment import Assignment
from cfjax._src.channels.drop import Ageing, Drop
from cfjax._src.channels.fading import Fading, FadingModel
from cfjax._src.channels.gains import Gains
from cfjax._src.channels.geometry import Geometry
from cfjax._src.channels.own_model import ChannelModel, OwnFading, WholeChannel, own_amplitudes
from cfjax._src.channels.randomness import Stream
from cfjax._src.numerics.elementary import NEPERS_PER_DB, phasor, summed
from cfjax._src.numerics.noise import complex_normal
from cfjax._src.numerics.pair import Pair, real_matmul
from cfjax._src.numerics.sums import short_sum
from cfjax._src.scenario.derived import budget_db
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.traced import as_array, differs, namespace

__all__ = ["Drop", "Propagation", "draw_drop", "given_drop"]


class Propagation(eqx.Module):
    """All that drawing needs of a scenario. An option that is off is None, and costs nothing."""

    geometry: Geometry
    gains: Gains
    fading: FadingModel
    membership: Float[np.ndarray, "G K"]
    assignment: Assignment
    ageing_correlation: Float[np.ndarray, ""] | None
    # Standard deviations of the log-amplitude and the phase, at the UEs and at the BSs.
    calibration: Float[np.ndarray, "2 2"] | None
    budget: Float[np.ndarray, " #B"]
    """What turns a physical amplitude gain into an internal one."""
    model: ChannelModel | None
    keeps_covariances: bool = eqx.field(static=True)

    @staticmethod
    def of(
        scenario: Scenario, dtype: DTypeLike, model: ChannelModel | None = None
    ) -> "Propagation":
        membership = np.equal.outer(np.arange(scenario.groups), scenario.group_of_ue)
        errors = scenario.calibration_amplitude_db, scenario.calibration_phase_deg
        calibration = namespace(errors).outer(
            np.array(
                [scenario.calibration_error_at != "bs", scenario.calibration_error_at != "ue"]
            ),
            as_array(errors) * np.array([NEPERS_PER_DB, np.pi / 180]),
        )
        correlation = scenario.ageing_correlation
        return Propagation(
            geometry=Geometry.of(scenario, dtype),
            gains=Gains.of(scenario, dtype),
            fading=FadingModel.of(scenario, dtype),
            membership=membership.astype(dtype),
            assignment=Assignment.of(scenario, dtype),
            ageing_correlation=as_array(correlation, dtype) if differs(correlation, 1) else None,
            calibration=calibration.astype(dtype) if differs(errors, (0, 0)) else None,
            budget=as_array(10 ** (budget_db(scenario) / 20), dtype),
            model=model,
            keeps_covariances=scenario.estimator == "mmse",
        )


def draw_drop(
    propagation: Propagation, key: PRNGKeyArray, amplitude: Float[Array, "K B"] | None = None
) -> Drop:
    """Place the network and draw its channel.

    Given amplitudes, in internal units, or a model's own gains take the place of the placement.
    """
    geometry, model = propagation.geometry, propagation.model or ChannelModel()
    links, budget = (geometry.users, geometry.base_stations), jnp.asarray(propagation.budget)
    antennas = propagation.fading.bs_antennas, propagation.fading.ue_antennas
    if isinstance(model, WholeChannel):
        whole = OwnFading(model, jnp.broadcast_to(budget, links), antennas)
        return given_drop(propagation, whole.scattered(key, Stream.FADING), key)
    if model.gains is not None:
        amplitude = own_amplitudes(model, key, links).astype(budget.dtype) * budget
    positions: dict[str, Any] = {}
    offsets = None
    if amplitude is None:
        positions, offsets, amplitude = placement(propagation, key)

    own, height = OwnFading(model, amplitude, antennas), propagation.gains.height_m
    fading = own if model.fading else propagation.fading.at(key, offsets, amplitude, height)
    known = propagation.keeps_covariances and isinstance(fading, Fading)
    channel = fading.scattered(key, Stream.FADING)
    channel = channel if fading.direct is None else channel + fading.direct
    correlation = propagation.ageing_correlation
    ageing = None if correlation is None else Ageing(jnp.asarray(correlation), fading)
    may_be_silent = offsets is None or model.fading is not None
    return Drop(
        channel=channel,
        membership=jnp.asarray(propagation.membership),
        mismatch=_mismatch(propagation, key, channel.shape),
        ageing=own if model.ageing else ageing,
        silent=channel.abs2().sum((0, 2, 3)) == 0 if may_be_silent else None,
        covariances=fading.covariances() if known else None,  # type: ignore[union-attr]
        **_assigned(propagation, amplitude**2),
        **positions,
    )


def placement(
    propagation: Propagation, key: PRNGKeyArray
) -> tuple[dict[str, Array], Float[Array, "2 K B"], Float[Array, "K B"]]:
    """The positions by their names in a `Drop`, and the links' offsets and amplitudes."""
    geometry = propagation.geometry
    stations, users = geometry.place_base_stations(key), geometry.place_users(key)
    offsets = geometry.offsets(users, stations)
    amplitude = propagation.gains.amplitudes(key, offsets, geometry.separations(users))
    corner = geometry.corner[None]
    return {"bs_positions": stations + corner, "ue_positions": users + corner}, offsets, amplitude


def given_drop(
    propagation: Propagation, channel: Float[Pair, "N K M B"], key: PRNGKeyArray
) -> Drop:
    """The drop of a channel in internal units, with clusters and calibration error."""
    gain = short_sum(summed(channel.abs2()), 1)
    return Drop(
        channel=channel,
        silent=(gain == 0).all(1),
        membership=jnp.asarray(propagation.membership),
        mismatch=_mismatch(propagation, key, channel.shape),
        **_assigned(propagation, gain),
    )


def comparable_gains(propagation: Propagation, gain: Float[Array, "K B"]) -> Float[Array, "K B"]:
    """Internal gains hold the BSs' powers, which must not decide on pilots and clusters."""
    return gain * ((propagation.budget.max() / propagation.budget) ** 2)[None]


def _assigned(propagation: Propagation, gain: Float[Array, "K B"]) -> dict[str, Any]:
    """A drop's clusters, and the gains if its pilots depend on them."""
    gains, rules = comparable_gains(propagation, gain), propagation.assignment
    by_group = real_matmul(jnp.asarray(propagation.membership), gains)
    return {"serving": rules.serving(by_group), "gains": gains if rules.greedy else None}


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
    factors = phasor(phase * errors.imag, jnp.exp(level * (errors.real - level)))
    return factors[:at_ues].reshape(*shape[:2]), factors[at_ues:].reshape(*shape[2:])
