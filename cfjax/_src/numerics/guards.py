"""Division and roots that give 0, with a finite derivative, where the plain ones give NaN."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def reciprocal_or_zero(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    is_zero = value == 0
    return jnp.where(is_zero, 0, 1 / jnp.where(is_zero, 1, value))


def sqrt_or_zero(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    is_zero = value == 0
    return jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, value)))
