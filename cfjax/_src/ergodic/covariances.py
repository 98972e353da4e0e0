"""A setup's covariances in physical gains, their line of sight, and their square roots."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from cfjax._src.channels.drawing import Propagation, placement
from cfjax._src.channels.own_model import own_amplitudes
from cfjax._src.numerics.blocks import adjoint, applied, identity_like, inverse_roots, times, traces
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero

Blocks = Complex[Array, "B K m m"]
# For each antenna and relative to a link's gain. It outweighs rounding in single precision.
_LOADING = 1e-6


class Statistics(NamedTuple):
    covariances: Blocks
    """With the line of sight."""
    direct: Complex[Array, "B K M"] | None
    positions: dict[str, Array]


def statistics_of(
    propagation: Propagation, key: PRNGKeyArray, given: Blocks | None = None
) -> Statistics:
    """Of the placement that `simulate` draws with this key, unless the user gives them."""
    propagation = jax.tree.map(jnp.asarray, propagation)
    if propagation.model is not None:
        links = propagation.geometry.users, propagation.geometry.base_stations
        gains = own_amplitudes(propagation.model, key, links).astype(propagation.budget.dtype) ** 2
        given = gains.T[:, :, None, None] + 0j
    if given is not None:
        factor = propagation.fading.k_factor
        return Statistics(given, None if factor is None else _line_of_sight(given, factor), {})
    positions, offsets, amplitude = placement(propagation, key)

    # One UE at a time, so that its links' many paths stay in the cache.
    def of_ue(link: tuple[Array, Array]) -> tuple[Array, Array | None]:
        fading = propagation.fading.at(
            key, link[0][:, None], link[1][None], propagation.gains.height_m
        )
        direct = None if fading.direct is None else fading.direct[0, 0].transpose().to_complex()
        return fading.covariances()[:, 0], direct

    by_ue = jax.lax.map(of_ue, (offsets.swapaxes(0, 1), amplitude / propagation.budget[None]))
    covariances, direct = jax.tree.map(lambda each: each.swapaxes(0, 1), by_ue)
    return Statistics(covariances, direct, positions)


def _line_of_sight(covariances: Blocks, k_factor: Float[Array, ""]) -> Complex[Array, "B K M"]:
    """What uncorrelated scattering leaves of the covariances. Check it with `is_split`."""
    outer = _without_scattering(covariances, k_factor)
    # No plane wave is orthogonal to it, and it gives a smooth phase.
    probe = ((0.5 * np.exp(1j)) ** np.arange(outer.shape[-1])).astype(outer.dtype)
    along = applied(outer, probe)
    size = (probe.conj()[None, None] * along).real.sum(2)
    return (
        along
        * (reciprocal_or_zero(sqrt_or_zero(size)) * sqrt_or_zero(traces(covariances)))[..., None]
    )


def _without_scattering(covariances: Blocks, k_factor: Float[Array, ""]) -> Blocks:
    """Relative to each link's total gain."""
    shapes = covariances * reciprocal_or_zero(traces(covariances))[..., None, None]
    floor = traces(shapes) / (shapes.shape[-1] * (1 + k_factor))
    return shapes - floor[..., None, None] * identity_like(shapes)


def is_split(statistics: Statistics, k_factor: Any) -> Bool[Array, ""] | bool:
    """Whether given covariances are their line of sight plus uncorrelated scattering."""
    covariances, direct, _ = statistics
    if direct is None or k_factor is None:
        return True
    unit = direct * reciprocal_or_zero(sqrt_or_zero(traces(covariances)))[..., None]
    rest = _without_scattering(covariances, k_factor) - unit[..., None] * unit[:, :, None].conj()
    return abs(rest).max() < 1e-2 / (unit.shape[-1] * (1 + k_factor)) + 1e-5


def eigen_roots(scattered: Blocks, gains: Float[Array, "B K"], rician: bool = False) -> Blocks:
    """Exact, and what `ergodic`'s seeds stand for. Their phases jump, so there is no slope.

    Rounding picks the eigenvectors of what a line of sight leaves, and their signs for two
    antennas. Those cases get the Hermitian root, which is unique.
    """
    values, vectors = jnp.linalg.eigh(scattered)
    roots = vectors * jnp.sqrt(jnp.maximum(values, 0))[:, :, None]
    return times(roots, adjoint(vectors)) if rician or roots.shape[-1] == 2 else roots


def smooth_roots(scattered: Blocks, gains: Float[Array, "B K"]) -> Blocks:
    """Cholesky's factors, as R (R + εI)^(−1/2), which a singular R does not break."""
    shapes = scattered * reciprocal_or_zero(gains)[..., None, None]
    loaded = shapes + _LOADING * shapes.shape[-1] * identity_like(shapes)
    return times(shapes, inverse_roots(loaded)) * sqrt_or_zero(gains)[..., None, None]
