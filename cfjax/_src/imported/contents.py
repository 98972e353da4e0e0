"""What a file holds, for `cfjax inspect`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import Stored, Values, as_numbers
from cfjax._src.imported.patterns import sizes
from cfjax._src.imported.variables import outline, paired, representatives

_SAMPLED_ENTRIES = 2**18


class Entry(NamedTuple):
    """One array, or one that stands for all of a container's."""

    stored: Stored
    sample: Values
    """Of its first entries. Empty if it cannot be read."""
    remark: str

    @property
    def name(self) -> str:
        return outline(self.stored) or self.stored.file

    @property
    def shape(self) -> str:
        return sizes(self.stored.shape) or ("" if self.stored.flaw else "scalar")

    @property
    def kind(self) -> str:
        return "" if self.stored.flaw else "complex" if self.stored.is_complex else "real"

    @property
    def finite(self) -> Values:
        return self.sample[np.isfinite(self.sample)]

    @property
    def level(self) -> str:
        """A complex array's mean power, or a real one's range."""
        finite = self.finite
        if not finite.size:
            return ""
        if not finite.any():
            return "zero"
        if self.stored.is_complex:
            with np.errstate(all="ignore"):
                return f"{10 * np.log10(np.mean(np.abs(finite.astype(complex)) ** 2)):.1f} dB"
        low, high = float(finite.min()), float(finite.max())
        return f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"


def entries(arrays: Sequence[Stored]) -> list[Entry]:
    return [_entry(stored) for stored in representatives(paired(arrays))]


def _entry(stored: Stored) -> Entry:
    if stored.flaw or not math.prod(stored.shape):
        return Entry(stored, np.zeros(0), stored.flaw.partition(". ")[0] or "is empty")
    lengths = list(stored.shape)
    while math.prod(lengths) > _SAMPLED_ENTRIES:
        longest = int(np.argmax(lengths))
        lengths[longest] = (lengths[longest] + 1) // 2
    try:
        sample = as_numbers(np.asarray(stored.open()(tuple(map(slice, lengths))))).ravel()
    except InputError as error:
        return Entry(stored, np.zeros(0), str(error))
    remarks = [f"dimensions {', '.join(stored.dimensions)}"] if any(stored.dimensions) else []
    if np.isnan(sample).any():
        remarks.append("has NaN")
    if stored.containers:
        remarks.append(f"level of {stored.name}")
    elif sample.size < math.prod(stored.shape):
        remarks.append(f"level of the first {sizes(lengths)}")
    return Entry(stored, sample, "; ".join(remarks))
