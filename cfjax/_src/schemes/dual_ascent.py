"""Solvers of the precoder step that climb its dual function until the duality gap is small."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.numerics.hermitian import positive_inverse, unpack
from cfjax._src.numerics.pair import Pair, matmul, real_matmul
from cfjax._src.schemes.lagrangian import (
    NEGLIGIBLE,
    Certificate,
    Duals,
    Minimizer,
    Problem,
    bs_powers,
    certify,
    group_totals,
    minimize_lagrangian,
    resolution,
)


class Solution(NamedTuple):
    precoders: Float[Pair, "G M B"]
    """Within the power limits, converged or not."""
    duals: Duals
    converged: Bool[Array, ""]
    steps: Int[Array, ""]
    """How many times the duals were updated."""


class Iterate(NamedTuple):
    duals: Duals
    minimizer: Minimizer
    certificate: Certificate


def ascend(
    problem: Problem,
    duals: Duals,
    update: Callable[[Iterate], Duals],
    *,
    minmax: bool,
    tolerance: float | None,
    max_steps: int,
) -> Solution:
    """Apply `update` until the relative gap is within `tolerance`; None suits the precision."""
    default = 1e-9 if problem.noise.dtype == jnp.float64 else 5e-4
    wanted = default if tolerance is None else tolerance

    def evaluate(duals: Duals) -> Iterate:
        minimizer = minimize_lagrangian(problem, duals)
        return Iterate(duals, minimizer, certify(problem, duals, minimizer, wanted, minmax))

    last, steps = jax.lax.while_loop(
        lambda carry: ~carry[0].certificate.converged & (carry[1] < max_steps),
        lambda carry: (evaluate(update(carry[0])), carry[1] + 1),
        (evaluate(duals), jnp.zeros((), jnp.int32)),
    )
    return Solution(last.certificate.precoders, last.duals, last.certificate.converged, steps)


def newton_update(problem: Problem, iterate: Iterate, *, minmax: bool) -> Duals:
    """One Newton step on the dual function plus a logarithmic barrier that fades with the gap.

    The unknowns are the duals' relative changes. The barrier keeps a slack constraint's dual
    positive, and leaves the powers just inside their limits, where errors cost least.
    """
    duals, minimizer, certificate = iterate
    stations = len(duals.power)
    powers = bs_powers(minimizer.precoders)
    slope = duals.power * (powers - 1)
    if minmax:
        mse = minimizer.errors.abs2().sum(0) + problem.noise
        level = group_totals(duals.mse * mse, problem.membership)
        slope = jnp.concatenate([slope, duals.mse * (mse - level)])

    distance = jnp.minimum(certificate.gap, jnp.abs(slope).sum())
    barrier = jnp.full_like(slope, jnp.maximum(distance, 2 * certificate.allowed_gap))
    barrier = (barrier / (10 * len(slope))).at[:stations].max(resolution(problem, duals, minimizer))
    if minmax:
        slope = slope.at[stations:].add(
            -barrier[-1] * duals.mse * group_totals(jnp.ones_like(mse), problem.membership)
        )

    own, shared = _curvature(problem, iterate, minmax)
    ridge = 1 + 16 * jnp.finfo(own.dtype).eps
    hessian = jnp.diag(2 * ridge * own + jnp.maximum(-slope, barrier)) - 2 * shared
    if minmax:
        change = _solve_on_simplices(hessian, slope + barrier, duals.mse, problem.membership)
    else:
        change = real_matmul(positive_inverse(hessian), slope + barrier)

    factor = jnp.clip(1 + change, 0.1, 10)
    power = duals.power * factor[:stations]
    if not minmax:
        return Duals(power, duals.mse)
    weights = duals.mse * factor[stations:]
    return Duals(power, weights / group_totals(weights, problem.membership))


def subgradient_update(
    problem: Problem, iterate: Iterate, *, mse_step: Float[Array, ""], power_step: Float[Array, ""]
) -> Duals:
    """The paper's Appendix A, with ζ = `mse_step` and η = `power_step`."""
    duals, minimizer, _ = iterate
    mse = minimizer.errors.abs2().sum(0) + problem.noise
    level = group_totals(duals.mse * mse, problem.membership)
    weights = jnp.maximum(duals.mse + mse_step * (mse - level), NEGLIGIBLE)
    power = duals.power + power_step * (bs_powers(minimizer.precoders) - 1)
    return Duals(
        jnp.maximum(power, jnp.maximum(resolution(problem, duals, minimizer), NEGLIGIBLE)),
        weights / group_totals(weights, problem.membership),
    )


def _curvature(problem: Problem, iterate: Iterate, minmax: bool) -> tuple[Array, Array]:
    """Minus half the dual function's Hessian in relative changes, as diag(own) − shared.

    shared[i, j] = Re Σ_g u_igᴴ S⁻¹ u_jg. For a BS, u holds its part of the weighted responses
    √μ_k h_kᴴ w_g; for a UE, its own weighted error alone.
    """
    duals, minimizer, _ = iterate
    users, _, stations = problem.effective.shape
    clusters = len(minimizer.inverse)
    root = jnp.sqrt(duals.mse)
    adjoint = (problem.effective * root[:, None, None]).transpose(2, 1, 0).conj()
    parts = jax.vmap(matmul)(minimizer.precoders.transpose(2, 0, 1), adjoint)
    inverse = jax.vmap(unpack)(minimizer.inverse)

    def filtered(parts: Pair, inverse: Pair) -> Pair:
        return matmul(parts.reshape(-1, users), inverse.conj()).reshape(*parts.shape)

    solved = jax.vmap(filtered, (1, 0), 1)(parts.reshape(stations, clusters, -1, users), inverse)
    left, right = parts.reshape(stations, -1), solved.reshape(stations, -1)
    shared = real_matmul(left.real, right.real.T) + real_matmul(left.imag, right.imag.T)
    own = duals.power * bs_powers(minimizer.precoders)
    if minmax:
        errors = (minimizer.errors * root[None]).reshape(clusters, -1, users)
        mixed = (errors.conj()[None] * solved).real.sum((1, 2))
        overlaps = jax.vmap(lambda rows: matmul(rows.transpose().conj(), rows))(errors)
        shared = jnp.block([[shared, mixed], [mixed.T, (inverse * overlaps).real.sum(0)]])
        own = jnp.concatenate([own, errors.abs2().sum((0, 1))])
    # In a packed matrix, rounding's asymmetry would count as an imaginary part.
    return own, (shared + shared.T) / 2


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
    reduced = (reduced + reduced.T) / 2 + real_matmul(normals.T, across[:, None] * normals)
    step = real_matmul(positive_inverse(reduced), real_matmul(slope, projector))
    return real_matmul(projector, step)
