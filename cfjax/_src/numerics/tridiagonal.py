"""Hermitian matrices reduced to real tridiagonal form, one matrix per lane.

Shifted systems (C + μI) x = r then cost O(M) for each new μ. On a CPU the loops are not unrolled,
so the compile time does not grow with M.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.loops import is_unrolling, short_scan
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.sums import short_sum

# Beyond this size, a GPU's program takes far longer to compile row by row.
_LARGEST_BY_ROWS = 8


class Tridiagonal(NamedTuple):
    diagonal: Float[Array, "M lanes"]
    below: Float[Array, "M lanes"]
    """Entry m couples rows m and m − 1; entry 0 is zero."""


class Reflectors(NamedTuple):
    """Householder matrices I − τ u uᴴ, whose product Q gives C = Q T Qᴴ."""

    directions: Float[Pair, "steps M lanes"]
    factors: Float[Pair, "steps lanes"]


def tridiagonalize(matrix: Float[Pair, "M M lanes"]) -> tuple[Tridiagonal, Reflectors]:
    """Returns T and Q."""
    size = matrix.shape[0]
    rows = jnp.arange(size)[:, None]

    def eliminate(matrix: Pair, index: Int[Array, ""]) -> tuple[Pair, tuple]:
        column = matrix[index].conj() * (rows > index)
        head = column[index + 1]
        # The sign opposite to the head's avoids cancellation in u.
        coupling = -jnp.copysign(jnp.sqrt(short_sum(column.abs2())), head.real)
        gap = head - coupling
        factor = -gap * reciprocal_or_zero(coupling)
        inverse_gap = gap.conj() * reciprocal_or_zero(gap.abs2())
        direction = (column - coupling * (rows == index + 1)) * inverse_gap
        factor = factor * (gap.abs2() > 0)
        direction, factor = barrier((direction, factor))

        image = barrier(short_sum(matrix * direction[None], 1) * factor)
        curvature = short_sum(direction.conj() * image) * factor.conj()
        partner = barrier(image - direction * (0.5 * curvature.real))
        matrix = (
            matrix
            - direction[:, None] * partner.conj()[None]
            - partner[:, None] * direction.conj()[None]
        )
        return matrix, (direction, factor, coupling)

    if size == 1:
        none = Reflectors(matrix[:0], matrix[:0, 0])
        return Tridiagonal(matrix.real[0], jnp.zeros_like(matrix.real[0])), none
    matrix, (directions, factors, couplings) = short_scan(
        eliminate, matrix, np.arange(size - 1, dtype=np.int32)
    )
    diagonal = matrix.real.reshape(size * size, -1)[:: size + 1]
    below = jnp.pad(couplings, ((1, 0), (0, 0)))
    return Tridiagonal(diagonal, below), Reflectors(directions, factors)


def rotated(
    reflectors: Reflectors, columns: Float[Pair, "M G lanes"], back: bool = False
) -> Float[Pair, "M G lanes"]:
    """Qᴴ times the columns, or Q times them on the way `back`."""
    directions, factors = reflectors
    factors, size = factors if back else factors.conj(), columns.shape[0]

    def reflect(columns: Pair, reflector: tuple[Pair, Pair]) -> tuple[Pair, None]:
        direction, factor = reflector
        overlap = barrier(short_sum(direction.conj()[:, None] * columns))
        return columns - barrier(direction * factor)[:, None] * overlap[None], None

    if not is_unrolling() or size > _LARGEST_BY_ROWS:
        return short_scan(reflect, columns, (directions, factors), reverse=back)[0]
    # Row by row all steps fuse into one kernel, which spares `br` a fifth of a GPU's traffic.
    rows = [columns[row] for row in range(size)]
    for step in range(size - 1)[:: -1 if back else 1]:
        entries = {row: directions[step, row][None] for row in range(step + 1, size)}
        terms = (entry.conj() * rows[row] for row, entry in entries.items())
        overlap = functools.reduce(operator.add, terms) * factors[step][None]
        rows[step + 1 :] = [rows[row] - entry * overlap for row, entry in entries.items()]
    return jax.tree.map(lambda *parts: jnp.stack(parts), *rows)


def pivots(matrix: Tridiagonal, shift: Float[Array, " lanes"]) -> Float[Array, "M lanes"]:
    """D of T + μI = L D Lᵀ."""

    def next_pivot(pivot: Array, row: Tridiagonal) -> tuple[Array, Array]:
        pivot = _following_pivot(pivot, row, shift)
        return pivot, pivot

    return short_scan(next_pivot, jnp.ones_like(shift), matrix)[1]


def is_definite(matrix: Tridiagonal, shift: Float[Array, " lanes"]) -> Bool[Array, " lanes"]:
    """Whether T + μI is positive definite."""

    def next_pivot(pivot: Array, row: Tridiagonal) -> tuple[Array, None]:
        return jnp.where(pivot > 0, _following_pivot(pivot, row, shift), -1), None

    return short_scan(next_pivot, jnp.ones_like(shift), matrix)[0] > 0


def _following_pivot(pivot: Array, row: Tridiagonal, shift: Array) -> Array:
    return row.diagonal + shift - row.below * row.below / pivot


def sweep(
    multipliers: Float[Array, "M lanes"], columns: Float[Array, "M G lanes"], reverse: bool = False
) -> Float[Array, "M G lanes"]:
    """Solve a unit bidiagonal system: x[m] = r[m] − multipliers[m] · (the previous x)."""

    def substitute(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        entry = row[1] - row[0] * previous
        return entry, entry

    start = jnp.zeros_like(columns[0])
    return short_scan(substitute, start, (multipliers, columns), reverse)[1]
