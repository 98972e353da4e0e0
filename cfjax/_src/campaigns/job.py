"""What the engine runs: pure functions from a drop's index to each scheme's named arrays."""

import abc
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from cfjax._src.campaigns.batch import Arrays, Code, Indices, Steps
from cfjax._src.results.variables import dimensions
from cfjax._src.runtime.devices import Footprint
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.progress import Progress


class Job(abc.ABC):
    """One point of a study. It can be pickled for a worker once it is `without_inputs`.

    Attributes:
        names: Of its schemes.
        steps: By scheme, the settings that are chosen once and stored with the drops.
        footprint: Of one drop.
        result_bytes: Of one drop.
        stage: What progress calls its drops.
        needs_peaks: Whether it must be told its peaks before its results are final.
    """

    names: Sequence[str]
    precision: str
    steps: Steps
    footprint: Footprint
    result_bytes: int
    stage = "Drops"
    needs_peaks = False

    @abc.abstractmethod
    def part(self, names: Sequence[str], steps: Steps) -> Self:
        """The job of these schemes alone, with their steps."""

    @abc.abstractmethod
    def inputs(self, indices: Indices) -> np.ndarray | None:
        """What the user has given for these drops."""

    @abc.abstractmethod
    def without_inputs(self) -> Self: ...

    @abc.abstractmethod
    def compilations(self) -> list[Callable[[Any, int], None]]:
        """Each compiles one program for a device and a tile's size. They can run side by side."""

    @abc.abstractmethod
    def compute(self, device: Any, indices: Indices, inputs: np.ndarray | None = None) -> Arrays:
        """A tile's results. A drop's depend on nothing but its index and its inputs."""

    @abc.abstractmethod
    def labelled(self, arrays: Arrays) -> xr.Dataset:
        """Of any consecutive drops. Only what has the drops' dimension may depend on them."""

    def stored_bytes(self) -> int:
        """Of one drop in a checkpoint."""
        return self.result_bytes

    def with_peaks(self, peaks: Mapping[str, int]) -> Self:
        """Told each scheme's best iteration over all drops. One with new steps runs again."""
        return self

    def completed(self, results: xr.Dataset, run: Callable[["Job"], Arrays]) -> xr.Dataset:
        """Add what depends on the peaks. `run` computes the same drops of another job."""
        return results

    def code(self, name: str) -> Code:
        """The digests of a user's code that this scheme's results depend on."""
        return {}

    def is_replayed(self, variable: str) -> bool:
        """Whether this array, (drop, scheme, ...), can show that a user's code has changed."""
        return "iteration" in dimensions(variable)

    def nudged(self) -> Self:
        """With an input moved by about its rounding error."""
        return self

    def of_stored(self, name: str) -> Self | None:
        """The job of a scheme that only the folder names, if its name tells all about it."""
        return None

    def chosen_steps(self, pool: Pool, progress: Progress) -> Steps:
        """With those that the user left out."""
        return self.steps

    def work(self, name: str) -> Hashable:
        """Equal for the jobs of one study in which this scheme gives the same arrays."""
        return id(self)

    def variant(self, names: Sequence[str]) -> str:
        """Keeps these schemes' batches apart from those of the job that this one completes."""
        return ""
