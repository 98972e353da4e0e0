"""Which kind of processor this is, and how much of it this process may use."""

import hashlib
import math
import os
import platform
from pathlib import Path

from cfjax._src.machine import control_groups

_CPU_INFO = Path("/proc/cpuinfo")
_CPU_FIELDS = ("vendor_id", "model name", "flags", "CPU implementer", "CPU part", "Features")


def _facts() -> list[str]:
    try:
        first = _CPU_INFO.read_text(errors="replace").partition("\n\n")[0]
    except OSError:
        first = ""
    return [line for line in first.splitlines() if line.partition(":")[0].strip() in _CPU_FIELDS]


def processor_name() -> str:
    names = (line.partition(":")[2].strip() for line in _facts() if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def processor_kind() -> str:
    """Machines that share a folder must not run each other's machine code."""
    identity = repr((platform.machine(), _facts() or platform.node()))
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


def cpu_count() -> int:
    """The cores that this process may use, which an affinity or a quota may have narrowed."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, control_groups.cpu_quota()))
