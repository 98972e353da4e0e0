"""A setup's covariances in physical gains, their line of sight, and their square roots."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax._src.channels.drawing import Propagation, placement
from cfjax._src.channels.own_model import own_amplitudes
from cfjax._src.numerics.blocks import applied, identity_like, inverse_roots, product, times, traces
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero

Blocks = Complex[Array, "B K m m"]
_SQUARINGS = 12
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
    """Along the strongest eigenvector, with its share of the gain, or all that this vector has.

    Repeated squaring finds it with a smooth phase, and a derivative at repeated eigenvalues.
    """

    def unit(blocks: Blocks) -> Blocks:
        return blocks * reciprocal_or_zero(traces(blocks))[..., None, None]

    shapes = unit(covariances)
    projectors = jax.lax.fori_loop(0, _SQUARINGS, lambda _, x: unit(product(x, x)), shapes)
    # No plane wave is orthogonal to it.
    probe = (0.5 * np.exp(1j)) ** np.arange(shapes.shape[-1])
    probes = applied(projectors, probe.astype(shapes.dtype))
    along = applied(shapes, probes)
    most, size = (probes.conj() * along).real.sum(2), (along.conj() * along).real.sum(2)
    share = jnp.minimum(reciprocal_or_zero(most), reciprocal_or_zero(size * (1 + 1 / k_factor)))
    return along * (sqrt_or_zero(share) * sqrt_or_zero(traces(covariances)))[..., None]


def eigen_roots(scattered: Blocks, gains: Float[Array, "B K"]) -> Blocks:
    """Exact, and what `ergodic`'s seeds stand for. Their phases jump, so there is no slope."""
    values, vectors = jnp.linalg.eigh(scattered)
    return vectors * jnp.sqrt(jnp.maximum(values, 0))[:, :, None]


def smooth_roots(scattered: Blocks, gains: Float[Array, "B K"]) -> Blocks:
    """Cholesky's factors, as R (R + εI)^(−1/2), which a singular R does not break."""
    shapes = scattered * reciprocal_or_zero(gains)[..., None, None]
    loaded = shapes + _LOADING * shapes.shape[-1] * identity_like(shapes)
    return times(shapes, inverse_roots(loaded)) * sqrt_or_zero(gains)[..., None, None]
