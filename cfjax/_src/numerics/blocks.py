"""Block-diagonal matrices with a block for each BS.

A block is (m, m). m is the number of antennas, or 1 for a multiple of the identity.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax._src.numerics.elementary import summed
from cfjax._src.numerics.hermitian import contract, inverse_factor
from cfjax._src.numerics.layout import row_major
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.sums import BLOCK


def adjoint(matrices: Complex[Array, "*batch i j"]) -> Complex[Array, "*batch j i"]:
    return matrices.conj().swapaxes(-1, -2)


def product(left: Array, right: Array) -> Array:
    return contract("...ij,...jk->...ik", left, right)


def times(
    blocks: Complex[Array, "*batch m m"], columns: Complex[Array, "*batch M n"]
) -> Complex[Array, "*batch M n"]:
    return blocks * columns if blocks.shape[-1] == 1 else product(blocks, columns)


def applied(
    blocks: Complex[Array, "*batch m m"], vectors: Complex[Array, "*batch M"]
) -> Complex[Array, "*batch M"]:
    if blocks.shape[-1] == 1:
        return blocks[..., 0] * vectors
    return (blocks * vectors[..., None, :]).sum(-1)


def short_times(
    blocks: Complex[Array, "*batch m m"], columns: Complex[Array, "*batch M n"]
) -> Float[Pair, "*batch M n"]:
    """`times`, for many columns. The matrix library is slow on small blocks."""
    if not 1 < blocks.shape[-1] <= BLOCK:
        return Pair.of(times(blocks, columns))
    left, right = row_major((Pair.of(blocks), Pair.of(columns)))
    return summed(left[..., None] * right[..., None, :, :], -2)


def on_columns(blocks: Complex[Array, "B #n m m"], columns: Float[Pair, "B M n"]) -> Pair:
    """Each column times a block of its own."""
    left = row_major(Pair.of(blocks).transpose(0, 2, 3, 1))
    if blocks.shape[-1] == 1:
        return left[:, 0] * columns
    return summed(left * row_major(columns)[:, None], 2)


def traces(blocks: Complex[Array, "*batch m m"]) -> Float[Array, "*batch"]:
    return jnp.trace(blocks.real, axis1=-2, axis2=-1)


def filled(blocks: Complex[Array, "*batch m m"], size: int) -> Complex[Array, "*batch M M"]:
    return blocks if blocks.shape[-1] == size else blocks * jnp.eye(size, dtype=blocks.dtype)


def identity_like(blocks: Complex[Array, "*batch m m"]) -> Array:
    return jnp.eye(blocks.shape[-1], dtype=blocks.real.dtype).reshape(
        (1,) * (blocks.ndim - 2) + blocks.shape[-2:]
    )


def inverse_roots(blocks: Complex[Array, "*batch m m"]) -> Complex[Array, "*batch m m"]:
    """R with R Rᴴ = A⁻¹. Unlike LAPACK's, it stays finite where rounding makes A singular."""
    if blocks.shape[-1] == 1:
        return jax.lax.rsqrt(blocks.real).astype(blocks.dtype)
    hermitian = (blocks + adjoint(blocks)) / 2
    packed = (hermitian.real + hermitian.imag).reshape(-1, *blocks.shape[-2:])
    return jax.vmap(inverse_factor)(packed).to_complex().reshape(blocks.shape)


def solved(blocks: Complex[Array, "*batch M M"], columns: Complex[Array, "*batch M n"]) -> Array:
    """A⁻¹ columns, for positive definite blocks."""
    roots = inverse_roots(blocks)
    return short_times(roots, short_times(adjoint(roots), columns).to_complex()).to_complex()
