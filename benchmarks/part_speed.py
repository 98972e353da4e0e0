"""Each scheme of the default run beside the baseline, on the paper's scenario."""

from collections.abc import Callable

import jax
import numpy as np

import cfjax
from benchmarks.baseline.pool import baseline
from benchmarks.measuring import (
    ITERATIONS,
    STEPS,
    WITH_BASELINE,
    in_turns,
    peak_megabytes,
    row,
)
from cfjax._src.machine.processor import cpu_count
from cfjax._src.numerics.pair import real_matmul
from cfjax._src.studies.benchmark import compile_seconds

SCENARIO = cfjax.Scenario()
# One complex product of the whole channel with a precoder or a pilot for each group.
_LINK_FLOPS = 8 * SCENARIO.groups * SCENARIO.users * SCENARIO.ue_antennas
_LINK_FLOPS *= SCENARIO.base_stations * SCENARIO.bs_antennas
# These use UE-specific channels in place of an uplink product.
_DOWNLINK_ONLY = ("local-mmse", "centralized")


def sgemm_flops(size: int = 2048) -> float:
    """The best float32 product rate of the device: JAX's, or on a CPU NumPy's if that is higher."""
    matrix = np.random.default_rng(0).random((size, size), np.float32)
    on_device, product = jax.device_put(matrix), jax.jit(real_matmul)
    works = {"jax": lambda: product(on_device, on_device).block_until_ready()}
    if jax.default_backend() == "cpu":
        works["numpy"] = lambda: matrix @ matrix
    return 2 * size**3 / min(min(in_turns(works, 1).values()) for _ in range(6))


def compare(scheme: str, reference: Callable[[str, int], np.ndarray], rounds: int) -> tuple:
    """Seconds per drop and iteration of cfjax and of the baseline, and their mean last rates."""
    drops = {"cfjax": 512 * cpu_count(), "baseline": 40 * cpu_count()}
    if jax.default_backend() != "cpu":
        drops["cfjax"] = 16384 * jax.local_device_count()
    rates = {}

    def ours() -> None:
        results = cfjax.simulate(SCENARIO, scheme, drops=drops["cfjax"], steps=STEPS)
        rates["cfjax"] = results.sum_group_rate.values[0, :, -1].mean()

    def theirs() -> None:
        rates["baseline"] = reference(scheme, drops["baseline"]).mean()

    times = in_turns({"cfjax": ours, "baseline": theirs}, rounds)
    return *(times[name] / drops[name] / ITERATIONS for name in drops), *rates.values()


def main(rounds: int) -> None:
    peak = sgemm_flops()
    print(f"SGEMM: {peak / 1e9:.0f} GFLOP/s. Times are per drop and iteration, on all cores.\n")
    columns = "scheme, cfjax µs, NumPy µs, speed-up, compile s, peak MB so far, share of SGEMM"
    row([*columns.split(", "), "rate: cfjax, NumPy"], heading=True)
    with baseline(cpu_count()) as reference:
        for scheme in reversed(WITH_BASELINE):
            compiling = compile_seconds(SCENARIO, scheme)
            ours, theirs, *rates = compare(scheme, reference, rounds)
            flops = _LINK_FLOPS * (1 if scheme in _DOWNLINK_ONLY else 2)
            times = f"{ours * 1e6:.1f}", f"{theirs * 1e6:.0f}", f"{theirs / ours:.1f}"
            costs = f"{compiling:.1f}", f"{peak_megabytes():.0f}", f"{flops / ours / peak:.0%}"
            row([scheme, *times, *costs, "{:.1f}, {:.1f}".format(*rates)])
