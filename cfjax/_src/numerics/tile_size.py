"""The size of a tile on a CPU: the drops that one core takes at once.

The engine and a user's own `vmap` both ask here. `runtime/devices.py` lowers the answer where
memory or `batch_size` demand it, and sizes an accelerator's tiles by memory alone.
"""

import enum

# What the drops of a tile read again and again should stay in a core's cache.
_CACHE_BYTES = 1 << 21


class Work(enum.Enum):
    """With the most drops that suit it, and how many such tiles make one call."""

    ITERATIONS = 16, 1
    """The same steps for every drop."""
    SOLVER = 1, 1
    """Its length depends on the drop, so none should wait for a slower one."""
    ONE_PASS = 16, 8
    """So quick that Python's cost per call would show."""
    UNKNOWN = 1024, 1
    """A user's function, which may be tiny."""


def cpu_tile(work: Work, reused_bytes: int = 0) -> int:
    largest, repeats = work.value
    return repeats * power_of_two(min(largest, _CACHE_BYTES // max(reused_bytes, 1)))


def power_of_two(most: int) -> int:
    """Few distinct tile sizes mean few programs to compile and cache."""
    return 1 << max(most, 1).bit_length() - 1
