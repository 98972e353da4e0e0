"""The network after an iteration, and its scores."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.air.network import Network
from cfjax._src.numerics.elementary import weighted_sum
from cfjax._src.numerics.pair import Pair
from cfjax._src.training import metrics


class State(NamedTuple):
    """The network after `iteration` iterations."""

    iteration: Int[Array, ""]
    precoders: Float[Pair, "G M B"]
    combiners: Float[Pair, "N K"]
    data_combiners: Float[Pair, "N K"] | None
    """None if the UEs receive data with the combiners that they train with."""
    received: Float[Pair, "N dl_length K"]
    responses: Float[Pair, "N G K"]
    memory: Any
    """Of the BSs, or of the central unit."""
    ue_memory: Any

    @property
    def scored_combiners(self) -> Float[Pair, "N K"]:
        return self.combiners if self.data_combiners is None else self.data_combiners


class Scores(NamedTuple):
    sum_group_rate: Float[Array, "*iterations"]
    sum_mse: Float[Array, "*iterations"]
    min_rate: Float[Array, "*iterations"]
    converged: Bool[Array, "*iterations"]
    observed: Any


Observer = Callable[[Network, State], Any]
"""Further arrays to record after each iteration."""


def sinr(network: Network, state: State) -> Float[Array, " K"]:
    return metrics.sinr(state.responses, state.scored_combiners, network.membership)


def score(network: Network, state: State, observe: Observer | None) -> Scores:
    """The sum-group rate, the objective of (34), and the worst UE's rate."""
    errors = metrics.mse(state.responses, state.scored_combiners, network.membership)
    ratios = sinr(network, state)
    return Scores(
        metrics.sum_group_rate(ratios, network.drop.membership),
        weighted_sum(errors, network.resources.weights),
        metrics.rate(ratios.min()),
        jnp.asarray(True),
        observe and observe(network, state),
    )
