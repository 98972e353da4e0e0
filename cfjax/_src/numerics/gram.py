"""Gram matrices. A Hermitian one is packed into one real matrix, as numerics/hermitian.py takes it.

There is a form for one large matrix and one for many small ones, which the matrix library would
take one at a time. Against the plain formulas, on a CPU, the blocks of `gram_in_lanes` save a
quarter of `local-mmse`'s time, and the padding of `row_products` 6% of `centralized`'s.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax._src.numerics.elementary import transposed
from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.loops import short_scan
from cfjax._src.numerics.pair import Pair, real_matmul
from cfjax._src.numerics.sums import BLOCK, short_sum

_VECTOR_LENGTH = 16


def packed_gram(
    matrix: Float[Pair, "*batch rows n"],
    flipped: Float[Pair, "*batch n rows"] | None = None,
    weights: Float[Array, " rows"] | None = None,
) -> Float[Array, "*batch n n"]:
    """Aᴴ diag(weights) A, packed. A caller that has Aᵀ too spares the products a transposition."""
    right = Pair(matrix.real + matrix.imag, matrix.imag - matrix.real)
    right = right if weights is None else right * weights[:, None]
    if flipped is None:
        left = jnp.concatenate([matrix.real, matrix.imag], -2).swapaxes(-1, -2)
        return real_matmul(left, jnp.concatenate([right.real, right.imag], -2))
    return real_matmul(flipped.real, right.real) + real_matmul(flipped.imag, right.imag)


def row_products(rows: Float[Array, "n length"]) -> Float[Array, "n n"]:
    """A Aᵀ of a real matrix. Zeros fill the right operand to whole vectors."""
    padded = barrier(jnp.pad(rows, ((0, -len(rows) % _VECTOR_LENGTH), (0, 0))))
    return real_matmul(rows, transposed(padded))[:, : len(rows)]


def gram_in_lanes(vectors: Float[Pair, "J M lanes"]) -> Float[Pair, "M M lanes"]:
    """Σ_j h_j h_jᴴ, summed in its packed form and then unpacked."""
    _, size, lanes = vectors.shape
    padding = ((0, -len(vectors.real) % BLOCK), (0, 0), (0, 0))
    real, imag = jnp.pad(vectors.real, padding), jnp.pad(vectors.imag, padding)
    factors = barrier((real, imag, real + imag, real - imag))
    blocks = tuple(factor.reshape(-1, BLOCK, size, lanes) for factor in factors)

    def add(total: Array, block: tuple[Array, ...]) -> tuple[Array, None]:
        real, imag, plus, minus = block
        terms = plus[:, :, None] * real[:, None] - minus[:, :, None] * imag[:, None]
        return total + short_sum(terms), None

    both = barrier(short_scan(add, jnp.zeros((size, size, lanes), vectors.dtype), blocks)[0])
    return Pair(both + both.swapaxes(0, 1), both - both.swapaxes(0, 1)) * 0.5


def summed_responses(
    left: Float[Pair, "draws B M K"], right: Float[Pair, "draws B M G"]
) -> tuple[Float[Pair, "B K G"], Float[Array, "B K G"]]:
    """The sums over the draws of Aᴴ B and of its squared magnitudes, for each of B matrices."""

    def of_one(both: tuple[Pair, Pair]) -> tuple[Pair, Array]:
        left, right = both
        rows = jnp.concatenate([left.real, left.imag], 1).swapaxes(1, 2)
        real = real_matmul(rows, jnp.concatenate([right.real, right.imag], 1))
        responses = Pair(real, real_matmul(rows, jnp.concatenate([right.imag, -right.real], 1)))
        return short_sum(responses), short_sum(responses.abs2())

    # One matrix at a time, so that its responses stay in the cache.
    return jax.lax.map(of_one, (left.transpose(1, 0, 2, 3), right.transpose(1, 0, 2, 3)))
