"""The numbers behind the panel: ever more drops of a request, and one drop at any iteration."""

import dataclasses
import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from cfjax._src.campaigns.local import computed
from cfjax._src.explorer.listening import listening
from cfjax._src.explorer.request import Request
from cfjax._src.runtime.devices import capacity_for
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.progress import Progress
from cfjax._src.studies.planning import plan
from cfjax._src.studies.simulation import simulate
from cfjax._src.studies.simulation_job import SimulationJob

# A CPU computes a tile of this many drops in any case.
_FIRST_DROPS = 16
_GROWTH = 8
# A run can be abandoned after each batch.
_BATCH = 32


def sharpening(request: Request, progress: Progress) -> Iterator[tuple[xr.Dataset, list[str]]]:
    """Results with their warnings. The first run searches for the steps, and caches them."""
    drops = _FIRST_DROPS
    while True:
        drops = request.drops if 2 * drops > request.drops else drops
        with listening() as heard:
            results = simulate(
                request.scenario,
                list(request.schemes.values()),
                drops=drops,
                channels=request.source,
                batch_size=_BATCH,
                progress=progress,
            )
        yield results, list(dict.fromkeys(heard))
        if drops == request.drops:
            return
        drops *= _GROWTH


def job_of(request: Request, results: xr.Dataset) -> SimulationJob:
    """The run that gave these results, with its precoders."""
    schemes, steps = list(request.schemes.values()), json.loads(results.attrs["steps"])
    with listening():
        planned = plan(request.scenario, schemes, channels=request.source, steps=steps)
    return SimulationJob(dataclasses.replace(planned, keep=("precoders",)))


def design(job: SimulationJob, scheme: str, drop: int, iteration: int) -> xr.Dataset:
    """As `keep="peak"` gives it, and by the run's own programs, which stop early."""
    job = job.changed(stops=dict.fromkeys(job.names, 1) | {scheme: iteration})
    with Pool(capacity_for(job.footprint, _BATCH), job.precision) as pool:
        (arrays,) = computed(pool, job, [np.array([drop])])
    found = job.labelled(arrays).sel(scheme=[scheme]).rename(precoders="peak_precoders")
    return found.assign(peak_ue_rate=found["ue_rate"], peak_iteration=iteration)
