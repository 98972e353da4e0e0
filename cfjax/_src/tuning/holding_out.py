"""Which of a user's channels tuning may learn from, and which judge it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from cfjax._src.campaigns.batch import Indices
from cfjax._src.errors import warn
from cfjax._src.studies.experiment import Experiment

# The search for default steps reads the first 16 channels, so those cannot be among the held out.
_FEWEST_TO_SPLIT = 24


class Split(NamedTuple):
    """Of every `period` consecutive drops, the first `open` ones may be learned from.

    Its repr is part of a checkpoint's name.
    """

    open: int = 1
    period: int = 1

    def judging(self, count: int) -> Indices:
        if self.open == self.period:
            return np.arange(count)
        turns, places = np.divmod(np.arange(count), self.period - self.open)
        return turns * self.period + self.open + places

    def learning(self, count: int, seed: int) -> Indices:
        """Neighbours in a file of channels are often alike, so a batch takes them from all over."""
        turns = np.arange(-(-count // self.open))[:, None]
        places = np.tile(np.arange(self.open), turns.shape)
        places = np.random.default_rng(seed).permuted(places, axis=1)
        return (turns * self.period + places).ravel()[:count]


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
        warn(
            "The channels hold a single placement, so the held-out drops are much like those "
            "that were tuned on. Other placements may gain less."
        )
        return experiment, Split(count - count // 4, count)
    warn(
        f"The channels hold {count} drop{'s' * (count > 1)}, too few to hold any out "
        f"({_FEWEST_TO_SPLIT} are needed). The report uses the channels that were tuned on, with "
        "fresh noise, so other channels may gain less."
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
