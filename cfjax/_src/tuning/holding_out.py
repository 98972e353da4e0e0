"""Which of a user's channels tuning may learn from, and which judge it."""

import dataclasses
import warnings

from cfjax._src.errors import CfjaxWarning
from cfjax._src.studies.experiment import Experiment
from cfjax._src.tuning.learning import Split

# The search for default steps reads the first 16 channels, so those cannot be among the held out.
_FEWEST_TO_SPLIT = 24


def split(experiment: Experiment) -> tuple[Experiment, Split]:
    """With the held-out placements last in the order of drops."""
    supply = experiment.channels
    if supply is None or _all_fresh(experiment):
        return experiment, Split()
    count = supply.source.shape[0]
    if count >= _FEWEST_TO_SPLIT and supply.placement_count > 1:
        supply = dataclasses.replace(supply, held_out=max(1, supply.placement_count // 4))
        return dataclasses.replace(experiment, channels=supply), Split(supply.open_drops, count)
    if count >= _FEWEST_TO_SPLIT:
        warnings.warn(
            "The channels hold a single placement, so the held-out drops are much like those "
            "that were tuned on. Other placements may gain less.",
            CfjaxWarning,
            stacklevel=4,
        )
        return experiment, Split(count - count // 4, count)
    warnings.warn(
        f"The channels hold {count} drop{'s' * (count > 1)}, too few to hold any out "
        f"({_FEWEST_TO_SPLIT} are needed). The report uses the channels that were tuned on, with "
        "fresh noise, so other channels may gain less.",
        CfjaxWarning,
        stacklevel=4,
    )
    return experiment, Split(count, count)


def _all_fresh(experiment: Experiment) -> bool:
    """Whether every drop is drawn anew, so that nothing needs holding out."""
    supply = experiment.channels
    return supply is None or supply.source.is_pool or (supply.is_random and supply.open_drops == 1)


def described(experiment: Experiment, split: Split, drops: int) -> str:
    held_out = split.period - split.open
    if _all_fresh(experiment):
        return "fresh drops that nothing was chosen on"
    if not held_out:
        return "the channels that were tuned on, with fresh noise"
    reuse = ", reused with fresh noise" if drops > held_out else ""
    return f"from the last {held_out:,} channels, which nothing was chosen on{reuse}"
