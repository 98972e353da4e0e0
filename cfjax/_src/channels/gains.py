"""Large-scale gains: path loss and shadowing."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax._src.channels.randomness import Stream
from cfjax._src.numerics.elementary import amplitude_of
from cfjax._src.numerics.noise import complex_normal
from cfjax._src.numerics.pair import real_matmul
from cfjax._src.scenario.derived import budget_db, path_loss
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.scenario.traced import as_array, differs, is_traced


class Gains(eqx.Module):
    """Logarithmic and relative to the UEs' noise at full BS power, so nothing underflows."""

    snr_at_1m_db: Float[np.ndarray, " #B"]
    exponent: Float[np.ndarray, ""]
    height_m: Float[np.ndarray, ""]
    shadowing_db: Float[np.ndarray, ""] | None
    decorrelation_m: Float[np.ndarray, ""] | None

    @staticmethod
    def of(scenario: Scenario, dtype: DTypeLike) -> "Gains":
        gain, exponent, shadowing = path_loss(scenario)
        shadowed, decorrelation = differs(shadowing, 0), scenario.shadowing_decorrelation_m
        correlated = shadowed and (is_traced(decorrelation) or decorrelation > 1e-9)
        return Gains(
            snr_at_1m_db=as_array(gain + budget_db(scenario), dtype),
            exponent=as_array(exponent, dtype),
            height_m=as_array(scenario.height_m, dtype),
            shadowing_db=as_array(shadowing, dtype) if shadowed else None,
            decorrelation_m=as_array(decorrelation, dtype) if correlated else None,
        )

    def amplitudes(
        self, key: PRNGKeyArray, offsets: Float[Array, "2 K B"], separations: Float[Array, "K K"]
    ) -> Float[Array, "K B"]:
        """The root mean square of each link's entries. Links shorter than 1 m count as 1 m."""
        squared = jnp.maximum(offsets[0] ** 2 + offsets[1] ** 2 + self.height_m**2, 1)
        snr_db = self.snr_at_1m_db[None] - 5 * self.exponent * jnp.log10(squared)
        if self.shadowing_db is not None:
            shadows = (
                complex_normal(key, snr_db.shape, snr_db.dtype, Stream.SHADOWING).real * 2**0.5
            )
            if self.decorrelation_m is not None:
                correlation = jnp.exp2(-separations / self.decorrelation_m)
                shadows = real_matmul(_semidefinite_root(correlation), shadows)
            snr_db += self.shadowing_db * shadows
        return amplitude_of(snr_db)


def _semidefinite_root(correlation: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """The Cholesky factor. LAPACK's would be NaN when two UEs stand in one place."""
    rows = jnp.arange(len(correlation))

    def add_column(index: Array, transposed: Array) -> Array:
        column = correlation[index] - real_matmul(transposed[:, index], transposed)
        pivot = column[index]
        kept = (rows >= index) & (pivot > 1e-5)
        scaled = column * jax.lax.rsqrt(jnp.maximum(pivot, 1e-5))
        return transposed.at[index].set(jnp.where(kept, scaled, 0))

    return jax.lax.fori_loop(0, len(correlation), add_column, jnp.zeros_like(correlation)).T
