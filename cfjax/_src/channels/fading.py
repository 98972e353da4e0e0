"""Small-scale fading: Rayleigh or Rician, with or without correlation at the BS.

A BS's antennas lie along the y axis, half a wavelength apart. Azimuths count from the x axis,
and elevations from the horizontal.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax._src.channels.randomness import Stream
from cfjax._src.numerics.elementary import angle, outer, phasor
from cfjax._src.numerics.noise import complex_normal, uniform
from cfjax._src.numerics.pair import Pair
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.traced import as_array, is_traced

_WIDEST_SPREAD = math.radians(104)


class Fading(eqx.Module):
    """The fading of one drop, from which the scattered part can be drawn any number of times."""

    scattered_amplitude: Float[Array, "K B"]
    # With correlation: each path's share of the amplitude, and its turn from antenna to antenna.
    path_amplitudes: Float[Array, " paths"] | None
    path_turns: Float[Pair, "paths K B"] | None
    direct: Float[Pair, "N K M B"] | None
    bs_antennas: int = eqx.field(static=True)
    ue_antennas: int = eqx.field(static=True)

    def scattered(self, key: PRNGKeyArray, stream: Stream) -> Float[Pair, "N K M B"]:
        amplitude = self.scattered_amplitude
        users, base_stations = amplitude.shape
        if self.path_turns is None or self.path_amplitudes is None:
            shape = (self.ue_antennas, users, self.bs_antennas, base_stations)
            return complex_normal(key, shape, amplitude.dtype, stream) * amplitude[None, :, None, :]
        # A sum of Gaussian paths has the wanted covariance without factorising it, which float32
        # could not do: a narrow spread makes the covariance singular.
        turns = self.path_turns[:, None]
        shape = (len(self.path_amplitudes), self.ue_antennas, users, base_stations)
        paths = complex_normal(key, shape, amplitude.dtype, stream) * (
            self.path_amplitudes[:, None, None, None] * amplitude[None, None]
        )
        _, by_antenna = jax.lax.scan(
            lambda paths, _: (paths * turns, paths.sum(0)), paths, length=self.bs_antennas
        )
        return by_antenna.transpose(1, 2, 0, 3)

    def covariances(self) -> Complex[Array, "B K m m"]:
        """E[h hᴴ] of each UE antenna's channel. m is M, or 1 for multiples of the identity.

        The direct path counts too, as its phase is random.
        """
        power = (self.scattered_amplitude**2).T[:, :, None, None]
        lags = np.subtract.outer(*[np.arange(self.bs_antennas)] * 2)
        if self.path_turns is not None and self.path_amplitudes is not None:
            turns, shares = self.path_turns, self.path_amplitudes[:, None, None] ** 2
            first = Pair.of(jnp.broadcast_to(shares, turns.shape))
            _, by_lag = jax.lax.scan(
                lambda paths, _: (paths * turns, paths.sum(0)), first, length=self.bs_antennas
            )
            entries = by_lag.transpose(2, 1, 0)[:, :, abs(lags)]
            signs = np.sign(lags).astype(power.dtype)[None, None]
            scattered = Pair(entries.real, entries.imag * signs) * power
        elif self.direct is None:
            scattered = Pair.of(power)
        else:
            scattered = Pair.of(power * (lags == 0)[None, None])
        if self.direct is None:
            return scattered.to_complex()
        direct = self.direct[0].transpose(2, 0, 1)
        return (scattered + direct[..., None] * direct[:, :, None].conj()).to_complex()


class FadingModel(eqx.Module):
    """What the fading of all drops has in common."""

    path_angles: Float[np.ndarray, " azimuths"] | None
    path_elevations: Float[np.ndarray, " elevations"] | None
    path_amplitudes: Float[np.ndarray, " paths"] | None
    """For each azimuth, and within it for each elevation."""
    k_factor: Float[np.ndarray, ""] | None
    bs_antennas: int = eqx.field(static=True)
    ue_antennas: int = eqx.field(static=True)

    @staticmethod
    def of(scenario: Scenario, dtype: DTypeLike) -> "FadingModel":
        angles = elevations = amplitudes = k_factor = None
        if (spread := scenario.angular_spread_deg) is not None:
            angles, powers = angular_quadrature(
                scenario.angular_distribution, spread * (np.pi / 180), scenario.bs_antennas
            )
            if (vertical := scenario.elevation_spread_deg) is not None:
                elevations, shares = angular_quadrature(
                    scenario.angular_distribution, vertical * (np.pi / 180), scenario.bs_antennas
                )
                elevations, powers = elevations.astype(dtype), np.outer(powers, shares).ravel()
            angles, amplitudes = angles.astype(dtype), np.sqrt(powers).astype(dtype)
        if scenario.rician_k_db is not None:
            k_factor = as_array(10 ** (scenario.rician_k_db / 10), dtype)
        antennas = scenario.bs_antennas, scenario.ue_antennas
        return FadingModel(angles, elevations, amplitudes, k_factor, *antennas)

    def at(
        self,
        key: PRNGKeyArray,
        offsets: Float[Array, "2 K B"] | None,
        amplitude: Float[Array, "K B"],
        height: Float[ArrayLike, ""],
    ) -> Fading:
        """The fading of links with these offsets from BS to UE."""
        shares = turns = direct = None
        if self.k_factor is not None or self.path_angles is not None:
            assert offsets is not None
            azimuth = angle(offsets[0], offsets[1])
            elevation = None
            if self.path_elevations is not None:
                elevation = jnp.arctan2(height, jnp.hypot(*offsets))
        if self.k_factor is not None:
            amplitude = amplitude * jax.lax.rsqrt(1 + self.k_factor)
            strength = amplitude * jnp.sqrt(self.k_factor)
            direct = self._line_of_sight(key, azimuth, elevation) * strength[None, :, None, :]
        if self.path_angles is not None:
            shares = jnp.asarray(self.path_amplitudes)
            along = jnp.sin(azimuth[None] + self.path_angles[:, None, None])
            if elevation is not None and self.path_elevations is not None:
                level = jnp.cos(elevation[None] + self.path_elevations[:, None, None])
                along = outer(along, level).reshape(-1, *azimuth.shape)
            turns = phasor(np.pi * along)
        return Fading(amplitude, shares, turns, direct, self.bs_antennas, self.ue_antennas)

    def _line_of_sight(
        self, key: PRNGKeyArray, azimuth: Float[Array, "K B"], elevation: Float[Array, "K B"] | None
    ) -> Float[Pair, "N K M B"]:
        """A plane wave with a random phase per link; each UE's array faces a random way."""
        users, base_stations = azimuth.shape
        angles = 2 * np.pi * uniform(key, azimuth.size, azimuth.dtype, Stream.LINE_OF_SIGHT)
        facing, phase = angles[:users, :1], angles[:, 1].reshape(users, base_stations)
        bs_steps = np.pi * jnp.arange(self.bs_antennas, dtype=azimuth.dtype)[None, :, None]
        ue_steps = np.pi * jnp.arange(self.ue_antennas, dtype=azimuth.dtype)[:, None, None]
        level = 1 if elevation is None else jnp.cos(elevation)
        at_bs = phasor(bs_steps * (jnp.sin(azimuth) * level)[:, None, :])
        at_ue = phasor(phase[None] + ue_steps * (jnp.sin(azimuth - facing) * level)[None])
        return at_ue[:, :, None, :] * at_bs[None]


def path_count(scenario: Scenario) -> int:
    """The paths that are drawn for each link: 0 without correlation."""
    amplitudes = FadingModel.of(scenario, np.float32).path_amplitudes
    return 0 if amplitudes is None else len(amplitudes)


def angular_quadrature(
    distribution: str, spread: float, antennas: int
) -> tuple[Float[np.ndarray, " paths"], Float[np.ndarray, " paths"]]:
    """Angles around the UE's azimuth, and their powers, that give the covariance within 1e-4.

    `spread` is the angle's standard deviation in radians. The count of paths is rounded up to a
    multiple of 8, so that nearby spreads share one compiled program. A traced spread gets the
    paths that the widest one needs.
    """
    traced = is_traced(spread)
    widest = _WIDEST_SPREAD if traced else spread
    # The fastest that the phase across the array turns with the angle, plus its sidebands.
    rate = np.pi * (antennas - 1)
    rate += 4 * rate ** (1 / 3)
    if distribution == "uniform":
        edge = math.sqrt(3) * widest
        count = rate * edge / 2 + 1.5 * (rate * edge) ** (1 / 3) + 2
        # Imported here because only this option needs it, and it is slow to load.
        from scipy.special import roots_legendre

        nodes, powers = roots_legendre(8 * math.ceil(count / 8))
        return math.sqrt(3) * spread * nodes, powers / 2
    # Equal steps over 4.5 standard deviations each way, or once round the circle if that is less.
    reach = 4.5 if traced or 4.5 * spread < np.pi else np.pi / spread
    paths = 8 * math.ceil(reach * (rate * widest + 4.5) / np.pi / 8)
    nodes = reach * (2 * np.arange(paths) + 1 - paths) / paths
    laps = 2 * reach * np.arange(-2, 3)[:, None] if reach < 4.5 else np.zeros((1, 1))
    powers = np.exp(-((nodes + laps) ** 2) / 2).sum(0)
    return spread * nodes, powers / powers.sum()
