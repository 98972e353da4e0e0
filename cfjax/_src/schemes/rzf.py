"""Regularised zero forcing: a one-shot centralized reference."""

from typing import ClassVar

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.air.links import Links
from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.pair import Pair
from cfjax._src.schemes.base import CentralScheme, Knowledge
from cfjax._src.schemes.lagrangian import Duals, Problem, bs_powers, minimize_lagrangian


def rzf_directions(
    effective: Float[Pair, "K M B"],
    membership: Float[Array, "G K"],
    regularization: ArrayLike,
    serving: Float[Array, "G B"] | None = None,
) -> Float[Pair, "G M B"]:
    """(Σ_k h_k h_kᴴ + αI)⁻¹ Σ_{k in g} h_k for each group, scaled to unit norm.

    `effective` holds the uplink channels h_k, so UE k receives h_kᴴ w. α is `regularization`.
    """
    users, _, stations = effective.shape
    ones = jnp.ones(users, effective.dtype)
    duals = Duals(jnp.full(stations, regularization, effective.dtype), ones)
    precoders = minimize_lagrangian(Problem(effective, ones, membership, serving), duals).precoders
    return precoders * reciprocal_or_zero(jnp.sqrt(precoders.abs2().sum((1, 2))))[:, None, None]


class RegularizedZeroForcing(CentralScheme):
    """Equal power for every group, scaled together until the busiest BS is at its limit.

    It works on the channels seen through the initial combiners, and ignores the UEs' weights.
    """

    name: ClassVar[str] = "rzf"
    one_shot: ClassVar[bool] = True

    def init(self, knowledge: Knowledge, combiners: Float[Pair, "N K"]) -> Float[Pair, "G M B"]:
        effective = Links.of(knowledge.channel).effective(combiners)
        users, _, stations = effective.shape
        # The UEs' total noise power over the BSs' total transmit power.
        regularization = users / stations
        directions = rzf_directions(
            effective, knowledge.membership, regularization, knowledge.serving
        )
        return directions * reciprocal_or_zero(jnp.sqrt(bs_powers(directions).max()))

    def design(
        self, knowledge: Knowledge, state: Float[Pair, "G M B"], iteration: Int[Array, ""]
    ) -> tuple[Float[Pair, "G M B"], Float[Pair, "G M B"], Bool[Array, ""]]:
        return state, state, jnp.array(True)
