"""Whole `cfjax run` processes with all their files, on a network so small that drops are quick."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import row

_SIZES = {"base_stations": 1, "bs_antennas": 2, "ue_antennas": 1, "groups": 2, "group_size": 1}
_DROPS = 100_000, 1_000_000
_RUN = """
import sys
from benchmarks.measuring import peak_megabytes
from cfjax._src.cli.main import main
try:
    main()
finally:
    print(peak_megabytes())
"""


def _run(folder: Path, drops: int) -> float:
    """Returns the peak memory in MB."""
    command = [sys.executable, "-c", _RUN, "run", "--schemes", "gb", "--mat"]
    command += [f"--set={key}={size}" for key, size in _SIZES.items()]
    command += [f"--drops={drops}", f"--out={folder / str(drops)}"]
    # On the CPU, so that the memory is the host's.
    variables = {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache"), "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
    return float(done.stdout.split()[-1])


def main(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, peaks = Path(name), []
        _run(folder, 1000)  # Compiling takes memory too, which would hide any growth.
        row(["drops", "µs per drop", "peak memory, MB", "results.nc, MB"], heading=True)
        for drops in _DROPS:
            start = time.perf_counter()
            peaks.append(_run(folder, drops))
            pace = (time.perf_counter() - start) / drops * 1e6
            size = (folder / str(drops) / "results.nc").stat().st_size / 1e6
            row([f"{drops:,}", *(f"{each:,.0f}" for each in (pace, peaks[-1], size))])
    print(f"\nTen times the drops take {peaks[1] / peaks[0]:.2f} times the memory.")
