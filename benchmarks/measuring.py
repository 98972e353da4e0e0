"""Clocks, memory and tables for the benchmarks."""

import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

ITERATIONS = 30
WITH_BASELINE = ("centralized", "local-mf", "local-mmse", "br", "br-gs", "gb", "gb-residual")
"""Those that the NumPy baseline has."""
# A first step and the ratio at which it falls, for the paper's scenario.
_SCHEDULES = {"br": (0.6, 0.6), "br-gs": (0.45, 0.7), "gb": (0.3, 0.75), "gb-residual": (0.6, 0.8)}
STEPS = {
    name: [max(first * ratio**count, 0.015) for count in range(ITERATIONS)]
    for name, (first, ratio) in _SCHEDULES.items()
}


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(works: Mapping[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """The median time of each. They take turns, so that the machine's drift affects all alike."""
    times = [{name: seconds(work) for name, work in works.items()} for _ in range(rounds)]
    return {name: statistics.median(row[name] for row in times) for name in works}


def compile_seconds(scenario: Any, scheme: str) -> float:
    """Tracing, lowering and compiling one scheme, and for a new size the drawing of its drops."""
    from cfjax._src.campaigns.local import compile_all
    from cfjax._src.runtime.devices import capacity_for
    from cfjax._src.runtime.pool import Pool
    from cfjax._src.runtime.progress import silent
    from cfjax._src.studies.planning import plan
    from cfjax._src.studies.simulation_job import SimulationJob

    job = SimulationJob(plan(scenario, scheme, iterations=ITERATIONS))
    with Pool(capacity_for(job.footprint), job.precision) as pool:
        return seconds(lambda: compile_all(pool, job, silent))


def peak_megabytes() -> float:
    """Of this process so far, or of its accelerator."""
    import jax

    device = jax.local_devices()[0]
    if device.platform != "cpu":
        return device.memory_stats()["peak_bytes_in_use"] / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def machine() -> str:
    import jax

    from cfjax._src.machine.processor import cpu_count

    information = Path("/proc/cpuinfo")
    lines = information.read_text().splitlines() if information.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "numpy"))
    return (
        f"{names[0] if names else platform.processor()}, {cpu_count()} cores. cfjax runs on "
        f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}. "
        f"Python {platform.python_version()}, {versions}."
    )


def row(cells: Sequence[object], heading: bool = False) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if heading:
        print("|" + "---|" * len(cells))
