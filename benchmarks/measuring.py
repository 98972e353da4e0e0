"""Clocks, memory and tables for the benchmarks."""

import resource
import statistics
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cfjax._src.studies.benchmark import seconds

ITERATIONS = 30
WITH_BASELINE = ("centralized", "local-mf", "local-mmse", "br", "br-gs", "gb", "gb-residual")
"""Those that the NumPy baseline has."""
# A first step and the ratio at which it falls, for the paper's scenario.
_SCHEDULES = {"br": (0.6, 0.6), "br-gs": (0.45, 0.7), "gb": (0.3, 0.75), "gb-residual": (0.6, 0.8)}
STEPS = {
    name: [max(first * ratio**count, 0.015) for count in range(ITERATIONS)]
    for name, (first, ratio) in _SCHEDULES.items()
}


def in_turns(works: Mapping[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """The median time of each. They take turns, so that the machine's drift affects all alike."""
    times = [{name: seconds(work) for name, work in works.items()} for _ in range(rounds)]
    return {name: statistics.median(row[name] for row in times) for name in works}


def peak_megabytes() -> float:
    """Of this process so far, or of its accelerator."""
    import jax

    device = jax.local_devices()[0]
    if device.platform != "cpu":
        return device.memory_stats()["peak_bytes_in_use"] / 1e6
    if sys.platform == "linux":  # There getrusage starts from the parent's memory.
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def row(cells: Sequence[object], heading: bool = False) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if heading:
        print("|" + "---|" * len(cells))
