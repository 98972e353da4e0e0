"""The channel as two linear maps, each one real matrix product."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax._src.numerics.pair import Pair, real_matmul


class Links(eqx.Module):
    """One drop's channel, stored once per direction so that no product has to transpose it."""

    _uplink: Float[Array, "2 N K M B"]
    _downlink: Float[Array, "bs_antennas parts"]

    @staticmethod
    def of(
        channel: Float[Pair, "N K M B"], uplink: Float[Pair, "N K M B"] | None = None
    ) -> "Links":
        """The downlink is the conjugate transpose of `channel`; the uplink may differ from it."""
        uplink = channel if uplink is None else uplink
        ue_antennas, users = channel.shape[:2]
        rows = jnp.stack([channel.real, channel.imag]).reshape(2 * ue_antennas * users, -1)
        # Fused with its neighbours, the transposition would run one entry at a time.
        downlink = jax.lax.optimization_barrier(jax.lax.optimization_barrier(rows).T)
        return Links(jnp.stack([uplink.real, uplink.imag]), downlink)

    @property
    def uplink_channel(self) -> Float[Pair, "N K M B"]:
        return Pair(self._uplink[0], self._uplink[1])

    def downlink(self, precoders: Float[Pair, "G M B"]) -> Float[Pair, "N G K"]:
        """Σ_b H[b,k]ᴴ w[b,g]: each UE antenna's response to each stream."""
        streams = precoders.shape[0]
        stacked = jnp.concatenate([precoders.real, precoders.imag]).reshape(2 * streams, -1)
        products = real_matmul(stacked, self._downlink).reshape(2, streams, *self._uplink.shape[:3])
        real = products[0, :, 0] + products[1, :, 1]
        imag = products[1, :, 0] - products[0, :, 1]
        return Pair(real, imag).transpose(1, 0, 2)

    def effective(self, combiners: Float[Pair, "N K"]) -> Float[Pair, "K M B"]:
        """H[b,k] v[k]: each UE's channel as seen through its combiner."""
        channel = self.uplink_channel
        terms = (channel[n] * combiners[n, :, None, None] for n in range(channel.shape[0]))
        return sum(terms, next(terms))

    def uplink(
        self, combiners: Float[Pair, "N K"], symbols: Float[Pair, "T K"]
    ) -> Float[Pair, "T M B"]:
        """Σ_k H[b,k] v[k] s[t,k]: what the BSs receive when each UE sends along its combiner."""
        sent = combiners[None] * symbols[:, None]
        count = symbols.shape[0]
        blocks = jnp.stack(
            [jnp.stack([sent.real, -sent.imag], 1), jnp.stack([sent.imag, sent.real], 1)]
        ).reshape(2 * count, -1)
        received = real_matmul(blocks, self._uplink.reshape(blocks.shape[1], -1))
        received = received.reshape(2, count, *self._uplink.shape[3:])
        return Pair(received[0], received[1])
