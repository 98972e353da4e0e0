"""The precoders' directions: the uplink combiners of the cell-free book, with groups for UEs.

Each is v_g = (Σ_{i in I} p_i (f̂_i f̂_iᴴ + C_i) + σ²I)⁻¹ f̂_g up to a constant, at one BS or over all
BSs of the group's cluster, for some set I of groups.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax._src.ergodic.setups import Setup
from cfjax._src.numerics.blocks import (
    adjoint,
    applied,
    identity_like,
    inverse_roots,
    product,
    times,
)
from cfjax._src.numerics.gram import packed_gram
from cfjax._src.numerics.hermitian import contract, inverse_factor
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.small_systems import normalized

Columns = Complex[Array, "B M G"]
Direction = Callable[[Columns], Columns]
"""From the estimates of one realization to the directions."""

# A cluster's BSs are taken so many at a time, which makes the cost follow its size.
_STATIONS_AT_ONCE = 8


def direction(name: str, setup: Setup) -> Direction:
    """What depends on the statistics alone is computed here, once."""
    serving = setup.serving
    if name == "mr-normalized":
        return lambda estimates: normalized(estimates, 1) * serving.T[:, None]
    if name in ("l-mmse", "lp-mmse"):
        return _local(setup, serving if name == "lp-mmse" else jnp.ones_like(serving))
    neighbours = (serving @ serving.T > 0).astype(serving.dtype)
    counted = jnp.ones_like(neighbours[:1]) if name == "mmse" else neighbours
    return _central(setup, counted, with_errors=name != "p-rzf")


def _with_noise(setup: Setup, blocks: Complex[Array, "*G B m m"]) -> Array:
    return blocks + setup.bs_noise.reshape(-1, 1, 1) * identity_like(blocks)


def _local(setup: Setup, counted: Float[Array, "G B"]) -> Direction:
    powers = counted.T * setup.group_powers[None]
    floor = _with_noise(setup, (setup.group_errors * powers[:, :, None, None]).sum(1))
    floor = times(floor, jnp.eye(setup.antennas, dtype=floor.dtype)[None])

    def of(estimates: Columns) -> Columns:
        roots = inverse_roots(product(estimates * powers[:, None], adjoint(estimates)) + floor)
        return product(product(roots, adjoint(roots)), estimates) * setup.serving.T[:, None]

    return of


def _central(setup: Setup, counted: Float[Array, "#G G"], with_errors: bool) -> Direction:
    """Through a G × G system for each group, after whitening each BS's errors and noise."""
    serving, powers = setup.serving, counted * setup.group_powers[None]
    groups, stations = serving.shape
    if with_errors:
        loads = contract("gi,bimn->gbmn", powers.astype(setup.filters.dtype), setup.group_errors)
    else:
        loads = jnp.zeros((1, stations, 1, 1), setup.filters.dtype)
    whiteners = adjoint(inverse_roots(_with_noise(setup, loads)))
    inverses = times(adjoint(whiteners), whiteners)
    amplitudes = jnp.broadcast_to(jnp.sqrt(powers), (groups, groups))
    padded = jnp.pad(serving, ((0, 0), (0, -stations % _STATIONS_AT_ONCE)))
    order = jnp.argsort(-padded).reshape(groups, -1, _STATIONS_AT_ONCE)

    def of(estimates: Columns) -> Columns:
        def cluster_gram(group: Array) -> Array:
            def add(block: Array, total: Array) -> Array:
                chosen = order[group, block]
                within = jnp.minimum(chosen, stations - 1)
                own = whiteners[group, within] * padded[group, chosen][:, None, None]
                return total + packed_gram(
                    Pair.of(times(own, estimates[within]).reshape(-1, groups))
                )

            blocks = -(-serving[group].sum().astype(jnp.int32) // _STATIONS_AT_ONCE)
            return jax.lax.fori_loop(0, blocks, add, jnp.zeros_like(amplitudes))

        if len(whiteners) == 1:
            by_station = packed_gram(Pair.of(times(whiteners[0], estimates)))
            grams = contract("gb,bij->gij", serving, by_station)
        else:
            grams = jax.lax.map(cluster_gram, jnp.arange(groups))
        systems = grams * amplitudes[:, :, None] * amplitudes[:, None]
        factors = jax.vmap(inverse_factor)(systems + identity_like(systems))
        own = factors[jnp.arange(groups), jnp.arange(groups)]
        amounts = (factors * own.conj()[:, None]).sum(2) * amplitudes
        sums = contract("bmi,gi->gbm", estimates, amounts.to_complex())
        return (applied(inverses, sums) * serving[:, :, None]).transpose(1, 2, 0)

    return of
