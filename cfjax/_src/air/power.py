"""The per-BS power limit, which is 1 in internal units."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from cfjax._src.numerics.elementary import summed
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.sums import short_sum


def bs_power(precoders: Float[Pair, "G M B"]) -> Float[Array, " B"]:
    flat = precoders.reshape(precoders.shape[0], -1)
    by_antenna = summed(flat.abs2())
    return short_sum(by_antenna.reshape(precoders.shape[1:]))


def limit_power(precoders: Float[Pair, "G M B"], fill: ArrayLike = False) -> Float[Pair, "G M B"]:
    """The projection (58): scale down each BS above its limit. `fill` scales the others up."""
    # An overflow must show as NaN, not as a silent BS.
    power = bs_power(precoders)
    power = jnp.where(jnp.isinf(power), jnp.nan, power)
    return precoders * reciprocal_or_zero(
        sqrt_or_zero(jnp.where(fill, power, jnp.maximum(power, 1)))
    )


def only_served(
    precoders: Float[Pair, "G M B"], serving: Float[Array, "G B"] | None
) -> Float[Pair, "G M B"]:
    """Silence each BS on the streams that it does not serve."""
    if serving is None:
        return precoders
    # A product would keep a 0/0 in a row that is not served.
    return precoders.map(lambda part: jnp.where(serving[:, None] > 0, part, 0))
