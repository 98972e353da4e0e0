"""From the moments of some directions to the SINRs that any powers give with them."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax._src.ergodic.directions import floors, mixtures, neighbours
from cfjax._src.ergodic.moments import Moments
from cfjax._src.ergodic.names import Recipe
from cfjax._src.ergodic.realizations import Channels, Columns
from cfjax._src.ergodic.setups import Setup
from cfjax._src.numerics.blocks import short_times
from cfjax._src.numerics.gram import packed_gram
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.hermitian import contract
from cfjax._src.numerics.pair import Pair

Powers = Float[Array, " G"] | Float[Array, "B G"]


class HardeningBound(eqx.Module):
    """The SINRs of fixed directions as a function of the powers, for an `ErgodicScheme`'s rule.

    A receiver knows only its mean gain, and takes all else for noise. With the powers x in W,

        coherent_ki = |Σ_s mean_ski √x_si|²
        SINR_k = coherent_kg / (Σ_{i≠g} coherent_ki + Σ_s Σ_i variance_ski x_si + 1)

    for UE k of group g. In the local downlink each BS sets its own powers, so S = B and the powers
    are (B, G). Otherwise S = 1, and they are (G,): one for each group, or in the uplink each UE.

    Attributes:
        mean: (S, K, G), of the gain from group i's signal to UE k's receiver, in 1/√W.
        variance: (S, K, G), of the same gain, in 1/W.
        members: (K, G), 1 where a UE is in a group.
        loads: (B, G), the share of a BS's limit that 1 W for a group takes. In the uplink (K, K),
            for the UEs' limits.
        link: "uplink" or "downlink".
        shape: That of the powers.

    Example:
        >>> mean, own = jnp.array([[[2, 1j], [0, 1]]]), jnp.eye(2)
        >>> bound = cfjax.HardeningBound(mean, 0 * mean.real, own, own, "uplink", (2,))
        >>> print(bound.sinr(jnp.array([1.0, 3.0])), bound.feasible(jnp.array([0.5, 3.0])))
        [1. 3.] [0.5 1. ]
    """

    mean: Complex[Array, "S K G"]
    variance: Float[Array, "S K G"]
    members: Float[Array, "K G"]
    loads: Float[Array, "limits G"]
    link: str = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)

    def sinr(self, powers: Powers) -> Float[Array, " K"]:
        """Each UE's, as a ratio. It is differentiable."""
        wanted, unwanted = self._received(powers)
        return wanted.sum(1) / (unwanted.sum(1) + 1)

    def feasible(self, powers: Powers) -> Powers:
        """Within the limits: a UE or a BS scales its own down, and a central unit all alike."""
        excess = jnp.maximum((self.loads * powers).sum(1), 1)
        if len(self.shape) == 2:
            return powers / excess[:, None] * (self.loads > 0)
        return powers / (excess if self.link == "uplink" else excess.max())

    def _received(self, powers: Powers) -> tuple[Float[Array, "K G"], Float[Array, "K G"]]:
        """The useful and the disturbing power that each UE gets from each group's signal."""
        powers, mean = powers.reshape(len(self.mean), 1, -1), Pair.of(self.mean)
        if len(powers) == 1:  # Without the root, a power of 0 has a derivative.
            coherent = (mean.abs2() * powers)[0]
        else:
            coherent = (mean * sqrt_or_zero(powers)).sum(0).abs2()
        spread = (self.variance * powers).sum(0)
        return coherent * self.members, coherent * (1 - self.members) + spread


def bound_of(setup: Setup, moments: Moments, recipe: Recipe, link: str) -> HardeningBound:
    """The links differ in which end hears the noise, and in who has the limits."""
    mean, variance, power = moments
    by_station = recipe.is_local and link == "downlink"
    if recipe.is_local and link == "uplink":
        weights = _lsfd(setup, moments, recipe) if recipe.lsfd else Pair.of(jnp.ones_like(power))
        mean = (Pair.of(mean) * weights[:, None]).sum(0)[None].to_complex()
        variance, power = (variance * weights.abs2()[:, None]).sum(0)[None], power * weights.abs2()
    scale = reciprocal_or_zero(power if by_station else power.sum(0)[None])
    loads = power * scale / setup.bs_limits[:, None]
    scale = scale[:, None] / (setup._ue_noise if link == "downlink" else 1)
    mean, variance = mean * sqrt_or_zero(scale), variance * scale
    if link == "downlink":
        shape = power.shape if by_station else power.shape[1:]
        return HardeningBound(mean, variance, setup._members, loads, link, shape)
    mean, variance = mean.conj().swapaxes(1, 2), variance.swapaxes(1, 2)
    loads = jnp.diag(1 / setup.ue_limits)
    return HardeningBound(mean, variance, setup._members, loads, link, power.shape[1:])


def _lsfd(setup: Setup, moments: Moments, recipe: Recipe) -> Float[Pair, "B K"]:
    """Each BS's weight in a UE's signal: the book's (5.30), or (5.41) with its neighbours alone.

    The BSs' responses are independent, so their covariance is diagonal, and whitening it leaves
    the centralized combiners' problem.
    """
    powers = setup.ue_powers[None] * (1 if recipe.direction == "l-mmse" else neighbours(setup))
    unknown = (moments.variance * powers.T[None]).sum(1) + moments.power
    whiteners = reciprocal_or_zero(sqrt_or_zero(unknown))
    whitened = Pair.of(moments.mean.conj() * whiteners[:, None]).transpose(2, 0, 1)
    amounts = Pair.of(mixtures(packed_gram(whitened), powers))
    return (whitened * amounts[:, None]).sum(2).transpose() * whiteners


def instantaneous_rates(
    setup: Setup, direction: Callable[[Columns], Columns], powers: Float[Array, " K"]
) -> Float[Array, " K"]:
    """The book's Theorem 5.1, in nats: the receiver knows the estimates."""
    floor, own = floors(setup, powers[None]), setup._members

    def rates(_: Channels, estimates: Columns) -> Array:
        along = direction(estimates)
        received = Pair.of(contract("bmk,bmi->ki", along.conj(), estimates)).abs2() * powers
        unknown = (Pair.of(along).conj() * short_times(floor, along)).real.sum((0, 1))
        rest = (received * (1 - own)).sum(1) + unknown
        return jnp.log1p((received * own).sum(1) * reciprocal_or_zero(rest))

    return setup._realizations.mean(rates)
