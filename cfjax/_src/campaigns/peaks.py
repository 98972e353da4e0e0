"""The peaks of one job's drops so far. Each look at them reads only the new drops."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from cfjax._src.campaigns.drop_table import DropTable
from cfjax._src.campaigns.job import Job
from cfjax._src.results import blocks, samples
from cfjax._src.results.ergodic import as_run
from cfjax._src.results.statistics import Means, best_position, half_width


class Peaks:
    def __init__(self, job: Job, table: DropTable) -> None:
        self.job, self.table, self._means = job.part(job.names, table.job.steps), table, Means()
        self._labels: list[xr.Dataset] = []

    def take(self, drops: int) -> None:
        """Go on to the first `drops`."""
        for run in self._runs(self._means.taken, drops):
            self._means.add(run["effective_rate"].values, run["finite"].values)
            if samples.are_given(run):
                self._labels.append(run[["drop"]].copy(deep=True))

    def iterations(self) -> dict[str, int]:
        best = best_position(self._means.mean) + 1
        return dict(zip(self.job.names, best.tolist(), strict=True))

    def widest_interval(self) -> float:
        """The full 95% width. Infinite if a scheme has no interval."""
        means = self._means
        labels = samples.repeated_labels(xr.concat(self._labels, "drop")) if self._labels else None
        if labels is not None:
            # Which drops form a sample depends on all of them, so these are read again.
            means = Means(labels)
            for run in self._runs(0, len(labels)):
                means.add(run["effective_rate"].values, run["finite"].values)
        stderr = np.take_along_axis(means.stderr, best_position(means.mean)[:, None], 1)[:, 0]
        widths = 2 * half_width(stderr, means.samples)
        return float(np.where(np.isnan(widths), math.inf, widths).max())

    def _runs(self, start: int, stop: int) -> Iterator[xr.Dataset]:
        for span in blocks.spans(start, stop, blocks.drops_in_block(self.job.result_bytes)):
            yield as_run(self.job.labelled(self.table.arrays(span)))
