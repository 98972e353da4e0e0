"""What a central unit knows, and the fast operations on it that designs are built from."""

import dataclasses
import math
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Int, Real

from cfjax._src.air.combining import combine, mmse_combiners
from cfjax._src.air.links import Links
from cfjax._src.air.power import limit_power, only_served
from cfjax._src.errors import InputError
from cfjax._src.numerics import mse_solver
from cfjax._src.numerics.blocks import adjoint, identity_like, inverse_roots, times
from cfjax._src.numerics.guards import reciprocal_or_zero, sqrt_or_zero
from cfjax._src.numerics.hermitian import contract
from cfjax._src.numerics.lagrangian import Problem
from cfjax._src.numerics.mse_solver import Multipliers
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.small_systems import normalized
from cfjax._src.numerics.sums import short_sum
from cfjax._src.numerics.zero_forcing import regularized_directions

Precoders = Complex[Array, "B G M"]
Combiners = Complex[Array, "K N"]


class Knowledge(eqx.Module):
    """All that a central unit knows, which cfjax hands to each method of a `CentralScheme`.

    Each BS's power limit and a UE's noise power are 1. With the precoders w (B, G, M), the
    estimate H = `channel` and the combiners v (K, N), group g reaches UE k as

        r[k,g] = Σ_b H[b,k]ᴴ w[b,g] at its antennas, and as v[k]ᴴ r[k,g] behind its combiner.

    The methods work on that estimate, and are quicker than the same formulas on `channel`. Power
    that leaks through `error_covariance` adds to the noise, whose covariance is then

        Z[k] = I + diag_n(Σ_b Σ_g w[b,g]ᴴ error_covariance[b,k,n] w[b,g]).

    Attributes:
        membership: (G, K), 1 where a UE belongs to a group and 0 elsewhere.
        weights: (K,), the UEs' weights ω.
        initial_combiners: (K, N), random and of unit norm, or zero for a UE that hears no BS.
        iteration: Counted from 1.
        iterations: How many the run has, as a Python integer.

    Example:
        A callback takes one out of a run. The examples of the methods go on from here.

        >>> seen = []
        >>> class Watched(cfjax.CentralScheme):
        ...     name = "watched"
        ...     def design(self, known):
        ...         precoders = known.matched_filter(known.initial_combiners, known.weights)
        ...         jax.debug.callback(seen.append, (known, precoders, known.initial_combiners))
        ...         return precoders
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel = cfjax.draw_channel(scenario, jax.random.key(0))
        >>> _ = cfjax.train(scenario, Watched(), channel, jax.random.key(1), iterations=1)
        >>> jax.effects_barrier()
        >>> knowledge, w, v = seen[0]
        >>> knowledge.channel.shape, w.shape, v.shape
        ((4, 6, 5, 2), (4, 3, 5), (6, 2))
    """

    membership: Float[Array, "G K"]
    weights: Float[Array, " K"]
    initial_combiners: Combiners
    iteration: Int[Array, ""]
    iterations: int = eqx.field(static=True)
    _serving: Float[Array, "G B"] | None
    # The channel in the order that each operation needs. XLA drops those that go unused.
    _by_station: Float[Pair, "B M N K"]
    _links: Links
    # Blocks as numerics/blocks.py has them, or None where the estimate is taken for the truth.
    _errors: Complex[Array, "B K N m m"] | None = None

    @property
    def channel(self) -> Complex[Array, "B K M N"]:
        """(B, K, M, N), the estimate from the pilots of UL, or with perfect CSI the truth."""
        return self._by_station.transpose(0, 3, 1, 2).to_complex()

    @property
    def error_covariance(self) -> Complex[Array, "B K N M M"]:
        """(B, K, N, M, M), of each column of `channel`. Zero unless `estimator` is "mmse"."""
        stations, antennas, ue_antennas, users = self._by_station.shape
        errors = self._errors
        if errors is None:
            errors = jnp.zeros((stations, users, ue_antennas, 1, 1), self.initial_combiners.dtype)
        return times(errors, jnp.eye(antennas, dtype=errors.dtype)[None, None, None])

    @property
    def serving(self) -> Float[Array, "B G"]:
        """(B, G), 1 where a BS serves a group and 0 elsewhere."""
        shape = self._by_station.shape[0], len(self.membership)
        return jnp.ones(shape, self.weights.dtype) if self._serving is None else self._serving.T

    def effective_channels(self, combiners: Combiners) -> Complex[Array, "B K M"]:
        """The channels h (B, K, M) behind the combiners (K, N): h[b,k] = H[b,k] v[k].

        >>> h = np.einsum("bkmn,kn->bkm", knowledge.channel, v)
        >>> np.allclose(knowledge.effective_channels(v), h, rtol=1e-3)
        True
        """
        return self._links.through(self._inward(combiners)).channels.transpose(2, 0, 1).to_complex()

    def matched_filter(self, combiners: Combiners, weights: Float[Array, " K"]) -> Precoders:
        """The precoders (B, G, M) that point at each group, for combiners (K, N) and weights (K,).

        w[b,g] is Σ_{k in g} weights[k] h[b,k] where BS b serves group g, times one factor for each
        BS that brings it to full power.

        >>> np.linalg.norm(knowledge.matched_filter(v, knowledge.weights), axis=(1, 2)).round(3)
        array([1., 1., 1., 1.], dtype=float32)
        """
        shares = self.membership * weights[None]
        sums = self._links.through(self._inward(combiners)).uplink(Pair.of(shares))
        return _outward(limit_power(only_served(sums, self._serving), fill=True))

    def feasible(self, precoders: Precoders) -> Precoders:
        """The precoders (B, G, M) silenced outside the clusters, then projected onto the limits.

        BS b's are divided by max(1, √Σ_g ‖w[b,g]‖²).

        >>> np.allclose(knowledge.feasible(2 * w), w)
        True
        """
        return _outward(limit_power(only_served(self._inward(precoders), self._serving)))

    def mmse_combiners(self, precoders: Precoders) -> Combiners:
        """The combiners (K, N) of the least MSE and the largest SINR for the precoders (B, G, M).

        This is the paper's (30). For UE k of group g_k,

            v[k] = (Σ_g r[k,g] r[k,g]ᴴ + Z[k])⁻¹ r[k,g_k].

        >>> r = np.einsum("bmn,bgm->ng", np.conj(knowledge.channel)[:, 0], w)  # At UE 0.
        >>> by_hand = np.linalg.solve(r @ r.conj().T + np.eye(2), r[:, 0])
        >>> np.allclose(knowledge.mmse_combiners(w)[0], by_hand, rtol=1e-3)
        True
        """
        responses, scale = self._whitened_responses(precoders)
        return _outward(mmse_combiners(responses, self.membership) * scale)

    def rates(self, precoders: Precoders) -> Float[Array, " K"]:
        """Each UE's rate (K,) in bps/Hz with its MMSE combiner, differentiable in the precoders.

        The rate is log2(1 + SINR), where

            SINR[k] = r[k,g_k]ᴴ (Σ_{g ≠ g_k} r[k,g] r[k,g]ᴴ + Z[k])⁻¹ r[k,g_k].

        >>> r = np.einsum("bmn,bgm->ng", np.conj(knowledge.channel)[:, 0], w)  # At UE 0.
        >>> own, others = r[:, 0], r[:, 1:]
        >>> sinr = own.conj() @ np.linalg.solve(others @ others.conj().T + np.eye(2), own)
        >>> np.allclose(knowledge.rates(w)[0], np.log2(1 + sinr.real), rtol=1e-3)
        True
        """
        responses, own = self._whitened_responses(precoders)[0], self.membership
        # MMSE combiners maximise the SINR, so their own change adds nothing to its gradient.
        combiners = mmse_combiners(jax.lax.stop_gradient(responses), own)
        combiners *= reciprocal_or_zero(sqrt_or_zero(short_sum(combiners.abs2())))
        heard = combine(combiners, responses).abs2()
        return jnp.log1p(short_sum(heard * own) / (1 + short_sum(heard * (1 - own)))) / math.log(2)

    def zero_forcing(self, combiners: Combiners, regularization: Real[ArrayLike, ""]) -> Precoders:
        """The directions (B, G, M) of regularised zero forcing, for the combiners (K, N).

        With h_k stacked over the BSs that serve group g, and C_k the covariance of its error,

            w_g ∝ (Σ_k (h_k h_kᴴ + C_k) + regularization · I)⁻¹ Σ_{k in g} h_k.

        Each group's direction has unit norm over all BSs, so a BS can be above its limit.

        >>> np.linalg.norm(knowledge.zero_forcing(v, 1.0), axis=(0, 2)).round(3)
        array([1., 1., 1.], dtype=float32)
        """
        along = self._inward(combiners)
        effective = self._links.through(along).channels
        if (errors := self._effective_errors(along)) is None:
            known = self.membership, regularization, self._serving
            return _outward(regularized_directions(effective, *known))
        loads = errors.sum(1)
        roots = inverse_roots(loads + regularization * identity_like(loads))
        whitened = Pair.of(times(adjoint(roots), effective.to_complex().T).T)
        inner = regularized_directions(whitened, self.membership, 1.0, self._serving)
        return normalized(times(roots, inner.to_complex().T).swapaxes(1, 2), (0, 2))

    def first_multipliers(self, weights: Float[Array, " K"]) -> Multipliers:
        """The first `start` of `minimize_mse` or `raise_worst_sinr`, with μ = `weights` (K,)."""
        return mse_solver.cold_start(self._by_station.shape[0], weights)

    def minimize_mse(
        self,
        combiners: Combiners,
        start: Multipliers,
        objective: Literal["sum", "worst", "worst-subgradient"] = "sum",
        *,
        tolerance: float | None = None,
        max_steps: int | None = None,
    ) -> tuple[Precoders, Multipliers]:
        """The best precoders for fixed combiners, within the clusters and the power limits.

        With Λ the diagonal of the BSs' multipliers λ, and h_k and C_k as in `zero_forcing`, it
        finds the multipliers of the paper's (33) or (36):

            w_g = (Σ_k μ_k (h_k h_kᴴ + C_k) + Λ)⁻¹ Σ_{k in g} μ_k h_k.

        Args:
            combiners: (K, N).
            start: From `first_multipliers`, or from the last call. It has `power` (B,) and `mse`
                (K,), which are λ and μ, and `converged`. Change one with `_replace`.
            objective: "sum" is Σ_k μ_k MSE_k with the weights μ in `start.mse`. "worst" is the sum
                over the groups of their largest MSE, each weighted by its sum of `start.mse`.
                Both take Newton steps; "worst-subgradient" follows the paper's Appendix A.
            tolerance: The relative duality gap: by default 7e-4, or 1e-7 in double precision.
            max_steps: By default 60, 100 and 2,000 for the three objectives.

        Returns:
            The precoders (B, G, M), which have no reverse-mode derivative, and the next `start`.

        Example:
            >>> start = knowledge.first_multipliers(knowledge.weights)
            >>> better, start = knowledge.minimize_mse(knowledge.mmse_combiners(w), start)
            >>> print(start.converged, knowledge.rates(better).sum() > knowledge.rates(w).sum())
            True True
        """
        if objective not in mse_solver.MOST_STEPS:
            known = ", ".join(mse_solver.MOST_STEPS)
            raise InputError(f"Unknown objective {objective!r}. Choose from {known}.")
        problem = self._problem(self._inward(combiners))
        precoders, multipliers = mse_solver.solve(problem, start, objective, tolerance, max_steps)
        return precoders.transpose(1, 0, 2).to_complex(), multipliers

    def raise_worst_sinr(
        self, precoders: Precoders, target: Real[ArrayLike, ""], start: Multipliers
    ) -> tuple[Precoders, Multipliers]:
        """One convex step toward the largest minimum SINR, within the clusters and power limits.

        Each UE keeps its MMSE combiner for `precoders`, scaled so that its signal s is 1 there.
        Since |s|² ≥ 2 Re s − 1, its SINR is above `target` wherever (2 Re s − 1) / target exceeds
        its interference and noise. The step maximises the smallest such margin, over the UEs that
        hear their group.

        Args:
            precoders: (B, G, M), where the step starts.
            target: An SINR as a ratio, usually the smallest at `precoders`.
            start: As for `minimize_mse`, which also returns the same pair.

        Example:
            >>> worst = knowledge.rates(w).min()
            >>> start = knowledge.first_multipliers(knowledge.weights)
            >>> better, start = knowledge.raise_worst_sinr(w, 2**worst - 1, start)
            >>> print(knowledge.rates(better).min() > worst)
            True
        """
        responses, scale = self._whitened_responses(precoders)
        along = mmse_combiners(responses, self.membership)
        signals = short_sum(combine(along, responses).real * self.membership)
        problem = self._problem(along * scale * reciprocal_or_zero(signals)[None])
        reward = 1 / jnp.where(jnp.greater(target, 0), target, 1).astype(signals.dtype)
        found, multipliers = mse_solver.solve(problem._replace(reward=reward), start, "worst")
        return found.transpose(1, 0, 2).to_complex(), multipliers

    def _problem(self, along: Float[Pair, "N K"]) -> Problem:
        terms = (self._by_station[:, :, n] * along[n, None, None] for n in range(along.shape[0]))
        known = self.membership, self._serving, self._effective_errors(along)
        return Problem(sum(terms, next(terms)), short_sum(along.abs2()), *known)

    def _effective_errors(self, along: Float[Pair, "N K"]) -> Complex[Array, "B K m m"] | None:
        if self._errors is None:
            return None
        return (self._errors * along.abs2().T[None, :, :, None, None]).sum(2)

    def _whitened_responses(self, precoders: Precoders) -> tuple[Float[Pair, "N G K"], Any]:
        """Scaled at each UE antenna so that its noise and leaked power are 1, and that scale."""
        inner = self._inward(precoders)
        responses = self._links.downlink(inner)
        if self._errors is None:
            return responses, 1
        if self._errors.shape[-1] == 1:
            leaked = contract("bkn,b->nk", self._errors[..., 0, 0].real, inner.abs2().sum((0, 1)))
        else:
            sent = contract("gib,gjb->bij", inner.conj().to_complex(), inner.to_complex())
            leaked = contract("bknij,bij->nk", self._errors, sent).real
        scale = jax.lax.rsqrt(1 + jnp.maximum(leaked, 0))
        return responses * scale[:, None], scale

    def _inward(self, array: Any) -> Pair:
        """With the BSs or the UEs last."""
        pair = Pair.of(array).astype(self.weights.dtype)
        return pair.map(lambda part: jnp.moveaxis(part, 0, -1))


def knowledge_of(
    channel: Float[Pair, "N K M B"],
    membership: Float[Array, "G K"],
    weights: Float[Array, " K"],
    serving: Float[Array, "G B"] | None,
    combiners: Float[Pair, "N K"],
    iterations: int,
    errors: Complex[Array, "B K N m m"] | None = None,
) -> Knowledge:
    stored = serving, channel.transpose(3, 2, 0, 1), Links.of(channel), errors
    return Knowledge(membership, weights, _outward(combiners), jnp.int32(1), iterations, *stored)


def at_iteration(knowledge: Knowledge, iteration: Int[Array, ""]) -> Knowledge:
    return dataclasses.replace(knowledge, iteration=iteration)


def _outward(pair: Pair) -> Array:
    return pair.map(lambda part: jnp.moveaxis(part, -1, 0)).to_complex()
