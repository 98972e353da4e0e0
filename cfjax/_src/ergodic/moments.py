"""The expectations that the hardening bound needs, in closed form or over fading draws."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax._src.ergodic.realizations import Columns
from cfjax._src.ergodic.setups import Setup
from cfjax._src.numerics.blocks import traces
from cfjax._src.numerics.gram import summed_responses
from cfjax._src.numerics.hermitian import contract
from cfjax._src.numerics.pair import Pair


class Moments(NamedTuple):
    """Of the response h_kᴴ v_g, and of the direction v_g. Both links need the same ones.

    Local directions have a response for each BS: those are independent, so any weights or powers
    can be applied afterwards. The others have only the sum over the BSs.
    """

    mean: Complex[Array, "#B K G"]
    variance: Float[Array, "#B K G"]
    power: Float[Array, "B G"]


def of_maximum_ratio(setup: Setup) -> Moments:
    """Without a line of sight, estimate and channel are jointly Gaussian."""
    fading, serving = setup._realizations, setup.serving
    repeats = serving * (fading.antennas / fading.filters.shape[-1])
    mean = contract("bgmn,bknm->bkg", fading.filters, fading.covariances) * fading.arrivals[None]
    variance = contract("bgmn,bknm->bkg", fading.estimated, fading.covariances).real
    if (direct := fading.direct) is not None:
        # Its power does not fade.
        outer = direct[..., None] * direct[:, :, None].conj()
        steady = contract("bgmn,bknm->bkg", fading.filters, outer) * fading.arrivals[None]
        variance = jnp.maximum(variance - Pair.of(steady).abs2(), 0)
    power = traces(fading.estimated) * repeats
    return Moments(mean * repeats[:, None], variance * repeats[:, None], power)


def sampled(setup: Setup, direction: Callable[[Columns], Columns], is_local: bool) -> Moments:
    def summed(wanted: Array, channels: Array, estimates: Array) -> tuple[Pair, Array, Array]:
        along = Pair.of(jax.vmap(direction)(estimates)) * wanted[:, None, None, None]
        both = Pair.of(channels), along
        if not is_local:
            both = jax.tree.map(lambda x: x.reshape(len(x), 1, -1, x.shape[-1]), both)
        return *summed_responses(*both), along.abs2().sum((0, 2))

    mean, square, power = setup._realizations.mean_of_sums(summed)
    return Moments(mean.to_complex(), jnp.maximum(square - mean.abs2(), 0), power)
