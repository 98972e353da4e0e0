"""An experiment as a job for the engine."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from cfjax._src.campaigns.batch import Arrays, Code, Indices, Steps
from cfjax._src.campaigns.checkpoint.records import checksum
from cfjax._src.campaigns.job import Job
from cfjax._src.results.statistics import summarize
from cfjax._src.results.variables import described
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.progress import Progress
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.schemes.weights import weights_of
from cfjax._src.studies import dataset, memory
from cfjax._src.studies.experiment import Experiment
from cfjax._src.studies.programs import Programs
from cfjax._src.studies.step_search import default_steps

# Five units in the last place of an amplitude in single precision.
_NUDGE_DB = 5e-6


class SimulationJob(Job):
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.names, self.steps = experiment, experiment.names, experiment.steps
        self.precision, self.footprint = experiment.precision, memory.footprint(experiment)
        self.result_bytes = memory.result_bytes(experiment)
        self.stage = "Drops to the peak" if experiment.stops else "Drops"

    @functools.cached_property
    def programs(self) -> Programs:
        return Programs(self.experiment)

    def changed(self, **fields: Any) -> Self:
        return type(self)(dataclasses.replace(self.experiment, **fields))

    def part(self, names: Sequence[str], steps: Steps) -> Self:
        steps = {name: steps[name] for name in names if name in steps}
        if list(names) == self.names and list(steps.items()) == list(self.steps.items()):
            return self
        return self.changed(schemes=tuple(map(self.experiment.scheme, names)), steps=steps)

    def inputs(self, indices: Indices) -> np.ndarray | None:
        channels = self.experiment.channels
        return None if channels is None else channels.read(indices, self.experiment.scenario)

    def without_inputs(self) -> Self:
        return self.changed(channels=None, survey=None)

    def compilations(self) -> list[Callable[[Any, int], None]]:
        return self.programs.compilations()

    def compute(self, device: Any, indices: Indices, inputs: np.ndarray | None = None) -> Arrays:
        outputs = self.programs.results(device, indices, inputs)
        return dataset.collected(self.experiment, indices, *outputs)

    def labelled(self, arrays: Arrays) -> xr.Dataset:
        return dataset.labelled(self.experiment, arrays)

    def completed(self, results: xr.Dataset, run: Callable[[Job], Arrays]) -> xr.Dataset:
        """The peak is known only once all drops are there, so they run again and stop at it."""
        if "peak" not in self.experiment.keep:
            return results
        peaks = summarize(results).best_iteration.values.astype(int)
        stops = dict(zip(self.names, np.maximum(peaks, 1).tolist(), strict=True))
        arrays = run(self.changed(stops=stops, keep=("precoders", "combiners")))
        arrays["precoders"] = dataset.own_streams(self.experiment, arrays["precoders"])
        found = {
            name: arrays[name].swapaxes(0, 1) for name in ("ue_rate", "precoders", "combiners")
        }
        finite = results.finite.values[..., None]
        found["ue_rate"] = np.where(finite, found["ue_rate"], np.nan).astype(float)
        found = {f"peak_{name}": each for name, each in ({"iteration": peaks} | found).items()}
        return results.assign({name: described(name, each) for name, each in found.items()})

    def code(self, name: str) -> Code:
        scheme = self.experiment.scheme(name)
        return self.programs.code(scheme) if self.experiment.runs_own_code(scheme) else {}

    def nudged(self) -> Self:
        scenario = self.experiment.scenario
        powers = np.add(scenario.bs_power_dbm, _NUDGE_DB).tolist()
        return self.changed(scenario=scenario.replace(bs_power_dbm=powers))

    def of_stored(self, name: str) -> Self | None:
        scheme = BUILT_IN.get(name)
        return None if scheme is None or weights_of(scheme) else self.changed(schemes=(scheme,))

    def chosen_steps(self, pool: Pool, progress: Progress) -> Steps:
        return default_steps(self.programs, pool, progress)

    def work(self, name: str) -> Hashable:
        """Only a search or a metric reads the block size."""
        experiment, keys = self.experiment, dict(vars(self.experiment.scenario))
        if not (experiment.metrics or experiment.stops or name in experiment.searching):
            del keys["block_size"]
        return *keys.items(), *experiment.stops.items()

    def variant(self, names: Sequence[str]) -> str:
        stops = {
            name: self.experiment.stops[name] for name in names if name in self.experiment.stops
        }
        return f"-peak-{checksum(repr(stops))}" if stops else ""
