"""The central unit's precoder step for fixed combiners, seen from its dual variables.

Both objectives share the Lagrangian Σ_k μ_k MSE_k + Σ_b λ_b (P_b − 1). For the sum MSE, μ holds the
UEs' weights; for the sum-group MSE it is a variable that adds up to 1 in each group.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cfjax._src.numerics.hermitian import packed_gram, positive_inverse, unpack
from cfjax._src.numerics.pair import Pair, matmul, real_matmul

NEGLIGIBLE = 1e-18
"""Stands for a dual variable of zero, which the K × K form cannot divide by."""


class Problem(NamedTuple):
    """What a precoder step holds fixed."""

    effective: Float[Pair, "K M B"]
    """h_k = H_k v_k."""
    noise: Float[Array, " K"]
    """‖v_k‖², the part of a UE's MSE that no precoder changes."""
    membership: Float[Array, "G K"]
    serving: Float[Array, "G B"] | None = None


class Duals(NamedTuple):
    power: Float[Array, " B"]
    """λ, of the BSs' power limits."""
    mse: Float[Array, " K"]
    """μ, of the UEs' MSEs."""


class Minimizer(NamedTuple):
    """The precoders that minimise the Lagrangian; they may break the power limits."""

    precoders: Float[Pair, "G M B"]
    errors: Float[Pair, "G K"]
    """What is wanted of h_kᴴ w_g, 1 in the UE's group and 0 elsewhere, less what it is."""
    inverse: Float[Array, "clusters K K"]
    """S⁻¹, packed: one for all groups, or one for each if they have their own BSs."""


class Certificate(NamedTuple):
    """Feasible precoders, and how far their objective can at most be from the optimum."""

    precoders: Float[Pair, "G M B"]
    gap: Float[Array, ""]
    allowed_gap: Float[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.gap <= self.allowed_gap


def bs_powers(precoders: Float[Pair, "G M B"]) -> Float[Array, " B"]:
    return precoders.abs2().sum((0, 1))


def group_totals(values: Float[Array, " K"], membership: Float[Array, "G K"]) -> Float[Array, " K"]:
    """For each UE, the sum of the values in its group."""
    return ((membership * values).sum(1)[:, None] * membership).sum(0)


def minimize_lagrangian(problem: Problem, duals: Duals) -> Minimizer:
    """w_g = (Σ_k μ_k h_k h_kᴴ + Λ)⁻¹ Σ_{k in g} μ_k h_k, through a K × K system.

    With the columns √μ_k h_k in F, the push-through identity gives w_g = Λ⁻¹ F S⁻¹ t_g, where
    S = I + Fᴴ Λ⁻¹ F and t_g holds √μ_k for the group's UEs.
    """
    users, antennas, stations = problem.effective.shape
    rows = problem.effective.reshape(users, -1)
    root = jnp.sqrt(jnp.maximum(duals.mse, NEGLIGIBLE))
    reach = jnp.ones((1, stations), root.dtype) if problem.serving is None else problem.serving
    gains = reach / jnp.maximum(duals.power, NEGLIGIBLE)

    def solve(gain: Array, targets: Array) -> tuple[Pair, Array]:
        gram = packed_gram(rows, jnp.tile(gain, antennas))
        inverse = positive_inverse(
            jnp.eye(users, dtype=root.dtype) + root[:, None] * gram * root[None]
        )
        return unpack(inverse).conj().map(lambda part: real_matmul(targets, part)), inverse

    targets = (problem.membership * root[None]).reshape(len(gains), -1, users)
    solutions, inverse = jax.vmap(solve)(gains, targets)
    solutions = solutions.reshape(-1, users)
    precoders = matmul(solutions * root[None], rows).reshape(-1, antennas, stations)
    return Minimizer(precoders * gains[:, None], solutions / root[None], inverse)


def resolution(problem: Problem, duals: Duals, minimizer: Minimizer) -> Float[Array, " B"]:
    """The λ_b below which rounding swamps w_b = Σ_k μ_k h_bk error_k / λ_b."""
    strength = problem.effective.abs2().sum(1)
    terms = duals.mse**2 * minimizer.errors.abs2().sum(0)
    uncancelled = (strength * terms[:, None]).sum(0)
    return 200 * jnp.finfo(strength.dtype).eps * jnp.sqrt(uncancelled * (1 + strength.sum(0)))


def certify(
    problem: Problem, duals: Duals, minimizer: Minimizer, tolerance: float, minmax: bool
) -> Certificate:
    """Scale down the BSs that exceed their limit, and measure the duality gap that remains.

    The gap is summed from non-negative terms: the difference of the two objectives would cancel.
    """
    users = problem.noise.shape[0]
    powers = bs_powers(minimizer.precoders)
    shrink = jax.lax.rsqrt(jnp.maximum(powers, 1))
    precoders = minimizer.precoders * shrink[None, None]
    adjoint = problem.effective.reshape(users, -1).transpose().conj()
    errors = problem.membership - matmul(precoders.reshape(-1, adjoint.shape[0]), adjoint)
    mse = errors.abs2().sum(0) + problem.noise

    unused = duals.power * jnp.maximum(1 - powers, 0)
    gap = (duals.mse * (errors - minimizer.errors).abs2().sum(0)).sum()
    gap += (duals.power * powers * (1 - shrink) ** 2).sum()
    gap += jnp.maximum(unused - 2 * resolution(problem, duals, minimizer), 0).sum()
    if minmax:
        worst = (problem.membership * mse[None]).max(1)
        gap += (duals.mse * ((problem.membership * worst[:, None]).sum(0) - mse)).sum()

    # Rates follow the logarithm of the MSE. Measured against the plain sum, one hopeless UE would
    # excuse large errors at all the others; the geometric mean is stricter.
    weights = jnp.maximum(duals.mse, NEGLIGIBLE)
    typical = jnp.exp((weights * jnp.log(mse)).sum() / weights.sum())
    rounding = 100 * jnp.finfo(mse.dtype).eps * (weights * mse).sum()
    return Certificate(precoders, gap, tolerance * weights.sum() * typical + rounding)
