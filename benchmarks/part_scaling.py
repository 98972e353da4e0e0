"""How the time and the compilation grow with the size of the network."""

import functools

import cfjax
from benchmarks.measuring import (
    ITERATIONS,
    STEPS,
    in_turns,
    row,
)
from cfjax._src.runtime import compilation
from cfjax._src.studies.benchmark import compile_seconds

_SCHEMES = ("gb", "br-gs", "br")


def run(scheme: str, drops: int, **keys: int) -> None:
    cfjax.simulate(cfjax.Scenario(**keys), scheme, drops=drops, steps=STEPS)


def more_stations(rounds: int) -> None:
    row(["scheme", "µs per BS at 25 BSs", "at 256 BSs", "ratio"], heading=True)
    drops = {25: 512, 256: 64}
    for scheme in _SCHEMES:
        works = {
            count: functools.partial(run, scheme, drops[count], base_stations=count)
            for count in drops
        }
        in_turns(works, 1)
        times = in_turns(works, rounds)
        few, many = (times[count] / (count * drops[count] * ITERATIONS) * 1e6 for count in drops)
        row([scheme, f"{few:.2f}", f"{many:.2f}", f"{many / few:.2f}"])


def compile_times() -> None:
    row(["scheme", "compile s", "M = 32", "K = 128"], heading=True)
    compilation._executable.cache_clear()
    sizes = {}, {"bs_antennas": 32}, {"group_size": 16}
    for scheme in "gb", "br", "centralized":
        row([scheme, *(f"{compile_seconds(cfjax.Scenario(**keys), scheme):.1f}" for keys in sizes)])


def main(rounds: int) -> None:
    more_stations(rounds)
    print()
    compile_times()
