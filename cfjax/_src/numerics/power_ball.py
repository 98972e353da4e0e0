"""A regularised solve whose solution must lie in the unit ball, one problem per lane.

With A = Σ_j h_j h_jᴴ − bias · I, find X = (A + λI)⁻¹ (A W + R) at the smallest λ ≥ 0 that
makes A + λI positive definite and ‖X‖ ≤ 1. A may be indefinite or singular.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cfjax._src.numerics.broadcasting import broadcasting
from cfjax._src.numerics.elementary import summed
from cfjax._src.numerics.gram import gram_in_lanes
from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.lanes import across_lanes
from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.loops import is_unrolling, short_scan
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.sums import short_sum
from cfjax._src.numerics.tridiagonal import (
    Tridiagonal,
    is_definite,
    pivots,
    rotated,
    sweep,
    tridiagonalize,
)

_MOST_NEWTON_STEPS = 50
_STEPS_PER_GPU_PASS = 3


class BallProblem(NamedTuple):
    vectors: Float[Pair, "J M lanes"]
    bias: Float[Array, " lanes"]
    offset: Float[Pair, "G M lanes"]
    """R."""
    anchor: Float[Pair, "G M lanes"] | None = None
    """W, or None for zero."""


def solve_in_ball(problem: BallProblem) -> tuple[Float[Pair, "G M lanes"], Float[Array, " lanes"]]:
    """X and λ. Derivatives come from the optimality conditions, not through the root search."""
    # Inside, the columns come second: (M, G, lanes).
    offset, anchor = jax.tree.map(
        lambda part: part.swapaxes(0, 1), (problem.offset, problem.anchor)
    )
    solution, shift, _ = _solve(problem._replace(offset=offset, anchor=anchor))
    return solution.transpose(1, 0, 2), shift + problem.bias


def definiteness_margin(dtype: Any) -> float:
    """The least eigenvalue allowed for A + λI, relative to the trace of Σ h hᴴ."""
    return 1e-6 if dtype == jnp.float32 else 1e-10


def _times(matrix: Float[Pair, "M M lanes"], columns: Float[Pair, "M G lanes"]) -> Pair:
    return short_sum(matrix[:, :, None] * columns[None], 1)


def _inner(left: Float[Array, "M G lanes"], right: Array) -> Float[Array, " lanes"]:
    return short_sum(summed(left * right))


@across_lanes(like=lambda problem: (problem.offset, problem.bias, problem.bias > 0))
def _search(problem: BallProblem) -> tuple[Pair, Float[Array, " lanes"], Bool[Array, " lanes"]]:
    """X, the shift μ = λ − bias, and whether the ball's surface decides it."""
    gram, right = barrier(gram_in_lanes(problem.vectors)), problem.offset
    if problem.anchor is not None:
        right = right + _times(gram, problem.anchor) - problem.anchor * problem.bias
        right = barrier(right)
    matrix, reflectors, columns, scale = _reduce(gram, right)
    bias = problem.bias / scale
    floor = _lowest_shift(matrix, bias)
    solution, shift = _newton(matrix, columns, floor)
    # A slack limit has λ = 0 exactly, whatever the rounding of the scale.
    unscaled = jnp.where(shift == -bias, -problem.bias, shift * scale)
    return _restore(reflectors, solution), unscaled, shift > floor


@across_lanes(like=lambda gram, shift, right: right)
def _solve_shifted(gram: Pair, shift: Float[Array, " lanes"], right: Pair) -> Pair:
    matrix, reflectors, columns, scale = _reduce(gram, right)
    return _restore(reflectors, _substitute(matrix, shift / scale, columns)[0])


def _reduce(gram: Pair, right: Pair) -> tuple[Tridiagonal, Any, Float[Array, "M 2G lanes"], Array]:
    """The same system with a real tridiagonal matrix of trace 1, and the scale divided out."""
    size = gram.shape[0]
    trace = short_sum(gram.real.reshape(size * size, -1)[:: size + 1])
    scale = jnp.where(trace > 0, trace, 1)
    matrix, reflectors = tridiagonalize(gram / scale)
    columns = rotated(reflectors, right / scale)
    return matrix, reflectors, jnp.concatenate([columns.real, columns.imag], 1), scale


def _restore(reflectors: Any, solution: Float[Array, "M 2G lanes"]) -> Float[Pair, "M G lanes"]:
    return rotated(reflectors, Pair(*jnp.split(solution, 2, 1)), back=True)


def _lowest_shift(matrix: Tridiagonal, bias: Float[Array, " lanes"]) -> Float[Array, " lanes"]:
    """max(−bias, margin − smallest eigenvalue), by bisection."""
    margin = definiteness_margin(bias.dtype)

    def halve(bracket: tuple[Array, Array], _: Any) -> tuple[tuple[Array, Array], None]:
        definite, doubtful = bracket
        middle = 0.5 * (definite + doubtful)
        passes = is_definite(matrix, -middle)
        return (jnp.where(passes, middle, definite), jnp.where(passes, doubtful, middle)), None

    # The smallest eigenvalue is at most the mean one, and matters only if it is below the bias.
    top = jnp.minimum(bias + 2 * margin, 1 / matrix.diagonal.shape[0] + margin)
    halvings = 20 if bias.dtype == jnp.float32 else 50
    (eigenvalue, _), _ = short_scan(halve, (jnp.zeros_like(top), top), np.arange(halvings))
    return jnp.maximum(-bias, margin - eigenvalue)


def _substitute(
    matrix: Tridiagonal, shift: Float[Array, " lanes"], columns: Float[Array, "M G lanes"]
) -> tuple[Float[Array, "M G lanes"], Float[Array, " lanes"]]:
    """x = (T + μI)⁻¹ r, and xᵀ (T + μI)⁻¹ x, which is minus half the derivative of ‖x‖² in μ."""
    inverse = 1 / pivots(matrix, shift)
    lower = matrix.below * jnp.roll(inverse, 1, 0)
    upper = jnp.roll(lower, -1, 0)
    solution = sweep(upper, sweep(lower, columns) * inverse[:, None], reverse=True)
    halfway = sweep(lower, solution)
    return solution, _inner(halfway, halfway * inverse[:, None])


def _newton(
    matrix: Tridiagonal, columns: Float[Array, "M G lanes"], floor: Float[Array, " lanes"]
) -> tuple[Float[Array, "M G lanes"], Float[Array, " lanes"]]:
    """Newton's method on 1/‖x(μ)‖ = 1. That function is concave, so μ rises to the root."""
    tolerance = 1e-4 if floor.dtype == jnp.float32 else 1e-13

    def improve(carry: tuple) -> tuple:
        _, _, shift, count = carry
        solution, slope = _substitute(matrix, shift, columns)
        power = _inner(solution, solution)
        excess = jnp.sqrt(power) - 1
        # A lane that has arrived stays put, so its result does not depend on its neighbours.
        move = jnp.where(excess > tolerance, excess * power / slope, 0)
        return solution, shift, shift + move, count + 1

    def moving(carry: tuple) -> Bool[Array, ""]:
        _, shift, proposed, count = carry
        return (count == 0) | ((proposed > shift).any() & (count < _MOST_NEWTON_STEPS))

    # By Jensen's inequality the root is at least ‖r‖ less the Rayleigh quotient of r.
    energy = _inner(columns, columns)
    neighbours = matrix.below[:, None] * jnp.roll(columns, 1, 0)
    quotient = _inner(columns, matrix.diagonal[:, None] * columns + 2 * neighbours)
    start = jnp.maximum(floor, jnp.sqrt(energy) - quotient * reciprocal_or_zero(energy))
    start = jnp.where(energy > 0, start, floor)

    def one_pass(carry: tuple) -> tuple:
        # A GPU waits for its host after each pass.
        for _ in range(_STEPS_PER_GPU_PASS if is_unrolling() else 1):
            carry = improve(carry)
        return carry

    solution, shift, _, _ = jax.lax.while_loop(moving, one_pass, (columns, start, start, 0))
    return solution, shift


@jax.custom_jvp
def _solve(problem: BallProblem) -> tuple[Pair, Float[Array, " lanes"], Bool[Array, " lanes"]]:
    return _search(problem)


@_solve.defjvp
@broadcasting
def _differentiate(primals: tuple[BallProblem], tangents: tuple[BallProblem]) -> tuple:
    """Differentiate the equation (A + λI) X = A W + R, and ‖X‖ = 1 where it binds."""
    (problem,) = primals
    solution, shift, on_surface = results = _solve(problem)

    def residual(problem: BallProblem) -> Pair:
        if problem.anchor is None:
            return problem.offset - _times(gram_in_lanes(problem.vectors), solution)
        moved = _times(gram_in_lanes(problem.vectors), problem.anchor - solution)
        return problem.offset + moved - problem.anchor * problem.bias

    gram = gram_in_lanes(problem.vectors)
    inverse = functools.partial(
        jax.lax.custom_linear_solve,
        lambda columns: _times(gram, columns) + columns * shift,
        solve=lambda _, right: _solve_shifted(gram, shift, right),
        symmetric=True,
    )
    at_fixed_shift, per_shift = inverse(jax.jvp(residual, primals, tangents)[1]), inverse(solution)

    def radial(change: Pair) -> Float[Array, " lanes"]:
        return (solution.conj() * change).real.sum((0, 1))

    shift_change = jnp.where(
        on_surface,
        radial(at_fixed_shift) * reciprocal_or_zero(radial(per_shift)),
        -tangents[0].bias,
    )
    change = at_fixed_shift - per_shift * shift_change
    return results, (change, shift_change, jnp.zeros(on_surface.shape, jax.dtypes.float0))
