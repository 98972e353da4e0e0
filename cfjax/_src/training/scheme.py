"""The interface of a scheme that is trained over the air: one BS's rule, and one UE's."""

import abc
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
from jaxtyping import Array, Complex, Float, PyTree

from cfjax._src.training.spelling import check_spelling
from cfjax._src.training.views import Signal, Station, Terminal

if TYPE_CHECKING:
    from typing import ClassVar as AbstractVar
else:
    from equinox import AbstractVar


class Scheme(eqx.Module):
    """A distributed scheme, trained over the air. Subclass it with one BS's rule and one UE's.

    Set `name` and `uplink`, and write `update`. Every other method has the paper's behaviour by
    default. One iteration is:

    1. Each UE sends the signals of `ue_send`, and each BS forms the estimates of its `Station`.
    2. Each BS calls `update`, or `first_update` in iteration 1, and sends the downlink pilots.
    3. Each UE calls `ue_update` and `ue_data_combiner` on its `Terminal`.

    Each BS's power limit and a UE's noise power are 1. cfjax enforces the limits of BSs and UEs
    and the clusters, and charges the pilots of the downlink and of each resource in `uplink`. The
    methods are compiled, so write them with `jax.numpy`. A field that holds an array can change
    without a new compilation, and `tune` can learn it.

    Attributes:
        name: The label in results, plots and steps files.
        uplink: The resources that the UEs send in each iteration, from "ul1", "ul2" and "ul3".
            "ul2-ul3" sends both of those, and the BSs keep only their difference.
        step_range: The bounds of the search for default steps, or None for steps of 1. Tuned
            steps also stay at or below its upper end. A method gets the UEs' mean weight.
        step_settings: What a steps file can set by iteration, each with the value that it has
            by default and in iteration 1. Empty for a scheme that takes no steps.
        stream_per_ue: Whether each UE has a stream and pilots of its own, so that G = K.

    Example:
        Gradient descent, with a memory of the last move as momentum.

        >>> class HeavyBall(cfjax.Scheme):
        ...     name, uplink = "heavy-ball", ("ul2-ul3",)
        ...     def init(self, precoders):
        ...         return precoders
        ...     def update(self, station, memory, step):
        ...         move = 0.2 * memory + 2 * step * station.estimates["ul2-ul3"]
        ...         return station.precoders + move, move
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel, key = cfjax.draw_channel(scenario, jax.random.key(0)), jax.random.key(1)
        >>> trained = cfjax.train(scenario, HeavyBall(), channel, key, [0.3, 0.05], iterations=5)
        >>> print(np.round(trained.sum_group_rate))  # In bps/Hz.
        [12. 19. 18. 20. 23.]
    """

    name: AbstractVar[str]
    uplink: AbstractVar[tuple[str, ...]]
    step_range: ClassVar[tuple[float, float] | Callable[..., tuple[float, float]] | None] = (
        0.01,
        10.0,
    )
    step_settings: ClassVar[Mapping[str, float]] = {"step": 1.0}
    stream_per_ue: ClassVar[bool] = False

    def __new__(cls, *_: object, **__: object) -> Self:
        # Python's own complaint about a missing `update` would not name the misspelt one.
        if inspect.isabstract(cls):
            check_spelling(cls, Scheme)
        return super().__new__(cls)

    def init(self, precoders: Complex[Array, "G M"]) -> PyTree:
        """One BS's first memory: any pytree of arrays. `precoders` (G, M) holds zeros.

        A memory keeps its structure, shapes and kind of number: start a complex sum with `0j`.
        """
        return None

    def first_update(
        self, station: Station, memory: PyTree
    ) -> tuple[Complex[Array, "G M"], PyTree]:
        """One BS's precoders (G, M) and memory in iteration 1. cfjax scales them to full power.

        No downlink has been heard yet, so the default is the matched filter w_g ∝ f_g, from the
        estimate that holds f: `group_channels`, "ul2-ul3", or "ul3" if it is the only resource.
        """
        if "ul2-ul3" in station.estimates:
            return station.estimates["ul2-ul3"], memory
        if set(station.estimates) == {"ul3"}:
            return station.estimates["ul3"], memory
        return station.group_channels, memory

    @abc.abstractmethod
    def update(
        self, station: Station, memory: PyTree, step: Float[Array, ""]
    ) -> tuple[Complex[Array, "G M"], PyTree]:
        """One BS's rule, from iteration 2 on.

        Args:
            station: What the BS knows after this iteration's uplink.
            memory: What it returned last time.
            step: This iteration's step size: given, searched within `step_range`, or tuned.

        Returns:
            Its precoders (G, M) and its memory. cfjax zeroes the groups that the BS does not
            serve, and then divides by max(1, √Σ_g ‖w_g‖²).
        """

    def ue_init(self, terminal: Terminal) -> PyTree:
        """One UE's first memory: any pytree of arrays, which its other methods pass along."""
        return None

    def ue_send(self, terminal: Terminal, memory: PyTree) -> tuple[Mapping[str, Signal], PyTree]:
        """What one UE sends, as a `Signal` by resource, and its memory.

        A resource that is left out gets the paper's signal. For the UE's combiner v and weight ω:

            "ul1": v pᴴ, with a pilot p of its own
            "ul2": ω v pᴴ, with its group's pilot
            "ul3": ω v vᴴ Y, where the method feedback gives the row vᴴ Y
        """
        return {}, memory

    def feedback(
        self,
        combined: Complex[Array, " T"],
        pilot: Complex[Array, " T"],
        combiner: Complex[Array, " N"],
    ) -> Complex[Array, " T"]:
        """The row (T,) that a UE sends in "ul3", times its weight, where `ue_send` gives none.

        The arguments are the `Terminal`'s vᴴ Y, pᴴ and v. The paper echoes `combined`, and
        `pilot - combined` is residual feedback.
        """
        return combined

    def ue_update(self, terminal: Terminal, memory: PyTree) -> tuple[Complex[Array, " N"], PyTree]:
        """After the downlink training: the combiner (N,) that one UE trains with, and its memory.

        The default is the paper's v = (Y Yᴴ)⁻¹ Y p.
        """
        return terminal.fitted_combiner(), memory

    def ue_data_combiner(self, terminal: Terminal, memory: PyTree) -> Complex[Array, " N"]:
        """After `ue_update`: the combiner (N,) that one UE receives data with, and is scored by.

        The default is the one that it trains with.
        """
        return terminal.combiner


def overrides(scheme: Any, method: str, base: type = Scheme) -> bool:
    return getattr(type(scheme), method) is not getattr(base, method)


def resources_of(scheme: Scheme) -> list[str]:
    return [resource for entry in scheme.uplink for resource in entry.split("-")]
