"""The public solvers for one BS or one UE. They take and return ordinary arrays.

Under `vmap`, and in a scheme, the systems of all BSs and drops are solved side by side.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Inexact, Real

from cfjax._src.errors import InputError
from cfjax._src.numerics.broadcasting import broadcasting
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.lanes import across_lanes
from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.loops import short_scan
from cfjax._src.numerics.pair import Pair, concatenate, where
from cfjax._src.numerics.power_ball import BallProblem, solve_in_ball
from cfjax._src.numerics.sums import short_sum

# Beyond this size, LAPACK's blocked routines are quicker than elimination across the lanes.
_LARGEST_ELIMINATION = 24


def normalized(
    array: Inexact[ArrayLike, "*shape"], axis: int | tuple[int, ...] | None = None
) -> Inexact[Array, "*shape"]:
    """The array divided by its Euclidean norm: x / √Σ |x|². Zeros stay, with a finite derivative.

    One BS's normalized precoders are at full power.

    Args:
        array: Real or complex, of any shape.
        axis: What the sum runs over. By default all entries.

    Example:
        >>> print(cfjax.normalized(np.array([[3.0, 4.0], [0.0, 0.0]]), axis=1))
        [[0.6 0.8]
         [0.  0. ]]
    """
    array = jnp.asarray(array)
    power = jnp.sum(array.real**2 + array.imag**2, axis, keepdims=True)
    # An overflow must show as NaN, not as silence.
    power = jnp.where(jnp.isinf(power), jnp.nan, power)
    return array * jnp.broadcast_to(reciprocal_or_zero(sqrt_or_zero(power)), array.shape)


def solve_hermitian(
    matrix: Inexact[ArrayLike, "n n"], right: Inexact[ArrayLike, "n *columns"]
) -> Inexact[Array, "n *columns"]:
    """The x with A x = b for a Hermitian positive definite A, differentiable in both arguments.

    It is `jnp.linalg.solve`, but quicker for many small systems: in a scheme or under `jax.vmap`,
    those of up to 24 unknowns are solved side by side.

    Args:
        matrix: (n, n), A. It is not checked to be definite.
        right: (n,) or (n, columns), b. The result has the same shape.

    Example:
        >>> print(cfjax.solve_hermitian(np.array([[2, 1j], [-1j, 2]]), np.array([3.0, 0.0])))
        [2.+0.j 0.+1.j]
    """
    matrix, right = jnp.asarray(matrix), jnp.asarray(right)
    if right.ndim not in (1, 2) or matrix.shape != (len(right), len(right)):
        raise InputError(
            f"solve_hermitian needs shapes (n, n) and (n,) or (n, columns), not {matrix.shape} "
            f"and {right.shape}. For many systems use jax.vmap."
        )
    dtype = jnp.result_type(matrix, right, 1.0)
    if len(right) > _LARGEST_ELIMINATION:
        return jnp.linalg.solve(matrix, right)
    square, columns = (_one_lane(each.reshape(len(right), -1), dtype) for each in (matrix, right))
    solution = jax.lax.custom_linear_solve(
        lambda unknown: short_sum(square[:, :, None] * unknown[None], 1),
        columns,
        solve=lambda _, known: _eliminated(square, known),
        transpose_solve=lambda _, known: _eliminated(square.conj().transpose(1, 0, 2), known),
    ).reshape(*right.shape)
    return solution.to_complex() if jnp.issubdtype(dtype, jnp.complexfloating) else solution.real


@across_lanes(like=lambda matrix, columns: columns)
def _eliminated(
    matrix: Float[Pair, "n n lanes"], columns: Float[Pair, "n columns lanes"]
) -> Float[Pair, "n columns lanes"]:
    """Gauss–Jordan elimination, which needs no pivoting on a definite matrix.

    Its twin in hermitian.py runs its vectors along the rows of one large matrix. Used here, on many
    small ones, it made `gb-learned` 1.3 times as slow on a CPU.
    """
    size = matrix.shape[0]

    def eliminate(table: Pair, index: Array) -> tuple[Pair, None]:
        row, column = barrier((table[index], table[:, index]))
        row = barrier(row / row.real[index][None])
        here = (jnp.arange(size) == index)[:, None, None]
        return where(here, row[None], table - column[:, None] * row[None]), None

    table = concatenate([matrix, columns], 1)
    return short_scan(eliminate, table, np.arange(size, dtype=np.int32))[0][:, size:]


@broadcasting
def solve_power_limited(
    channels: Complex[ArrayLike, "J M"],
    right: Complex[ArrayLike, "G M"],
    *,
    weights: Real[ArrayLike, " J"] | Real[ArrayLike, ""] = 1.0,
    noise_variance: Real[ArrayLike, ""] = 0.0,
    anchor: Complex[ArrayLike, "G M"] | None = None,
) -> tuple[Complex[Array, "G M"], Float[Array, ""]]:
    """One BS's regularised precoders, with the least regularisation that its power limit allows.

    With A = Σ_j weights_j (h_j h_jᴴ − noise_variance · I), row g of the result is

        w_g = (A + λI)⁻¹ (right_g + A anchor_g)

    at the smallest λ ≥ 0 that makes A + λI positive definite and Σ_g ‖w_g‖² at most 1.

    Args:
        channels: (J, M), the rows h_j.
        right: (G, M).
        weights: A number or (J,), at least 0.
        noise_variance: Of each entry of `channels`. Its bias is taken out of A.
        anchor: (G, M), or None for zeros.

    Returns:
        The precoders (G, M) and λ. Both are differentiable in every argument.

    Example:
        With A = I, the precoder (3, 4) / (1 + λ) meets the limit at λ = 4.

        >>> w, multiplier = cfjax.solve_power_limited(np.eye(2) + 0j, np.array([[3 + 0j, 4]]))
        >>> print(np.real(w).round(3), f"{multiplier:.3f}")
        [[0.6 0.8]] 4.000
    """
    channels, right = jnp.asarray(channels), jnp.asarray(right)
    alike = anchor is None or jnp.shape(anchor) == right.shape
    if not (channels.ndim == right.ndim == 2 and channels.shape[1] == right.shape[1] and alike):
        raise InputError(
            f"solve_power_limited needs channels (J, M), and right and any anchor (G, M), not "
            f"{channels.shape} and {right.shape}. For many BSs use jax.vmap."
        )
    real = jnp.finfo(jnp.result_type(channels, right, 1.0)).dtype
    weights = jnp.broadcast_to(jnp.asarray(weights, real), channels.shape[:1])
    problem = BallProblem(
        vectors=_one_lane(channels, real) * sqrt_or_zero(weights)[:, None, None],
        bias=(weights.sum() * jnp.asarray(noise_variance, real)).reshape(1),
        offset=_one_lane(right, real),
        anchor=None if anchor is None else _one_lane(anchor, real),
    )
    solution, multiplier = solve_in_ball(problem)
    return solution[..., 0].to_complex(), multiplier[0]


def _one_lane(array: ArrayLike, dtype: Any) -> Pair:
    return Pair.of(array).astype(jnp.finfo(dtype).dtype)[..., None]
