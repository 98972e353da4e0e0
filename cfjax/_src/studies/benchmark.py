"""How fast the default device is, and whether it gives the CPU's rates."""

import json
import math
import platform
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from cfjax._src.campaigns.local import compile_all
from cfjax._src.errors import InputError
from cfjax._src.machine.processor import cpu_count, processor_name
from cfjax._src.runtime.devices import FEWEST_LARGE_TILES, capacity_for, local_devices
from cfjax._src.runtime.installation import installed_versions
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.progress import silent
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import SchemeLike
from cfjax._src.studies.planning import plan
from cfjax._src.studies.simulation import simulate
from cfjax._src.studies.simulation_job import SimulationJob

TOLERANCE = 0.001
"""In the paper's scenario, single precision on a CPU stays within a tenth of it."""
_CHECKED_DROPS, _MOST_DROPS = 64, 2**18
_SHORTEST_RUN_S = 1.0


class Measurement(NamedTuple):
    scheme: str
    compile_s: float
    drops: int
    drops_per_s: float
    difference: float
    """From the CPU in double precision: the mean over drops, as a share, at the worst iteration."""

    @property
    def agrees(self) -> bool:
        return self.difference <= TOLERANCE


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compile_seconds(scenario: Scenario, scheme: SchemeLike) -> float:
    """Tracing, lowering and compiling one scheme, and for a new size the drawing of its drops."""
    job = SimulationJob(plan(scenario, scheme))
    with Pool(capacity_for(job.footprint), job.precision) as pool:
        return seconds(lambda: compile_all(pool, job, silent))


def machine() -> dict[str, Any]:
    devices = local_devices()
    return {
        "device": f"{len(devices)} × {devices[0].device_kind}",
        "processor": processor_name(),
        "cores": cpu_count(),
        "versions": {"python": platform.python_version(), **json.loads(installed_versions())},
    }


def described(facts: dict[str, Any]) -> str:
    versions = ", ".join(map(" ".join, facts["versions"].items()))
    return "Device: {device}. Processor: {processor}, {cores} cores.\n".format_map(facts) + versions


def measured(scenario: Scenario, scheme: SchemeLike) -> Measurement:
    """The caller turns the cache off, or the compile time is that of loading."""
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise InputError("The check needs JAX's CPU too. Add cpu to JAX_PLATFORMS.") from None
    compiling = compile_seconds(scenario, scheme)
    found = simulate(scenario, scheme, drops=_CHECKED_DROPS)
    steps = json.loads(found.attrs["steps"])
    # Both precisions see the same channels and noise, so on a CPU this is a check too.
    with jax.default_device(cpu):
        wanted = simulate(scenario, scheme, drops=_CHECKED_DROPS, steps=steps, precision="double")
    rates, reference = found.sum_group_rate.values[0], wanted.sum_group_rate.values[0]
    difference = np.abs(rates - reference).mean(0).max() / max(reference.mean(0).max(), 1e-30)

    def run() -> None:
        simulate(scenario, scheme, drops=drops, steps=steps)

    # An accelerator has a second program for long runs, and that is the one to time.
    capacity = capacity_for(SimulationJob(plan(scenario, scheme)).footprint, drops=_MOST_DROPS)
    drops = min(FEWEST_LARGE_TILES * capacity.tile * len(local_devices()), _MOST_DROPS)
    run()
    while (elapsed := seconds(run)) < _SHORTEST_RUN_S and drops < _MOST_DROPS:
        drops = min(drops << math.ceil(math.log2(_SHORTEST_RUN_S / elapsed)), _MOST_DROPS)
    return Measurement(found.scheme.item(), compiling, drops, drops / elapsed, float(difference))
