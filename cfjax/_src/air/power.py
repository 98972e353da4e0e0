"""The per-BS power limit, which is 1 in internal units."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.pair import Pair


def bs_power(precoders: Float[Pair, "G M B"]) -> Float[Array, " B"]:
    return precoders.abs2().sum((0, 1))


def limit_power(precoders: Float[Pair, "G M B"], fill: ArrayLike = False) -> Float[Pair, "G M B"]:
    """Scale down each BS that exceeds its limit; with `fill`, also scale the others up to it."""
    power = bs_power(precoders)
    return precoders * reciprocal_or_zero(
        sqrt_or_zero(jnp.where(fill, power, jnp.maximum(power, 1)))
    )


def only_served(
    precoders: Float[Pair, "G M B"], serving: Float[Array, "G B"] | None
) -> Float[Pair, "G M B"]:
    """Silence each BS on the streams that it does not serve."""
    return precoders if serving is None else precoders * serving[:, None]
