"""Pilots and clusters from the large-scale gains.

This is Algorithm 4.1 of Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free
Massive MIMO". An owner of a pilot is a group, a UE or a UE's antenna. Its master is the BS at which
its gain is largest.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from cfjax._src.scenario.derived import own_clusters, pilot_length
from cfjax._src.scenario.scenario import Scenario


def assigned_pilots(gains: Float[Array, "owners B"], length: int) -> Int[Array, " owners"]:
    """The first owners take a pilot each; each later one takes the quietest at its master."""
    first = jnp.arange(min(length, len(gains)), dtype=jnp.int32)
    if len(gains) <= length:
        return first

    def take(load: Array, own: Array) -> tuple[Array, Array]:
        pilot = load[:, own.argmax()].argmin().astype(jnp.int32)
        return load.at[pilot].add(own), pilot

    return jnp.concatenate([first, jax.lax.scan(take, gains[:length], gains[length:])[1]])


def pilot_clusters(gains: Float[Array, "G B"], pilots: Int[Array, " G"]) -> Float[Array, "G B"]:
    """A BS serves the strongest holder of each pilot, and each group whose master it is."""
    rivals = jnp.where((pilots[:, None] == pilots[None])[:, :, None], gains[None], -1)
    strongest = rivals.argmax(1) == jnp.arange(len(gains))[:, None]
    master = gains.argmax(1)[:, None] == jnp.arange(gains.shape[1])[None]
    return (strongest | master).astype(gains.dtype)


class Assignment(eqx.Module):
    """A scenario's rules for the groups' uplink pilots and clusters."""

    cluster_size: Int[np.ndarray, ""] | None
    clusters: Float[np.ndarray, "G B"] | None
    greedy: bool = eqx.field(static=True)
    by_pilot: bool = eqx.field(static=True)
    pilot_length: int = eqx.field(static=True)
    """0 where nothing depends on it, so that drawing is compiled once for all lengths."""

    @staticmethod
    def of(scenario: Scenario, dtype: DTypeLike) -> "Assignment":
        size, matrix = scenario.cluster_size, own_clusters(scenario)
        by_pilot = scenario.clustering == "pilot"
        return Assignment(
            cluster_size=None if size is None else np.asarray(size, np.int32),
            clusters=None if matrix is None else matrix.astype(dtype),
            greedy=scenario.pilots == "assigned",
            by_pilot=by_pilot,
            pilot_length=pilot_length(scenario, "ul2") * by_pilot,
        )

    def pilots(self, gains: Float[Array, "G B"], length: int) -> Int[Array, " G"]:
        if self.greedy:
            return assigned_pilots(gains, length)
        return jnp.arange(len(gains), dtype=jnp.int32) % length

    def serving(self, gains: Float[Array, "G B"]) -> Float[Array, "G B"] | None:
        """None if every BS serves every group."""
        if self.clusters is not None:
            return jnp.asarray(self.clusters)
        if self.by_pilot:
            return pilot_clusters(gains, self.pilots(gains, self.pilot_length))
        if self.cluster_size is None:
            return None
        return (jnp.argsort(jnp.argsort(-gains)) < self.cluster_size).astype(gains.dtype)
