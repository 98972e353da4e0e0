"""Sums, products and functions that store what XLA's CPU backend should compute only once.

Left alone, it fuses a value into each of its uses, and repeats the work for each entry of a
broadcast. Fused into a reduction, the work on the terms is not vectorised.
"""

import math
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.layout import barrier, row_major
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.sums import short_sum

Values = TypeVar("Values", Array, Pair)
# The natural logarithm of an amplitude, per dB.
NEPERS_PER_DB = math.log(10) / 20


def transposed(values: Values, *axes: int) -> Values:
    return row_major(jax.tree.map(lambda part: part.transpose(axes or None), values))


def summed(values: Values, axis: int = 0) -> Values:
    return barrier(short_sum(values, axis))


def weighted_sum(values: Float[Array, " n"], weights: Float[Array, " n"]) -> Float[Array, ""]:
    return (barrier(values) * weights).sum()


def largest(values: Float[Array, " n"]) -> Float[Array, ""]:
    return barrier(values).max()


def smallest_of_each(values: Float[Array, " n"], sets: Float[Array, "m n"]) -> Float[Array, " m"]:
    """The minimum over each set. A row of `sets` is 1 at its members."""
    ranked = jnp.where(sets.T > 0, values[:, None], jnp.inf)
    # Halving leaves the comparisons independent, where a reduction would chain them.
    while (half := -(-len(ranked) // 2)) < len(ranked):
        ranked = jnp.minimum(ranked[:half], ranked[-half:])
    return barrier(ranked[0])


def scaled(values: Pair, factors: Float[Array, "..."]) -> Pair:
    """For factors that broadcast."""
    return values * barrier(factors)


def outer(
    left: Float[Array, "m *rest"], right: Float[Array, "n *rest"]
) -> Float[Array, "m n *rest"]:
    return barrier(left)[:, None] * barrier(right)[None]


def ratio_or_zero(
    top: Float[Array, "*shape"], bottom: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    return barrier(top * reciprocal_or_zero(bottom))


def angle(x: Float[Array, "*shape"], y: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Of the vector (x, y), from the x axis."""
    return barrier(jnp.arctan2(y, x))


def phasor(
    phase: Float[Array, "*shape"], magnitude: ArrayLike | None = None
) -> Float[Pair, "*shape"]:
    """magnitude · exp(j phase)."""
    unit = Pair(jnp.cos(phase), jnp.sin(phase))
    return barrier(unit if magnitude is None else unit * magnitude)


def amplitude_of(decibels: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return barrier(jnp.exp(NEPERS_PER_DB * decibels))
