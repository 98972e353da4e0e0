"""`simulate`: from a request to its dataset."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from cfjax._src import schedules
from cfjax._src.engine import capacity
from cfjax._src.engine.arrays import concatenated
from cfjax._src.engine.dataset import to_dataset
from cfjax._src.engine.experiment import MAX_DROPS, Experiment, checked_drops, plan, whole_number
from cfjax._src.engine.progress import Progress, counter, silent
from cfjax._src.engine.runner import Runner
from cfjax._src.engine.step_search import with_default_steps
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import SchemeLike


def simulate(
    scenario: Scenario | None = None,
    schemes: SchemeLike | Iterable[SchemeLike] | None = None,
    *,
    drops: int | None = None,
    iterations: int = 30,
    seed: int = 0,
    precision: str = "single",
    channels: Any = None,
    steps: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    keep: str | Iterable[str] = (),
    batch_size: int | None = None,
) -> xr.Dataset:
    """Run the schemes on the same drops.

    A drop's result depends on the seed and its index and, rounding aside, on nothing else here.

    Args:
        scenario: By default the paper's.
        schemes: Names or your own `Scheme`s. By default the paper's six and "gb-residual".
        drops: By default 1,000, or as many as `channels` holds. Drops beyond those reuse the
            channels with fresh noise.
        iterations: Of bi-directional training, or of the central unit's alternation.
        seed: Of all randomness.
        precision: "single" or "double".
        channels: A complex array (drop, BS, UE, BS antenna, UE antenna) of uplink amplitude
            gains, or what `open_channels` returns. It sets the network's size.
        steps: A list for each scheme from iteration 2 on, whose last value repeats, or the path
            of a steps file. A short search on other drops finds the steps that are left out.
        keep: Any of "precoders", "combiners" and "channels", to add them to the result.
        batch_size: The most drops to compute at once. By default it suits the device.

    Returns:
        The rates with dimensions (scheme, drop, iteration), and more: see docs/results.md.

    Raises:
        InputError: An argument is wrong, or the request does not fit in memory.
    """
    experiment = plan(
        scenario,
        schemes,
        iterations=iterations,
        seed=seed,
        precision=precision,
        channels=channels,
        steps=steps,
        keep=keep,
    )
    return execute(experiment, checked_drops(drops, experiment), batch_size)


def execute(
    experiment: Experiment, drops: int, batch_size: int | None = None, progress: Progress = silent
) -> xr.Dataset:
    if batch_size is not None:
        batch_size = whole_number("batch_size", batch_size, 1, MAX_DROPS)
    capacity.require_room_for_results(capacity.result_bytes(experiment, drops))
    sizes = capacity.capacity(experiment, batch_size, drops)
    with Runner(experiment, sizes) as runner:
        runner.compile(counter(progress, "Compiling", len(experiment.schemes)))
        stepped = sum(bool(schedules.neutral_settings(each)) for each in experiment.schemes)
        experiment = with_default_steps(runner, counter(progress, "Choosing steps", stepped))
        advance, parts = counter(progress, "Drops", drops), []
        batches = np.split(np.arange(drops), range(sizes.batch, drops, sizes.batch))
        for part in runner.batches(batches, experiment.steps):
            parts.append(part)
            advance(len(part["drop"]))
    return to_dataset(experiment, concatenated(parts), runner.device)
