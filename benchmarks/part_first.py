"""The first answers with an empty cache, from a process's start, beside the last release's."""

import functools
import subprocess
import sys
import tempfile
from typing import Any

from benchmarks.measuring import in_turns, row
from benchmarks.part_release import releases

_CALL = 'cfjax.simulate(cfjax.Scenario(), ["gb", "gb-learned", "local-mmse"], drops=64)'
_JOBS = {
    "`simulate` of three schemes, 64 drops, with imports": ("-c", f"import cfjax; {_CALL}"),
    "`cfjax run`": ("-m", "cfjax", "run"),
}


def _cold(place: dict[str, Any], words: tuple[str, ...]) -> None:
    with tempfile.TemporaryDirectory() as cache:
        variables = place["env"] | {"XDG_CACHE_HOME": cache, "HOME": cache}
        command = [sys.executable, *words]
        subprocess.run(command, check=True, capture_output=True, **place | {"env": variables})


def main(rounds: int) -> None:
    with releases() as places:
        if not places:
            return
        row(["job", "last release, s", "now, s", "ratio"], heading=True)
        for label, words in _JOBS.items():
            works = {key: functools.partial(_cold, place, words) for key, place in places.items()}
            before, now = in_turns(works, rounds).values()
            row([label, f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}"])
