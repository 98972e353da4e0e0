"""The central unit's precoder step for fixed combiners, seen from its dual variables.

Both objectives share the Lagrangian Σ_k μ_k MSE_k + Σ_b λ_b (P_b − 1). For the sum MSE it is the
paper's (35), and μ holds the UEs' weights. For the sum-group MSE it is (32), and μ is a variable
whose sum in a group is that group's weight.

Here the BS axis comes before the antenna axis and the UEs come last: in that order the solvers
need the fewest transposed copies of the channel.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from cfjax._src.numerics.elementary import summed, transposed
from cfjax._src.numerics.gram import packed_gram, row_products
from cfjax._src.numerics.hermitian import contract, inverse_factor
from cfjax._src.numerics.layout import row_major
from cfjax._src.numerics.pair import Pair, matmul, real_form, real_matmul

NEGLIGIBLE = 1e-18
"""Stands for a dual variable of zero, which the K × K form cannot divide by."""

# With a λ within this factor of its resolution, rounding can cost more than the tolerance.
_NEAR_THE_RESOLUTION = 10


class Problem(NamedTuple):
    """What a precoder step holds fixed."""

    effective: Float[Pair, "B M K"]
    """h_k = H_k v_k."""
    noise: Float[Array, " K"]
    """‖v_k‖², the part of a UE's MSE that no precoder changes."""
    membership: Float[Array, "G K"]
    serving: Float[Array, "G B"] | None = None
    errors: Complex[Array, "B K m m"] | None = None
    """The covariance of the error in h_k."""
    reward: Float[Array, ""] | None = None
    """For the worst SINR, one over the SINR to beat."""

    @property
    def simplices(self) -> Float[Array, "sets K"]:
        """The sets of UEs of which the worst counts."""
        return self.membership if self.reward is None else jnp.ones_like(self.membership[:1])

    @property
    def strengths(self) -> Float[Array, "B K"]:
        return self.effective.abs2().sum(1)


class Duals(NamedTuple):
    power: Float[Array, " B"]
    """λ, of the BSs' power limits."""
    mse_weights: Float[Array, " K"]
    """μ, the weight of each UE's MSE in the Lagrangian."""


class Minimizer(NamedTuple):
    """The precoders that minimise the Lagrangian; they may break the power limits."""

    precoders: Float[Pair, "G B M"]
    powers: Float[Array, " B"]
    errors: Float[Pair, "G K"]
    """What is wanted of h_kᴴ w_g, 1 in the UE's group and 0 elsewhere, less what it is."""
    whitener: Float[Array, "*G parts parts"]
    """A Q with Q Qᴴ = √μ S⁻¹ √μ, as a real block matrix; one per group if each has its own BSs."""


class Certificate(NamedTuple):
    """How far from the optimum a minimizer can be once it is scaled down to the power limits."""

    gap: Float[Array, ""]
    allowed_gap: Float[Array, ""]
    costs: Float[Array, " K"]
    """The UEs' MSEs, or their costs in general_lagrangian.py, before the scaling."""
    resolution: Float[Array, " B"]
    """The λ_b below which rounding swamps w_b = Σ_k μ_k h_bk error_k / λ_b."""
    converged: Bool[Array, ""]


def group_totals(values: Float[Array, " K"], membership: Float[Array, "G K"]) -> Float[Array, " K"]:
    """For each UE, the sum of the values in its group."""
    return ((membership * values[None]).sum(1)[:, None] * membership).sum(0)


def _minimize(
    problem: Problem, duals: Duals, strengths: Float[Array, "B K"], refine: bool
) -> Minimizer:
    """w_g = (Σ_k μ_k h_k h_kᴴ + Λ)⁻¹ Σ_{k in g} μ_k h_k, (33) or (36), by a K × K system.

    With the columns √μ_k h_k in F, the push-through identity gives w_g = Λ⁻¹ F S⁻¹ t_g, where
    S = I + Fᴴ Λ⁻¹ F and t_g holds √μ_k for the group's UEs. Solving once more for
    the residual recovers the digits that forming S loses. `refine` does so even if no BS is slack.
    """
    stations, antennas, users = problem.effective.shape
    channels = problem.effective.reshape(-1, users)
    by_ue = transposed(channels)
    weights = jnp.maximum(duals.mse_weights, NEGLIGIBLE)
    root, gains = jnp.sqrt(weights), 1 / jnp.maximum(duals.power, NEGLIGIBLE)[None]

    def factorize(gain: Array) -> Array:
        gram = packed_gram(channels, by_ue, jnp.repeat(gain, antennas))
        system = jnp.eye(users, dtype=root.dtype) + gram * jnp.outer(root, root)
        return real_form(inverse_factor(system) * root[:, None]).reshape(2 * users, -1)

    if problem.serving is None:
        whitener = factorize(gains[0])
    else:
        gains = gains * problem.serving
        whitener = jax.vmap(factorize)(gains)
    adjoint = row_major(whitener.swapaxes(-1, -2))
    each = "g" if whitener.ndim == 3 else ""

    def solve(wanted: Pair) -> tuple[Pair, Pair]:
        flat = jnp.concatenate([wanted.real, wanted.imag], 1)
        whitened = contract(f"gi,{each}ij->gj", flat, whitener)
        amounts = contract(f"gj,{each}ji->gi", whitened, adjoint)
        by = by_ue.map(lambda part: real_matmul(amounts.reshape(-1, users), part))
        sums = Pair(by.real[::2] - by.imag[1::2], by.real[1::2] + by.imag[::2])
        errors = Pair(amounts[:, :users], amounts[:, users:]) / weights[None]
        return sums.reshape(-1, stations, antennas) * gains[:, :, None], errors

    def refined(precoders: Pair, errors: Pair) -> tuple[Pair, Pair]:
        responses = matmul(precoders.reshape(-1, stations * antennas).conj(), channels).conj()
        corrections = solve(problem.membership - responses - errors)
        return precoders + corrections[0], errors + corrections[1]

    found = solve(Pair.of(problem.membership))
    if refine:
        precoders, errors = refined(*found)
    else:
        floor = _resolution(duals, strengths, found[1].abs2().sum(0))
        slack = (duals.power < _NEAR_THE_RESOLUTION * floor).any()
        precoders, errors = jax.lax.cond(slack, refined, lambda *same: same, *found)
    powers = summed(precoders.reshape(len(problem.membership), -1).abs2()).reshape(stations, -1)
    return Minimizer(precoders, powers.sum(1), errors, whitener)


def evaluate(
    problem: Problem, duals: Duals, strengths: Float[Array, "B K"], tolerance: float, minmax: bool
) -> tuple[Minimizer, Certificate]:
    """The minimizer, and a bound on the gap once the BSs above their limit are scaled down.

    The bound is summed from non-negative terms: the difference of the two objectives would cancel.
    """
    # The sum MSE forgives rounding to first order; a maximum, or a tight tolerance, does not.
    minimizer = _minimize(problem, duals, strengths, refine=minmax or tolerance < 1e-4)
    distortion = minimizer.errors.abs2().sum(0)
    mse = distortion + problem.noise

    # The scaling moves w_b by `excess`, and so a UE's errors by at most `shift`.
    excess = jnp.maximum(jnp.sqrt(minimizer.powers) - 1, 0)
    shift = contract("b,bk->k", excess, jnp.sqrt(strengths))
    gap = (duals.mse_weights * shift**2).sum() + (duals.power * excess**2).sum()
    if minmax:
        change = shift * (2 * jnp.sqrt(distortion) + shift)
        worst = (problem.membership * (mse + change)[None]).max(1)
        gap += (
            duals.mse_weights * (contract("g,gk->k", worst, problem.membership) - mse + change)
        ).sum()
    return minimizer, certify(
        problem, duals, strengths, tolerance, minimizer.powers, mse, distortion, gap
    )


def _resolution(
    duals: Duals, strengths: Float[Array, "B K"], pulls: Float[Array, " K"]
) -> Float[Array, " B"]:
    uncancelled = real_matmul(strengths, duals.mse_weights**2 * pulls)
    total = real_matmul(strengths, jnp.ones_like(pulls))
    return 0.07 * jnp.sqrt(jnp.finfo(strengths.dtype).eps * uncancelled * (1 + total))


def certify(
    problem: Problem,
    duals: Duals,
    strengths: Float[Array, "B K"],
    tolerance: float,
    powers: Float[Array, " B"],
    costs: Float[Array, " K"],
    pulls: Float[Array, " K"],
    gap: Float[Array, ""],
) -> Certificate:
    """Add the gap of the power left unused, and judge the total.

    `pulls` is the squared norm of the derivative of each UE's cost in its responses, over 4.
    """
    eps, weights = jnp.finfo(strengths.dtype).eps, jnp.maximum(duals.mse_weights, NEGLIGIBLE)
    resolution = _resolution(duals, strengths, pulls)
    gap += (jnp.maximum(duals.power - 1.5 * resolution, 0) * jnp.maximum(1 - powers, 0)).sum()

    # Rates follow the logarithm of the MSE. Measured against the plain sum, one hopeless UE would
    # excuse large errors at all the others; the geometric mean is stricter.
    if (typical := problem.reward) is None:
        typical = jnp.exp((weights * jnp.log(costs)).sum() / weights.sum())
    allowed = (weights * (tolerance * typical + 100 * eps * abs(costs))).sum()
    allowed += 2 * len(powers) * NEGLIGIBLE
    converged = (gap <= allowed) & (4 * duals.power >= resolution).all()
    return Certificate(gap, allowed, costs, resolution, converged)


def curvature(
    problem: Problem, duals: Duals, minimizer: Minimizer, minmax: bool
) -> tuple[Array, Array]:
    """Minus half the dual function's Hessian in relative changes, as diag(own) − shared.

    shared[i, j] = Re Σ_g u_igᴴ S⁻¹ u_jg. For a BS, u holds its part of the weighted responses
    √μ_k h_kᴴ w_g; for a UE, its own weighted error alone. Complex K-vectors lie flat here, real
    parts first, so that each stage is one real product.
    """
    groups, stations, _ = minimizer.precoders.shape
    precoders = minimizer.precoders.transpose(1, 0, 2)

    def respond(first: Array, second: Array, channel: Array) -> Array:
        stacked = jnp.stack([first, second], 2).reshape(stations, 2 * groups, -1)
        return contract("bgm,bmk->bgk", stacked, channel).reshape(stations, groups, -1)

    parts = respond(precoders.real, precoders.imag, problem.effective.real)
    parts += respond(precoders.imag, -precoders.real, problem.effective.imag)
    whitener = minimizer.whitener
    whitened = contract("bgi,ij->bgj" if whitener.ndim == 2 else "bgi,gij->bgj", parts, whitener)
    own = duals.power * minimizer.powers
    if minmax:
        errors = minimizer.errors.transpose()[:, :, None]
        rows = whitener.reshape(-1, 2, len(duals.mse_weights), whitener.shape[-1]).transpose(
            1, 2, 0, 3
        )
        whitened = jnp.concatenate([whitened, errors.real * rows[0] + errors.imag * rows[1]])
        own = jnp.concatenate([own, duals.mse_weights * errors.abs2().sum((1, 2))])
    return own, row_products(whitened.reshape(len(own), -1))
