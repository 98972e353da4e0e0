"""A user's channel model and metrics as traced for this call, so that programs can hold them."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax._src import foreign_code
from cfjax._src.air.network import Network
from cfjax._src.air.units import Units
from cfjax._src.arguments import short_repr
from cfjax._src.campaigns.batch import Code
from cfjax._src.channels.own_model import ChannelModel, WholeChannel, called, key_shape
from cfjax._src.errors import InputError
from cfjax._src.numerics.pair import Pair
from cfjax._src.results.variables import METRIC, is_reserved
from cfjax._src.runtime.compilation import jax_settings
from cfjax._src.runtime.identity import Traced, digest
from cfjax._src.scenario.keys import Keys
from cfjax._src.studies.experiment import Experiment, Metrics
from cfjax._src.training.central import is_unicast
from cfjax._src.training.state import State


def traced_model(experiment: Experiment) -> ChannelModel | None:
    if (model := experiment.model) is None:
        return None
    scenario, parts = experiment.scenario, {}
    sizes = scenario.base_stations, scenario.users, scenario.bs_antennas, scenario.ue_antennas
    with jax_settings(experiment.precision):
        fading = jax.ShapeDtypeStruct(sizes, jnp.result_type(complex))
        for part, further in {"gains": (), "fading": (), "ageing": (fading,)}.items():
            if getattr(model, part) is not None:
                function = functools.partial(called, model, part)
                parts[part] = experiment.traces.of((model, part), function, key_shape(), *further)
    return (WholeChannel if isinstance(model, WholeChannel) else ChannelModel)(**parts)


def code_of_model(model: ChannelModel) -> Code:
    parts = isinstance(model, WholeChannel), model.gains, model.fading, model.ageing
    return {"the channel model": digest(*parts)}


@dataclasses.dataclass(frozen=True)
class MetricObserver:
    """Records the metrics after every iteration."""

    metrics: tuple[tuple[str, Traced], ...]

    def __call__(self, network: Network, state: State) -> dict[str, Array]:
        link = network.drop.channel, state.precoders, state.scored_combiners
        return {METRIC + name: metric(*link) for name, metric in self.metrics}


def observer(experiment: Experiment, unicast: bool) -> MetricObserver | None:
    scenario, traces = experiment.scenario, experiment.traces
    at_ues = scenario.ue_antennas, scenario.users
    at_bss = scenario.bs_antennas, scenario.base_stations
    shapes = (*at_ues, *at_bss), (scenario.users if unicast else scenario.groups, *at_bss), at_ues
    link = [Pair(*[jax.ShapeDtypeStruct(shape, experiment.dtype)] * 2) for shape in shapes]  # type: ignore[arg-type]
    with jax_settings(experiment.precision):
        metrics = tuple(
            (name, traces.of((name, scenario), functools.partial(_metric, experiment, name), *link))
            for name in experiment.metrics
        )
    return MetricObserver(metrics) if metrics else None


def _metric(experiment: Experiment, name: str, *link: Pair) -> Array:
    units, label = Units.of(experiment.scenario), f"The metric {name}"
    arrays = units.channel_out(link[0]), units.precoders_out(link[1]), units.combiners_out(link[2])
    value = foreign_code.call(label, experiment.metrics[name], experiment.scenario, *arrays)
    if not isinstance(value, int | float | complex) and not hasattr(value, "dtype"):
        raise InputError(f"{label} must return one array, not a {type(value).__name__}.")
    # Counts and switches become floats too, so that a drop that broke down can be NaN.
    return jnp.asarray(value, arrays[0].dtype if jnp.iscomplexobj(value) else link[0].dtype)


def entries(experiment: Experiment) -> int:
    """How many numbers the metrics give, which must not depend on the kind of scheme."""
    observers = (observer(experiment, each) for each in set(map(is_unicast, experiment.schemes)))
    found = [[metric.results for _, metric in each.metrics] if each else [] for each in observers]
    if [each.shape for each in found[0]] != [each.shape for each in found[-1]]:
        raise InputError(
            "A metric has another shape for the unicast schemes, which have a stream per UE. "
            "Run them apart."
        )
    return sum(each.size for each in found[0])


def checked_metrics(functions: Any) -> Metrics:
    if functions is None:
        return {}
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
    return dict(sorted(functions.items()))
