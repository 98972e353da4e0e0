"""The channel as two linear maps."""

import equinox as eqx
from jaxtyping import Array, Float

from cfjax._src.numerics.elementary import summed, transposed
from cfjax._src.numerics.pair import Pair, matmul_conjugate, real_form, real_matmul, real_vector


class Links(eqx.Module):
    """One drop's channel, stored once per direction so that no product has to transpose it.

    `parts` counts the real parts of a UE's N antennas and then their imaginary parts, and
    `antennas` counts those of all BSs.
    """

    _uplink: Float[Array, "parts K antennas"]
    _downlink: Float[Array, "antennas parts*K"]
    _at_stations: tuple[int, ...] = eqx.field(static=True)

    @staticmethod
    def of(
        channel: Float[Pair, "N K M B"], uplink: Float[Pair, "N K M B"] | None = None
    ) -> "Links":
        """The downlink is the conjugate transpose of `channel`; the uplink may differ from it."""
        ue_antennas, users, *at_stations = channel.shape

        def parts(channel: Pair) -> Array:
            return real_vector(channel).reshape(2 * ue_antennas, users, -1)

        down = parts(channel)
        up = down if uplink is None or uplink is channel else parts(uplink)
        return Links(up, transposed(down.reshape(2 * ue_antennas * users, -1)), tuple(at_stations))

    def downlink(self, precoders: Float[Pair, "G M B"]) -> Float[Pair, "N G K"]:
        """Σ_b H[b,k]ᴴ w[b,g]: each UE antenna's response to each stream, as in (1) and (21)."""
        streams, users = precoders.shape[0], self._uplink.shape[1]
        responses = matmul_conjugate(precoders, self._downlink)
        return responses.reshape(streams, -1, users).transpose(1, 0, 2)

    def through(self, directions: Float[Pair, "N K"]) -> "EffectiveLinks":
        """H[b,k] v[k]: the effective channel h[b,k] of (11), for UEs that send along v[k]."""
        factors = real_form(directions[None]).reshape(2, *self._uplink.shape[:2]).transpose(1, 2, 0)
        parts = summed(self._uplink[:, :, None] * factors[..., None])
        return EffectiveLinks(parts, self._at_stations)


class EffectiveLinks(eqx.Module):
    """A UE's real and imaginary parts are neighbours here, so its channel is fetched once."""

    _parts: Float[Array, "K 2 antennas"]
    _at_stations: tuple[int, ...] = eqx.field(static=True)

    @property
    def channels(self) -> Float[Pair, "K M B"]:
        return Pair(self._parts[:, 0], self._parts[:, 1]).reshape(-1, *self._at_stations)

    def uplink(self, symbols: Float[Pair, "T K"]) -> Float[Pair, "T M B"]:
        """Σ_k h[b,k] s[t,k]: what the BSs receive in (16) and (65), before their noise."""
        count, antennas = symbols.shape[0], self._parts.shape[-1]
        sent = transposed(real_form(symbols), 0, 1, 3, 2).reshape(2 * count, -1)
        received = real_matmul(sent, self._parts.reshape(-1, antennas))
        return Pair(received[:count], received[count:]).reshape(count, *self._at_stations)
