"""The pilot sequences of one training resource.

Signals are divided by √τ, so a pilot has unit norm, the squared norm of a row of symbols is its
mean power per symbol, and the receiver's noise has variance σ²/τ.
"""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax._src.numerics.noise import complex_normal
from cfjax._src.numerics.pair import Pair, matmul


class Pilots(eqx.Module):
    """`count` sequences of `length` symbols.

    Orthogonal pilots have no matrix: white noise looks the same in every orthonormal basis, so
    they can be unit vectors, and sending or correlating them costs nothing.
    """

    length: int = eqx.field(static=True)
    count: int = eqx.field(static=True)
    matrix: Float[Pair, "length count"] | None
    noise_variance: Float[Array, ""]
    """The noise of a least-squares estimate, when the pilots are sent at unit scale."""

    def spread(self, signals: Float[Pair, "count ..."]) -> Float[Pair, "length ..."]:
        """Σ_j x_j p_jᴴ: the signals on their pilots, as in (6), (11), (16) and (19)."""
        if self.matrix is None:
            widths = [(0, self.length - self.count)] + [(0, 0)] * (len(signals.shape) - 1)
            return signals.map(lambda part: jnp.pad(part, widths))
        return _along_first_axis(self.matrix.conj(), signals)

    def correlate(self, received: Float[Pair, "length ..."]) -> Float[Pair, "count ..."]:
        """Y p_j for every pilot, as in (7), (12), (17), (22) and (66)."""
        if self.matrix is None:
            return received[: self.count]
        return _along_first_axis(self.matrix.transpose(), received)

    def contaminate(self, signals: Float[Pair, "count ..."]) -> Float[Pair, "count ..."]:
        """The noise-free least-squares estimates of the signals, as in (8) and (13)."""
        return signals if self.matrix is None else self.correlate(self.spread(signals))

    def correlated_noise(
        self, key: PRNGKeyArray, stream: ArrayLike, shape: Sequence[int]
    ) -> Float[Pair, "count ..."]:
        """Z p_j for white noise Z of unit variance."""
        symbols = self.count if self.matrix is None else self.length
        dtype = self.noise_variance.dtype
        return self.correlate(complex_normal(key, (symbols, *shape), dtype, stream))


def _along_first_axis(matrix: Float[Pair, "rows inner"], array: Float[Pair, "inner ..."]) -> Pair:
    return matmul(matrix, array.reshape(array.shape[0], -1)).reshape(-1, *array.shape[1:])
