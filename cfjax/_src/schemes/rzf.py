"""Regularised zero forcing: a one-shot centralized reference."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.air.links import Links
from cfjax._src.air.power import bs_power, only_served
from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.hermitian import inverse_factor, packed_gram
from cfjax._src.numerics.layout import row_major
from cfjax._src.numerics.pair import Pair, matmul, real_matmul
from cfjax._src.schemes.base import CentralScheme, Knowledge


def rzf_directions(
    effective: Float[Pair, "K M B"],
    membership: Float[Array, "G K"],
    regularization: Float[Array, ""] | float,
    serving: Float[Array, "G B"] | None = None,
) -> Float[Pair, "G M B"]:
    """(Σ_k h_k h_kᴴ + αI)⁻¹ Σ_{k in g} h_k for each group, scaled to unit norm.

    `effective` holds the uplink channels h_k, so UE k receives h_kᴴ w. α is `regularization`.
    """
    users, antennas, stations = effective.shape
    rows = effective.reshape(users, -1)
    columns = row_major(rows.transpose())

    def solve(reach: Array, members: Array) -> Pair:
        # The push-through identity leaves a K × K system.
        gram = packed_gram(columns, rows, jnp.tile(reach, antennas))
        loading = regularization * jnp.eye(users, dtype=gram.dtype)
        factor = inverse_factor(gram + loading)
        whitened = factor.conj().map(lambda part: real_matmul(members, part))
        return matmul(whitened, row_major(factor.transpose()))

    if serving is None:
        amounts = solve(jnp.ones(stations, rows.dtype), membership)
    else:
        amounts = jax.vmap(solve)(serving, membership[:, None])[:, 0]
    directions = only_served(matmul(amounts, rows).reshape(-1, antennas, stations), serving)
    norms = jnp.sqrt(jax.lax.optimization_barrier(directions.abs2().sum(1)).sum(1))
    return directions * reciprocal_or_zero(norms)[:, None, None]


class RegularizedZeroForcing(CentralScheme):
    """Equal power for every group, scaled together until the busiest BS is at its limit.

    It works on the channels seen through the initial combiners, and ignores the UEs' weights.
    """

    name: str = eqx.field(static=True, default="rzf")
    one_shot: ClassVar[bool] = True

    def init(self, knowledge: Knowledge, combiners: Float[Pair, "N K"]) -> Float[Pair, "G M B"]:
        effective = Links.of(knowledge.channel).effective(combiners)
        users, _, stations = effective.shape
        # The UEs' total noise power over the BSs' total transmit power.
        regularization = users / stations
        directions = rzf_directions(
            effective, knowledge.membership, regularization, knowledge.serving
        )
        return directions * reciprocal_or_zero(jnp.sqrt(bs_power(directions).max()))

    def design(
        self, knowledge: Knowledge, state: Float[Pair, "G M B"], iteration: Int[Array, ""]
    ) -> tuple[Float[Pair, "G M B"], Float[Pair, "G M B"], Bool[Array, ""]]:
        return state, state, jnp.array(True)
