"""Solve many middle-sized Hermitian systems side by side, each for one right-hand side.

It shares hermitian.py's packing. With that file's inverse factor, or with the elimination of
small_systems.py, the book's `p-mmse` takes 1.3 to 1.4 times as long on a CPU.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax._src.numerics.lanes import across_lanes
from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.pair import Pair, concatenate, where
from cfjax._src.numerics.sums import short_sum

# The matrix is cut down to its unfinished corner after so many steps.
_STAGE = 10


def solve_packed(packed: Float[Array, "n n lanes"], right: Float[Pair, "n lanes"]) -> Pair:
    """A⁻¹ right, for packed positive definite A."""

    def applied(unknown: Pair) -> Pair:
        flipped = packed.swapaxes(0, 1)
        return (Pair(packed + flipped, packed - flipped) * unknown[None]).sum(1) / 2

    # As a real map of the two parts, a Hermitian matrix is symmetric.
    return jax.lax.custom_linear_solve(  # type: ignore[no-any-return]
        applied, right, lambda _, known: _eliminated(packed, known), symmetric=True
    )


@across_lanes(like=lambda packed, right: right)
def _eliminated(packed: Float[Array, "n n lanes"], right: Float[Pair, "n lanes"]) -> Pair:
    """By A = L D Lᴴ. A pivot that rounding has wiped out is raised to its rounding error."""
    size = len(packed)
    least = size * jnp.finfo(packed.dtype).eps * packed[jnp.arange(size), jnp.arange(size)]

    def eliminate(state: tuple[Array, Pair], step: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (matrix, right), (index, floor) = state, step
        row, column, known = barrier((matrix[index], matrix[:, index], right[index]))
        later = (jnp.arange(len(row)) > index)[:, None]
        gain = barrier(1 / jnp.maximum(abs(row[index]), floor))
        factors = barrier(Pair(column + row, column - row) * (later * gain / 2))
        matrix = matrix - column[:, None] * factors.real[None] + row[:, None] * factors.imag[None]
        return (matrix, right - factors * known[None]), (factors, known * gain)

    stages = []
    for first in range(0, size, _STAGE):
        steps = jnp.arange(min(_STAGE, size - first)), least[first : first + _STAGE]
        (packed, right), (factors, scaled) = jax.lax.scan(eliminate, (packed, right), steps)
        packed, right = barrier((packed[_STAGE:, _STAGE:], right[_STAGE:]))
        stages.append((factors.map(lambda x: jnp.pad(x, ((0, 0), (first, 0), (0, 0)))), scaled))  # noqa: B023

    def substitute(solution: Pair, step: tuple[Array, Pair, Pair]) -> tuple[Pair, None]:
        index, factors, scaled = step
        own = barrier(scaled - short_sum(factors.conj() * solution))
        return where((jnp.arange(size) == index)[:, None], own[None], solution), None

    factors, scaled = (concatenate(each) for each in zip(*stages, strict=True))
    return jax.lax.scan(substitute, scaled * 0, (jnp.arange(size), factors, scaled), reverse=True)[
        0
    ]
