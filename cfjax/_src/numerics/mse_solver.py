"""The central unit's precoder step, warm-started from the multipliers of the last one."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.numerics.dual_ascent import ascend, newton_update, subgradient_update
from cfjax._src.numerics.lagrangian import NEGLIGIBLE, Duals, Problem, group_totals
from cfjax._src.numerics.pair import Pair

MOST_STEPS = {"sum": 60, "worst": 100, "worst-subgradient": 2000}
# The sub-gradient steps: ζ in units of one over the UEs' mean ‖v_k‖², and η in units of the mean λ.
_MSE_STEP, _POWER_STEP = 0.005, 0.2
# λ falls steeply during these first solves, while the interference is nulled. Then it drifts.
_STEEP_SOLVES = 3


class Multipliers(NamedTuple):
    power: Float[Array, " B"]
    """λ, of the BSs' power limits."""
    mse: Float[Array, " K"]
    """μ, the weights of the UEs' MSEs and not the MSEs themselves. The name is public."""
    converged: Bool[Array, ""]
    earlier_power: Float[Array, " B"]
    solves: Int[Array, ""]


def cold_start(stations: int, weights: Float[Array, " K"]) -> Multipliers:
    unknown = jnp.ones(stations, weights.dtype)
    return Multipliers(unknown, weights, jnp.array(True), unknown, jnp.zeros((), jnp.int32))


def solve(
    problem: Problem,
    last: Multipliers,
    objective: str,
    tolerance: float | None = None,
    max_steps: int | None = None,
) -> tuple[Float[Pair, "G B M"], Multipliers]:
    steep = _settled_level(problem, last.mse) / last.power.mean()
    trend = jnp.clip(last.power / last.earlier_power, 0.5, 2) ** 0.8
    power = last.power * jnp.where(last.solves < _STEEP_SOLVES, steep, trend)
    start, minmax = Duals(jnp.maximum(power, NEGLIGIBLE), last.mse), objective != "sum"
    update = partial(newton_update, problem, minmax=minmax)
    if minmax:
        sets = problem.simplices
        even = group_totals(last.mse, sets) / group_totals(jnp.ones_like(last.mse), sets)
        level = _settled_level(problem, even)
        # A constraint that was slack may bind now, and its dual would climb slowly from near 0.
        start = Duals(start.power + 0.01 * level, 0.99 * start.mse_weights + 0.01 * even)
    if objective == "worst-subgradient":
        noise = jnp.maximum(problem.noise.mean(), jnp.finfo(problem.noise.dtype).eps)
        update = partial(
            subgradient_update, problem, mse_step=_MSE_STEP / noise, power_step=_POWER_STEP * level
        )
    most = MOST_STEPS[objective] if max_steps is None else max_steps
    guarded = problem.reward is not None
    found = ascend(
        problem, start, update, minmax=minmax, tolerance=tolerance, max_steps=most, guarded=guarded
    )
    return found.precoders, Multipliers(*found.duals, found.converged, last.power, last.solves + 1)


def _settled_level(problem: Problem, weights: Float[Array, " K"]) -> Float[Array, ""]:
    """The mean λ. Where the alternation settles, Σ_b λ_b equals Σ_k μ_k ‖v_k‖²."""
    return jnp.maximum((weights * problem.noise).sum() / problem.effective.shape[0], NEGLIGIBLE)
