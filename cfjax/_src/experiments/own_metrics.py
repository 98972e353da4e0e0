"""A user's own metrics, which are recorded after every iteration."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax._src import foreign_code
from cfjax._src.air.network import Network
from cfjax._src.air.units import Units
from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.results.variables import is_reserved
from cfjax._src.scenario.keys import Keys
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.training.state import State

PREFIX = "metric:"
"""Of a metric's name among a batch's arrays."""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class Metrics:
    scenario: Scenario
    functions: Mapping[str, Callable[..., Any]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Metrics) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple:
        return self.scenario, *((name, id(each)) for name, each in self.functions.items())

    def __call__(self, network: Network, state: State) -> dict[str, Array]:
        units = Units.of(self.scenario)
        return self.of(
            units.channel_out(network.drop.channel),
            units.precoders_out(state.precoders),
            units.combiners_out(state.scored_combiners),
        )

    def entries(self, unicast: set[bool]) -> int:
        """How many numbers they give, which must not depend on the kinds of scheme in the run."""
        scenario, found = self.scenario, []
        users, antennas = scenario.users, (scenario.bs_antennas, scenario.ue_antennas)
        for streams in {users if each else scenario.groups for each in unicast}:
            shapes = (
                (scenario.base_stations, users, *antennas),
                (scenario.base_stations, streams, antennas[0]),
                (users, antennas[1]),
            )
            arrays = (jax.ShapeDtypeStruct(shape, jnp.result_type(complex)) for shape in shapes)
            found.append(jax.eval_shape(lambda *given: self.of(*given), *arrays))
        if found[0] != found[-1]:
            raise InputError(
                "A metric has another shape for the unicast schemes, which have a stream per UE. "
                "Run them apart."
            )
        return sum(each.size for each in found[0].values())

    def of(self, channel: Array, precoders: Array, combiners: Array) -> dict[str, Array]:
        values = {}
        for name, function in self.functions.items():
            label = f"The metric {name}"
            value = foreign_code.call(label, function, self.scenario, channel, precoders, combiners)
            if not isinstance(value, int | float | complex) and not hasattr(value, "dtype"):
                raise InputError(f"{label} must return one array, not a {type(value).__name__}.")
            # Counts and switches become floats too, so that a drop that broke down can be NaN.
            like = channel if jnp.iscomplexobj(value) else channel.real
            values[PREFIX + name] = jnp.asarray(value, like.dtype)
        return values


def checked_metrics(scenario: Scenario, functions: Any) -> Metrics | None:
    if functions is None or (isinstance(functions, Mapping) and not functions):
        return None
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise InputError(
            'metrics must map names to functions, as in {"mse": cfjax.mse}, '
            f"not {short_repr(functions)}."
        )
    for name in functions:
        if not (isinstance(name, str) and re.fullmatch(r"[^\W_][\w .+-]{0,49}(?<! )", name)):
            raise InputError(
                f"The metric {short_repr(name)} needs a name that files can hold: up to 50 "
                "letters, digits, spaces, underscores or hyphens."
            )
        axis = re.fullmatch(r"(.+)_\d+", name)
        if is_reserved(name) or name in Keys.model_fields or (axis and axis[1] in functions):
            raise InputError(f"The results already use the name {name}. Give the metric another.")
    return Metrics(scenario, dict(sorted(functions.items())))
