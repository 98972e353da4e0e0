"""`alignment`: Theorem 2 as a measurement, for any scheme."""

import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cfjax._src import foreign_code
from cfjax._src.air.network import Network
from cfjax._src.air.power import only_served
from cfjax._src.air.resources import Resources
from cfjax._src.air.units import Units
from cfjax._src.arguments import short_repr
from cfjax._src.campaigns.batch import Arrays, Code, Indices
from cfjax._src.campaigns.campaign import Options, begun
from cfjax._src.channels.drop import Drop
from cfjax._src.errors import InputError, warn
from cfjax._src.functional.arguments import Channel, Combiners, Precoders
from cfjax._src.functional.drops import Purpose, Words, as_key
from cfjax._src.functional.scores import sum_mse
from cfjax._src.numerics.pair import Pair
from cfjax._src.results.variables import METRIC
from cfjax._src.runtime.compilation import jax_settings
from cfjax._src.runtime.devices import local_devices
from cfjax._src.runtime.identity import digest
from cfjax._src.runtime.programs import Program
from cfjax._src.runtime.progress import Progress
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import SchemeLike, resolve_all
from cfjax._src.studies.dataset import resized
from cfjax._src.studies.description import simulation_request
from cfjax._src.studies.experiment import Experiment
from cfjax._src.studies.planning import checked_drops, plan
from cfjax._src.studies.programs import Tile
from cfjax._src.studies.simulation import Channels, StepsOrFile
from cfjax._src.studies.simulation_job import SimulationJob
from cfjax._src.training import loop, schedules
from cfjax._src.training.central import is_unicast
from cfjax._src.training.hooks import Settings
from cfjax._src.training.scheme import Scheme, overrides

Objective = Callable[[Scenario, Channel, Precoders, Combiners], Float[Array, ""]]
_VARIABLES = {
    "cosine": ("scheme drop iteration", "cosine between the BSs' move and the steepest descent"),
    "bs_cosine": ("scheme drop iteration bs", "the same cosine, for each BS"),
}


def alignment(
    scenario: Scenario | None = None,
    schemes: SchemeLike | Iterable[SchemeLike] | None = None,
    *,
    drops: int = 32,
    iterations: int = 30,
    steps: StepsOrFile | None = None,
    objective: Objective = sum_mse,
    seed: int = 0,
    precision: str = "double",
    channels: Channels | None = None,
    progress: bool | Progress | None = None,
) -> xr.Dataset:
    """How nearly each scheme moves along the steepest descent that autodiff finds.

    In each iteration the BSs hold the precoders w, and propose w' before the power limit applies.
    With the gradient of the objective at w, on the true channel and for the combiners that the
    UEs trained with in that uplink,

        move = w' − w,  descent = −conj(jax.grad(objective)(w))
        cosine = Re⟨move, descent⟩ / (‖move‖ ‖descent‖).

    Theorem 2 says that `gb` has 1 without training noise. Only the precoders that a BS serves
    count, in units of its own power limit. The cosine is NaN where either vector is zero.

    Args:
        scenario: By default the paper's. `csi="perfect"` removes the training noise.
        schemes: Any that are trained over the air. By default those of the default run.
        objective: What to descend: a real number from the arguments of `sum_mse`, which are the
            scenario, the channel (B, K, M, N), precoders (B, G, M) and combiners (K, N).
        drops: This and the other arguments are those of `simulate`.

    Returns:
        What `simulate` returns, with `cosine` (scheme, drop, iteration) of the whole network and
        `bs_cosine` (scheme, drop, iteration, bs) of each BS. `plot` draws both.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> found = cfjax.alignment(scenario.replace(csi="perfect"), "gb", steps={"gb": 0.1})
        >>> print(f"{found.cosine.min():.9f}")
        1.000000000
    """
    if not callable(objective):
        raise InputError(
            f"objective must be a function like cfjax.sum_mse, not {short_repr(objective)}."
        )
    settings: dict[str, Any] = {"iterations": iterations, "seed": seed, "precision": precision}
    settings |= {"channels": channels, "steps": steps}
    trained = _trained(schemes)
    for scheme in trained if objective is sum_mse else ():
        if overrides(scheme, "ue_data_combiner"):
            warn(
                f"{scheme.name} trains with other combiners than it receives data with. The sum "
                "MSE depends on their scale, so its cosines may mislead. A rate as the objective "
                "does not depend on it."
            )
    experiment = plan(scenario, trained, **settings)
    job = _Job(experiment, partial(_cosines, partial(_loss, objective, experiment.scenario)))
    options = Options(checked_drops(drops, experiment), progress=progress)
    with begun([job], {}, options, simulation_request([experiment], {})) as campaign:
        results = campaign.run()
    for name, (axes, text) in _VARIABLES.items():
        results[name] = axes.split(), results[name].values, {"long_name": text}
    return results.assign_attrs(aligned_with=getattr(objective, "__name__", "the objective"))


class _Job(SimulationJob):
    """The run of `simulate`, whose drops are trained once more for the cosines."""

    def __init__(self, experiment: Experiment, cosines: Callable[..., Any]) -> None:
        super().__init__(experiment)
        self._cosines = cosines

    def changed(self, **fields: Any) -> Self:
        return type(self)(dataclasses.replace(self.experiment, **fields), self._cosines)

    def code(self, name: str) -> Code:
        device = local_devices()[0]
        with jax_settings(self.precision):
            objective = self._program(name, device, self.programs.shapes(device, 1)).function
        return super().code(name) | {"the objective": digest(objective)}

    def compilations(self) -> list[Callable[[Any, int], None]]:
        def of_scheme(name: str, device: Any, count: int) -> None:
            self._program(name, device, self.programs.shapes(device, count)).compile(device)

        return [*(partial(of_scheme, name) for name in self.names), *super().compilations()]

    def compute(self, device: Any, indices: Indices, inputs: np.ndarray | None = None) -> Arrays:
        tile = self.programs.drawing(device, indices, Purpose.RESULTS, inputs)(device)
        found = [self._program(name, device, tile)(device) for name in self.names]
        arrays, longest = super().compute(device, indices, inputs), self.experiment.longest
        for name, parts in zip(_VARIABLES, zip(*found, strict=True), strict=True):
            arrays[METRIC + name] = np.stack([resized(np.asarray(x), 1, longest) for x in parts], 1)
        return arrays

    def _program(self, name: str, device: Any, tile: Tile) -> Program:
        experiment = self.experiment
        scheme, length = experiment.scheme(name), experiment.length(name)
        lists = schedules.by_iteration(scheme, experiment.steps.get(name, {}), length)
        lists = {setting: each.astype(experiment.dtype) for setting, each in lists.items()}
        shared = scheme, self.programs.resources(device, scheme), lists, length
        return Program(self._cosines, shared, tile).traced(experiment.traces)


def _trained(schemes: Any) -> list[Scheme]:
    resolved = resolve_all(schemes)
    central = [each.name for each in resolved if not isinstance(each, Scheme)]
    if central and schemes is not None:
        raise InputError(
            f"{central[0]} is a centralized design, whose BSs propose no moves. Leave it out."
        )
    return [each for each in resolved if isinstance(each, Scheme)]


def _loss(
    objective: Objective, scenario: Scenario, precoders: Pair, channel: Pair, combiners: Pair
) -> Float[Array, ""]:
    units = Units.of(scenario)
    link = units.channel_out(channel), units.precoders_out(precoders)
    arguments = scenario, *link, units.combiners_out(combiners)
    value = foreign_code.call("The objective", objective, *arguments)
    value = foreign_code.checked_array("The objective's result", value, ())
    if not jnp.issubdtype(value.dtype, jnp.floating):
        raise InputError(f"The objective's result must be real, not {value.dtype}.")
    return value


def _cosines(
    loss: Callable[[Pair, Pair, Pair], Float[Array, ""]],
    scheme: Scheme,
    resources: Resources,
    lists: Settings,
    iterations: int,
    drop: Drop,
    key: Words,
) -> tuple[Float[Array, " iterations"], Float[Array, "iterations B"]]:
    """Of the network and of each BS, in one drop."""
    network = Network.of(drop, resources, as_key(key), is_unicast(scheme))

    def advance(carry: tuple, settings: Settings) -> tuple[tuple, tuple[Array, Array]]:
        state, channel = carry
        current = network if channel is None else network.with_channel(channel)
        after, proposal = loop.iterate_and_propose(scheme, current, state, settings)
        slope = jax.grad(loss)(state.precoders, current.drop.channel, state.combiners)
        vectors = proposal - state.precoders, only_served(slope, network.serving) * -1
        move, descent = (jnp.stack([each.real, each.imag]) for each in vectors)
        channel = None if channel is None else current.aged_channel(after.iteration)
        return (after, channel), (_cosine(move, descent, None), _cosine(move, descent, (0, 1, 2)))

    carry = loop.start(scheme, network), drop.channel if drop.ages else None
    return jax.lax.scan(advance, carry, lists, iterations)[1]


def _cosine(
    one: Float[Array, "2 G M B"], other: Float[Array, "2 G M B"], axes: tuple[int, ...] | None
) -> Float[Array, "*B"]:
    # The squares of a tiny objective's gradient would underflow.
    one, other = (each / abs(each).max(axes) for each in (one, other))
    return jnp.clip(
        (one * other).sum(axes) / jnp.sqrt((one**2).sum(axes) * (other**2).sum(axes)), -1, 1
    )
