"""Long-term power rules. Each gives powers in W, and whether it converged."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cfjax._src.ergodic.bounds import HardeningBound, Powers
from cfjax._src.ergodic.directions import neighbours
from cfjax._src.ergodic.interior_point import optimized
from cfjax._src.ergodic.setups import Setup
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.hermitian import contract

Choice = tuple[Powers, Bool[Array, ""] | bool]
_MOST_BALANCING_STEPS = 20_000
# The largest relative distance from the optimum that counts as converged.
_TOLERANCE = 1e-3


def default(setup: Setup, bound: HardeningBound) -> Choice:
    """Full power in the uplink, and the book's (6.36) or (7.43) in the downlink."""
    if bound.link == "uplink":
        return setup.ue_limits, True
    serving = setup.serving
    if len(bound.shape) == 2:
        claims = sqrt_or_zero(setup.gains) * serving
        return claims * (setup.bs_limits * reciprocal_or_zero(claims.sum(1)))[:, None], True
    total = bound.loads.sum(0)
    largest = bound.loads.max(0) * reciprocal_or_zero(total)
    claims = reciprocal_or_zero(sqrt_or_zero((setup.gains * serving).sum(0) * largest))
    busiest = (serving * (serving * claims * largest).sum(1, keepdims=True)).max(0)
    return claims * reciprocal_or_zero(busiest * total), True


def fractional(setup: Setup, bound: HardeningBound) -> Choice:
    """In each neighbourhood, the UE with the weakest cluster sends at full power."""
    claims = reciprocal_or_zero(sqrt_or_zero((setup.gains * setup.serving).sum(0)))
    return setup.ue_limits * claims * reciprocal_or_zero((neighbours(setup) * claims).max(1)), True


def max_min(setup: Setup, bound: HardeningBound) -> Choice:
    """The largest SINR that all UEs can have, among those that hear their group."""
    powers, converged = default(setup, bound)
    if len(bound.shape) == 2:
        powers, converged = optimized(bound, powers, jnp.ones_like(bound.members[:, :1]))
    factors, balanced = _balanced(*bound._received(powers), bound.loads * powers)
    return powers * factors, converged & balanced


def sum_rate(setup: Setup, bound: HardeningBound) -> Choice:
    """A local maximum of the sum of the groups' rates."""
    return optimized(bound, default(setup, bound)[0], bound.members)


def _balanced(
    wanted: Float[Array, "K G"], unwanted: Float[Array, "K G"], loads: Float[Array, "limits G"]
) -> tuple[Float[Array, " G"], Bool[Array, ""]]:
    """The factor of each group's power that gives all groups' worst UEs the same, largest SINR.

    Each group asks for the power that its worst UE needs, and all are scaled to the tightest limit.
    That map is monotone and concave, so it has one fixed point and converges to it. At a limit,
    the optimum lies between the groups' lowest and highest SINR, which tells when to stop.
    """
    alive, needs = wanted.sum(0) > 0, reciprocal_or_zero(wanted)
    exact = 1000 * jnp.finfo(wanted.dtype).eps

    def shortfalls(logarithms: Array) -> Array:
        rest = contract("kg,g->k", unwanted, jnp.exp(logarithms) * alive) + 1
        return jnp.log(jnp.where(alive, (needs * rest[:, None]).max(0), 1)) - logarithms

    def improved(logarithms: Array) -> tuple[Array, Array]:
        missing = shortfalls(logarithms)
        gap = missing.max(where=alive, initial=-jnp.inf) - missing.min(where=alive, initial=jnp.inf)
        # A whole step could swing for ever between two UEs that disturb only each other.
        asked = logarithms + 0.8 * missing
        load = contract("bg,g->b", loads, jnp.exp(asked) * alive).max()
        return jnp.where(alive, asked - jnp.log(jnp.where(load > 0, load, 1)), 0), gap

    def solve(_: object, start: Array) -> Array:
        return jax.lax.while_loop(
            lambda state: (state[1] > exact) & (state[2] < _MOST_BALANCING_STEPS),
            lambda state: (*improved(state[0]), state[2] + 1),
            (start, jnp.asarray(jnp.inf, start.dtype), 0),
        )[0]

    logarithms = jax.lax.custom_root(
        lambda each: improved(each)[0] - each,
        jnp.zeros_like(wanted[0]),
        solve,
        lambda linear, right: jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(right)), right),
    )
    return jnp.exp(logarithms) * alive, improved(logarithms)[1] < _TOLERANCE
