"""An experiment's programs: one draws a tile of drops, and one for each scheme trains on it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from cfjax._src.air.units import Units
from cfjax._src.campaigns.batch import Code, Indices
from cfjax._src.channels.drawing import Drop, Propagation
from cfjax._src.functional import drops
from cfjax._src.functional.drops import Purpose
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.tile_size import Work, cpu_tile
from cfjax._src.numerics.tiles import composed
from cfjax._src.runtime import compilation, identity
from cfjax._src.runtime.devices import local_devices
from cfjax._src.runtime.pool import Pool, gathered
from cfjax._src.runtime.programs import Program
from cfjax._src.schemes.registry import is_built_in
from cfjax._src.studies import own_code
from cfjax._src.studies.experiment import Experiment
from cfjax._src.training import schedules
from cfjax._src.training.central import AnyScheme, CentralScheme, is_unicast, resources_for

# Trained schemes are compiled for a multiple of this many iterations and skip the surplus.
_ITERATION_BLOCK = 32
# A run with all of a family compiles it as one program. There are two, so that two cores compile.
_FAMILIES = (("br", "br-gs", "local-mmse"), ("gb", "gb-residual", "local-mf"))
_LARGE = ("precoders", "combiners", "channels")

Tile = tuple[Drop, Any]
"""Drops and their keys, or their shapes."""


class Programs:
    """Threads may share it."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        scenario, dtype, schemes = experiment.scenario, experiment.dtype, experiment.schemes
        self._model = own_code.traced_model(experiment)
        self._observers = {
            each.name: own_code.observer(experiment, is_unicast(each)) for each in schemes
        }
        self._constants: dict[str | None, Any] = {
            None: Propagation.of(scenario, dtype, self._model),
            **{each.name: resources_for(each, scenario, dtype) for each in schemes},
        }
        self._copies: dict[tuple, Any] = {}
        plain = {each.name: each for each in schemes if is_built_in(each)}
        shares = not experiment.metrics and local_devices()[0].platform == "cpu"
        self._families = {
            name: tuple(map(plain.__getitem__, family))
            for family in _FAMILIES
            if shares and set(family) <= set(plain)
            for name in family
        }

    def code(self, scheme: AnyScheme) -> Code:
        """The digests of a user's code that the scheme's results depend on."""
        found = {} if self._model is None else own_code.code_of_model(self._model)
        if (observer := self._observers[scheme.name]) is not None:
            kind = " of unicast schemes" * is_unicast(scheme)
            found |= {f"the metric {name}{kind}": each.digest for name, each in observer.metrics}
        if not is_built_in(scheme):
            with compilation.jax_settings(self.experiment.precision):
                device = local_devices()[0]
                function = self.training(device, scheme, self.shapes(device, 1), {}).function
            # Its arrays are arguments of the program, so that new values need no compilation.
            found[scheme.name] = identity.digest(function, identity.arrays_of(scheme))
        return found

    def drawing(
        self,
        device: Any,
        indices: Indices,
        purpose: Purpose,
        values: Inexact[np.ndarray, "drops B K M N"] | None = None,
    ) -> Program:
        """`values` are the given channels of these drops, if they have been read."""
        experiment = self.experiment
        if values is None and experiment.channels is not None:
            values = experiment.channels.read(indices, experiment.scenario, purpose)
        given: Any = None
        if values is not None:
            inner = Units.of(experiment.scenario).channel_in(values)
            given = inner if np.iscomplexobj(values) else inner.real[:, 0, :, 0]
            given = jax.tree.map(lambda x: np.ascontiguousarray(x, experiment.dtype), given)
        shared = self._resident(device), drops.seed_words(experiment.seed, purpose)
        return Program(drops.drop_at, shared, (indices.astype(np.uint32), given), quickly=True)

    def shapes(self, device: Any, count: int) -> Tile:
        return self._blank_drawing(device, count).shapes(device)

    def training(
        self,
        device: Any,
        scheme: AnyScheme,
        tile: Tile,
        lists: Mapping[str, Any],
        last: int | None = None,
    ) -> Program:
        """Every drop has its own schedules, so the search for steps runs this same program.

        `lists` holds them by iteration, or by drop and iteration.
        """
        experiment, family = self.experiment, self._families.get(scheme.name, ())
        length = next((each.shape[-1] for each in lists.values()), self.length(scheme, last))
        names = {name for each in (scheme, *family) for name in schedules.neutral_settings(each)}
        shape = tile[1].shape[0], length
        own = {name: np.full(shape, lists.get(name, 0), experiment.dtype) for name in names}
        last = last or experiment.stops.get(scheme.name, experiment.length(scheme.name))
        shared: tuple = self.resources(device, scheme), length, np.int32(last)
        if family:
            which = np.int32([each.name for each in family].index(scheme.name))
            return Program(_trained_one_of, (family, which, *shared), (*tile, own), quickly=True)
        # A trained scheme takes the thread's whole tile at once.
        inner = cpu_tile(Work.SOLVER) if drops.work_of(scheme) is Work.SOLVER else None
        shared = scheme, *shared, self._observers[scheme.name]
        program = Program(drops.trained, shared, (*tile, own), inner, quickly=inner is None)
        return self.for_scheme(scheme, program)

    def for_scheme(self, scheme: AnyScheme, program: Program) -> Program:
        return program if is_built_in(scheme) else program.traced(self.experiment.traces)

    def resources(self, device: Any, scheme: AnyScheme) -> Any:
        return self._resident(device, scheme.name)

    def length(self, scheme: AnyScheme, iterations: int | None = None) -> int:
        """The iterations that its program is compiled for."""
        iterations = iterations or self.experiment.length(scheme.name)
        block = 1 if isinstance(scheme, CentralScheme) else _ITERATION_BLOCK
        return -(-iterations // block) * block

    def compilations(self) -> list[Callable[[Any, int], None]]:
        def of_scheme(scheme: AnyScheme, device: Any, count: int) -> None:
            if self.experiment.one_shot:
                self._one_shot(device, scheme, self._blank_drawing(device, count)).compile(device)
            else:
                self.training(device, scheme, self.shapes(device, count), {}).compile(device)

        def of_drawing(device: Any, count: int) -> None:
            self._blank_drawing(device, count).compile(device)

        # One member stands for its family, or the others' threads would only wait for it.
        leaders = [self._families.get(each.name, [each])[0] for each in self.experiment.schemes]
        distinct = {each.name: each for each in leaders}.values()
        found: list[Any] = [functools.partial(of_scheme, each) for each in distinct]
        # The drawing is traced first anyway, and compiles while the first scheme is traced.
        return found if self.experiment.one_shot else [of_drawing, *found]

    def results(
        self, device: Any, indices: Indices, values: np.ndarray | None
    ) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """What a result can hold of these drops, and each scheme's outputs."""
        experiment = self.experiment
        drawing = self.drawing(device, indices, Purpose.RESULTS, values)
        if experiment.one_shot:
            outputs = [self._one_shot(device, each, drawing)(device) for each in experiment.schemes]
            return outputs[0], outputs
        tile, outputs = drawing(device), []
        for scheme in experiment.schemes:
            given = experiment.steps.get(scheme.name, {})
            lists = schedules.by_iteration(scheme, given, self.length(scheme))
            outputs.append(self.training(device, scheme, tile, lists)(device))
        return _record(tile[0]), outputs

    def rates(
        self,
        pool: Pool,
        scheme: AnyScheme,
        purpose: Purpose,
        indices: Indices,
        candidates: Sequence[schedules.Lists],
        iterations: int,
    ) -> Float[np.ndarray, "candidates drops iterations"]:
        """The sum-group rates of one scheme with each candidate's steps, all on the same drops."""
        length = self.length(scheme, iterations)
        settings = [schedules.by_iteration(scheme, each, length) for each in candidates]

        def compute(device: Any, rows: list[np.ndarray]) -> np.ndarray:
            own = {name: np.stack([settings[row][name] for row in rows[1]]) for name in settings[0]}
            tile = self.drawing(device, rows[0], purpose)(device)
            outputs = self.training(device, scheme, tile, own, iterations)(device)
            return np.asarray(outputs["sum_group_rate"], float)[:, :iterations]

        rows = np.tile(indices, len(candidates)), np.arange(len(candidates)).repeat(len(indices))
        return gathered(pool.submit(compute, rows)).reshape(-1, len(indices), iterations)

    def _one_shot(self, device: Any, scheme: AnyScheme, drawing: Program) -> Program:
        """A design without iterations draws for itself, a drop at a time.

        It is so quick that a CPU would spend a third of its time on moving the tile's channels and
        precoders through memory.
        """
        experiment, observer = self.experiment, self._observers[scheme.name]
        function: Any = drops.trained
        shared: tuple = (
            scheme,
            self.resources(device, scheme),
            experiment.iterations,
            None,
            observer,
        )
        if not is_built_in(scheme):
            function, shared, *_ = self.training(device, scheme, self.shapes(device, 1), {})
        unwanted = tuple(name for name in _LARGE if name not in experiment.keep)
        shared = function, shared, unwanted, *drawing.shared
        return Program(_drawn_and_trained, shared, drawing.by_drop, cpu_tile(Work.SOLVER))

    def _blank_drawing(self, device: Any, count: int) -> Program:
        """For compiling, so it reads no given channels."""
        scenario, dtype = self.experiment.scenario, self.experiment.dtype
        users, stations = scenario.users, scenario.base_stations
        sizes = scenario.ue_antennas, users, scenario.bs_antennas, stations
        part: Any = jax.ShapeDtypeStruct((count, *sizes), dtype)
        gains = jax.ShapeDtypeStruct((count, users, stations), dtype)
        given = {"": None, "gains": gains, "channels": Pair(part, part)}[self.experiment.given]
        shared = self._resident(device), drops.seed_words(0, Purpose.RESULTS)
        return Program(drops.drop_at, shared, (np.zeros(count, np.uint32), given), quickly=True)

    def _resident(self, device: Any, name: str | None = None) -> Any:
        """A copy on the device spares each call a dozen small transfers."""
        if (name, device) not in self._copies:
            self._copies[name, device] = jax.device_put(self._constants[name], device)
        return self._copies[name, device]


def _trained_one_of(
    family: tuple[AnyScheme, ...], which: Int[Array, ""], *arguments: Any
) -> dict[str, Any]:
    """`trained` for one of several schemes. XLA compiles the kernels that they share once."""
    resources, iterations, last, drop, key, lists = arguments

    def trained(scheme: AnyScheme) -> dict[str, Any]:
        own = {name: lists[name] for name in schedules.neutral_settings(scheme)}
        return drops.trained(scheme, resources, iterations, last, None, drop, key, own)

    return jax.lax.switch(which, [functools.partial(trained, scheme) for scheme in family])


def _drawn_and_trained(
    trained: Callable[..., dict], shared: tuple, unwanted: tuple[str, ...], *drawing: Any
) -> dict[str, Any]:
    def outputs(tile: Tile) -> dict[str, Any]:
        found = trained(*shared, *tile, {}) | _record(tile[0])
        return {name: values for name, values in found.items() if name not in unwanted}

    return composed(outputs, lambda: drops.drop_at(*drawing))


def _record(drop: Drop) -> dict[str, Any]:
    return {
        "channels": jax.tree.leaves(drop.channel),
        "serving": drop.serving,
        "bs_position_m": drop.bs_positions,
        "ue_position_m": drop.ue_positions,
    }
