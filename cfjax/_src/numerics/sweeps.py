"""Inverses of middle-sized real symmetric matrices, by Gauss–Jordan sweeps over blocks.

LAPACK shares such sizes out among threads of its own. Beside the engine's, they only wait:
with it, the book's `mr+max-min` takes four times the CPU time.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.pair import real_matmul

_BLOCK = 10


def symmetric_inverse(matrices: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """There is no pivoting, so each must be definite, or have two definite diagonal blocks."""
    size = matrices.shape[-1]
    if size == 1:
        return 1 / matrices
    block = 1 if size <= _BLOCK else _BLOCK
    scale = jax.lax.rsqrt(abs(jnp.diagonal(matrices, axis1=-2, axis2=-1)))
    scale = scale[..., None] * scale[..., None, :]
    indices = jnp.arange(size + -size % block)
    padding = [(0, 0)] * (matrices.ndim - 2) + [(0, -size % block)] * 2
    start = jnp.pad(matrices * scale, padding) + jnp.diag(indices >= size)

    def sweep(matrix: Array, first: Array) -> tuple[Array, None]:
        rows = barrier(jax.lax.dynamic_slice_in_dim(matrix, first, block, -2))
        pivot = symmetric_inverse(jax.lax.dynamic_slice_in_dim(rows, first, block, -1))
        own = indices == first + jnp.arange(block)[:, None]
        rows, others = barrier(jnp.where(own.any(0), -own.astype(rows.dtype), rows)), ~own.any(0)
        if block == 1:
            update = rows.swapaxes(-1, -2) * pivot * rows
        else:
            update = real_matmul(rows.swapaxes(-1, -2), real_matmul(pivot, rows))
        return matrix * jnp.outer(others, others) - update, None

    return -jax.lax.scan(sweep, start, indices[::block])[0][..., :size, :size] * scale
