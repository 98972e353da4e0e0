"""The downlink training resource, from which each UE sets its combiner."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax._src.air.combining import combine, fitted_combiners, mmse_combiners
from cfjax._src.air.pilots import Pilots
from cfjax._src.numerics.noise import complex_normal
from cfjax._src.numerics.pair import Pair


def train_combiners(
    responses: Float[Pair, "N G K"],
    membership: Float[Array, "G K"],
    attached: Float[Array, " K"],
    pilots: Pilots,
    key: PRNGKeyArray | None,
    stream: ArrayLike,
) -> tuple[Float[Pair, "N K"], Float[Pair, "length K"]]:
    """DL. Returns the combiners v and the combined pilot signal vᴴ Y. No key means perfect CSI.

    A UE that is not attached keeps v = 0: its fit to pure noise would set β for everyone.
    """
    received = pilots.spread(responses.transpose(1, 0, 2)).transpose(1, 0, 2)
    if key is None:
        combiners = mmse_combiners(responses, membership)
    else:
        noise = complex_normal(key, received.shape, received.dtype, stream)
        received = received + noise * jnp.sqrt(pilots.noise_variance)
        combiners = fitted_combiners(received, pilots.spread(Pair.of(membership))) * attached
    return combiners, combine(combiners, received)
