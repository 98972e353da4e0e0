"""Direct ascent on the sum-group rate: the best design known here, and not a bound."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

from cfjax._src.air.combining import combine, mmse_combiners
from cfjax._src.air.links import Links
from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.pair import Pair, where
from cfjax._src.schemes.base import CentralScheme, Knowledge
from cfjax._src.schemes.centralized import matched_filter
from cfjax._src.schemes.lagrangian import bs_powers


class Ascent(NamedTuple):
    variables: Float[Pair, "G M B"]
    moments: optax.OptState
    best_precoders: Float[Pair, "G M B"]
    best_rate: Float[Array, ""]


def soft_rate(
    responses: Float[Pair, "N G K"], membership: Float[Array, "G K"], softness: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The sum over groups of a soft minimum of their UEs' rates, and of the true minimum."""
    # MMSE combiners maximise the SINR, so their own change adds nothing to its gradient.
    combiners = mmse_combiners(jax.lax.stop_gradient(responses), membership)
    combiners = combiners * reciprocal_or_zero(jnp.sqrt(combiners.abs2().sum(0)))[None]
    heard = combine(combiners, responses).abs2()
    sinr = (heard * membership).sum(0) / (1 + (heard * (1 - membership)).sum(0))
    rates = jnp.where(membership > 0, jnp.log1p(sinr)[None] / jnp.log(2), jnp.inf)
    worst = jax.lax.stop_gradient(rates.min(1))
    width = softness * jnp.clip(worst.mean(), 1e-12, 2)
    soft = -width * jax.nn.logsumexp(-rates / width, axis=1)
    return soft.sum(), worst.sum()


class CentralizedRate(CentralScheme):
    """Adam on a soft minimum of the true rates that hardens as it goes, with perfect CSI.

    The updates are spread over the iterations, each of which reports the best precoders so far.
    """

    name: ClassVar[str] = "centralized-rate"
    perfect_csi: ClassVar[bool] = True
    updates: int = eqx.field(default=3000, static=True)
    learning_rate: tuple[float, float] = (0.3, 0.003)
    """First and last, relative to the size of a precoder's entry at full power."""
    softness: tuple[float, float] = (0.5, 0.02)
    momentum: tuple[float, float] = (0.9, 0.99)

    def init(self, knowledge: Knowledge, combiners: Float[Pair, "N K"]) -> tuple[Links, Ascent]:
        start = matched_filter(knowledge, combiners, jnp.ones_like(knowledge.weights))
        ascent = Ascent(start, optax.scale_by_adam().init(start), start, jnp.zeros((), start.dtype))
        return Links.of(knowledge.channel), ascent

    def design(
        self, knowledge: Knowledge, state: tuple[Links, Ascent], iteration: Int[Array, ""]
    ) -> tuple[tuple[Links, Ascent], Float[Pair, "G M B"], Bool[Array, ""]]:
        links, ascent = state
        groups, antennas, _ = ascent.variables.shape
        count = -(-self.updates // knowledge.iterations)
        adam = optax.scale_by_adam(*self.momentum, eps=1e-20)

        def objective(variables: Pair, softness: Array) -> tuple[Array, tuple[Array, Pair]]:
            if knowledge.serving is not None:
                variables = variables * knowledge.serving[:, None]
            precoders = variables * jax.lax.rsqrt(jnp.maximum(bs_powers(variables), 1))[None, None]
            soft, rate = soft_rate(links.downlink(precoders), knowledge.membership, softness)
            return soft, (rate, precoders)

        def update(index: Array, ascent: Ascent) -> Ascent:
            done = ((iteration - 1) * count + index).astype(ascent.best_rate.dtype)
            progress = done / (count * knowledge.iterations)
            gradient, (rate, precoders) = jax.grad(objective, has_aux=True)(
                ascent.variables, _glide(self.softness, progress)
            )
            direction, moments = adam.update(gradient, ascent.moments)
            step = _glide(self.learning_rate, progress) / (2 * groups * antennas) ** 0.5
            return Ascent(
                ascent.variables + direction * step,
                moments,
                where(rate > ascent.best_rate, precoders, ascent.best_precoders),
                jnp.maximum(rate, ascent.best_rate),
            )

        ascent = jax.lax.fori_loop(0, count, update, ascent)
        return (links, ascent), ascent.best_precoders, jnp.isfinite(ascent.best_rate)


def _glide(ends: tuple[float, float], progress: Float[Array, ""]) -> Float[Array, ""]:
    """Geometric interpolation from the first value to the last."""
    return ends[0] * (ends[1] / ends[0]) ** progress
