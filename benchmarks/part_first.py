"""Whole processes with an empty cache and then a warm one, beside the last release's.

To measure a second JAX in the same run, name its environment's Python in SECOND_PYTHON.
"""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np

from benchmarks.measuring import row, seconds
from benchmarks.part_release import output_of, releases

_CALL = 'cfjax.simulate(cfjax.Scenario(), ["gb", "gb-learned", "local-mmse"], drops=64)'
_JOBS = {
    "`simulate` of three schemes, 64 drops, with imports": ("-c", f"import cfjax; {_CALL}"),
    "`cfjax run`": ("-m", "cfjax", "run"),
}


def _twice(place: dict[str, Any], *command: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        place = place | {"env": place["env"] | {"XDG_CACHE_HOME": cache, "HOME": cache}}
        return [seconds(functools.partial(output_of, place, *command)) for _ in range(2)]


def _compare(python: str, places: list[dict[str, Any]], rounds: int) -> None:
    version = output_of(places[0], python, "-c", "import jax; print(jax.__version__)").strip()
    row([f"job on JAX {version}", "cache", "last release, s", "now, s", "ratio"], heading=True)
    for label, words in _JOBS.items():
        turns = []
        for turn in range(rounds):
            order = -1 if turn % 2 else 1  # Neither always follows the other.
            turns.append([_twice(place, python, *words) for place in places[::order]][::order])
        for cache, (old, new) in zip(("empty", "warm"), np.median(turns, 0).T, strict=True):
            row([label, cache, f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}"])
    print()


def _second_python() -> list[str]:
    if not (name := os.environ.get("SECOND_PYTHON")):
        return []
    # The processes start in other folders, and a link's target would leave its environment.
    python = os.path.abspath(shutil.which(name) or name)
    try:
        output_of({}, python, "-c", "from cfjax import simulate")
    except (OSError, subprocess.CalledProcessError):
        print(f"Skipped {name}: SECOND_PYTHON must name a Python that has cfjax installed.\n")
        return []
    return [python]


def main(rounds: int) -> None:
    for python in sys.executable, *_second_python():
        with releases(python) as places:
            if places:
                _compare(python, list(places.values()), rounds)
