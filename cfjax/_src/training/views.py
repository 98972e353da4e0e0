"""What one BS and one UE know. Neither is handed the channel."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Int

from cfjax._src.air.combining import combine, fitted_combiners, mmse_combiners
from cfjax._src.air.pilots import Pilots
from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.numerics.pair import Pair


class ByResource(dict[str, Array]):
    def __missing__(self, resource: Any) -> Array:
        raise InputError(
            f"{short_repr(resource)} is not in its uplink {tuple(self)}, so the BS has not "
            "received it."
        )


def _flattened(values: ByResource) -> tuple[Any, Any]:
    return tuple(values.values()), tuple(values)


jax.tree_util.register_pytree_node(
    ByResource, _flattened, lambda names, values: ByResource(zip(names, values, strict=True))
)


class Station(eqx.Module):
    """All that one BS knows in one iteration, in units where its power limit is 1.

    Attributes:
        precoders: (G, M), its precoders of the last iteration.
        estimates: For each resource in the scheme's `uplink`, the least-squares estimates:
            "ul1" (K, M), of each UE's effective channel H v; "ul2" (G, M), of their weighted
            sum over each group; "ul3" (G, M), of what the UEs fed back, for each group's pilot;
            "ul2-ul3" (G, M), the difference of those two.
        noise_variance: For each of those resources, the BS noise in one entry of the estimates.
        membership: (G, K), 1 where a UE belongs to a group and 0 elsewhere.
        weights: (K,), the UEs' weights.
        serving: (G,), 1 for the groups that it serves and 0 for the others.
        iteration: Counted from 1.
        settings: This iteration's value of each of the scheme's `step_settings`.
    """

    precoders: Complex[Array, "G M"]
    estimates: dict[str, Complex[Array, "_ M"]]
    noise_variance: dict[str, Float[Array, ""]]
    membership: Float[Array, "G K"]
    weights: Float[Array, " K"]
    serving: Float[Array, " G"]
    iteration: Int[ArrayLike, ""] = 2
    settings: Mapping[str, Float[Array, ""]] = eqx.field(default_factory=dict)

    @property
    def group_channels(self) -> Complex[Array, "G M"]:
        """The estimates of "ul2", or else those of "ul1" weighted and summed over each group."""
        if "ul2" in self.estimates:
            return self.estimates["ul2"]
        return (self.membership * self.weights[None]) @ self.estimates["ul1"]


class Terminal(eqx.Module):
    """All that one UE knows, in units where its noise power and each BS's power limit are 1.

    The downlink has T symbols. Signals are divided by √T, so a pilot has unit norm.

    Attributes:
        received: (N, T), the last downlink training Y. It is zero before the first.
        noise_variance: Of one entry of `received`.
        combiner: (N,), the combiner v that it trains with. The first is random, of unit norm.
        group: (G,), 1 for its own group and 0 for the others.
        pilot: (T,), the row pᴴ of its group's downlink pilot.
        uplink_pilot: The row of its group's pilot in "ul2".
        weight: Its weight in the sum MSE.
        power_limit: The power with which it arrives over a channel of gain 1, at full amplitude.
        iteration: Counted from 1.
        settings: This iteration's value of each of the scheme's `step_settings`.
    """

    received: Complex[Array, "N T"]
    noise_variance: Float[Array, ""]
    combiner: Complex[Array, " N"]
    group: Float[Array, " G"]
    pilot: Complex[Array, " T"]
    uplink_pilot: Complex[Array, " ul2_length"]
    weight: Float[Array, ""]
    power_limit: Float[Array, ""]
    iteration: Int[Array, ""]
    settings: Mapping[str, Float[Array, ""]]
    _pilots: Complex[Array, "T G"] | None
    _perfect: bool = eqx.field(static=True)

    @property
    def combined(self) -> Complex[Array, " T"]:
        """vᴴ Y, which should equal `pilot`."""
        return combine(Pair.of(self.combiner), Pair.of(self.received)).to_complex()

    @property
    def responses(self) -> Complex[Array, "N G"]:
        """The matrix Ĝ, which is `received` correlated with each group's pilot."""
        return self._downlink().correlate(Pair.of(self.received.T)).to_complex().T

    def spread(self, amounts: Complex[Array, " G"]) -> Complex[Array, " T"]:
        """The row of symbols that carries each amount on its group's downlink pilot."""
        return self._downlink().spread(Pair.of(amounts)).to_complex()

    def fitted_combiner(self) -> Complex[Array, " N"]:
        """The paper's combiner (Y Yᴴ)⁻¹ Y p. With perfect CSI it is `regularized_combiner(1)`."""
        if self._perfect:
            return self.regularized_combiner(1.0)
        return fitted_combiners(Pair.of(self.received), Pair.of(self.pilot)).to_complex()

    def regularized_combiner(self, regularization: Float[ArrayLike, ""]) -> Complex[Array, " N"]:
        """(Ĝ Ĝᴴ + regularization · I)⁻¹ ĝ, for its own group's column ĝ of `responses`.

        It never forms Ĝ Ĝᴴ, so it keeps its accuracy at a high SNR.
        """
        return mmse_combiners(Pair.of(self.responses), self.group, regularization).to_complex()

    def _downlink(self) -> Pilots:
        matrix = None if self._pilots is None else Pair.of(self._pilots)
        return Pilots(len(self.pilot), len(self.group), matrix, self.noise_variance)


class Signal(NamedTuple):
    """What one UE sends in one resource: a row of symbols along a direction.

    Attributes:
        symbols: As long as the resource. None is the paper's row. "ul1" takes only None.
        direction: (N,). None is the combiner that the UE trains with.
        amplitude: None scales all UEs by the largest common β that their limits allow, and the BSs
            divide it out. A number from 0 to 1 is instead this UE's share of its full amplitude,
            whatever the norms of the other two, and the BSs get the signal as it arrives.
    """

    symbols: Complex[Array, " length"] | None = None
    direction: Complex[Array, " N"] | None = None
    amplitude: Float[ArrayLike, ""] | None = None
