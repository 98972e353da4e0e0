"""The uplink and max-min powers on the book's example, beside the last release and mimodium.

mimodium is under the GPL and needs Python 3.12. Install it anywhere, and name that environment's
Python in MIMODIUM_PYTHON.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import cfjax
from benchmarks.measuring import row
from benchmarks.part_baselines import BOOK
from benchmarks.part_release import ROOT, releases

_SETUPS, _FEW, _MANY, _WITH_THE_PEER = 6, 8, 56, 100
_SERVER = """
import json, sys, time, cfjax
scenario = cfjax.load_scenario(sys.argv[1])
for line in sys.stdin:
    start = time.perf_counter(), time.process_time()
    cfjax.ergodic(scenario, **json.loads(line))
    print([time.perf_counter() - start[0], time.process_time() - start[1]], flush=True)
"""
# Further BLAS threads only slow SciPy and mimodium down on these sizes.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
Run = Callable[..., np.ndarray]
"""From `ergodic`'s arguments to the seconds that it took, on the clock and of CPU."""


@contextlib.contextmanager
def _serving(place: dict[str, Any]) -> Iterator[Run]:
    place = place | {"env": place["env"] | _ONE_THREAD}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", _SERVER, BOOK]
    with subprocess.Popen(command, **place, **pipes) as server:

        def run(**arguments: Any) -> np.ndarray:
            print(json.dumps(arguments), file=server.stdin, flush=True)
            return np.array(json.loads(server.stdout.readline()))

        yield run


def _now(**arguments: Any) -> np.ndarray:
    scenario, start = cfjax.load_scenario(BOOK), (time.perf_counter(), time.process_time())
    if not cfjax.ergodic(scenario, **arguments).converged.all():
        raise SystemExit("A power rule did not converge.")
    return np.array([time.perf_counter(), time.process_time()]) - start


def against_the_release(old: Run, rounds: int) -> None:
    def realization(run: Run, **link: str) -> np.ndarray:
        few, many = (run(setups=_SETUPS, realizations=count, **link) for count in (_FEW, _MANY))
        return (many - few) / (_MANY - _FEW) / _SETUPS

    def setup(run: Run, scheme: str, **link: str) -> np.ndarray:
        return run(schemes=scheme, setups=_SETUPS, realizations=_FEW, **link) / _SETUPS

    def rule(direction: str, **link: str) -> np.ndarray:
        return setup(_now, f"{direction}+max-min", **link) - setup(_now, direction, **link)

    works = {
        "A realization of six downlink schemes, last release": lambda: realization(old),
        "Of six uplink schemes": lambda: realization(_now, link="uplink"),
        "A whole setup of `mr-max-min`, last release": lambda: setup(old, "mr-max-min"),
        "Of `mr+max-min`, uplink": lambda: setup(_now, "mr+max-min", link="uplink"),
        "Of `mr+max-min`, downlink": lambda: setup(_now, "mr+max-min"),
        "What `+max-min` adds to `p-mmse`, downlink": lambda: rule("p-mmse"),
    }
    # The first round compiles.
    times = np.median([[work() for work in works.values()] for _ in range(rounds + 1)][1:], 0)
    row(["work", "ms", "CPU ms", "time over the last release's", "CPU time over it"], heading=True)
    for label, own, before in zip(works, times, times[[0, 0, 2, 2, 2, 2]], strict=True):
        row([label, *(f"{1e3 * x:.1f}" for x in own), *(f"{x:.3f}" for x in own / before)])


def against_mimodium(python: str, file: Path, rounds: int) -> None:
    """Both get one setup's covariances, pilots and clusters, and draw the fading themselves."""
    scenario, job = cfjax.load_scenario(BOOK), {"link": "uplink", "realizations": _WITH_THE_PEER}
    setup = cfjax.ergodic(scenario, "mr", link="uplink", setups=1, keep="covariances").isel(setup=0)
    np.savez(
        file,
        covariances=setup.covariance,
        pilots=setup.pilot,
        serving=setup.serving,
        pilot_symbols=setup.pilot_symbols,
        block_size=scenario.block_size,
        ue_mw=10 ** (scenario.ue_power_dbm / 10),
        noise_w=10 ** (scenario.bs_noise_dbm / 10 - 3),
    )
    command = [python, ROOT / "benchmarks" / "with_mimodium.py", file, str(_WITH_THE_PEER)]
    peer = json.loads(subprocess.check_output(command, env=os.environ | _ONE_THREAD))
    rates = cfjax.ergodic(scenario, covariances=setup.covariance.values, setups=8, **job).ue_rate
    ours = np.median([_now(setups=1, **job) for _ in range(rounds + 1)][1:], 0)
    row([f"One setup, {_WITH_THE_PEER} realizations, six schemes", "s", "CPU s"], heading=True)
    row([f"mimodium {peer['version']}", *(f"{x:.1f}" for x in peer["seconds"])])
    row(["cfjax", *(f"{x:.2f}" for x in ours)])
    row(["speed-up", *(f"{x:.0f}" for x in peer["seconds"] / ours)])
    print()
    headings = "mimodium's mean rate", "cfjax's", "rms difference by UE", "that of two cfjax runs"
    row(["scheme", *headings], heading=True)
    for name, theirs in peer["rates"].items():
        own = rates.sel(scheme=name).values
        spreads = np.mean((own - theirs) ** 2) ** 0.5, (2 * own.var(0, ddof=1).mean()) ** 0.5
        row([name, *(f"{x:.3f}" for x in (np.mean(theirs), own.mean(), *spreads))])
        if abs(np.mean(theirs) / own.mean() - 1) > 0.03:
            raise SystemExit("cfjax and mimodium disagree.")


def main(rounds: int) -> None:
    with releases() as places, tempfile.TemporaryDirectory() as name:
        if places:
            with _serving(places["old"]) as old:
                against_the_release(old, rounds)
        print()
        if python := os.environ.get("MIMODIUM_PYTHON"):
            against_mimodium(python, Path(name) / "setup.npz", rounds)
        else:
            print("Skipped mimodium: set MIMODIUM_PYTHON to a Python that has it.")
