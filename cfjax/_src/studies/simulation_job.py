"""An experiment as a job for the engine."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from cfjax._src.campaigns.batch import LENGTH, Arrays, Code, Indices, Steps
from cfjax._src.campaigns.checkpoint.records import checksum
from cfjax._src.campaigns.job import Job
from cfjax._src.results.variables import described
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.progress import Progress
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.schemes.weights import weights_of
from cfjax._src.studies import dataset, lengths, memory
from cfjax._src.studies.experiment import Experiment
from cfjax._src.studies.programs import Programs
from cfjax._src.studies.step_search import default_steps

# Five units in the last place of an amplitude in single precision.
_NUDGE_DB = 5e-6


class SimulationJob(Job):
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.names = experiment, experiment.names
        self.steps = _with_lengths(experiment.steps, experiment.lengths)
        self.precision, self.footprint = experiment.precision, memory.footprint(experiment)
        self.result_bytes = memory.result_bytes(experiment)
        self.needs_peaks = experiment.to_peak or "peak" in experiment.keep
        further = "Drops with more iterations" if experiment.going_on else "Drops"
        self.stage = "Drops to the peak" if experiment.stops else further

    @functools.cached_property
    def programs(self) -> Programs:
        return Programs(self.experiment)

    def changed(self, **fields: Any) -> Self:
        return type(self)(dataclasses.replace(self.experiment, **fields))

    def part(self, names: Sequence[str], steps: Steps) -> Self:
        steps = {name: steps[name] for name in names if name in steps}
        chosen = {name: int(each[LENGTH][0]) for name, each in steps.items() if LENGTH in each}
        steps = {
            name: lists
            for name, each in steps.items()
            if (lists := {key: values for key, values in each.items() if key != LENGTH})
        }
        own = self.names, list(self.experiment.steps.items()), self.experiment.lengths
        if (list(names), list(steps.items()), chosen) == own:
            return self
        schemes = tuple(map(self.experiment.scheme, names))
        return self.changed(schemes=schemes, steps=steps, lengths=chosen)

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

    def stored_bytes(self) -> int:
        return memory.result_bytes(self.experiment, stored=True)

    def with_peaks(self, peaks: Mapping[str, int]) -> Self:
        experiment, longer = self.experiment, lengths.longer(self.experiment, peaks)
        chosen, going_on = {**experiment.lengths, **longer}, (*experiment.going_on, *longer)
        return self.changed(lengths=chosen, going_on=going_on, peaks=peaks)

    def completed(self, results: xr.Dataset, run: Callable[[Job], Arrays]) -> xr.Dataset:
        """The peak is known only once all drops are there, so they run again and stop at it."""
        if "peak" not in self.experiment.keep:
            return results
        stops = self.experiment.peaks
        peaks = np.array([stops[name] for name in self.names])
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
        if not self.experiment.runs_own_code(scheme):
            return {}
        # A folder's code is checked before the lengths are known, so they must not show in it.
        job = self.changed(lengths={}) if self.experiment.lengths else self
        return job.programs.code(scheme)

    def nudged(self) -> Self:
        scenario = self.experiment.scenario
        powers = np.add(scenario.bs_power_dbm, _NUDGE_DB).tolist()
        return self.changed(scenario=scenario.replace(bs_power_dbm=powers))

    def of_stored(self, name: str) -> Self | None:
        scheme = BUILT_IN.get(name)
        return None if scheme is None or weights_of(scheme) else self.changed(schemes=(scheme,))

    def chosen_steps(self, pool: Pool, progress: Progress) -> Steps:
        steps = default_steps(self.programs, pool, progress)
        if not self.experiment.to_peak:
            return steps
        return _with_lengths(steps, lengths.chosen_lengths(self.programs, steps, pool, progress))

    def work(self, name: str) -> Hashable:
        """Only a search or a metric reads the block size."""
        experiment, keys = self.experiment, dict(vars(self.experiment.scenario))
        searches = experiment.to_peak or name in experiment.searching
        if not (experiment.metrics or experiment.stops or searches):
            del keys["block_size"]
        return *keys.items(), *experiment.stops.items(), self.variant([name])

    def variant(self, names: Sequence[str]) -> str:
        experiment = self.experiment
        stops = {name: experiment.stops[name] for name in names if name in experiment.stops}
        longer = {name: experiment.lengths[name] for name in names if name in experiment.going_on}
        parts = {"peak": stops, "longer": longer}
        return "".join(f"-{kind}-{checksum(repr(each))}" for kind, each in parts.items() if each)


def _with_lengths(steps: Steps, chosen: Mapping[str, int]) -> Steps:
    """The engine then stores the lengths as it does the steps."""
    return steps | {name: steps.get(name, {}) | {LENGTH: (each,)} for name, each in chosen.items()}
