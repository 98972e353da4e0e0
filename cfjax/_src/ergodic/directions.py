"""The cell-free book's combiners, which are also the directions of its precoders.

Each is v_g = (Σ_{i in I} p_i (f̂_i f̂_iᴴ + C_i) + I)⁻¹ f̂_g up to a constant, at one BS or over all
BSs of the group's cluster, for some set I of groups. A direction has two parts, as the methods of
`ErgodicScheme`: what depends on the statistics alone, and the work on one realization.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax._src.ergodic.realizations import Columns
from cfjax._src.ergodic.setups import Setup
from cfjax._src.numerics.blocks import (
    adjoint,
    filled,
    identity_like,
    inverse_roots,
    on_columns,
    product,
    short_times,
    solved,
    times,
)
from cfjax._src.numerics.elementary import transposed
from cfjax._src.numerics.gram import packed_gram
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.hermitian import contract
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.single_column import solve_packed

# A cluster's BSs are taken so many at a time, which makes the cost follow its size.
_STATIONS_AT_ONCE = 8


def neighbours(setup: Setup) -> Float[Array, "G G"]:
    """1 for two groups that share a BS."""
    return (setup.serving.T @ setup.serving > 0).astype(setup.serving.dtype)


def floors(setup: Setup, powers: Float[Array, "#B G"]) -> Complex[Array, "B M M"]:
    """The covariance of each BS's noise and of the errors in its estimates."""
    errors = (setup._realizations.errors * powers[:, :, None, None]).sum(1)
    return filled(errors + identity_like(errors), setup._realizations.antennas)


def prepare_local(setup: Setup, partial: bool) -> tuple[Array, Array]:
    powers = setup.ue_powers[None] * (setup.serving if partial else 1)
    return powers, floors(setup, powers)


def local(setup: Setup, estimates: Columns, prepared: tuple[Array, Array]) -> Columns:
    powers, floor = prepared
    return solved(product(estimates * powers[:, None], adjoint(estimates)) + floor, estimates)


class Central(NamedTuple):
    powers: Float[Array, "#G G"]
    """Those that each group's direction counts."""
    whiteners: Complex[Array, "#G B m m"]
    """Of each BS's errors and noise."""
    inverses: Complex[Array, "B #G m m"]
    order: Any
    """Each group's BSs, those of its cluster first."""


def prepare_central(setup: Setup, partial: bool, with_errors: bool = True) -> Central:
    errors = setup._realizations.errors
    powers = setup.ue_powers[None] * (neighbours(setup) if partial else 1)
    if with_errors:
        loads = contract("gi,bimn->gbmn", powers.astype(errors.dtype), errors)
    else:
        loads = jnp.zeros((1, len(errors), 1, 1), errors.dtype)
    whiteners = adjoint(inverse_roots(loads + identity_like(loads)))
    inverses = times(adjoint(whiteners), whiteners).swapaxes(0, 1)
    padded = jnp.pad(setup.serving.T, ((0, 0), (0, -len(errors) % _STATIONS_AT_ONCE)))
    order = jnp.argsort(-padded).reshape(len(padded), -1, _STATIONS_AT_ONCE)
    return Central(powers, whiteners, inverses, order)


def central(setup: Setup, estimates: Columns, prepared: Central) -> Columns:
    """Through a G × G system for each group."""
    powers, whiteners, inverses, order = prepared
    stations, groups = setup.serving.shape

    def cluster_gram(group: Array) -> Array:
        def add(total: Array, chosen: Array) -> Array:
            within = jnp.minimum(chosen, stations - 1)
            served = setup.serving[within, group] * (chosen < stations)
            own = short_times(whiteners[group, within] * served[:, None, None], estimates[within])
            return total + packed_gram(own.reshape(-1, groups))

        def add_any(total: Array, chosen: Array) -> tuple[Array, None]:
            served = setup.serving[chosen[0], group] > 0
            return jax.lax.cond(served, add, lambda total, _: total, total, chosen), None

        return jax.lax.scan(add_any, jnp.zeros((groups, groups), powers.dtype), order[group])[0]

    if len(whiteners) == 1:
        by_station = packed_gram(short_times(whiteners[0], estimates))
        grams = contract("bg,bij->gij", setup.serving, by_station)
    else:
        grams = jax.lax.map(cluster_gram, jnp.arange(groups))
    sums = contract("bmi,gi->bmg", estimates, mixtures(grams, powers))
    return on_columns(inverses, Pair.of(sums)).to_complex()


def mixtures(grams: Float[Array, "G G G"], powers: Float[Array, "#G G"]) -> Complex[Array, "G G"]:
    """Row g is the x for which A x is column g of (A diag(powers_g) Aᴴ + I)⁻¹ A.

    Each g has its own A, and grams[g] is its packed AᴴA.
    """
    amplitudes = jnp.broadcast_to(sqrt_or_zero(powers), grams.shape[1:]).T
    identity = jnp.eye(len(grams), dtype=grams.dtype)
    systems = transposed(grams, 1, 2, 0) * amplitudes[:, None] * amplitudes + identity[..., None]
    found = solve_packed(systems, Pair.of(identity * reciprocal_or_zero(amplitudes)))
    return (found * amplitudes).transpose().to_complex()
