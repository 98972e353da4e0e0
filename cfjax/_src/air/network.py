"""One drop, ready for signals to be sent through it."""

import dataclasses
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax._src.air import uplink
from cfjax._src.air.combining import random_combiners
from cfjax._src.air.links import Links
from cfjax._src.air.resources import RESOURCES, Resources
from cfjax._src.channels.drop import Drop
from cfjax._src.errors import InputError
from cfjax._src.numerics.noise import fold_in, with_noise
from cfjax._src.numerics.pair import Pair, real_matmul

# Apart from the numbers that drawing a drop folds into the same key.
_NOISE, _COMBINERS, _PILOTS, _AGEING = range(100, 104)


class Network(eqx.Module):
    """`membership` and `serving` are by stream; the drop keeps the groups that are scored."""

    drop: Drop
    links: Links
    resources: Resources
    membership: Float[Array, "G K"]
    serving: Float[Array, "G B"] | None
    attached: Float[Array, " K"]
    """0 for a UE whose channels are all zero, else 1."""
    key: PRNGKeyArray
    noise_key: PRNGKeyArray | None
    """None with perfect CSI."""

    @staticmethod
    def of(drop: Drop, resources: Resources, key: PRNGKeyArray, unicast: bool = False) -> "Network":
        membership, serving = drop.membership, drop.serving
        if unicast and membership.shape[0] < membership.shape[1]:
            serving = None if serving is None else real_matmul(membership.T, serving)
            membership = jnp.eye(membership.shape[1], dtype=membership.dtype)
        silent = jnp.zeros(membership.shape[1], bool) if drop.silent is None else drop.silent
        return Network(
            drop=drop,
            links=drop.links or Links.of(drop.channel, drop.uplink()),
            resources=resources.drawn(fold_in(key, _PILOTS), drop.gains, membership),
            membership=membership,
            serving=serving,
            attached=(~silent).astype(membership.dtype),
            key=key,
            noise_key=None if resources.perfect else fold_in(key, _NOISE),
        )

    def aged_channel(self, iteration: ArrayLike) -> Float[Pair, "N K M B"]:
        """The channel of the iteration after this one."""
        return self.drop.aged(fold_in(fold_in(self.key, _AGEING), iteration)).channel

    def with_channel(self, channel: Float[Pair, "N K M B"]) -> "Network":
        drop = dataclasses.replace(self.drop, channel=channel, links=None)
        return dataclasses.replace(self, drop=drop, links=Links.of(channel, drop.uplink()))

    def first_combiners(self) -> Float[Pair, "N K"]:
        key, channel = fold_in(self.key, _COMBINERS), self.drop.channel
        ue_antennas, users = channel.shape[:2]
        return random_combiners(key, ue_antennas, users, channel.dtype) * self.attached

    def receive(
        self, transmissions: Mapping[str, Sequence[uplink.Burst]], iteration: ArrayLike
    ) -> dict[str, uplink.Estimate]:
        sent = {burst.resource for bursts in transmissions.values() for burst in bursts}
        streams = {resource: noise_stream(iteration, resource) for resource in sorted(sent)}
        return uplink.receive(transmissions, self.links, self.resources, self.noise_key, streams)

    def estimate_channel(self) -> tuple[Float[Pair, "N K M B"], Complex[Array, "B K N m m"] | None]:
        """Steps 1 and 2 of Algorithm 1: the estimate, and the covariances of its errors if known.

        With perfect CSI that is the true downlink.
        """
        if self.noise_key is None:
            return self.drop.channel, None
        if self.resources.estimator != "least-squares" and self.drop.covariances is None:
            raise InputError(
                'estimator = "mmse" needs the covariances, which only fading that simulate draws '
                "has. Leave estimator out, or give large-scale gains in place of the channels."
            )
        training = self.resources, self.noise_key, noise_stream(1, "ul")
        return uplink.estimate_channel(
            self.drop.uplink(), self.drop.covariances, self.attached, *training
        )

    def hear(
        self, responses: Float[Pair, "N G K"], iteration: ArrayLike
    ) -> Float[Pair, "N dl_length K"]:
        """DL: the pilots of all streams, sent as in (19), as each UE receives them in (21)."""
        pilots = self.resources.pilots["dl"]
        received = pilots.spread(responses.transpose(1, 0, 2)).transpose(1, 0, 2)
        if self.noise_key is None:
            return received
        return with_noise(
            received, pilots.noise_variance, self.noise_key, noise_stream(iteration, "dl")
        )

    def if_attached(self, values: Float[Pair, "... K"]) -> Float[Pair, "... K"]:
        """Zero at a UE that hears no BS: its fit to pure noise would set β for everyone."""
        if self.drop.silent is None:
            return values
        return values.map(lambda part: jnp.where(self.drop.silent, 0, part))  # type: ignore[arg-type]


def noise_stream(iteration: ArrayLike, resource: str) -> ArrayLike:
    """Noise belongs to an iteration and a resource, so all schemes that use it hear the same."""
    return iteration * len(RESOURCES) + RESOURCES.index(resource)
