"""The lines of a figure, with every drop's value kept for paired comparisons."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from cfjax._src.paper.evidence import Estimate, Samples, estimate
from cfjax._src.plots.style import Style, styles
from cfjax._src.results.statistics import best_position
from cfjax._src.schemes.names import BEYOND_THE_PAPER
from cfjax._src.training import overhead

Rates = Float[np.ndarray, "drops iterations"]


class Peak(NamedTuple):
    """The iteration with the best mean effective rate: the same one for every drop."""

    samples: Samples
    iteration: Estimate
    """Its interval spans the iterations that are not significantly worse."""
    at_the_end: bool
    """Whether it is the last one simulated, so that more might have done better."""


@dataclasses.dataclass(frozen=True)
class Curve:
    style: Style
    samples: Mapping[int, Samples]
    """By the value on the horizontal axis."""
    peaks: Mapping[int, Peak] = dataclasses.field(default_factory=dict)
    """For a curve whose every point is a peak."""

    def __getitem__(self, x: int) -> Samples:
        return self.samples[x]

    @property
    def x(self) -> list[int]:
        return list(self.samples)

    @property
    def last(self) -> Samples:
        return self.samples[self.x[-1]]

    def band(self) -> Float[np.ndarray, "3 points"]:
        """The means, and the lower and upper ends of their intervals."""
        return np.transpose([estimate(samples) for samples in self.samples.values()])

    def peak(self) -> Peak:
        """Of a curve by iteration."""
        return _peak(np.transpose(list(self.samples.values())))


Curves = dict[str, Curve]


def look(scheme: str) -> Style:
    usual = styles([scheme])[scheme]
    if scheme in BEYOND_THE_PAPER:
        return dataclasses.replace(usual, label=f"{usual.label}\n(not from the paper)")
    return usual


def rates(results: xr.Dataset, scheme: str, block_size: int | None = None) -> Rates:
    """The sum-group rates, or with a block size the effective ones."""
    own = results.sel(scheme=scheme)
    if "last_iteration" in own:
        own = own.isel(iteration=slice(own.last_iteration.item()))
    values = own.sum_group_rate.transpose("drop", "iteration").values
    if block_size is None:
        return values
    return values * overhead.data_share(own.pilot_symbols.values, block_size)


def by_iteration(values: Rates, appearance: Style) -> Curve:
    return Curve(appearance, dict(enumerate(values.T, 1)))


def of_peaks(effective: Mapping[int, Rates], appearance: Style) -> Curve:
    peaks = {x: _peak(values) for x, values in effective.items()}
    return Curve(appearance, {x: peak.samples for x, peak in peaks.items()}, peaks)


def by_block_size(results: xr.Dataset, schemes: Sequence[str], sizes: Sequence[int]) -> Curves:
    """The rates do not depend on the block size, so one run serves them all."""
    return {
        scheme: of_peaks({size: rates(results, scheme, size) for size in sizes}, look(scheme))
        for scheme in schemes
    }


def _peak(effective: Rates) -> Peak:
    means = np.array([estimate(column).value for column in effective.T])
    best = int(best_position(means))
    samples = effective[:, best]
    rivals = [
        iteration
        for iteration, column in enumerate(effective.T, 1)
        if not estimate(samples - column).low > 0
    ]
    iteration = Estimate(best + 1, rivals[0], rivals[-1])
    if math.isnan(means[best]):
        iteration = Estimate(math.nan, math.nan, math.nan)
    return Peak(samples, iteration, best + 1 == len(means))
