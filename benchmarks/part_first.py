"""Whole processes with an empty cache and then a warm one, beside the last release's."""

import functools
import tempfile
from typing import Any

import numpy as np

from benchmarks.measuring import row, seconds
from benchmarks.part_release import releases, run_python

_CALL = 'cfjax.simulate(cfjax.Scenario(), ["gb", "gb-learned", "local-mmse"], drops=64)'
_JOBS = {
    "`simulate` of three schemes, 64 drops, with imports": ("-c", f"import cfjax; {_CALL}"),
    "`cfjax run`": ("-m", "cfjax", "run"),
}


def _twice(place: dict[str, Any], words: tuple[str, ...]) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        place = place | {"env": place["env"] | {"XDG_CACHE_HOME": cache, "HOME": cache}}
        return [seconds(functools.partial(run_python, place, *words)) for _ in range(2)]


def main(rounds: int) -> None:
    with releases() as places:
        if not places:
            return
        row(["job", "cache", "last release, s", "now, s", "ratio"], heading=True)
        for label, words in _JOBS.items():
            both, turns = list(places.values()), []
            for turn in range(rounds):
                order = -1 if turn % 2 else 1  # Neither always follows the other.
                turns.append([_twice(place, words) for place in both[::order]][::order])
            for cache, (old, new) in zip(("empty", "warm"), np.median(turns, 0).T, strict=True):
                row([label, cache, f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}"])
