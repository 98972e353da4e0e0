"""One realisation of the network."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from cfjax._src.channels.fading import Fading
from cfjax._src.channels.own_model import OwnFading
from cfjax._src.channels.randomness import Stream
from cfjax._src.numerics.pair import Pair


class Ageing(eqx.Module):
    """A first-order Gauss-Markov process of the scattered part. The rest of the link stays."""

    correlation: Float[Array, ""]
    fading: Fading | OwnFading

    def step(self, key: PRNGKeyArray, channel: Float[Pair, "N K M B"]) -> Float[Pair, "N K M B"]:
        kept, fresh = self.correlation, self.fading.scattered(key, Stream.AGEING)
        channel = channel * kept + fresh * jnp.sqrt((1 - kept) * (1 + kept))
        return channel if self.fading.direct is None else channel + self.fading.direct * (1 - kept)


class Drop(eqx.Module):
    """`channel` is in internal units, and the true downlink is its conjugate transpose."""

    channel: Float[Pair, "N K M B"]
    membership: Float[Array, "G K"]
    serving: Float[Array, "G B"] | None = None
    bs_positions: Float[Array, "B 2"] | None = None
    ue_positions: Float[Array, "K 2"] | None = None
    # The uplink over the downlink, at each UE antenna and each BS antenna.
    mismatch: tuple[Float[Pair, "N K"], Float[Pair, "M B"]] | None = None
    ageing: Ageing | OwnFading | None = None
    # The channel as `air` stores it for its products, where all schemes share that work.
    links: Any = None
    # Whether all of a UE's channels are zero, which only given ones can be.
    silent: Bool[Array, " K"] | None = None
    # The statistics, where pilots are assigned or estimates are MMSE. The gains have no unit.
    gains: Float[Array, "K B"] | None = None
    covariances: Complex[Array, "B K m m"] | None = None

    @property
    def ages(self) -> bool:
        return self.ageing is not None

    def uplink(self) -> Float[Pair, "N K M B"]:
        """What uplink signals go through: `channel` itself, unless calibration is imperfect."""
        if self.mismatch is None:
            return self.channel
        at_ue, at_bs = self.mismatch
        return self.channel * at_ue[:, :, None, None] * at_bs[None, None]

    def aged(self, key: PRNGKeyArray) -> "Drop":
        """The drop one iteration later."""
        if self.ageing is None:
            return self
        return dataclasses.replace(self, channel=self.ageing.step(key, self.channel), links=None)
