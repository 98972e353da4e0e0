"""Solvers of the precoder step that climb its dual function until the duality gap is small."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.numerics import general_lagrangian, lagrangian
from cfjax._src.numerics.hermitian import solve_symmetric
from cfjax._src.numerics.lagrangian import NEGLIGIBLE, Certificate, Duals, Problem, group_totals
from cfjax._src.numerics.pair import Pair, real_matmul


class Solution(NamedTuple):
    precoders: Float[Pair, "G B M"]
    """Within the power limits, converged or not."""
    duals: Duals
    converged: Bool[Array, ""]
    steps: Int[Array, ""]
    """How many times the duals were updated."""


class Iterate(NamedTuple):
    duals: Duals
    minimizer: Any
    """A `Minimizer`, or a `GeneralMinimizer`."""
    certificate: Certificate
    radius: Float[Array, ""] | None = None
    """The largest relative change that the next step may make."""


class Guard(NamedTuple):
    """Where to go back to if a step lowers the dual function, and how far to step from there."""

    duals: Duals
    least_value: Float[Array, ""]
    radius: Float[Array, ""]


def _form(problem: Problem) -> Any:
    """The general form covers both, but it made `centralized` twice as slow on a CPU."""
    return lagrangian if problem.errors is None and problem.reward is None else general_lagrangian


def ascend(
    problem: Problem,
    duals: Duals,
    update: Callable[[Iterate], Duals],
    *,
    minmax: bool,
    tolerance: float | None,
    max_steps: int,
    guarded: bool = False,
) -> Solution:
    """Apply `update` until the relative gap is within `tolerance`; None suits the precision."""
    dtype = problem.noise.dtype
    default = 1e-7 if dtype == jnp.float64 else 7e-4
    wanted = default if tolerance is None else tolerance
    strengths = problem.strengths

    def attempt(carry: tuple[Solution, Array, Any]) -> tuple[Solution, Array, Any]:
        duals, steps = carry[0].duals, carry[0].steps
        minimizer, certificate = _form(problem).evaluate(problem, duals, strengths, wanted, minmax)
        shrink = jax.lax.rsqrt(jnp.maximum(minimizer.powers, 1))
        again = ~certificate.converged & (steps < max_steps)
        iterate, guard = Iterate(duals, minimizer, certificate), carry[2]
        if guard is None:
            following = jax.lax.cond(again, update, lambda _: duals, iterate)
        else:
            following, guard = _guarded_step(update, iterate, guard, again)
        precoders = minimizer.precoders * shrink[None, :, None]
        return Solution(precoders, following, certificate.converged, steps + again), again, guard

    nothing = Pair.zeros((len(problem.membership), *problem.effective.shape[:2]), dtype)
    start = Solution(nothing, duals, jnp.array(False), jnp.zeros((), jnp.int32))
    guard = Guard(duals, *jnp.array([-jnp.inf, jnp.inf], dtype)) if guarded else None
    return jax.lax.while_loop(lambda carry: carry[1], attempt, (start, jnp.array(True), guard))[0]


def _guarded_step(
    update: Callable[[Iterate], Duals], iterate: Iterate, guard: Guard, again: Bool[Array, ""]
) -> tuple[Duals, Guard]:
    """A linear cost makes the dual nearly flat along its own scale, so full steps can diverge."""
    duals, minimizer, certificate, _ = iterate
    value = (duals.mse_weights * certificate.costs).sum()
    value += (duals.power * (minimizer.powers - 1)).sum()
    rose = (value >= guard.least_value) | certificate.converged
    # The barrier may cost a little of the value.
    kept = Guard(duals, value - certificate.gap / 20 - certificate.allowed_gap, 2 * guard.radius)
    back = guard._replace(radius=jnp.minimum(guard.radius, 4) / 8)
    limited, guard = iterate._replace(radius=guard.radius), optax.tree.where(rose, kept, back)
    return jax.lax.cond(again & rose, update, lambda _: guard.duals, limited), guard


def newton_update(problem: Problem, iterate: Iterate, *, minmax: bool) -> Duals:
    """One Newton step on the dual function plus a logarithmic barrier that fades with the gap.

    The unknowns are the duals' relative changes. The barrier keeps a slack constraint's dual
    positive, and leaves the powers just inside their limits, where errors cost least.
    """
    duals, minimizer, certificate, radius = iterate
    stations, membership = len(duals.power), problem.simplices
    slope = duals.power * (minimizer.powers - 1)
    # Where a BS is slack, this much barrier holds its λ at the resolution.
    floor = certificate.resolution * (1 - minimizer.powers)
    if minmax:
        shares = duals.mse_weights / (totals := group_totals(duals.mse_weights, membership))
        level = group_totals(shares * certificate.costs, membership)
        slope = jnp.concatenate([slope, duals.mse_weights * (certificate.costs - level)])
        floor = jnp.pad(floor, (0, len(level)))

    distance = jnp.minimum(certificate.gap, jnp.abs(slope).sum())
    target = jnp.maximum(distance / 100, certificate.allowed_gap / 2) / len(slope)
    barrier = jnp.maximum(target, floor)
    if minmax:
        sizes = group_totals(membership.sum(0), membership)
        slope -= jnp.pad(target * sizes * shares, (stations, 0))

    own, shared = _form(problem).curvature(problem, duals, minimizer, minmax)
    ridge = 1 + 16 * jnp.finfo(own.dtype).eps
    hessian = jnp.diag(2 * ridge * own + jnp.maximum(-slope, barrier)) - 2 * shared
    if minmax:
        change = _solve_on_simplices(hessian, slope + barrier, shares, membership)
    else:
        change = solve_symmetric(hessian, slope + barrier)

    if radius is not None:
        change *= jnp.minimum(1, radius / jnp.abs(change).max())
    # Only a λ far too small for the precision gives NaN, so raise it.
    factor = jnp.where(jnp.isnan(change), 20, jnp.clip(1 + change, 0.05, 20))
    power = jnp.maximum(duals.power * factor[:stations], NEGLIGIBLE)
    if not minmax:
        return Duals(power, duals.mse_weights)
    weights = duals.mse_weights * factor[stations:]
    return Duals(power, weights * totals / group_totals(weights, membership))


def subgradient_update(
    problem: Problem, iterate: Iterate, *, mse_step: Float[Array, ""], power_step: Float[Array, ""]
) -> Duals:
    """The paper's (77) and (79), with ζ = `mse_step` and η = `power_step`."""
    duals, minimizer, certificate, _ = iterate
    totals = group_totals(duals.mse_weights, problem.membership)
    level = group_totals(duals.mse_weights * certificate.costs, problem.membership) / totals
    weights = jnp.maximum(duals.mse_weights + mse_step * (certificate.costs - level), NEGLIGIBLE)
    power = duals.power + power_step * (minimizer.powers - 1)
    return Duals(
        jnp.maximum(power, certificate.resolution + NEGLIGIBLE),
        weights * totals / group_totals(weights, problem.membership),
    )


def _solve_on_simplices(
    hessian: Float[Array, "n n"],
    slope: Float[Array, " n"],
    weights: Float[Array, " K"],
    membership: Float[Array, "G K"],
) -> Float[Array, " n"]:
    """The Newton step among those that keep each group's sum of μ; the last K unknowns are μ's."""
    padding = ((0, 0), (len(slope) - len(weights), 0))
    members, normals = jnp.pad(membership, padding), jnp.pad(membership * weights[None], padding)
    projector = jnp.eye(len(slope), dtype=slope.dtype) - real_matmul(members.T, normals)
    reduced = real_matmul(projector.T, real_matmul(hessian, projector))
    # Any curvature serves across the constraints; a like size keeps the matrix well conditioned.
    across = (members * jnp.diagonal(hessian)[None]).sum(1)
    reduced = reduced + real_matmul(normals.T, across[:, None] * normals)
    step = solve_symmetric(reduced, real_matmul(slope, projector))
    return real_matmul(projector, step)
