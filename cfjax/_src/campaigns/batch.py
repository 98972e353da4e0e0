"""A unit of work's results, with the code, the machine and the libraries that computed them."""

import collections
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from cfjax._src.results.variables import is_by_scheme
from cfjax._src.runtime.installation import installation, installed_versions

Indices = Int[np.ndarray, " drops"]
Arrays = dict[str, np.ndarray]
"""By name, each with the drops first and any schemes second. "drop" holds the indices."""
Steps = dict[str, dict[str, tuple[float, ...]]]
"""Lists of numbers, by scheme and setting."""
LENGTH = "cfjax:iterations"
"""Among a scheme's steps, the iterations that were chosen for it. No user gives it."""
Code = dict[str, str]
"""The digest of each part of a user's code, by what a message calls it."""


class Origin(NamedTuple):
    device: str
    versions: str
    """JSON, by library."""
    worker: str = ""
    """Tells a cluster's workers apart. Empty for a local run."""
    installation: str = ""
    """Empty in the batches of releases up to 0.2."""

    @staticmethod
    def here(device: str, worker: str = "") -> "Origin":
        return Origin(device, installed_versions(), worker, installation())


class Batch(NamedTuple):
    schemes: Sequence[str]
    arrays: Arrays
    """Of consecutive drops."""
    origin: Origin
    code: Mapping[str, Code]
    """By scheme."""

    def of(self, names: Sequence[str]) -> "Batch":
        """These schemes alone."""
        if list(names) == list(self.schemes):
            return self
        columns = [self.schemes.index(name) for name in names]
        arrays = {
            name: values[:, columns] if is_by_scheme(name) else values
            for name, values in self.arrays.items()
        }
        return Batch(names, arrays, self.origin, {name: self.code.get(name, {}) for name in names})


def devices_of(origins: Iterable[Origin]) -> str:
    """Such as "cpu (8 threads); 2 Dask workers with gpu (1 × NVIDIA A100)"."""
    places = {(origin.device, origin.worker) for origin in origins}
    counts = collections.Counter((bool(worker), device) for device, worker in places)
    return "; ".join(
        f"{count} Dask worker{'s' * (count > 1)} with {device}" if remote else device
        for (remote, device), count in sorted(counts.items())
    )


def versions_of(origins: Iterable[Origin]) -> str:
    """JSON by library, with commas between the versions if there were several."""
    found = collections.defaultdict(set)
    for versions in sorted({origin.versions for origin in origins}):
        for library, version in json.loads(versions).items():
            found[library].add(version)
    return json.dumps({library: ", ".join(sorted(each)) for library, each in found.items()})
