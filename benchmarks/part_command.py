"""Whole `cfjax run` processes, from start to exit, beside the baseline."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.baseline.pool import baseline
from benchmarks.measuring import STEPS, WITH_BASELINE, in_turns, row, seconds
from cfjax._src.machine.processor import cpu_count
from cfjax._src.scenario.steps import format_steps
from cfjax._src.studies.planning import DEFAULT_DROPS

_LONG_RUN = 3000


def main(rounds: int) -> None:
    sample = 50 * cpu_count()
    with tempfile.TemporaryDirectory() as folder, baseline(cpu_count()) as reference:
        cache = {"XDG_CACHE_HOME": folder, "HOME": folder}
        variables = {k: v for k, v in os.environ.items() if "CACHE" not in k} | cache

        def run(*words: object) -> None:
            command = [sys.executable, "-m", "cfjax", "run", *map(str, words)]
            subprocess.run(command, env=variables, check=True, capture_output=True)

        def baseline_per_drop(scheme: str) -> float:
            return seconds(lambda: reference(scheme, sample)) / sample

        whole = functools.partial(run, "--schemes", ",".join(WITH_BASELINE))
        cold = seconds(whole)
        per_drop = {scheme: baseline_per_drop(scheme) for scheme in WITH_BASELINE}
        warm = in_turns({"warm": whole}, min(rounds, 2))["warm"]
        # Sampled on both sides of the warm runs, against the machine's drift.
        per_drop = {name: (time + baseline_per_drop(name)) / 2 for name, time in per_drop.items()}
        total = DEFAULT_DROPS * sum(per_drop.values())

        print("The baseline's time is scaled up from a sample of its drops.\n")
        row(["command", "cfjax s", "NumPy s", "speed-up"], heading=True)
        for name, time in ("cold", cold), ("warm", warm):
            compare(f"`cfjax run`, {name} cache", time, total)
        (steps := Path(folder, "steps.toml")).write_text(format_steps(STEPS))
        for scheme in "gb", "br":
            words = "--schemes", scheme, "--steps", steps, "--drops"
            works = {drops: functools.partial(run, *words, drops) for drops in (1, _LONG_RUN)}
            works[0] = functools.partial(reference, scheme, 4 * sample)
            start_up, long_run, sampled = in_turns(works, rounds).values()
            theirs = sampled * _LONG_RUN / (4 * sample)
            compare(f"{scheme}, {_LONG_RUN:,} drops, given steps, warm cache", long_run, theirs)
            compare("The same, less the time of a one-drop run", long_run - start_up, theirs)


def compare(label: str, ours: float, theirs: float) -> None:
    row([label, f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.1f}"])
