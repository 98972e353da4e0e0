"""An ergodic study as a job for the engine. A setup is its drop."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np
import xarray as xr

from cfjax._src.campaigns.batch import Arrays, Code, Indices, Steps
from cfjax._src.campaigns.job import Job
from cfjax._src.channels.fading import path_count
from cfjax._src.channels.own_model import ChannelModel
from cfjax._src.ergodic import names as scheme_names
from cfjax._src.ergodic.rates import is_instantaneous, scored
from cfjax._src.ergodic.request import Covariances, data_share
from cfjax._src.ergodic.scheme import BuiltIn, ErgodicScheme
from cfjax._src.ergodic.setups import Model, draw_bytes, realizations_at_once
from cfjax._src.functional.drops import Purpose, seed_words
from cfjax._src.functional.setups import setup_at
from cfjax._src.imported.supply import Supply
from cfjax._src.numerics.tile_size import Work, cpu_tile
from cfjax._src.results.ergodic import VARIABLES
from cfjax._src.results.storage import FORMAT_VERSION
from cfjax._src.results.variables import described
from cfjax._src.runtime import compilation, identity
from cfjax._src.runtime.devices import Footprint, local_devices
from cfjax._src.runtime.programs import Program
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario, table_notes
from cfjax._src.studies import own_code
from cfjax._src.studies.dataset import by_variable, coordinates, group_rates

Family = tuple[ErgodicScheme, ...]
"""Schemes with the same directions. One program rates them, from one pass over the fading."""

_NUDGE_DB = 5e-6


@dataclasses.dataclass(eq=False)
class ErgodicJob(Job):
    scenario: Scenario
    given: Covariances | Supply | None
    """The user's covariances, or their large-scale gains."""
    schemes: Sequence[ErgodicScheme]
    link: str
    bound: str
    realizations: int
    seed: int
    keeps_covariances: bool
    model: ChannelModel | None
    channel_summary: str
    traces: identity.Traces
    given_size: int = 0
    """Of what is given for a link: M for covariances, 1 for gains, and 0 for nothing."""

    def __post_init__(self) -> None:
        self.precision, self.steps, self.stage = "double", {}, "Setups"
        self.names, scenario = [each.name for each in self.schemes], self.scenario
        if self.given is not None:
            self.given_size = 1 if isinstance(self.given, Supply) else scenario.bs_antennas
        stations, users, groups = scenario.base_stations, scenario.users, scenario.groups
        sizes, links = (stations, users, groups, scenario.bs_antennas), stations * users
        of_setup = 16 * links * (12 * scenario.bs_antennas**2 + 4 * path_count(scenario))
        of_draws = 8 * realizations_at_once(*sizes) * draw_bytes(*sizes)
        of_rules = 64 * stations * groups * (4 * users + stations)
        self.result_bytes = 8 * len(self.names) * (4 * users + links * (self.link == "downlink"))
        self.result_bytes += links * (1 + self.keeps_covariances * 32 * scenario.bs_antennas**2)
        working = of_setup + of_draws + of_rules
        self.footprint = Footprint(working, 3 * self.result_bytes, cpu_tile(Work.SOLVER))

    def part(self, names: Sequence[str], steps: Steps) -> Self:
        return dataclasses.replace(self, schemes=[self.schemes[self.names.index(x)] for x in names])

    def inputs(self, indices: Indices) -> Covariances | None:
        if isinstance(given := self.given, Supply):
            return given.read(indices, self.scenario) ** 2 + 0j
        return None if given is None else given[indices % len(given)]

    def without_inputs(self) -> Self:
        return dataclasses.replace(self, given=None)

    def compilations(self) -> list[Callable[[Any, int], None]]:
        def of_family(family: Family, device: Any, count: int) -> None:
            self._rating(family, self._blank(count).shapes(device)[0]).compile(device)

        found: list[Any] = [functools.partial(of_family, each) for each in self._families()]
        return [*found, lambda device, count: self._blank(count).compile(device)]

    def compute(self, device: Any, indices: Indices, inputs: Covariances | None = None) -> Arrays:
        (setups, record), by_name = self._drawing(indices, inputs)(device), dict[str, Any]()
        for family in self._families():
            outputs = jax.device_get(self._rating(family, setups)(device))
            by_name |= {each.name: output for each, output in zip(family, outputs, strict=True)}
        arrays = {x: np.stack([by_name[name][x] for name in self.names], 1) for x in outputs[0]}
        arrays["ue_rate"] *= data_share(self.scenario)
        if self.link == "downlink":
            arrays["bs_power"] = arrays["link_power"].sum(3)
        for name in "covariance", "error_covariance":
            blocks = record.pop(name)
            if self.keeps_covariances:
                identity_matrix = np.eye(self.scenario.bs_antennas)
                arrays[name] = np.asarray(blocks) * (
                    identity_matrix if blocks.shape[-1] == 1 else 1
                )
        return {"drop": indices} | arrays | jax.device_get(record)  # type: ignore[no-any-return]

    def labelled(self, arrays: Arrays) -> xr.Dataset:
        scenario, values, given = self.scenario, by_variable(arrays), self.given
        values["group_rate"] = by_group = group_rates(scenario, values["ue_rate"])
        values |= {"sum_group_rate": by_group.sum(2), "min_rate": by_group.min(2)}
        if self.bound == "instantaneous":
            values["instantaneous"] = np.array(
                [is_instantaneous(x, self.bound) for x in self.schemes]
            )
        held, coords = 0, {"scheme": list(self.names), "setup": arrays["drop"]}
        if isinstance(given, np.ndarray):
            held = len(given)
        elif given is not None and not given.source.is_pool:
            held = given.source.shape[0]
            coords["file_drop"] = "setup", given.file_drops(arrays["drop"])  # type: ignore[assignment]
            coords["placement"] = "setup", given.placements(arrays["drop"])  # type: ignore[assignment]
        elif given is not None:
            values["pool_position"] = given.positions(arrays["drop"])
        attributes = {
            "format_version": FORMAT_VERSION,
            "scenario": scenario.to_json(),
            "seed": self.seed,
            "precision": self.precision,
            "link": self.link,
            "realizations": self.realizations,
            "given_setups": held,
            "pilot_symbols": derived.pilot_length(scenario, "ul2"),
            "block_size": scenario.block_size,
        } | ({"channel_summary": self.channel_summary} if self.channel_summary else {})
        return xr.Dataset(
            {x: described(x, values[x], VARIABLES) for x in VARIABLES if x in values},
            coords | coordinates(scenario, arrays),
            attributes | table_notes(scenario),
        )

    def code(self, name: str) -> Code:
        scheme, model = self.schemes[self.names.index(name)], self._model.propagation.model
        found = {} if model is None else own_code.code_of_model(model)
        if type(scheme) is not BuiltIn:
            with compilation.jax_settings(self.precision):
                setups = self._blank(1).shapes(local_devices()[0])[0]
                function = self._rating((scheme,), setups).function
            found[name] = identity.digest(function, identity.arrays_of(scheme))
        return found

    def is_replayed(self, variable: str) -> bool:
        return variable == "ue_rate"

    def nudged(self) -> Self:
        noise = self.scenario.bs_noise_dbm + _NUDGE_DB
        return dataclasses.replace(self, scenario=self.scenario.replace(bs_noise_dbm=noise))

    def of_stored(self, name: str) -> Self | None:
        known = scheme_names.built_in(name)
        return None if known is None else dataclasses.replace(self, schemes=[BuiltIn(name)])

    @functools.cached_property
    def _model(self) -> Model:
        return Model.of(self.scenario, np.float64, own_code.traced_model(self))  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, Any]:
        """A worker traces the user's code for itself."""
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def _families(self) -> list[Family]:
        found: dict[Any, list[ErgodicScheme]] = {}
        for each in self.schemes:
            shares = type(each) is BuiltIn and scheme_names.recipe_of(each.name).direction
            found.setdefault(shares or id(each), []).append(each)
        return list(map(tuple, found.values()))

    def _drawing(self, indices: Indices, given: Any) -> Program:
        draws = any(
            type(each) is not BuiltIn or scheme_names.recipe_of(each.name).direction != "mr"
            for each in self.schemes
        )
        count, seed = np.int64(self.realizations), seed_words(self.seed, Purpose.RESULTS)
        by_drop = indices.astype(np.uint32), given
        return Program(setup_at, (self._model, draws, count, seed), by_drop, cpu_tile(Work.SOLVER))

    def _blank(self, count: int) -> Program:
        """For compiling, so it reads nothing that was given."""
        shape = count, self.scenario.base_stations, self.scenario.users, *[self.given_size] * 2
        given = jax.ShapeDtypeStruct(shape, complex) if self.given_size else None
        return self._drawing(np.arange(count), given)

    def _rating(self, family: Family, setups: Any) -> Program:
        program = Program(scored, (family, self.link, self.bound), (setups,), cpu_tile(Work.SOLVER))
        return program if type(family[0]) is BuiltIn else program.traced(self.traces)
