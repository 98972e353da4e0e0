"""The interface of an ergodic scheme."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Complex, PyTree

from cfjax._src.ergodic import directions, power, team
from cfjax._src.ergodic.bounds import HardeningBound, Powers
from cfjax._src.ergodic.names import recipe_of
from cfjax._src.ergodic.setups import Setup
from cfjax._src.numerics.small_systems import normalized

if TYPE_CHECKING:
    from typing import ClassVar as AbstractVar
else:
    from equinox import AbstractVar

# Each has the arguments of the method that it stands in for: (prepare, direction), and powers.
_DIRECTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "mr": (lambda _: None, lambda _, estimates, __: estimates),
    "mr-normalized": (lambda _: None, lambda _, estimates, __: normalized(estimates, 1)),
    "l-mmse": (partial(directions.prepare_local, partial=False), directions.local),
    "lp-mmse": (partial(directions.prepare_local, partial=True), directions.local),
    "mmse": (partial(directions.prepare_central, partial=False), directions.central),
    "p-mmse": (partial(directions.prepare_central, partial=True), directions.central),
    "p-rzf": (
        partial(directions.prepare_central, partial=True, with_errors=False),
        directions.central,
    ),
    "team-mmse": (team.prepare_team, team.team),
    "stripe-mmse": (team.prepare_stripe, team.stripe),
}
_RULES = {
    "": power.default,
    "fractional": power.fractional,
    "max-min": power.max_min,
    "sum-rate": power.sum_rate,
}


class ErgodicScheme(eqx.Module):
    """Directions and a power rule for `ergodic` and `ergodic_rates`. Subclass it.

    Set `name`, and write `direction`, `powers` or both. What you leave out is that of `base`, and
    a built-in scheme is one that leaves out everything. A direction v_g is group g's combiner in
    the uplink, and in the downlink its precoder is √power · v_g / √(E‖v_g‖²). cfjax silences a BS
    outside its clusters, and scales powers down to their limits.

    Attributes:
        name: The label in results and plots.
        base: A built-in name, with any options. It also says where the directions are formed. With
            "mr", "mr-normalized", "l-mmse" or "lp-mmse", `prepare` and `direction` get one BS at a
            time (B = 1), and the BSs have LSFD weights or downlink powers of their own.
        keeps_combiners: Whether the uplink's combiners and LSFD weights stay those for full power,
            which `bound` describes. By default they are designed again for your powers.

    Example:
        Each UE inverts its gain, as far as the weakest one can.

        >>> class Inversion(cfjax.ErgodicScheme):
        ...     name, base = "inversion", "mr"
        ...     def powers(self, setup, bound):
        ...         gains = setup.gains.sum(0)
        ...         return setup.ue_limits * gains.min() / gains
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=2, groups=3, group_size=1)
        >>> results = cfjax.ergodic(scenario, Inversion(), link="uplink", setups=2)
        >>> print(results.ue_power.max("ue").values.round(3))  # In W.
        [[0.1 0.1]]
    """

    name: AbstractVar[str]
    base: ClassVar[str] = "p-mmse"
    keeps_combiners: ClassVar[bool] = False

    def prepare(self, setup: Setup) -> PyTree:
        """What `direction` needs of the statistics alone: any arrays, computed once for a setup."""
        return _DIRECTIONS[recipe_of(self.base).direction][0](setup)

    def direction(
        self, setup: Setup, estimates: Complex[Array, "B M G"], prepared: PyTree
    ) -> Complex[Array, "B M G"]:
        """The directions (B, M, G) of one realization, from the estimates of the groups' channels.

        A constant factor for a group has no effect, but one that varies with the fading has.
        """
        return _DIRECTIONS[recipe_of(self.base).direction][1](setup, estimates, prepared)

    def powers(
        self, setup: Setup, bound: HardeningBound
    ) -> Powers | tuple[Powers, Bool[ArrayLike, ""]]:
        """The powers in W, of the shape `bound.shape`. Or (powers, converged), as this returns.

        `bound` gives the SINRs of any powers. If you do not use it, it is not computed.
        """
        return _RULES[recipe_of(self.base).rule](setup, bound)


class BuiltIn(ErgodicScheme):
    name: str = eqx.field(static=True)  # type: ignore[misc]

    @property
    def base(self) -> str:  # type: ignore[override]
        return self.name
