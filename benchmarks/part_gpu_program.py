"""What XLA's program for an A100 would launch and move. It needs the `cuda` extra, but no GPU.

These are counts and no times. A kernel counts once for each pass of the loops around it, and a loop
of unknown length as one pass. Its traffic is all of its operands and results, with no cache.
"""

import collections
import importlib.util
import math
import re

import jax
from jax.experimental import topologies

from benchmarks.measuring import ITERATIONS, row
from benchmarks.part_own_code import SCENARIO, one_drop
from cfjax._src.functional.drops import channel_bytes

_SCHEMES = ("gb", "br", "gb-learned", "centralized", "centralized-rate")
_DROPS = 1024
_A100 = {
    "cuda_compute_capability": "{major: 8}",
    **{"core_count": 108, "fpus_per_core": 64, "clock_rate_ghz": 1.41, "threads_per_warp": 32},
    **{"threads_per_block_limit": 1024, "threads_per_core_limit": 2048},
    **{"shared_memory_per_block": 48 << 10, "shared_memory_per_block_optin": 163 << 10},
    **{"shared_memory_per_core": 164 << 10, "l2_cache_size": 40 << 20},
    **{"registers_per_core_limit": 1 << 16, "registers_per_block_limit": 1 << 16},
    **{"block_dim_limit_x": 2**31 - 1, "block_dim_limit_y": 65535, "block_dim_limit_z": 65535},
    **{"device_memory_size": 80 * 10**9, "memory_bandwidth": 2039 * 10**9},
}
_NAME = re.compile(r"%([\w.\-]+)")


def _program(scheme: str) -> str:
    facts = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = f'platform_name: "CUDA" device_description_str: "A100" gpu_device_info {{{facts}}}'
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    keys = jax.random.split(jax.random.key(0), _DROPS)
    there = jax.sharding.SingleDeviceSharding(topology.devices[0])
    shape = jax.ShapeDtypeStruct(keys.shape, keys.dtype, sharding=there)
    return jax.jit(jax.vmap(one_drop(scheme))).lower(shape).compile().as_text()


def _bytes(types: str) -> int:
    """Of such as "(f32[8,25], pred[])". A library's workspace, of s8, is no traffic."""
    return sum(
        int(bits or 8) // 8 * math.prod(int(size) for size in sizes.split(",") if size)
        for kind, bits, sizes in re.findall(r"([a-z]+)(\d*)\[([\d,]*)\]", types)
        if kind + bits != "s8"
    )


def counts(program: str) -> collections.Counter[str]:
    """The kernels and their bytes. The text lists a computation before any that calls it."""
    totals: dict[str, collections.Counter[str]] = {}
    sizes: dict[str, int] = {}
    for line in program.splitlines():
        if line.endswith("{") and line.startswith(("%", "ENTRY")):
            total = totals[_NAME.findall(line)[0]] = collections.Counter()
        elif parts := re.match(r" +(?:ROOT )?%(\S+) = (.*?) ([a-z\-]+)\(([^)]*)(.*)", line):
            name, types, operation, operands, options = parts.groups()
            sizes[name] = _bytes(types)
            if operation in ("fusion", "custom-call"):
                moved = sum(sizes[each] for each in {name, *_NAME.findall(operands)})
                total.update(kernels=1, bytes=moved)
            elif operation in ("while", "call", "conditional"):
                passes = int([*re.findall(r'known_trip_count":\{"n":"(\d+)', options), 1][0])
                for called in filter(None, map(totals.get, _NAME.findall(options))):
                    total.update({what: passes * count for what, count in called.items()})
    return total


def main(rounds: int) -> None:
    if importlib.util.find_spec("jax_plugins") is None:
        print("Skipped: this needs pip install '.[cuda]'.")
        return
    unit = _DROPS * ITERATIONS * channel_bytes(SCENARIO, "float32")
    row(["scheme", "kernels", "channels moved per drop and iteration"], heading=True)
    for scheme in _SCHEMES:
        found = counts(_program(scheme))
        row([f"`{scheme}`", f"{found['kernels']:,}", f"{found['bytes'] / unit:.1f}"])
