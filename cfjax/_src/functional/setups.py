"""Draw one setup and rate schemes on it: what `ergodic` maps, and the public pure functions."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray, Real, UInt32

from cfjax._src.arguments import known_name, whole_number
from cfjax._src.channels.drawing import Propagation
from cfjax._src.ergodic import names, request
from cfjax._src.ergodic.covariances import (
    Blocks,
    eigen_roots,
    is_split,
    smooth_roots,
    statistics_of,
)
from cfjax._src.ergodic.rates import scored
from cfjax._src.ergodic.scheme import BuiltIn, ErgodicScheme
from cfjax._src.ergodic.setups import Model, Setup, make_setup
from cfjax._src.errors import InputError
from cfjax._src.functional.arguments import checked_scenario
from cfjax._src.functional.drops import Words, as_key, drop_key
from cfjax._src.functional.ergodic_schemes import ErgodicSchemeLike, resolve
from cfjax._src.functional.training import _own_key
from cfjax._src.numerics.blocks import filled
from cfjax._src.numerics.broadcasting import broadcasting
from cfjax._src.numerics.noise import fold_in
from cfjax._src.numerics.tile_size import Work, cpu_tile
from cfjax._src.numerics.tiles import composed, in_tiles
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.traced import is_traced

MAX_REALIZATIONS = 10**8
# Apart from the numbers that drawing and training fold into a drop's key.
_REALIZATIONS = 110


def setup_at(
    model: Model,
    draws: bool,
    realizations: Int[Array, ""],
    seed: UInt32[Array, " 3"],
    index: UInt32[Array, ""],
    given: Blocks | None,
) -> tuple[Setup, dict[str, Array]]:
    """A run's setup with this index, and what a result can hold of it, in physical units.

    Unless some scheme `draws` the fading, the covariances are not factorised.
    """
    key, rician = drop_key(seed, index), model.propagation.fading.k_factor is not None

    def root(blocks: Blocks, gains: Array) -> Blocks:
        return eigen_roots(blocks, gains, rician) if draws else 0 * blocks

    def completed(statistics: Any) -> tuple[Setup, dict[str, Array]]:
        setup, errors = make_setup(
            model, statistics, root, fold_in(key, _REALIZATIONS), realizations
        )
        record = {f"{name[:2]}_position_m": each for name, each in statistics.positions.items()}
        record |= {
            "covariance": statistics.covariances,
            "error_covariance": errors * model.bs_noise,
        }
        return setup, record | {"pilot": setup.pilots, "serving": setup.serving.T > 0}

    return composed(completed, lambda: statistics_of(model.propagation, key, given))


@broadcasting
def draw_covariances(scenario: Scenario, key: PRNGKeyArray) -> Complex[Array, "B K M M"]:
    """Place the network, and give the covariance R[b,k] = E[h hᴴ] of each link over its fading.

    It is the placement that `draw_channel` takes for the same key. The trace of R[b,k] is M times
    the link's power gain. With `rician_k_db`, the line of sight h̄ has a random phase, so that
    R = h̄ h̄ᴴ + the covariance of the scattered part.

    Args:
        scenario: The network. Its sizes and choices are static, and its numbers may be traced.
        key: A JAX random key. For many setups, map over keys with `jax.vmap` or `map_drops`.

    Returns:
        (B, K, M, M) power gains: complex64, or complex128 if JAX has 64-bit types enabled.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=2, groups=3, group_size=1)
        >>> covariances = cfjax.draw_covariances(scenario, jax.random.key(0))
        >>> print(covariances.shape, f"{10 * np.log10(covariances.real.max()):.0f} dB")
        (4, 3, 2, 2) -82 dB
    """
    return _drawn(Propagation.of(checked_scenario(scenario), jnp.result_type(float)), _own_key(key))


@eqx.filter_jit
def _drawn(propagation: Propagation, key: Words) -> Complex[Array, "B K M M"]:
    def covariances() -> Array:
        blocks = statistics_of(propagation, as_key(key)).covariances
        return filled(blocks, propagation.fading.bs_antennas)

    return in_tiles(covariances, cpu_tile(Work.SOLVER))


@broadcasting
def ergodic_rates(
    scenario: Scenario,
    scheme: ErgodicSchemeLike,
    covariances: Complex[ArrayLike, "B K M M"],
    key: PRNGKeyArray,
    *,
    link: str = "downlink",
    powers: Real[ArrayLike, " G"] | Real[ArrayLike, "B G"] | None = None,
    realizations: int = names.DEFAULT_REALIZATIONS,
    bound: str = "hardening",
) -> Float[Array, " K"]:
    """Each UE's ergodic rate in one setup, as `ergodic` computes it.

    The BSs estimate the channels from uplink pilots, and form the scheme's directions v. With the
    uplink's powers p, or the downlink's precoders w, the hardening bound is

        uplink:   S_k = p_k |E v_kᴴ h_k|²,  SINR_k = S_k / (Σ_i p_i E|v_kᴴ h_i|² − S_k + σ² E‖v_k‖²)
        downlink: S_k = |E h_kᴴ w_g|²,      SINR_k = S_k / (Σ_i E|h_kᴴ w_i|² − S_k + σ²)
        rate_k = (1 − pilot symbols / block_size) · log2(1 + SINR_k)

    It has derivatives by the powers, the covariances, a scheme's arrays and the scenario's traced
    keys, also through the rules `+max-min` and `+sum-rate`.

    Args:
        scenario: The network. Its sizes and choices are static, and its numbers may be traced.
        scheme: A name such as "p-mmse+max-min", or an `ErgodicScheme`.
        covariances: (B, K, M, M) in physical gains. Their dtype sets the precision. With
            `rician_k_db`, each must be a line of sight plus uncorrelated scattering.
        key: Of the fading and the noise.
        link: "downlink" or "uplink".
        powers: In W, in place of the scheme's rule, and not held to the limits. In the uplink (K,):
            the combiners are designed for them, and the pilots stay at full power. In the downlink
            (G,) for a centralized scheme, and (B, G) for a local one.
        realizations: Fading draws, a Python int. "mr" has a closed form, and needs none.
        bound: "hardening", or "instantaneous" for a centralized uplink scheme.

    Returns:
        (K,) in bps/Hz, after the pilots' share. They and their derivatives are NaN if a power rule
        did not converge, or if traced covariances do not fit `rician_k_db`.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=2, groups=3, group_size=1)
        >>> key = jax.random.key(0)
        >>> covariances = cfjax.draw_covariances(scenario, key)
        >>> def worst(powers):
        ...     given = {"link": "uplink", "powers": powers}
        ...     return cfjax.ergodic_rates(scenario, "mr", covariances, key, **given).min()
        >>> print(np.sign(jax.grad(worst)(jnp.full(3, 0.1))))  # Only one UE should send more.
        [-1. -1.  1.]
    """
    link, bound = known_name(link, names.LINKS, "link"), known_name(bound, names.BOUNDS, "bound")
    resolved = resolve(scheme, link)
    scenario, blocks = _fitted(request.with_one_antenna(checked_scenario(scenario)), covariances)
    request.check_scenario(scenario, link, bound)
    request.check_bound([resolved], link, bound)
    count, real = whole_number("realizations", realizations, 2, MAX_REALIZATIONS), blocks.real.dtype
    if powers is not None:
        powers = _checked_powers(scenario, resolved, link, powers).astype(real)
    # A user's code is traced anew in each call, since it may have changed.
    rates = eqx.filter_jit(_rates if type(resolved) is BuiltIn else lambda *x: _rates(*x))
    given = Model.of(scenario, real), blocks, _own_key(key), powers
    return request.data_share(scenario) * rates(resolved, link, bound, count, *given)


def _rates(
    scheme: ErgodicScheme, link: str, bound: str, count: int, model: Model, *given: Any
) -> Float[Array, " K"]:
    covariances, key, powers = given

    def rates() -> Array:
        hermitian = (covariances + covariances.conj().swapaxes(2, 3)) / 2
        statistics = statistics_of(model.propagation, as_key(key), hermitian)
        setup = make_setup(model, statistics, smooth_roots, as_key(key), count)[0]
        (found,) = scored([scheme], link, bound, setup, powers)
        valid = found["converged"] & is_split(statistics, model.propagation.fading.k_factor)
        # As a factor, NaN also reaches the derivatives.
        return found["ue_rate"] * jnp.where(valid, 1, jnp.nan)

    with jax.default_matmul_precision("highest"):
        return in_tiles(rates, cpu_tile(Work.SOLVER))


def _fitted(scenario: Scenario, covariances: Any) -> tuple[Scenario, Blocks]:
    shape: tuple[int, ...] = getattr(covariances, "shape", ())
    if len(shape) != 4 or shape[2] != shape[3]:
        raise InputError(
            f"covariances must be an array (BS, UE, BS antenna, BS antenna), not of shape {shape}. "
            "For many setups use jax.vmap."
        )
    if shape[:3] != (scenario.base_stations, scenario.users, scenario.bs_antennas):
        scenario = request.for_covariances(scenario, shape)
    known = None if is_traced(covariances) else request.checked_covariances(covariances)
    request.check_line_of_sight(scenario, None if is_traced(scenario.rician_k_db) else known)
    if known is not None and not is_traced(scenario.bs_power_dbm, scenario.ue_noise_dbm):
        request.warn_of_units(scenario, known)
    array = jnp.asarray(covariances)
    return scenario, array.astype(jnp.result_type(array, 1j))


def _checked_powers(scenario: Scenario, scheme: ErgodicScheme, link: str, powers: Any) -> Array:
    by_station = link == "downlink" and names.recipe_of(scheme.base).is_local
    shape = (scenario.base_stations,) * by_station + (scenario.groups,)
    array = jnp.asarray(powers)
    if array.shape != shape or jnp.iscomplexobj(array):
        axes = "UE" if link == "uplink" else "BS, group" if by_station else "group"
        raise InputError(
            f"For {scheme.name} in the {link}, powers must be real, of shape ({axes}) = {shape}, "
            f"not {array.dtype} of shape {array.shape}."
        )
    if not is_traced(powers) and not (np.asarray(powers) >= 0).all():
        raise InputError("powers are in W, and must be at least 0. Convert any that are in dBm.")
    return jnp.where(array < 0, jnp.nan, array)
