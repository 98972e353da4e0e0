"""The precoder step with estimation errors, or for the worst SINR, seen from its dual variables.

With s_gk = h_kᴴ w_g, and C_k the covariance of the error in h_k, UE k has the cost

    q_k = Σ_g |t_gk − s_gk|² + Σ_g w_gᴴ C_k w_g + noise_k,

where t is the membership. For the worst SINR, the own group's term gives way to the linear
−reward · (2 Re s − 1). The Lagrangian is Σ_k μ_k q_k + Σ_b λ_b (P_b − 1), as in lagrangian.py.
Each BS's block Σ_k μ_k C_k + λ_b I is whitened away, which leaves a K × K system again.

An axis #G has one entry where all groups share that system.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax._src.numerics.blocks import (
    adjoint,
    applied,
    identity_like,
    inverse_roots,
    product,
    times,
)
from cfjax._src.numerics.gram import row_products
from cfjax._src.numerics.hermitian import contract
from cfjax._src.numerics.lagrangian import NEGLIGIBLE, Certificate, Duals, Problem, certify
from cfjax._src.numerics.pair import Pair

# A UE that no precoder reaches costs this many rewards less than nothing, so it hardly ever binds.
_UNREACHED = 10


class GeneralMinimizer(NamedTuple):
    """The precoders that minimise the Lagrangian, and what the dual's curvature needs of them."""

    precoders: Float[Pair, "G B M"]
    powers: Float[Array, " B"]
    errors: Complex[Array, "G K"]
    """t − s where the cost has its square, and 0 elsewhere."""
    roots: Complex[Array, "B m m"]
    """R with R Rᴴ the inverse of a BS's block."""
    whitened: Complex[Array, "B M K"]
    """Rᴴ h."""
    whitener: Complex[Array, "#G K K"]
    """Q with Q Qᴴ = √μ S⁻¹ √μ, over the UEs whose cost has the group's square."""
    leaks: Complex[Array, "B K M G"] | None
    """C_k w_g."""


def _squared(problem: Problem) -> Float[Array, "#G K"]:
    """1 where a UE's cost has the square of a group's response."""
    return jnp.ones_like(problem.noise)[None] if problem.reward is None else 1 - problem.membership


def _linear(problem: Problem) -> Float[Array, "G K"]:
    return problem.membership * (0 if problem.reward is None else problem.reward)


def _reach(problem: Problem) -> Float[Array, "#G B"]:
    if problem.serving is None:
        return jnp.ones((1, problem.effective.shape[0]), problem.noise.dtype)
    return problem.serving


def _responses(channels: Complex[Array, "B M K"], precoders: Complex[Array, "B M G"]) -> Array:
    return contract("bmg,bmk->gk", precoders, channels.conj())


def _minimize(problem: Problem, duals: Duals) -> GeneralMinimizer:
    channels, reach = problem.effective.to_complex(), _reach(problem)
    weights = jnp.maximum(duals.mse_weights, NEGLIGIBLE)
    blocks = jnp.maximum(duals.power, NEGLIGIBLE)[:, None, None].astype(channels.dtype)
    if problem.errors is not None:
        loads = (problem.errors * weights[None, :, None, None]).sum(1)
        blocks = loads + blocks * identity_like(loads)
    roots = inverse_roots(blocks)
    whitened = times(adjoint(roots), channels)
    served = whitened[None] * reach[:, :, None, None]
    gram = contract("gbmj,bmk->gjk", served.conj(), whitened)
    root = jnp.sqrt(weights[None] * _squared(problem))
    system = identity_like(gram) + gram * (root[:, :, None] * root[:, None])
    whitener = inverse_roots(system) * root[:, :, None]

    def spread(amounts: Array) -> Array:
        return contract("bmk,gk->bmg", whitened, amounts) * reach.T[:, None]

    def solve(wanted: Array) -> Array:
        return applied(whitener, applied(adjoint(whitener), wanted))

    pull = (_linear(problem) * weights[None]).astype(channels.dtype)
    amounts = solve(problem.membership - applied(gram, pull))
    inner = spread(amounts + pull)
    # Solving again for the residual recovers the digits that forming the system has lost.
    more = solve(problem.membership - _responses(whitened, inner) - amounts / weights[None])
    precoders = times(roots, inner + spread(more))
    leaks = None if problem.errors is None else times(problem.errors, precoders[:, None])
    pair, errors = Pair.of(precoders), (amounts + more) / weights[None]
    powers = pair.abs2().sum((1, 2))
    return GeneralMinimizer(
        pair.transpose(2, 0, 1), powers, errors, roots, whitened, whitener, leaks
    )


def evaluate(
    problem: Problem, duals: Duals, strengths: Float[Array, "B K"], tolerance: float, minmax: bool
) -> tuple[GeneralMinimizer, Certificate]:
    """The minimizer, and the duality gap once the BSs above their limit are scaled down."""
    minimizer, channels = _minimize(problem, duals), problem.effective.to_complex()
    precoders = minimizer.precoders.to_complex().transpose(1, 2, 0)
    errors, linear = minimizer.errors, _linear(problem)
    kept = jnp.maximum(minimizer.powers, 1) ** -0.5
    lost = _responses(channels, precoders * (1 - kept)[:, None, None])
    costs = Pair.of(errors).abs2().sum(0) + problem.noise
    rise = (_squared(problem) * (lost.conj() * (2 * errors + lost)).real).sum(0)
    if minimizer.leaks is not None:
        leaked = (precoders.conj()[:, None] * minimizer.leaks).real.sum((2, 3))
        costs += leaked.sum(0)
        rise -= (leaked * (1 - kept**2)[:, None]).sum(0)

    if problem.reward is not None:
        gain = (linear * (2 * _responses(channels, precoders).real - 1)).sum(0)
        costs = jnp.where(strengths.sum(0) > 0, costs - gain, -_UNREACHED * problem.reward)
        rise += 2 * (linear * lost.real).sum(0)

    excess = duals.power * jnp.maximum(minimizer.powers - 1, 0)
    gap = abs((duals.mse_weights * rise).sum() - excess.sum())
    if minmax:
        sets, after = problem.simplices, costs + rise
        worst = jnp.where(sets > 0, after[None], -jnp.inf).max(1)
        gap += (duals.mse_weights * ((sets * worst[:, None]).sum(0) - after)).sum()
    pulls = Pair.of(errors + linear).abs2().sum(0)
    return minimizer, certify(
        problem, duals, strengths, tolerance, minimizer.powers, costs, pulls, gap
    )


def curvature(
    problem: Problem, duals: Duals, minimizer: GeneralMinimizer, minmax: bool
) -> tuple[Array, Array]:
    """Minus half the dual function's Hessian in relative changes, as diag(own) − shared.

    It is Re Σ_g x_igᴴ A_g⁻¹ x_jg, where x_i is dual i times the gradient of its constraint.
    """
    whitened, reach = minimizer.whitened, _reach(problem)
    stations, _, users = whitened.shape
    groups, into = len(problem.membership), adjoint(minimizer.roots)
    precoders = minimizer.precoders.to_complex().transpose(1, 2, 0)
    of_stations = times(into, precoders) * duals.power[:, None, None] * reach.T[:, None]
    own = Pair.of(of_stations).abs2().sum((1, 2))
    heard = contract("bmg,bmk->gbk", of_stations, whitened.conj())
    direct = jnp.zeros((stations, stations), own.dtype)
    if minmax:
        # A square's share of a UE's gradient has a closed form, which does not cancel.
        rest = -whitened.transpose(2, 0, 1)[..., None] * _linear(problem).T[:, None, None]
        if minimizer.leaks is not None:
            rest += times(into[:, None], minimizer.leaks).swapaxes(0, 1)
        rest *= duals.mse_weights[:, None, None, None] * reach.T[None, :, None]
        squares = minimizer.errors[:, :, None] * jnp.eye(users, dtype=own.dtype)[None]
        heard = jnp.concatenate(
            [heard, contract("jbmg,bmk->gjk", rest, whitened.conj()) + squares], 1
        )
        across = (rest.conj() * of_stations[None]).real.sum((2, 3))
        direct = jnp.block([[direct, across.T], [across, _real_gram(rest.reshape(users, -1))]])
        own = jnp.concatenate([own, duals.mse_weights * Pair.of(minimizer.errors).abs2().sum(0)])
    whitener = jnp.broadcast_to(minimizer.whitener, (groups, users, users))
    shared = _real_gram(product(heard, whitener.conj()).swapaxes(0, 1).reshape(len(own), -1))
    diagonal = jnp.diagonal(direct)
    return own + diagonal, shared - direct + jnp.diag(diagonal)


def _real_gram(rows: Complex[Array, "n length"]) -> Float[Array, "n n"]:
    return row_products(jnp.concatenate([rows.real, rows.imag], 1))
