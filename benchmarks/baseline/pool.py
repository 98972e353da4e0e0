"""The baseline on every core: one process each, with single-threaded BLAS."""

import contextlib
import functools
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.baseline.distributed import simulate_drop
from benchmarks.measuring import ITERATIONS, STEPS


def _one_thread() -> None:
    threadpool_limits(1)


@contextlib.contextmanager
def baseline(processes: int) -> Iterator[Callable[[str, int], np.ndarray]]:
    """Yields a function from a scheme and a number of drops to their last sum-group rates."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(processes, context, initializer=_one_thread) as pool:

        def run(scheme: str, drops: int) -> np.ndarray:
            drop = functools.partial(
                simulate_drop, scheme, steps=STEPS.get(scheme, []), iterations=ITERATIONS
            )
            return np.array(list(pool.map(drop, range(drops), chunksize=2)))[:, -1, 0]

        # Starting the processes is not timed.
        run("gb", 32 * processes)
        yield run
