"""The powers with the largest sum of rates, by a primal-dual interior-point method.

The unknowns are the amplitudes y ≥ 0, and a target t ≥ 0 for each set of UEs:

    maximise Σ log(1 + t²)   subject to   signal_k(y) ≥ t · rest_k(y)   and   load_b(y) ≤ 1,

where the SINR is (signal / rest)². One set of all UEs gives max-min fairness, and one for each
group the sum-group rate. For fixed targets these are cones, so Newton's system can be indefinite
only in the few targets. Its part for y is a block for each group, and a column for each constraint.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cfjax._src.ergodic.bounds import HardeningBound, Powers
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.hermitian import contract
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.sweeps import symmetric_inverse

_MOST_STEPS = 150
_TO_THE_BOUNDARY = 0.99
# From so many BSs on, a second solver for clusters of at most half of them repays its compilation.
_MANY_STATIONS = 48


class _Problem(NamedTuple):
    """Scaled so that the start has amplitudes, targets and signals of about 1."""

    mean: Float[Pair, "G S K"]
    variance: Float[Array, "G S K"]
    noise: Float[Array, " K"]
    loads: Float[Array, "G S limits"]
    own: Float[Array, "G K"]
    sets: Float[Array, "K J"]
    """Each UE's target is its row times t. That of a UE without a signal is zero."""
    snr: Float[Array, " J"]
    """The SINR that a target of 1 stands for."""
    idle: Float[Array, "G S"]
    """1 for an amplitude that nothing depends on. A cost keeps it out of the way."""


class _Point(NamedTuple):
    """Also its multipliers, and steps of both."""

    amplitudes: Float[Array, "G S"]
    targets: Float[Array, " J"]
    slacks: Float[Array, " constraints"]


def optimized(
    bound: HardeningBound, start: Powers, sets: Float[Array, "K J"]
) -> tuple[Powers, Bool[Array, ""]]:
    """Never worse than `start`. The derivative is that of the optimum, not of the steps."""
    useful = bound.feasible(start) * (bound.sinr(start) @ bound.members > 0)
    fixed, begun = jax.lax.stop_gradient((bound, useful))
    wanted, unwanted = (each.sum(1) for each in fixed._received(begun))
    sets, senders = sets * (wanted > 0)[:, None], len(bound.mean)

    def worst(sinr: Array) -> Array:
        return jnp.where(sets.any(0), jnp.where(sets > 0, sinr[:, None], jnp.inf).min(0), 0)

    snr, units = worst(wanted / (unwanted + 1)), begun.reshape(senders, -1).T

    def solved(width: int) -> tuple[Array, Array]:
        """With only so many senders of each group, those that have power first."""
        groups, kept = jnp.arange(len(units))[:, None], jnp.argsort(units == 0)[:, :width]
        own = units[groups, kept][:, :, None]
        reaches = kept[:, :, None] == jnp.arange(senders)
        problem = _Problem(
            mean=Pair.of(bound.mean)[kept, :, groups] * jnp.sqrt(own * reciprocal_or_zero(wanted)),
            variance=bound.variance[kept, :, groups] * own * reciprocal_or_zero(wanted),
            noise=1 / jnp.where(wanted > 0, wanted, 1),
            loads=bound.loads.T[:, None] * own * reaches,
            own=bound.members.T,
            sets=sets * jnp.sqrt(snr),
            snr=snr,
            idle=(own[..., 0] == 0).astype(own.dtype),
        )
        point, _, error = _solved(problem)
        return units.at[groups, kept].set(own[..., 0] * point.amplitudes**2).T, error

    if senders < _MANY_STATIONS:
        powers, error = solved(senders)
    else:
        branches = (functools.partial(solved, width) for width in (senders // 2, senders))
        powers, error = jax.lax.cond((units > 0).sum(1).max() <= senders // 2, *branches)
    powers = bound.feasible(powers.reshape(bound.shape))
    before, after = (jnp.log1p(worst(bound.sinr(each))).sum() for each in (start, powers))
    converged = (error < 10 * _tolerance(error)) & (after >= before * (1 - 1e-3))
    return jnp.where(after > before, powers, start), converged | (before == 0)


def _tolerance(like: Array) -> float:
    return 1e-6 if like.dtype == jnp.float64 else 1e-3


def _received(problem: _Problem, amplitudes: Array) -> tuple[Pair, Array, Array]:
    """Each group's mean gain at each UE, and the UEs' signals and rests."""
    sums = (problem.mean * amplitudes[:, :, None]).sum(1)
    spread = contract("gs,gsk->k", amplitudes**2, problem.variance)
    rest = jnp.sqrt((sums.abs2() * (1 - problem.own)).sum(0) + spread + problem.noise)
    return sums, sqrt_or_zero((sums.abs2() * problem.own).sum(0)), rest


def _constraints(problem: _Problem, amplitudes: Array, targets: Array) -> Array:
    _, signal, rest = _received(problem, amplitudes)
    margins = signal + ~problem.sets.any(1) - contract("kj,j->k", problem.sets, targets) * rest
    return jnp.concatenate([margins, 1 - contract("gs,gsb->b", amplitudes**2, problem.loads)])


def _cost(problem: _Problem, targets: Array) -> Array:
    """One set has the same optimum for any rising function, so it gets a concave one."""
    if len(targets) == 1:
        gains = jnp.log(targets)
    else:
        total = jnp.log1p(problem.snr).sum()
        gains = jnp.log1p(problem.snr * targets**2) * reciprocal_or_zero(total)
    return jnp.where(problem.snr > 0, -gains, targets).sum()


def _residuals(problem: _Problem, point: _Point, duals: _Point) -> _Point:
    """Of the Lagrangian's stationarity in y and t, and of the slacks' definition."""

    def lagrangian(amplitudes: Array, targets: Array) -> tuple[Array, Array]:
        values = _constraints(problem, amplitudes, targets)
        cost = _cost(problem, targets) + (problem.idle * amplitudes).sum()
        return cost - (duals.slacks * values).sum(), values

    slopes, values = jax.grad(lagrangian, (0, 1), has_aux=True)(*point[:2])
    return _Point(slopes[0] - duals[0], slopes[1] - duals[1], values - point.slacks)


def _newton(
    problem: _Problem, point: _Point, duals: _Point, residuals: _Point, wanted: _Point, exact: bool
) -> tuple[_Point, _Point]:
    """The steps that cancel the residuals, and change the products point · duals by `wanted`.

    Unless `exact`, negative curvature is left out or mirrored, so that steps lead to a maximum.
    """
    (y, t, slacks), mean, users = point, problem.mean, len(problem.noise)
    own, others = problem.own[:, None], 1 - problem.own[:, None]
    (of_ues, of_limits), levels = (
        jnp.split(duals.slacks, [users]),
        contract("kj,j->k", problem.sets, t),
    )
    sums, signal, rest = _received(problem, y)
    turned, inverse_signal = mean * sums[:, None].conj(), reciprocal_or_zero(signal)
    rest_slopes = (turned.real * others + problem.variance * y[:, :, None]) / rest
    margin_slopes = turned.real * own * inverse_signal - levels * rest_slopes
    columns = jnp.concatenate([rest_slopes, margin_slopes, -2 * problem.loads * y[:, :, None]], 2)

    # The curvature in y is these blocks, less rest_slopes · diag(weights) · their transpose.
    weights = of_ues * jnp.where(levels > 0, levels, 1) / rest
    parts = jnp.concatenate([mean.real, mean.imag], 2)
    blocks = contract("gsk,grk->gsr", parts * jnp.tile(weights * others, 2), parts)
    if exact:
        bends = of_ues * inverse_signal**3 * own
        blocks -= contract("gsk,grk->gsr", turned.imag * bends, turned.imag)
    diagonal = contract("gsk,k->gs", problem.variance, weights) + duals.amplitudes / y
    diagonal += 2 * contract("gsb,b->gs", problem.loads, of_limits)
    inverses = symmetric_inverse(blocks + diagonal[:, :, None] * jnp.eye(y.shape[1], dtype=y.dtype))

    # With y eliminated, a system for the multipliers of the rests and the constraints remains.
    solved = contract("gsr,grk->gsk", inverses, columns)
    system = contract("gsk,gsi->ki", columns, solved)
    system += jnp.diag(jnp.concatenate([-1 / weights, slacks / duals.slacks]))
    pulls = rest[:, None] * problem.sets
    ratios = pulls * reciprocal_or_zero(levels)[:, None]
    couplings = -jnp.pad(jnp.concatenate([ratios, pulls]), ((0, len(of_limits)), (0, 0)))
    pushes = residuals.amplitudes - wanted.amplitudes / y
    right = jnp.pad(wanted.slacks / duals.slacks - residuals.slacks, (users, 0))
    right += contract("gsk,gs->k", solved, pushes)
    inverse = symmetric_inverse(system)
    by_target, constant = _refined(system, inverse, couplings), _refined(system, inverse, right)

    # And with those eliminated, one for the targets.
    bend = jax.grad(lambda t: jax.grad(_cost, 1)(problem, t).sum())(t) + duals.targets / t
    bend += (of_ues[:, None] * ratios * problem.sets).sum(0)
    reduced = jnp.diag(bend) + contract("ij,ik->jk", couplings, by_target)
    pull = contract("ij,i->j", couplings, constant) - residuals.targets + wanted.targets / t
    scale = jax.lax.rsqrt(bend - 2 * jnp.minimum(bend, 0) + abs(jnp.diagonal(reduced)))
    values, vectors = jnp.linalg.eigh(reduced * jnp.outer(scale, scale))
    vectors *= scale[:, None]
    along = contract("ji,j->i", vectors, pull) / (values if exact else abs(values))
    of_targets = contract("ji,i->j", vectors, along)

    falls = contract("ij,j->i", by_target, of_targets) - constant
    of_amplitudes = -contract("gsr,gr->gs", inverses, pushes) - contract("gsk,k->gs", solved, falls)
    steps = _Point(
        of_amplitudes, of_targets, (wanted.slacks + slacks * falls[users:]) / duals.slacks
    )
    return steps, jax.tree.map(lambda x, z, w, dx: (w - z * dx) / x, point, duals, wanted, steps)


def _refined(matrix: Array, inverse: Array, right: Array) -> Array:
    """An explicit inverse alone loses too many digits near the optimum."""
    first = contract("ij,j...->i...", inverse, right)
    return first + contract(
        "ij,j...->i...", inverse, right - contract("ij,j...->i...", matrix, first)
    )


def _total(parts: _Point) -> Array:
    return sum(each.sum() for each in parts)  # type: ignore[return-value]


@jax.custom_jvp
def _solved(problem: _Problem) -> tuple[_Point, _Point, Float[Array, ""]]:
    """The point, its multipliers, and how far they are from optimal, relative to the objective."""
    count = problem.idle.size + sum(problem.sets.shape) + problem.loads.shape[2]
    first = 0.3 / len(problem.noise)
    amplitudes, targets = 0.9 + problem.idle * (first - 0.9), jnp.full_like(problem.snr, 0.7)
    point = _Point(amplitudes, targets, _constraints(problem, amplitudes, targets))
    duals = jax.tree.map(lambda each: first / each, point)

    def step(state: tuple) -> tuple:
        point, duals, _, level, length, steps = state
        residuals = _residuals(problem, point, duals)
        products, sizes = (
            jax.tree.map(jnp.multiply, point, duals),
            point._replace(slacks=duals.slacks),
        )
        error = _total(products) + _total(jax.tree.map(lambda a, b: abs(a * b), residuals, sizes))
        # The products' goal falls less after a short step. If it could rise, it would cycle.
        level = jnp.minimum(level, error / count * jnp.clip((1 - length) ** 2, 0.2, 0.8))
        wanted = jax.tree.map(lambda each: level - each, products)
        changes = _newton(problem, point, duals, residuals, wanted, exact=False)
        shares = jax.tree.map(jnp.divide, changes, (point, duals))
        falls = [jnp.stack([-each.min() for each in part]).max() for part in shares]
        falls[0] = jnp.maximum(falls[0], shares[0].targets.max())
        lengths = _TO_THE_BOUNDARY / jnp.maximum(jnp.stack(falls), _TO_THE_BOUNDARY)
        moves = (error > _tolerance(error)) & jnp.isfinite(_total(changes[0]) + _total(changes[1]))
        point, duals = (
            jax.tree.map(lambda x, dx, by=by: jnp.where(moves, x + by * dx, x), *each)
            for by, *each in zip(lengths, (point, duals), changes, strict=True)
        )
        return point, duals, error, level, lengths.min(), jnp.where(moves, steps + 1, _MOST_STEPS)

    one = jnp.ones((), targets.dtype)
    start = point, duals, one, jnp.inf * one, one, 0
    return jax.lax.while_loop(lambda state: state[-1] < _MOST_STEPS, step, start)[:3]


@_solved.defjvp
def _moved(primals: tuple[_Problem], tangents: tuple[_Problem]) -> tuple[tuple, tuple]:
    point, duals, error = _solved(*primals)
    residuals = jax.jvp(lambda each: _residuals(each, point, duals), primals, tangents)[1]
    same = jax.tree.map(jnp.zeros_like, point)
    changes = _newton(*primals, point, duals, residuals, same, exact=True)
    return (point, duals, error), (*changes, jnp.zeros_like(error))
