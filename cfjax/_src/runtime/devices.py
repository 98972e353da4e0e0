"""The local devices, their threads, and the size of a tile: the drops that each takes at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from cfjax._src.machine.memory import free_memory, require_memory
from cfjax._src.machine.processor import cpu_count
from cfjax._src.numerics.tile_size import power_of_two

# An accelerator always has a program for small tiles, which wastes little on a search, a look at
# the intervals or a run's last drops. A second one is worth compiling only for a long run.
_SMALL_ACCELERATOR_TILE = 64
_LARGEST_ACCELERATOR_TILE = 4096
FEWEST_LARGE_TILES = 8
_MOST_HOST_BYTES_PER_THREAD = 1 << 28
_SHARE_OF_MEMORY = 0.5
_DEFAULT_BATCH = 128


class Footprint(NamedTuple):
    """Of one drop. Memory is in bytes."""

    working: int
    """On the device, estimated from above."""
    on_host: int
    """While its inputs are read and its results are collected."""
    cpu_tile: int
    """The drops that suit a CPU best, from numerics/tile_size.py."""


class Capacity(NamedTuple):
    devices: tuple[Any, ...]
    """One for each thread."""
    tile: int
    """Drops in one call of a program."""
    small_tile: int
    """The same, for fewer drops than fill a tile."""
    batch: int
    """Drops in one unit of work: a checkpoint, or a cluster's task."""


def capacity_for(
    footprint: Footprint,
    batch_size: int | None = None,
    drops: int = 0,
    devices: Sequence[Any] | None = None,
) -> Capacity:
    """`batch_size` caps the tile. `drops` tells an accelerator whether the run is long."""
    devices = list(devices or local_devices())
    on_cpu, free = devices[0].platform == "cpu", min(map(free_bytes, devices))
    per_drop = footprint.working + footprint.on_host * on_cpu
    require_memory(per_drop, "One drop", "Use fewer BSs, UEs or antennas, or shorter pilots.", free)
    fitting = max(1, int(_SHARE_OF_MEMORY * free / max(per_drop, 1)))
    if on_cpu:
        # The extra thread keeps the cores busy while another is in Python.
        threads = min(max(cpu_count() + 1, len(devices)), fitting)
        by_thread = [devices[thread % len(devices)] for thread in range(threads)]
        tile = small = power_of_two(min(footprint.cpu_tile, fitting // threads))
    else:
        # One thread of each device prepares a tile while the other's runs.
        by_thread = 2 * devices
        on_host = min(
            _MOST_HOST_BYTES_PER_THREAD, _SHARE_OF_MEMORY * free_memory() / len(by_thread)
        )
        most = min(fitting // 2, int(on_host / max(footprint.on_host, 1)))
        tile = power_of_two(min(_LARGEST_ACCELERATOR_TILE, most))
        small = min(tile, _SMALL_ACCELERATOR_TILE)
        if drops < FEWEST_LARGE_TILES * tile * len(devices):
            tile = small
    batch = batch_size or max(tile, min(_DEFAULT_BATCH, 16 * tile))
    return Capacity(tuple(by_thread), min(tile, batch), min(small, batch), batch)


def local_devices() -> list[Any]:
    """Those of JAX's default backend, or the one that `jax.default_device` names."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def describe(devices: Sequence[Any]) -> str:
    """Such as "cpu (2 threads)" or "gpu (4 × NVIDIA A100)"."""
    distinct, platform = set(devices), devices[0].platform
    if platform != "cpu":
        return f"{platform} ({len(distinct)} × {devices[0].device_kind})"
    spread = f" on {len(distinct)} devices" if len(distinct) > 1 else ""
    return f"cpu ({len(devices)} thread{'s' * (len(devices) > 1)}{spread})"


def free_bytes(device: Any) -> int:
    statistics = device.memory_stats() or {}
    if device.platform == "cpu" or "bytes_limit" not in statistics:
        return free_memory()
    return statistics["bytes_limit"] - statistics.get("bytes_in_use", 0)
