"""The inverse factor of one Hermitian matrix, which is packed into one real matrix.

The real part of a Hermitian matrix is symmetric and its imaginary part antisymmetric, so their sum
holds both in half the memory and half the arithmetic. A real symmetric matrix is its own packing.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax._src.numerics.loops import loop_in_one_kernel
from cfjax._src.numerics.pair import Pair

_LARGEST_UNROLLED = 64


def contract(subscripts: str, left: Array, right: Array) -> Array:
    """An einsum in full precision."""
    return jnp.einsum(subscripts, left, right, precision=jax.lax.Precision.HIGHEST)


def inverse_factor(packed: Float[Array, "n n"]) -> Float[Pair, "n n"]:
    """The upper triangular R with R Rᴴ = A⁻¹, for a packed positive definite A.

    Applying R and Rᴴ in turn keeps the accuracy that an explicit inverse would lose on a nearly
    singular matrix. The diagonal is raised by its rounding error, so that a singular A stays
    definite, and so is a pivot that is wiped out all the same.
    """
    size, eps = len(packed), jnp.finfo(packed.dtype).eps
    scale = jax.lax.rsqrt(jnp.diagonal(packed))
    start = packed * jnp.outer(scale, scale) + 3 * eps * jnp.eye(size, dtype=packed.dtype)
    done = _eliminated(start)
    real = jnp.eye(size, dtype=done.dtype) - jnp.triu(done + done.T, 1) / 2
    factor = Pair(real, jnp.triu(done.T - done, 1) / 2)
    return factor * jnp.outer(scale, jax.lax.rsqrt(_usable(jnp.diagonal(done))))


@jax.custom_jvp
def _eliminated(packed: Float[Array, "n n"]) -> Float[Array, "n n"]:
    def on_cpu(packed: Array) -> Array:
        return loop_in_one_kernel(len(packed) - 1, _eliminate, lambda x: (x, _cross(x, 0)), packed)[
            0
        ]

    # With constant indices, each step is a single kernel.
    elsewhere = partial(_scanned, unroll=len(packed) <= _LARGEST_UNROLLED)
    return jax.lax.platform_dependent(packed, cpu=on_cpu, default=elsewhere)


@_eliminated.defjvp
def _differentiated(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jax.jvp(_scanned, primals, tangents)


def _scanned(packed: Array, unroll: bool = False) -> Array:
    def step(matrix: Array, index: Array) -> tuple[Array, None]:
        return _eliminate(index, (matrix, _cross(matrix, index)), None)[0], None

    return jax.lax.scan(step, packed, jnp.arange(len(packed) - 1), unroll=unroll)[0]


def _eliminate(index: Array, state: tuple[Array, tuple], _: Any) -> tuple[Array, tuple]:
    """A Gauss–Jordan step that leaves the finished corner alone, where R's columns then remain.

    The pivot's row and column travel in the state: sliced in the update, they stop vectorisation.
    """
    matrix, (row, column, gain) = state
    indices = jnp.arange(len(matrix))
    others = (indices != index).astype(matrix.dtype)
    updated = (
        matrix * jnp.outer(others, others)
        - jnp.outer(column * gain, column + row)
        + jnp.outer(row * gain, column - row)
    )
    matrix = jnp.where(jnp.maximum(indices[:, None], indices[None]) > index, updated, matrix)
    return matrix, _cross(matrix, index + 1)


def _cross(matrix: Array, index: Array | int) -> tuple[Array, Array, Array]:
    pick = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    row, column = pick(matrix, index, 0), pick(matrix, index, 1)
    here = jnp.arange(len(matrix)) == index
    return jnp.where(here, -1, row), jnp.where(here, -1, column), 0.5 / _usable(pick(row, index))


def _usable(pivot: Array) -> Array:
    return jnp.maximum(jnp.abs(pivot), 4 * jnp.finfo(pivot.dtype).eps)


def solve_symmetric(matrix: Float[Array, "n n"], vector: Float[Array, " n"]) -> Float[Array, " n"]:
    """Solve a real positive definite system."""
    # Rounding's asymmetry would count as an imaginary part.
    factor = inverse_factor((matrix + matrix.T) / 2).real
    return contract("ij,j->i", factor, contract("i,ij->j", vector, factor))
