"""The UEs' combiners. Each function serves one UE, or all of them along a last axis."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.least_squares import fit
from cfjax._src.numerics.noise import complex_normal
from cfjax._src.numerics.pair import Pair, concatenate
from cfjax._src.numerics.sums import short_sum


def random_combiners(
    key: PRNGKeyArray, ue_antennas: int, users: int, dtype: DTypeLike
) -> Float[Pair, "N K"]:
    """Uniformly random directions of unit norm."""
    draws = complex_normal(key, (ue_antennas, users), dtype)
    return draws * reciprocal_or_zero(jnp.sqrt(draws.abs2().sum(0)))


def fitted_combiners(
    received: Float[Pair, "N T *K"], own_pilot: Float[Pair, "T *K"]
) -> Float[Pair, "N *K"]:
    """(45): v = (Y Yᴴ)⁻¹ Y p, which brings vᴴ Y closest to the row pᴴ that `own_pilot` holds."""
    return fit(received, own_pilot).conj()


def mmse_combiners(
    responses: Float[Pair, "N G *K"], membership: Float[Array, "G *K"], noise: ArrayLike = 1.0
) -> Float[Pair, "N *K"]:
    """(30): v = (Σ_g r_g r_gᴴ + noise · I)⁻¹ r_own, the same fit with N more samples for noise."""
    ue_antennas, _, *users = responses.shape
    identity = np.eye(ue_antennas, dtype=responses.dtype)
    identity = identity.reshape(identity.shape + (1,) * len(users))
    floor = jnp.broadcast_to(identity * jnp.sqrt(noise), (ue_antennas, ue_antennas, *users))
    target = jnp.concatenate([membership, jnp.zeros((ue_antennas, *users), membership.dtype)])
    samples = concatenate([responses, Pair.of(floor.astype(responses.dtype))], 1)
    return fitted_combiners(samples, Pair.of(target))


def combine(combiners: Float[Pair, "N *K"], signals: Float[Pair, "N T *K"]) -> Float[Pair, "T *K"]:
    """vᴴ y for every symbol."""
    return short_sum(combiners.conj()[:, None] * signals)
