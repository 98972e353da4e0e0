"""Gram matrices and their inverses, with a Hermitian matrix packed into one real matrix.

The real part of a Hermitian matrix is symmetric and its imaginary part antisymmetric, so their sum
holds both in half the memory and half the arithmetic. A real symmetric matrix is its own packing.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax._src.numerics.pair import Pair, real_matmul


def unpack(packed: Float[Array, "n n"]) -> Float[Pair, "n n"]:
    return Pair((packed + packed.T) / 2, (packed - packed.T) / 2)


def packed_gram(rows: Float[Pair, "n m"], weights: Float[Array, " m"]) -> Float[Array, "n n"]:
    """Entry (i, j) packs Σ_m weights[m] · conj(rows[i, m]) · rows[j, m]."""
    total, difference = (rows.real + rows.imag) * weights, (rows.imag - rows.real) * weights
    return real_matmul(rows.real, total.T) + real_matmul(rows.imag, difference.T)


def positive_inverse(packed: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Invert a packed positive definite matrix by sweeping out one pivot at a time.

    A pivot that rounding has wiped out is raised to the rounding level of its diagonal entry, so a
    numerically singular matrix gives the inverse of a nearby one.
    """
    size = packed.shape[0]
    scale = jax.lax.rsqrt(jnp.diagonal(packed))
    scales = scale[:, None] * scale[None]
    smallest_pivot = 8 * jnp.finfo(packed.dtype).eps

    def sweep(index: Array, matrix: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(matrix, index, 0, keepdims=False)
        column = jax.lax.dynamic_index_in_dim(matrix, index, 1, keepdims=False)
        pivot = jax.lax.dynamic_index_in_dim(row, index, keepdims=False)
        inverse = 1 / jnp.maximum(pivot, smallest_pivot)
        here = jnp.arange(size) == index
        row, column = jnp.where(here, -1, row), jnp.where(here, -1, column)
        real, imag = (column + row) * (inverse / 2), (column - row) * (inverse / 2)
        kept = jnp.where(here[:, None] | here[None], 0, matrix)
        return kept - column[:, None] * real[None] + row[:, None] * imag[None]

    return -jax.lax.fori_loop(0, size, sweep, packed * scales) * scales
