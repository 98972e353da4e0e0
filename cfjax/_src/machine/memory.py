"""How much memory is free, the refusal of what would not fit, and what glibc keeps."""

import contextlib
import ctypes

import psutil

from cfjax._src.errors import InputError
from cfjax._src.machine import control_groups


def free_memory() -> int:
    """In bytes. A container or a batch job may be allowed less than its machine has."""
    return int(min(psutil.virtual_memory().available, control_groups.memory_left()))


def keep_freed_buffers() -> None:
    """Or each call of a program would get its buffers from the system again, page by page.

    glibc keeps blocks as large as the largest that it has seen freed, up to 32 MiB.
    """
    with contextlib.suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        library.malloc.restype = ctypes.c_void_p
        library.free(ctypes.c_void_p(library.malloc(31 << 20)))


def release_freed_memory() -> None:
    """glibc keeps what the compiler's threads have freed, where other threads cannot reuse it."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def require_memory(size: float, subject: str, fix: str, free: float | None = None) -> None:
    """Refuse `size` bytes before allocating them. `free` is by default the host's."""
    free = free_memory() if free is None else free
    if size > free:
        raise InputError(
            f"{subject} needs about {size / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB are free. {fix}"
        )
