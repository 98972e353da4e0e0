"""Measure cfjax's speed: `python -m benchmarks [PART]...`, on an otherwise idle machine.

It uses whichever device JAX finds. The NumPy baseline always runs on every core of the CPU.
"""

import argparse
import importlib

from cfjax._src.runtime import cache
from cfjax._src.studies.benchmark import described, machine

PARTS = {
    "speed": "each scheme beside the NumPy baseline",
    "first": "whole processes with an empty cache and a warm one, beside the last release",
    "own_code": "your own jit(vmap(train)) and map_drops beside simulate",
    "release": "each compiled scheme beside the last release",
    "peak": "a sweep with iterations=peak beside the last release's 30 iterations",
    "memory": "the memory and the pace of 100,000 and 1,000,000 drops with a folder",
    "command": "whole `cfjax run` processes beside the baseline",
    "panel": "from a change in the notebook panel to its pictures",
    "scaling": "more BSs, and the compile time of large sizes",
    "baselines": "the cell-free book's example, and max-min-sinr beside CVXPY's relaxation",
    "gpu_program": "the kernels and the memory traffic of the programs for an A100",
    "sionna": "RZF beside Sionna, which must be installed",
    "uplink": "the uplink and max-min powers beside the last release and mimodium",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    listing = "; ".join(f"{name}: {text}" for name, text in PARTS.items())
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Default: all. {listing}.")
    parser.add_argument("--rounds", type=int, default=3, help="timings to take the median of")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")

    print(described(machine()))
    with cache.turned_off():  # Compile times are those of a first run.
        for part in options.parts or PARTS:
            print(f"\n## {PARTS[part]}\n", flush=True)
            importlib.import_module(f"benchmarks.part_{part}").main(options.rounds)


if __name__ == "__main__":
    main()
