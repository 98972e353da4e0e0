"""The local designs of Appendix C, which use nothing from the other BSs."""

from collections.abc import Mapping
from typing import Any, ClassVar

from jaxtyping import Array, Complex

from cfjax import Scheme, Station, normalized, solve_power_limited

Precoders = Complex[Array, "G M"]


class LocalMatchedFilter(Scheme):
    """w_g = f_g / λ, for the group channels f: (84), and (86) with their estimates."""

    name, uplink = "local-mf", ("ul2",)
    step_settings: ClassVar[Mapping[str, float]] = {}

    def update(self, station: Station, memory: Any, step: Array) -> tuple[Precoders, Any]:
        return normalized(station.group_channels * station.serving[:, None]), memory


class LocalMinimumMSE(Scheme):
    """w_g = (A + λI)⁻¹ f_g, with A the local covariance Σ_k ω_k h_k h_kᴴ: (83) and (85)."""

    name, uplink = "local-mmse", ("ul1",)
    step_settings: ClassVar[Mapping[str, float]] = {}

    def update(self, station: Station, memory: Any, step: Array) -> tuple[Precoders, Any]:
        precoders, _ = solve_power_limited(
            station.estimates["ul1"],
            station.group_channels * station.serving[:, None],
            weights=station.weights,
            noise_variance=station.noise_variance["ul1"],
        )
        return precoders, memory
