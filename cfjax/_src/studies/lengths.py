"""How many iterations each scheme runs with `iterations="peak"`.

A trained scheme's length comes from drops of its own. It depends on the scenario, the seed and the
scheme's steps, not on the number of drops or on the other schemes. A central unit pays for its
pilots once, so its rate has no peak to pass.
"""

import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from cfjax._src.functional.drops import Purpose
from cfjax._src.results.statistics import mean_and_stderr
from cfjax._src.runtime.pool import Pool, side_by_side
from cfjax._src.runtime.progress import Progress, counter
from cfjax._src.scenario.steps import Steps
from cfjax._src.studies.experiment import MAX_ITERATIONS, Experiment
from cfjax._src.studies.programs import Programs
from cfjax._src.training import overhead
from cfjax._src.training.scheme import Scheme

_DROPS = 16
# Far beyond a usual peak, since a rate can dip and then rise higher.
_FIRST_HORIZON = 32


def chosen_lengths(
    programs: Programs, steps: Steps, pool: Pool, progress: Progress
) -> dict[str, int]:
    """The experiment's lengths, completed for every trained scheme."""
    experiment = programs.experiment
    trained = (each for each in experiment.schemes if isinstance(each, Scheme))
    lacking = [each for each in trained if each.name not in experiment.lengths]
    advance = counter(progress, "Finding peaks", len(lacking))

    def choose(scheme: Scheme) -> tuple[str, int]:
        share, horizon = _data_share(experiment, scheme.name), _FIRST_HORIZON
        trial = Purpose.STEP_SEARCH, np.arange(_DROPS), [steps.get(scheme.name, {})]
        while True:
            horizon = min(horizon, len(share))
            (rates,) = programs.rates(pool, scheme, *trial, horizon)
            length = length_despite_failures(rates, share[:horizon])
            if length < horizon or horizon == len(share):
                advance()
                return scheme.name, min(length, horizon)
            horizon *= 2

    return {**experiment.lengths, **dict(side_by_side(choose, lacking))}


def length_despite_failures(
    rates: Float[np.ndarray, "drops iterations"], share: Float[np.ndarray, " iterations"]
) -> int:
    """The means will leave out a drop that fails within the length, so it must not shorten it."""
    finite = np.isfinite(rates)
    effective = np.where(finite, rates, 0) * share
    length = safe_length(effective)
    kept = finite[:, :length].all(1)
    return max(length, safe_length(effective[kept])) if kept.sum() > 1 else length


def safe_length(effective: Float[np.ndarray, "drops iterations"]) -> int:
    """A quarter and one iteration past the peak, and past all that these drops leave in doubt.

    A rate that still rises at the end may have a second peak, so the end is in doubt too.
    """
    best = int(effective.mean(0).argmax())
    behind, stderr = mean_and_stderr(effective[:, [best]] - effective)
    doubtful = behind < 2 * stderr
    doubtful[-1] |= behind[-1] < behind[len(behind) * 3 // 4]
    return max(math.ceil(1.25 * (best + 1)) + 1, int(np.flatnonzero(doubtful).max(initial=0)) + 2)


def longer(experiment: Experiment, peaks: Mapping[str, int]) -> dict[str, int]:
    """New lengths for the schemes whose peak over all drops lies in the last tenth."""
    return {
        name: min(math.ceil(1.5 * length) + 2, most)
        for name, length in experiment.lengths.items()
        if name in peaks
        and peaks[name] > 0.9 * length
        and length < (most := len(_data_share(experiment, name)))
    }


def _data_share(experiment: Experiment, name: str) -> Float[np.ndarray, " iterations"]:
    """Up to the first iteration whose pilots fill the block, and for at least two."""
    scenario = experiment.scenario
    symbols = overhead.pilot_symbols(experiment.scheme(name), scenario, MAX_ITERATIONS)
    share = overhead.data_share(symbols, scenario.block_size)
    return share[: max(np.count_nonzero(share) + 1, 2)]
