"""An ergodic study as a job for the engine. A setup is its drop."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np
import xarray as xr

from cfjax._src.air.resources import Resources
from cfjax._src.campaigns.batch import Arrays, Indices, Steps
from cfjax._src.campaigns.job import Job
from cfjax._src.channels.drawing import Propagation
from cfjax._src.channels.fading import path_count
from cfjax._src.ergodic.names import RECIPES
from cfjax._src.ergodic.rates import scored
from cfjax._src.ergodic.request import Covariances
from cfjax._src.functional.drops import Purpose, seed_words
from cfjax._src.functional.setups import setup_at
from cfjax._src.numerics.tile_size import Work, cpu_tile
from cfjax._src.results.ergodic import VARIABLES
from cfjax._src.results.storage import FORMAT_VERSION
from cfjax._src.results.variables import described
from cfjax._src.runtime.devices import Footprint
from cfjax._src.runtime.programs import Program
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario, table_notes
from cfjax._src.studies.dataset import by_variable, coordinates, group_rates


@dataclasses.dataclass(eq=False)
class ErgodicJob(Job):
    scenario: Scenario
    names: Sequence[str]
    realizations: int
    seed: int
    keeps_covariances: bool
    covariances: Covariances | None

    def __post_init__(self) -> None:
        self.precision, self.steps, self.stage = "double", {}, "Setups"
        self.directions = list(dict.fromkeys(RECIPES[name].direction for name in self.names))
        scenario = self.scenario
        groups, squares = scenario.groups, scenario.bs_antennas**2
        links = scenario.base_stations * scenario.users
        of_draw = 16 * (links * groups + groups**3 + links * squares)
        self._realizations_at_once = cpu_tile(Work.ITERATIONS, of_draw)
        of_setup = 16 * links * (12 * squares + 4 * path_count(scenario))
        sums = 24 * links * groups * min(len(self.directions), 4)
        working = of_setup + 8 * self._realizations_at_once * of_draw + sums
        self.footprint = Footprint(working, 3 * sums, cpu_tile(Work.SOLVER))
        self.result_bytes = 24 * len(self.names) * scenario.users
        self.result_bytes += links * (1 + self.keeps_covariances * 32 * squares)

    def part(self, names: Sequence[str], steps: Steps) -> Self:
        return dataclasses.replace(self, names=names)

    def inputs(self, indices: Indices) -> Covariances | None:
        given = self.covariances
        return None if given is None else given[indices % len(given)]

    def without_inputs(self) -> Self:
        return dataclasses.replace(self, covariances=None)

    def compilations(self) -> list[Callable[[Any, int], None]]:
        def compile_for(device: Any, count: int) -> None:
            self._program(indices := np.arange(count), self.inputs(indices)).compile(device)

        return [compile_for]

    def compute(self, device: Any, indices: Indices, inputs: Covariances | None = None) -> Arrays:
        tile, rows = jax.device_get(self._program(indices, inputs)(device)), []
        for row in range(len(indices)):
            setup = jax.tree.map(lambda values: values[row], tile)  # noqa: B023
            rows.append(scored(self.scenario, self.names, setup, self.keeps_covariances))
        return {"drop": indices} | {name: np.stack([row[name] for row in rows]) for name in rows[0]}

    def labelled(self, arrays: Arrays) -> xr.Dataset:
        scenario, values = self.scenario, by_variable(arrays)
        values["group_rate"] = by_group = group_rates(scenario, values["ue_rate"])
        values |= {"sum_group_rate": by_group.sum(2), "min_rate": by_group.min(2)}
        attributes = {
            "format_version": FORMAT_VERSION,
            "scenario": scenario.to_json(),
            "seed": self.seed,
            "precision": self.precision,
            "realizations": self.realizations,
            "given_setups": 0 if self.covariances is None else len(self.covariances),
            "pilot_symbols": derived.pilot_length(scenario, "ul2"),
            "block_size": scenario.block_size,
        }
        return xr.Dataset(
            {
                name: described(name, values[name], VARIABLES)
                for name in VARIABLES
                if name in values
            },
            {"scheme": list(self.names), "setup": arrays["drop"]} | coordinates(scenario, arrays),
            attributes | table_notes(scenario),
        )

    def _program(self, indices: Indices, covariances: Covariances | None) -> Program:
        scenario = self.scenario
        shared = (
            Propagation.of(scenario, np.float64),
            Resources.of(scenario, np.float64),
            derived.pilot_length(scenario, "ul2"),
            self.directions,
            self._realizations_at_once,
            np.int64(self.realizations),
            seed_words(self.seed, Purpose.RESULTS),
        )
        return Program(
            setup_at, shared, (indices.astype(np.uint32), covariances), cpu_tile(Work.SOLVER)
        )
