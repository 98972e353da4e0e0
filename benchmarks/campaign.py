"""What a kill costs: a run of gb with checkpoints gets SIGKILL at random moments.

    python benchmarks/campaign.py

Each run is a process of its own. The exit status is 1 if finished work is lost. Needs POSIX.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cfjax


def run_here(folder: str, drops: int, scenario_json: str, timed: bool) -> None:
    """Print a line of JSON after each batch, and one at the end."""

    def report(stage: str, done: int, total: int) -> None:
        if stage == "Drops":
            print(json.dumps({"done": done, "time": time.perf_counter()}), flush=True)

    scenario = cfjax.Scenario.from_json(scenario_json)
    if timed:
        # Saving imports libraries on first use, which would flatter the longer run.
        with tempfile.TemporaryDirectory() as scratch:
            cfjax.simulate(scenario, "gb", drops=1, steps={"gb": [0.1]}, out=scratch)
    cfjax.simulate(scenario, "gb", drops=drops, out=folder, progress=report)
    report("Drops", drops, drops)


def start(
    folder: Path, drops: int, scenario: cfjax.Scenario, timed: bool = False
) -> subprocess.Popen:
    request = json.dumps([str(folder), drops, scenario.to_json(), timed])
    return subprocess.Popen([sys.executable, __file__, "--child", request], stdout=subprocess.PIPE)


def finish(folder: Path, drops: int, scenario: cfjax.Scenario) -> list[dict]:
    with start(folder, drops, scenario, timed=True) as child:
        reports = [json.loads(line) for line in child.stdout]
    if child.returncode:
        sys.exit(f"The run in {folder} failed.")
    return reports


def seconds_per_drop(reports: list[dict]) -> float:
    """From the first batch, when compiling and choosing steps are over, to the saved results."""
    first, last = reports[1], reports[-1]
    if first["done"] == last["done"]:
        sys.exit("Use more drops: these make only one batch.")
    return (last["time"] - first["time"]) / (last["done"] - first["done"])


def batches_in(folder: Path) -> dict[str, int]:
    return {path.name: path.stat().st_mtime_ns for path in folder.rglob("drops-*.npz")}


def kills(folder: Path, drops: int, scenario: cfjax.Scenario, count: int, seed: int) -> bool:
    """The first kill falls before any batch is done, and the last as the results are saved."""
    reports = finish(folder / "whole", drops, scenario)
    before_first = reports[1]["time"] - reports[0]["time"]
    batch_seconds = seconds_per_drop(reports) * reports[1]["done"]
    saving = reports[-1]["time"] - reports[-2]["time"]
    chance = random.Random(seed)
    # Each moment is a number of drops done, and a random wait after it.
    marks = sorted(chance.randrange(1, int(0.9 * drops)) for _ in range(count - 2))
    moments = [
        (0, before_first / 2),
        *((mark, batch_seconds) for mark in marks),
        (drops, saving / 2),
    ]

    killed, saved, reported, lost, landed = folder / "killed", {}, 0, 0, 0
    for mark, longest_wait in moments:
        with start(killed, drops, scenario) as child:
            lines = (json.loads(line)["done"] for line in child.stdout)
            resumed_at = done = next(lines, drops)
            while done < mark:
                done = next(lines, drops)
            time.sleep(chance.uniform(0, longest_wait))
            child.kill()
            done = max([done, *lines])
        landed += child.returncode < 0
        lost += max(reported - resumed_at, 0) + len(saved.items() - batches_in(killed).items())
        saved, reported = batches_in(killed), done
        print(f"Resumed at {resumed_at:,} drops, killed at {done:,}.")
    finish(killed, drops, scenario)
    lost += len(saved.items() - batches_in(killed).items())
    resumed, whole = cfjax.load_results(killed), cfjax.load_results(folder / "whole")
    if not (same := resumed.identical(whole)):
        names = [name for name in whole.variables if not resumed[name].identical(whole[name])]
        names += [name for name, value in whole.attrs.items() if resumed.attrs.get(name) != value]
        print(f"They differ in {', '.join(names)}.")
    print(
        f"{landed} kills. Finished work lost: {lost}. Identical to the uninterrupted run: {same}."
    )
    return same and not lost and landed == len(moments)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--drops", type=int, default=10_000)
    parser.add_argument("--kills", type=int, default=10, help="at least 2")
    parser.add_argument("--seed", type=int, default=0, help="of the moments of the kills")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--folder", help="where to write; default: the temporary folder")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        run_here(*json.loads(options.child))
        return 0

    scenario = cfjax.load_scenario(None, options.set)
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        folder = Path(name)
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder / "cache"))
        print(f"gb, 30 iterations, {scenario}")
        met = kills(folder, options.drops, scenario, options.kills, options.seed)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
