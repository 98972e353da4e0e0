"""A user's own scheme: one BS and one UE at a time, in ordinary complex arrays."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cfjax._src.air.uplink import Burst, Terminals, group_pilots, ue_pilots
from cfjax._src.errors import InputError
from cfjax._src.numerics.pair import Pair
from cfjax._src.schemes.base import Settings, Stations, TrainedScheme
from cfjax._src.schemes.local_problem import summed_by_group

_RESOURCES = ("ul1", "ul2", "ul3")


class Station(eqx.Module):
    """All that one BS knows in one iteration, in units where its power limit is 1.

    Attributes:
        precoders: (G, M), its precoders of the last iteration.
        estimates: For each resource in the scheme's `uplink`, the least-squares estimates:
            "ul1" (K, M), of each UE's effective channel H v; "ul2" (G, M), of their weighted
            sum over each group; "ul3" (G, M), of what the UEs fed back, for each group's pilot.
        noise_variance: For each of those resources, the BS noise in one entry of the estimates.
        membership: (G, K), 1 where a UE belongs to a group and 0 elsewhere.
        weights: (K,), the UEs' weights.
        serving: (G,), 1 for the groups that it serves and 0 for the others.
    """

    precoders: Complex[Array, "G M"]
    estimates: dict[str, Complex[Array, "_ M"]]
    noise_variance: dict[str, Float[Array, ""]]
    membership: Float[Array, "G K"]
    weights: Float[Array, " K"]
    serving: Float[Array, " G"]


class Scheme(eqx.Module):
    """Subclass this to simulate your own distributed scheme; docs/own-schemes.md has an example.

    Set `name` and `uplink`, and write `update`. Iteration 1 is the matched filter, as in every
    scheme. cfjax enforces both power limits and charges the pilots of each resource in use.

    Attributes:
        name: The label in results, plots and steps files.
        uplink: The resources that the UEs send in each iteration, from "ul1", "ul2" and "ul3".
        step_range: The bounds of the search for default steps, or None for steps of 1.
    """

    name: eqx.AbstractVar[str]
    uplink: eqx.AbstractVar[tuple[str, ...]]
    step_range: ClassVar[tuple[float, float] | None] = (0.01, 10.0)

    def init(self, precoders: Complex[Array, "G M"]) -> Any:
        """One BS's memory before iteration 2: any pytree of arrays. `precoders` holds zeros."""
        return None

    @abc.abstractmethod
    def update(
        self, station: Station, memory: Any, step: Float[Array, ""]
    ) -> tuple[Complex[Array, "G M"], Any]:
        """One BS's next precoders and memory. Precoders above the power limit are scaled down."""

    def feedback(
        self,
        combined: Complex[Array, " symbols"],
        pilot: Complex[Array, " symbols"],
        combiner: Complex[Array, " N"],
    ) -> Complex[Array, " symbols"]:
        """The row of symbols that one UE sends in "ul3", along its combiner and times its weight.

        `combined` is vᴴ Y of the last downlink training, and `pilot` is the row pᴴ that it should
        equal, scaled to unit norm. The default is the paper's UL-3.
        """
        return combined


class CustomScheme(TrainedScheme):
    """Runs a user's `Scheme` at every BS and UE."""

    scheme: Scheme

    def __check_init__(self) -> None:
        uplink, label = self.scheme.uplink, type(self.scheme).__name__
        known = isinstance(uplink, tuple | list) and all(name in _RESOURCES for name in uplink)
        if not known or not uplink or len(set(uplink)) < len(uplink):
            raise InputError(
                f"{label}.uplink is {uplink!r}. Give a tuple of different resources from "
                f'{_RESOURCES}, such as ("ul2",).'
            )
        if tuple(uplink) == ("ul3",) and type(self.scheme).feedback is Scheme.feedback:
            raise InputError(
                f'{label} sends only "ul3", which is silent in iteration 1. Add "ul1" or "ul2" to '
                "its uplink, or write a feedback method that sends the pilot."
            )
        bounds = self.scheme.step_range
        if bounds is not None and not (len(bounds) == 2 and 0 < bounds[0] <= bounds[1] < 1e30):
            raise InputError(f"{label}.step_range must be None or (low, high) with 0 < low ≤ high.")

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.scheme.name

    @property
    def neutral_settings(self) -> Mapping[str, float]:
        return {"step": 1.0}

    def step_range(self, mean_weight: float) -> tuple[float, float] | None:
        return self.scheme.step_range

    def send(self, terminals: Terminals, settings: Settings) -> tuple[Burst, ...]:
        known = (terminals.combined, terminals.downlink_pilot, terminals.combiners)
        symbols = jax.vmap(self.scheme.feedback, -1, -1)(*(part.to_complex() for part in known))
        bursts = {
            "ul1": ue_pilots(),
            "ul2": group_pilots(terminals),
            "ul3": Burst(
                "ul3", self._checked("feedback", symbols, terminals.combined) * terminals.weights
            ),
        }
        return tuple(bursts[resource] for resource in self.scheme.uplink)

    def group_channels(self, stations: Stations) -> Float[Pair, "G M B"]:
        estimates = dict(zip(self.scheme.uplink, stations.estimates, strict=True))
        if "ul2" not in estimates and "ul1" in estimates:
            return summed_by_group(estimates["ul1"], stations)
        return estimates["ul2" if "ul2" in estimates else "ul3"].value

    def init(self, precoders: Float[Pair, "G M B"]) -> Any:
        return jax.vmap(self.scheme.init, -1)(precoders.to_complex())

    def update(
        self, stations: Stations, memory: Any, settings: Settings
    ) -> tuple[Float[Pair, "G M B"], Any]:
        estimates = dict(zip(self.scheme.uplink, stations.estimates, strict=True))
        variances = {name: estimate.noise_variance for name, estimate in estimates.items()}
        serving = stations.serving
        if serving is None:
            serving = jnp.ones_like(stations.precoders.real[:, 0])

        def at_one(precoders: Array, values: dict, serving: Array, memory: Any) -> tuple:
            shared = variances, stations.membership, stations.weights
            result = self.scheme.update(
                Station(precoders, values, *shared, serving), memory, settings["step"]
            )
            if not (isinstance(result, tuple) and len(result) == 2):
                raise InputError(f"The update of {self.name} must return (precoders, memory).")
            if jax.tree.structure(result[1]) != jax.tree.structure(memory):
                raise InputError(f"The update of {self.name} must return a memory like its init's.")
            return result

        values = {name: estimate.value.to_complex() for name, estimate in estimates.items()}
        precoders, memory = jax.vmap(at_one, (-1, -1, -1, 0), (-1, 0))(
            stations.precoders.to_complex(), values, serving, memory
        )
        return self._checked("update", precoders, stations.precoders), memory

    def _checked(self, method: str, result: Array, like: Pair) -> Pair:
        if result.shape != like.shape:
            raise InputError(
                f"The {method} of {self.name} returned shape {result.shape[:-1]}; "
                f"it must be {like.shape[:-1]}."
            )
        return Pair.of(result).astype(like.dtype)
