"""The UEs' combiners."""

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.least_squares import fit
from cfjax._src.numerics.noise import complex_normal
from cfjax._src.numerics.pair import Pair, concatenate


def random_combiners(
    key: PRNGKeyArray, ue_antennas: int, users: int, dtype: DTypeLike
) -> Float[Pair, "N K"]:
    """Uniformly random directions of unit norm."""
    draws = complex_normal(key, (ue_antennas, users), dtype)
    return draws * reciprocal_or_zero(jnp.sqrt(draws.abs2().sum(0)))


def fitted_combiners(
    received: Float[Pair, "N T K"], own_pilot: Float[Pair, "T K"]
) -> Float[Pair, "N K"]:
    """v = (Y Yᴴ)⁻¹ Y p, which brings vᴴ Y closest to the row pᴴ that `own_pilot` holds."""
    return fit(received, own_pilot).conj()


def mmse_combiners(
    responses: Float[Pair, "N G K"], membership: Float[Array, "G K"]
) -> Float[Pair, "N K"]:
    """v = (Σ_g r_g r_gᴴ + I)⁻¹ r_own: the same fit, with N more samples standing for the noise."""
    ue_antennas, _, users = responses.shape
    identity = jnp.eye(ue_antennas, dtype=responses.dtype)[:, :, None]
    noise = Pair.of(jnp.broadcast_to(identity, (ue_antennas, ue_antennas, users)))
    target = Pair.of(jnp.pad(membership, ((0, ue_antennas), (0, 0))))
    return fitted_combiners(concatenate([responses, noise], 1), target)


def combine(combiners: Float[Pair, "N K"], signals: Float[Pair, "N T K"]) -> Float[Pair, "T K"]:
    """vᴴ y for every UE and symbol."""
    return (combiners.conj()[:, None] * signals).sum(0)
