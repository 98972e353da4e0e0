"""One placement of the network: its statistics, pilots and clusters."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray, PyTree

from cfjax._src.air.estimation import shared_pilot_estimator
from cfjax._src.air.resources import Resources
from cfjax._src.channels.drawing import Propagation
from cfjax._src.channels.own_model import ChannelModel
from cfjax._src.ergodic.covariances import Blocks, Statistics
from cfjax._src.ergodic.realizations import Realizations
from cfjax._src.numerics.blocks import adjoint, filled, identity_like, times, traces
from cfjax._src.numerics.hermitian import contract
from cfjax._src.numerics.tile_size import Work, cpu_tile
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.traced import as_array


class Setup(eqx.Module):
    """What an `ErgodicScheme` knows of one placement: its statistics, pilots and clusters.

    Powers are in W. Channels are divided by the BSs' noise amplitude, so that noise has the
    variance 1, and a power times a gain is an SNR. In the uplink each UE is a group, so G = K.

    Attributes:
        gains: (B, G), in 1/W: the gain of one antenna, summed over each group's UEs.
        serving: (B, G), 1 where a BS serves a group and else 0.
        pilots: (G,), each group's pilot, counted from 0.
        ue_powers: (G,), the uplink powers to design the directions for. In the downlink, the mean
            limit of each group's UEs.
        ue_limits: (K,), each UE's power limit. Its pilot is sent at that power.
        bs_limits: (B,), each BS's limit on its mean power.

    Example:
        >>> class Looking(cfjax.ErgodicScheme):
        ...     name, base = "looking", "mr"
        ...     def powers(self, setup, bound):
        ...         print(setup.gains.shape, setup.error_covariances.shape)
        ...         return super().powers(setup, bound)
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> def rates(key):
        ...     covariances = cfjax.draw_covariances(scenario, key)
        ...     return cfjax.ergodic_rates(scenario, Looking(), covariances, key)
        >>> _ = jax.eval_shape(rates, jax.random.key(0))
        (4, 3) (4, 3, 5, 5)
    """

    gains: Float[Array, "B G"]
    serving: Float[Array, "B G"]
    pilots: Int[Array, " G"]
    ue_powers: Float[Array, " G"]
    ue_limits: Float[Array, " K"]
    bs_limits: Float[Array, " B"]
    _members: Float[Array, "K G"]
    _ue_noise: Float[Array, ""]
    _realizations: Realizations

    @property
    def covariances(self) -> Complex[Array, "B K M M"]:
        """E[h hᴴ] of each UE's channel, with any line of sight."""
        return filled(self._realizations.covariances, self._realizations.antennas)

    @property
    def error_covariances(self) -> Complex[Array, "B G M M"]:
        """Of the errors in the estimates."""
        return filled(self._realizations.errors, self._realizations.antennas)

    def mean(self, function: Callable[[Complex[Array, "B M G"]], PyTree]) -> PyTree:
        """The mean of `function(estimates)` over the realizations that the rates are taken on."""
        return self._realizations.mean(lambda _, estimates: function(estimates))

    def at(self, station: Int[Array, ""]) -> Self:
        """The part of one BS, with B = 1 and the same realizations."""
        own = {x: getattr(self, x)[station][None] for x in ("gains", "serving", "bs_limits")}
        return dataclasses.replace(self, _realizations=self._realizations.at(station), **own)


class Model(eqx.Module):
    """All that a setup needs of a scenario. Powers are in W."""

    propagation: Propagation
    ue_limits: Float[Array, " #K"]
    bs_limits: Float[Array, " #B"]
    bs_noise: Float[Array, ""]
    ue_noise: Float[Array, ""]
    pilot_noise: Float[Array, ""] | None
    """What correlating with a pilot leaves of a noise of variance 1. None with perfect CSI."""
    pilot_length: int = eqx.field(static=True)

    @staticmethod
    def of(scenario: Scenario, dtype: DTypeLike, own: ChannelModel | None = None) -> "Model":
        keys = "ue_power_dbm", "bs_power_dbm", "bs_noise_dbm", "ue_noise_dbm"
        watts = [as_array(10 ** (as_array(getattr(scenario, x)) / 10 - 3), dtype) for x in keys]
        resources = Resources.of(scenario, dtype)
        noise = None if resources.perfect else resources.pilots["ul2"].noise_variance
        length = derived.pilot_length(scenario, "ul2")
        return Model(Propagation.of(scenario, dtype, own), *watts, noise, length)  # type: ignore[call-arg]


def draw_bytes(stations: int, users: int, groups: int, antennas: int) -> int:
    """What one realization works on, in double precision."""
    return 16 * (stations * (users + groups) * antennas + groups**3)


def realizations_at_once(*sizes: int) -> int:
    return cpu_tile(Work.ITERATIONS, draw_bytes(*sizes) // 8)


def make_setup(
    model: Model,
    statistics: Statistics,
    root: Callable[[Blocks, Array], Blocks],
    key: PRNGKeyArray,
    realizations: Any,
) -> tuple[Setup, Blocks]:
    """Also returns the covariance of the error in each UE's own estimate."""
    rules, antennas = model.propagation.assignment, model.propagation.fading.bs_antennas
    covariances, direct = statistics.covariances / model.bs_noise, statistics.direct
    (stations, users, size, _), members = (
        covariances.shape,
        jnp.asarray(model.propagation.membership),
    )
    strengths, scattered = traces(covariances) / size, covariances
    if direct is not None:
        direct = direct / jnp.sqrt(model.bs_noise)
        scattered = covariances - direct[..., None] * direct[:, :, None].conj()
    gains = contract("gk,bk->gb", members, strengths)
    pilots, serving = rules.pilots(gains, model.pilot_length), rules.serving(gains)

    def by_group(blocks: Array) -> Array:
        return contract("gk,bkmn->bgmn", members.astype(blocks.dtype), blocks)

    powers = jnp.broadcast_to(model.ue_limits, users)
    if model.pilot_noise is None:
        amplitudes, hears, noise = jnp.ones_like(powers), members.T, jnp.zeros((), powers.dtype)
        filters = by_group(covariances) * 0 + identity_like(covariances)
        errors = jnp.zeros_like(covariances)
    else:
        amplitudes, hears = jnp.sqrt(powers), members.T @ (pilots[:, None] == pilots[None])
        noise = jnp.asarray(model.pilot_noise)
        of_ues, errors = shared_pilot_estimator(
            covariances, amplitudes, hears @ members, noise[None]
        )
        filters = by_group(of_ues)
    estimated = times(filters, by_group(covariances * amplitudes[None, :, None, None]))
    estimated = (estimated + adjoint(estimated)) / 2
    # The difference cancels at a high SNR, which a group of one can avoid.
    group_errors = by_group(errors) if len(members) == users else by_group(covariances) - estimated
    fading = Realizations(
        covariances=covariances,
        roots=root(scattered, strengths),
        direct=direct,
        filters=filters,
        estimated=estimated,
        errors=group_errors,
        pilots=pilots,
        arrivals=hears * amplitudes[:, None],
        pilot_noise=noise,
        key=jax.random.key_data(key),
        count=realizations,
        first_station=np.int32(0),  # type: ignore[arg-type]
        antennas=antennas,
        pilot_length=model.pilot_length,
        at_once=realizations_at_once(stations, users, len(members), antennas),
    )
    setup = Setup(
        gains=gains.T,
        serving=jnp.ones_like(gains.T) if serving is None else serving.T,
        pilots=pilots,
        ue_powers=contract("gk,k->g", members, powers) / members.sum(1),
        ue_limits=powers,
        bs_limits=jnp.broadcast_to(model.bs_limits, stations),
        _members=members.T,
        _ue_noise=model.ue_noise / jnp.asarray(model.bs_noise),
        _realizations=fading,
    )
    return setup, errors
