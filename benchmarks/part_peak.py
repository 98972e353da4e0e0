"""A sweep to each scheme's peak beside the last release, in processes that take turns.

Each turn has a new seed, so it searches for its own steps. Only the first one compiles.
"""

import json
import statistics
import sys
from typing import Any

from benchmarks.measuring import row
from benchmarks.part_release import output_of, releases

_SCHEMES = ["gb", "gb-learned", "local-mmse"]
_POWERS_DBM = [10, 20, 30]
_DROPS = 1000
_ITERATIONS = {"old": 30, "new": "peak"}
_SWEEP = f"""
import json, sys, time
import cfjax, scipy.stats
iterations, seed = json.loads(sys.argv[1])
start = time.perf_counter(), time.process_time()
over = {{"bs_power_dbm": {_POWERS_DBM}}}
results = cfjax.sweep(None, {_SCHEMES}, over, drops={_DROPS}, iterations=iterations, seed=seed)
found = {{"wall": time.perf_counter() - start[0], "CPU": time.process_time() - start[1]}}
summary = cfjax.summarize(results)
summary["half_width"] = scipy.stats.t.ppf(0.975, {_DROPS} - 1) * summary.peak_stderr
summary["last"] = summary.rate.count("iteration")
names = "peak_effective_rate", "half_width", "best_iteration", "last"
found["peaks"] = list(zip(*(summary[name].values.ravel().tolist() for name in names)))
print(json.dumps(found))
"""


def _sweep(place: dict[str, Any], iterations: int | str, seed: int) -> dict[str, Any]:
    words = "-c", _SWEEP, json.dumps([iterations, seed])
    return json.loads(output_of(place, sys.executable, *words))


def main(rounds: int) -> None:
    with releases() as places:
        if not places:
            return
        turns = [
            [_sweep(places[key], iterations, seed) for key, iterations in _ITERATIONS.items()]
            for seed in range(1 + rounds)
        ]
    row(
        [f"{len(_POWERS_DBM)} powers, {_DROPS:,} drops", "last release, s", "now, s", "ratio"], True
    )
    for cache, own in {"cold": turns[:1], "warm": turns[1:]}.items():
        for clock in "wall", "CPU":
            old, new = (statistics.median(turn[side][clock] for turn in own) for side in (0, 1))
            row([f"{clock} time, {cache} cache", f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}"])
    print()
    row(["dBm", "scheme", "peak in 30 iterations", "with peak"], heading=True)
    cases = ((power, scheme) for power in _POWERS_DBM for scheme in _SCHEMES)
    for case, *peaks in zip(cases, *(side["peaks"] for side in turns[0]), strict=True):
        row([*case, *("{:.3f} ± {:.3f} at {} of {}".format(*peak) for peak in peaks)])
    shares = [
        abs(new[0] - old[0]) / old[1]
        for before, now in turns
        for old, new in zip(before["peaks"], now["peaks"], strict=True)
    ]
    print(f"\nOf {len(shares)} peaks, the furthest moved by {max(shares):.1%} of its half width.")
