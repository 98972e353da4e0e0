"""Distributed BR and its variants: each BS moves part of the way to its best response.

With A the local covariance, f the group channel and c the UL-3 estimate, the best response is
(A + λI)⁻¹ (A w + f − c), the paper's (46). The term A w takes the BS's own part out of c.
"""

from typing import Any, ClassVar

from jaxtyping import Array, Complex, Float

from cfjax import Scheme, Station, solve_power_limited

Precoders = Complex[Array, "G M"]


class BestResponse(Scheme):
    """Algorithm 2: A = Σ_k ω_k h_k h_kᴴ, from UE-specific pilots, as in (68)."""

    name = "br"
    uplink: ClassVar[tuple[str, ...]] = ("ul1", "ul3")
    step_range = (0.03, 1.0)

    def covariance_weights(self, station: Station) -> Float[Array, " J"]:
        """The weight in A of each estimate of the first resource."""
        return station.weights

    def descent(self, station: Station) -> Precoders:
        """f − c, of the estimates (12) or (17), and (66)."""
        return station.group_channels - station.estimates["ul3"]

    def best_response(self, station: Station) -> tuple[Precoders, Float[Array, ""]]:
        """The undamped precoders, and λ."""
        return solve_power_limited(
            station.estimates[self.uplink[0]],
            self.descent(station) * station.serving[:, None],
            weights=self.covariance_weights(station),
            noise_variance=station.noise_variance[self.uplink[0]],
            anchor=station.precoders,
        )

    def update(self, station: Station, memory: Any, step: Array) -> tuple[Precoders, Any]:
        """The damped step (47)."""
        response, _ = self.best_response(station)
        return station.precoders + step * (response - station.precoders), memory


class GroupBestResponse(BestResponse):
    """Algorithm 3: A = Σ_g f_g f_gᴴ, from group-specific pilots, as in (69)."""

    name = "br-gs"
    uplink: ClassVar[tuple[str, ...]] = ("ul2", "ul3")

    def covariance_weights(self, station: Station) -> Float[Array, " G"]:
        # The paper assumes unit weights. f fᴴ holds them twice, so one mean weight is divided out.
        return station.membership.sum(1) / (station.membership @ station.weights)


class ResidualGroupResponse(GroupBestResponse):
    """Not from the paper: a BS hears only r = f − c, which also stands in for f in A.

    The target is then no best response to the other BSs: A only evens out the gradient's strong
    and weak directions.
    """

    name, uplink = "br-gs-residual", ("ul3",)

    def feedback(self, combined: Array, pilot: Array, combiner: Array) -> Array:
        return pilot - combined

    def descent(self, station: Station) -> Precoders:
        return station.estimates["ul3"]


class UnicastBestResponse(BestResponse):
    """The reference of Figure 9: every UE has its own precoder and pilots."""

    name, stream_per_ue = "br-unicast", True
