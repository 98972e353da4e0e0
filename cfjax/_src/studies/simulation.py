"""`simulate` and `sweep`: from a request to its dataset."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from cfjax._src.campaigns.campaign import Options, begun
from cfjax._src.campaigns.checkpoint.folder import stored_description
from cfjax._src.campaigns.cluster import Client
from cfjax._src.channels.own_model import ChannelModel
from cfjax._src.imported.source import ChannelSource
from cfjax._src.runtime.identity import Traces
from cfjax._src.runtime.progress import Progress
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.names import EARLIER_DEFAULT_SCHEMES
from cfjax._src.schemes.registry import SchemeLike
from cfjax._src.studies.description import simulation_request
from cfjax._src.studies.experiment import Experiment, Metrics
from cfjax._src.studies.planning import checked_drops, checked_scenario, fitted, opened, plan
from cfjax._src.studies.points import Over, points_of
from cfjax._src.studies.simulation_job import SimulationJob
from cfjax._src.studies.steps_files import write_steps, write_steps_of

Path = str | os.PathLike[str]
Channels = ArrayLike | Path | ChannelSource | ChannelModel | Callable[..., ArrayLike]
StepsOrFile = Mapping[str, ArrayLike | Mapping[str, ArrayLike]] | Path


def simulate(
    scenario: Scenario | None = None,
    schemes: SchemeLike | Iterable[SchemeLike] | None = None,
    *,
    drops: int | None = None,
    iterations: int | Literal["peak"] = 30,
    seed: int = 0,
    precision: str = "single",
    channels: Channels | None = None,
    steps: StepsOrFile | None = None,
    keep: str | Iterable[str] = (),
    metrics: Metrics | None = None,
    batch_size: int | None = None,
    out: Path | None = None,
    overwrite: bool = False,
    ci_width: float | None = None,
    client: Client | str | None = None,
    progress: bool | Progress | None = None,
) -> xr.Dataset:
    """Run the schemes on the same drops.

    A drop is one placement of the UEs with its fading. Each scheme trains on it, and after every
    iteration its precoders and combiners are scored on the true channel:

        sum_group_rate = Σ_g min_{k in g} log2(1 + SINR_k)
        effective_rate = (1 − pilot symbols so far / block_size) · sum_group_rate

    A drop's result depends on the seed and its index and, rounding aside, on nothing else here.

    Args:
        scenario: By default the paper's.
        schemes: Names, your own `Scheme`s or `CentralScheme`s, or where to find one, as in
            "mine.py:Mine". By default the paper's six, "gb-residual" and "gb-learned".
        drops: By default 1,000, or as many as `channels` holds. Drops beyond those reuse the
            channels with fresh noise.
        iterations: Of bi-directional training, or of the central unit's alternation. With
            "peak", each trained scheme runs a margin past its peak effective rate, up to its
            `last_iteration`, and has NaN from there on.
        seed: Of all randomness.
        precision: "single" or "double".
        channels: A complex array (drop, BS, UE, BS antenna, UE antenna) of uplink amplitude
            gains, what `open_channels` returns, a function of a key that gives one drop's
            array, or a `ChannelModel`. It sets the network's size.
        steps: A list for each scheme from iteration 2 on, whose last value repeats, or the path
            of a steps file. A short search on other drops finds the steps that are left out.
            Weights that `tune` has put among the steps replace a scheme's own.
        keep: Any of "precoders", "combiners" and "channels", to add them to the result, and
            "peak" for the design at each scheme's iteration of the best mean effective rate.
        metrics: By name, functions with the arguments of `sum_mse`. Each becomes a variable with
            the dimensions (scheme, drop, iteration, ...).
        batch_size: The most drops to compute at once. By default it suits the device.
        out: A folder for the results and a checkpoint. The same call resumes there, and one with
            more drops or further schemes computes only those. Its `results.nc` also keeps the
            earlier schemes that this call leaves out. With it, memory does not grow with the
            drops: a result above 64 MB comes back lazy, and reads that file on demand.
        overwrite: Discard what an earlier run left in `out`, and start afresh.
        ci_width: Stop when the 95% interval of each scheme's peak effective rate is at most this
            wide from end to end, in bps/Hz. `drops` is then the cap.
        client: A `distributed.Client` or a Dask scheduler's address, to compute on that cluster.
        progress: True for a bar, or a function of (stage, done, total).

    Returns:
        The rates in bps/Hz with dimensions (scheme, drop, iteration): see docs/results.md.

    Raises:
        InputError: An argument is wrong, the request does not fit in memory, or `out` is in use,
            has too little room or holds another experiment.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> results = cfjax.simulate(scenario, "gb", drops=16, iterations=6, steps={"gb": 0.3})
        >>> results.effective_rate.dims
        ('scheme', 'drop', 'iteration')
    """
    options = Options(drops, batch_size, out, overwrite, ci_width, client, progress)  # type: ignore[arg-type]
    settings = {"iterations": iterations, "seed": seed, "precision": precision, "metrics": metrics}
    return _run(scenario, schemes, None, channels, steps, keep, settings, options)


def sweep(
    scenario: Scenario | None = None,
    schemes: SchemeLike | Iterable[SchemeLike] | None = None,
    over: Over | None = None,
    *,
    drops: int | None = None,
    iterations: int | Literal["peak"] = 30,
    seed: int = 0,
    precision: str = "single",
    channels: Channels | None = None,
    steps: StepsOrFile | None = None,
    keep: str | Iterable[str] = (),
    metrics: Metrics | None = None,
    batch_size: int | None = None,
    out: Path | None = None,
    overwrite: bool = False,
    ci_width: float | None = None,
    client: Client | str | None = None,
    progress: bool | Progress | None = None,
) -> xr.Dataset:
    """Run `simulate` at every combination of the values in `over`, with the same seed.

    All points are checked before any runs. Steps that you leave out are chosen for each point.
    The other arguments are those of `simulate`.

    Args:
        over: A list of values for each scenario key, such as {"bs_antennas": [4, 8]}.

    Returns:
        What `simulate` returns, with a leading dimension for each key: see docs/campaigns.md.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> over = {"bs_power_dbm": [20, 30]}
        >>> results = cfjax.sweep(scenario, "gb", over, drops=16, iterations=6, steps={"gb": 0.3})
        >>> results.effective_rate.dims
        ('bs_power_dbm', 'scheme', 'drop', 'iteration')
    """
    options = Options(drops, batch_size, out, overwrite, ci_width, client, progress)  # type: ignore[arg-type]
    settings = {"iterations": iterations, "seed": seed, "precision": precision, "metrics": metrics}
    over = {} if over is None else over
    return _run(scenario, schemes, over, channels, steps, keep, settings, options)


def _run(
    scenario: Any,
    schemes: Any,
    over: Over | None,
    channels: Any,
    steps: Any,
    keep: Any,
    settings: dict[str, Any],
    options: Options,
) -> xr.Dataset:
    base, options = checked_scenario(scenario), options.checked()
    earlier = None if options.out is None or options.overwrite else stored_description(options.out)
    if schemes is None and earlier and tuple(earlier["schemes"]) == EARLIER_DEFAULT_SCHEMES:
        # A default run goes on with the default schemes of the release that began it.
        schemes = EARLIER_DEFAULT_SCHEMES
    source = opened(channels)
    # `plan` fits the scenario too. Only here can an error name its point.
    labels, scenarios = points_of(base, over, lambda each: fitted(each, source) if over else each)
    points: list[Experiment] = []
    shared: dict[str, Any] = settings | {"channels": source, "surveys": {}, "traces": Traces()}
    for each in scenarios:
        point = plan(each, schemes, steps=steps, keep=keep, **shared)
        schemes, steps, keep = point.schemes, point.steps, point.keep
        if point.channels is not None and earlier and "drop_order" not in earlier:
            # The first release took given drops in the file's order, and recorded none.
            in_order = dataclasses.replace(point.channels, in_file_order=True)
            point = dataclasses.replace(point, channels=in_order)
        points.append(point)
    options, out = options._replace(drops=checked_drops(options.drops, points[0])), options.out
    jobs, request = list(map(SimulationJob, points)), simulation_request(points, labels)
    with begun(jobs, labels, options, request) as campaign:
        if out is not None and options.overwrite and not points[0].searching:
            # They may come from the file just removed, which a resumed run would need.
            write_steps(out, {"": points[0].steps})
        return campaign.run(functools.partial(write_steps_of, labels, out))
