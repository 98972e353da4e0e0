"""From a slider's change in the default panel until the kernel has sent each picture."""

import statistics
import time

import cfjax
from benchmarks.measuring import row, seconds


def main(rounds: int) -> None:
    panel = cfjax.explore()
    print(f"The first run, which compiles, took {seconds(panel.wait):.0f} s.\n")
    marks: dict[str, float] = {}
    images = {"first curves and table": panel._curves, "network": panel._network.image}
    for name, image in images.items():
        image.observe(lambda _, name=name: marks.setdefault(name, time.perf_counter()), "value")
    times = []
    # Each power is new, so its steps are searched.
    for power in range(29, 29 - 3 * rounds, -1):
        marks.clear()
        start = time.perf_counter()
        panel._controls.keys["bs_power_dbm"].value = power
        panel.wait()
        marks["all drops"] = time.perf_counter()
        times.append({name: mark - start for name, mark in marks.items()})
    row(["until", "median s", "longest s"], heading=True)
    for name in marks:
        each = [found[name] for found in times]
        row([name, f"{statistics.median(each):.2f}", f"{max(each):.2f}"])
