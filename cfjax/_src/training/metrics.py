"""SINR, MSE and rates of given precoders and combiners on the true channel."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax._src.air.combining import combine
from cfjax._src.numerics.elementary import ratio_or_zero, smallest_of_each
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.sums import short_sum


def sinr(
    responses: Float[Pair, "N G K"], combiners: Float[Pair, "N K"], membership: Float[Array, "G K"]
) -> Float[Array, " K"]:
    """(2): |vᴴ r_own|² / (Σ_others |vᴴ r|² + ‖v‖²), and 0 for a zero combiner."""
    gains = combine(combiners, responses).abs2()
    disturbance = short_sum(gains * (1 - membership)) + short_sum(combiners.abs2())
    return ratio_or_zero(short_sum(gains * membership), disturbance)


def mse(
    responses: Float[Pair, "N G K"], combiners: Float[Pair, "N K"], membership: Float[Array, "G K"]
) -> Float[Array, " K"]:
    """(25): E|vᴴ y − d|², as a sum of squares, since the expanded (26) cancels at a high SNR."""
    errors = combine(combiners, responses) - membership
    return short_sum(errors.abs2()) + short_sum(combiners.abs2())


def rate(sinr: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.log1p(sinr) / math.log(2)


def sum_group_rate(sinr: Float[Array, " K"], groups: Float[Array, "G K"]) -> Float[Array, ""]:
    """The sum of (3): a group has the rate of its worst UE."""
    return rate(smallest_of_each(sinr, groups)).sum()
