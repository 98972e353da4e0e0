"""The interface of a design at a central unit."""

from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Complex, PyTree

from cfjax._src.air.knowledge import Knowledge
from cfjax._src.air.resources import Resources
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.training.scheme import Scheme

Precoders = Complex[Array, "B G M"]

if TYPE_CHECKING:
    from typing import ClassVar as AbstractVar
else:
    from equinox import AbstractVar


class CentralScheme(eqx.Module):
    """A design at a central unit, from one estimate of the whole channel. Subclass it.

    Set `name` and write `design`. An iterative design adds `update`, and `init` if it has a state.
    Each iteration is scored as if the central unit stopped there: the BSs send one downlink
    training, and the UEs fit their own combiners to it. So the pilots of UL and DL are charged
    once. cfjax silences a BS outside its clusters, and scales it down to its power limit of 1.

    Attributes:
        name: The label in results and plots.
        perfect_csi: Whether it knows the true channel, whatever the scenario says.

    Example:
        Each BS points at the sum of a group's first antennas, at full power.

        >>> class Pointing(cfjax.CentralScheme):
        ...     name = "pointing"
        ...     def design(self, knowledge):
        ...         sums = knowledge.membership @ knowledge.channel[..., 0]
        ...         return cfjax.normalized(sums, axis=(1, 2))
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> channel, key = cfjax.draw_channel(scenario, jax.random.key(0)), jax.random.key(1)
        >>> trained = cfjax.train(scenario, Pointing(), channel, key, iterations=1)
        >>> print(np.round(trained.sum_group_rate, 1))  # In bps/Hz.
        [9.5]
    """

    name: AbstractVar[str]
    perfect_csi: ClassVar[bool] = False

    def design(self, knowledge: Knowledge) -> Precoders:
        """The precoders (B, G, M) of iteration 1. Without it, `update` starts there from zeros."""
        raise NotImplementedError

    def init(self, knowledge: Knowledge) -> PyTree:
        """The state for the first `update`: any pytree of arrays."""
        return None

    def update(
        self, knowledge: Knowledge, precoders: Precoders, state: PyTree
    ) -> tuple[Precoders, PyTree]:
        """The next precoders (B, G, M) and state. Without this method, `design` is final.

        `precoders` are the last ones, after the clusters and the power limits were enforced.
        """
        raise NotImplementedError

    def converged(self, state: PyTree) -> Bool[ArrayLike, ""]:
        """Whether a solver met its tolerance in the last `update`, for the results' `converged`."""
        return True


AnyScheme = Scheme | CentralScheme


def is_unicast(scheme: AnyScheme) -> bool:
    return isinstance(scheme, Scheme) and scheme.stream_per_ue


def is_one_shot(scheme: AnyScheme) -> bool:
    return isinstance(scheme, CentralScheme) and type(scheme).update is CentralScheme.update


def resources_for(scheme: AnyScheme, scenario: Scenario, dtype: Any) -> Resources:
    perfect = isinstance(scheme, CentralScheme) and scheme.perfect_csi
    return Resources.of(scenario, dtype, unicast=is_unicast(scheme), perfect=perfect)
