"""The peaks of one job's drops so far. However often they are asked for, it reads a drop once."""

import math

import numpy as np

from cfjax._src.campaigns.drop_table import DropTable
from cfjax._src.campaigns.job import Job
from cfjax._src.results import blocks
from cfjax._src.results.ergodic import as_run
from cfjax._src.results.samples import Labels
from cfjax._src.results.statistics import Means, best_position, half_width


class Peaks:
    def __init__(self, job: Job, table: DropTable, labels: Labels | None) -> None:
        self.job, self.table = job.part(job.names, table.job.steps), table
        self._means = Means(labels)

    def take(self, drops: int) -> None:
        """Go on to the first `drops`."""
        size = blocks.drops_in_block(self.job.result_bytes)
        for span in blocks.spans(self._means.taken, drops, size):
            run = as_run(self.job.labelled(self.table.arrays(span)))
            self._means.add(run["effective_rate"].values, run["finite"].values)

    def iterations(self) -> dict[str, int]:
        best = best_position(self._means.mean) + 1
        return dict(zip(self.job.names, best.tolist(), strict=True))

    def widest_interval(self) -> float:
        """The full 95% width. Infinite if a scheme has no interval."""
        best = best_position(self._means.mean)[:, None]
        stderr = np.take_along_axis(self._means.stderr, best, 1)[:, 0]
        widths = 2 * half_width(stderr, self._means.drops)
        return float(np.where(np.isnan(widths), math.inf, widths).max())
