"""What a file holds, for `cfjax inspect`."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import StoredArray, Values, in_memory
from cfjax._src.formats.tables import Table
from cfjax._src.imported.patterns import sizes
from cfjax._src.imported.tables import table_array
from cfjax._src.imported.variables import name_with_sizes, one_per_container, with_parts_joined

_SAMPLED_ENTRIES = 2**18
_MOST_COLUMNS = 20


class Entry(NamedTuple):
    """One array, or one that stands for all of a container's."""

    stored: StoredArray
    sample: Values
    """Of its first entries. Empty if it cannot be read."""
    remark: str
    meaning: str = ""
    """Covariances, clusters or positions, for what is neither channels nor gains."""

    @property
    def name(self) -> str:
        return name_with_sizes(self.stored) or self.stored.file

    @property
    def shape(self) -> str:
        return sizes(self.stored.shape) or ("" if self.stored.flaw else "scalar")

    @property
    def kind(self) -> str:
        return "" if not self.sample.size else "complex" if self.stored.is_complex else "real"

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


def entries(contents: Sequence[StoredArray] | Table) -> tuple[list[Entry], list[str]]:
    """A file's arrays, or a table's values. If several columns may hold those, each that does.

    Also returns why a table is neither a matrix nor has a row for each link, if so.
    """
    if not isinstance(contents, Table):
        return [_entry(stored) for stored in one_per_container(with_parts_joined(contents))], []
    table = contents
    try:
        return [_entry(table_array(table, None, None))], []
    except InputError as error:
        obstacle = str(error)
    found = []
    for heading in [column.heading for column in table.columns[:_MOST_COLUMNS] if column.heading]:
        with contextlib.suppress(InputError):
            stored = table_array(table, heading, None)
            found.append(_entry(stored._replace(name=heading)))
    unread = in_memory(np.broadcast_to(0, (len(table.lines), len(table.columns))), table.name)
    return (found, []) if found else ([Entry(unread, np.zeros(0), "")], [obstacle])


def _entry(stored: StoredArray) -> Entry:
    if (stored.flaw and stored.dtype != bool) or not math.prod(stored.shape):
        return Entry(stored, np.zeros(0), stored.flaw.partition(". ")[0] or "is empty")
    lengths = list(stored.shape)
    while math.prod(lengths) > _SAMPLED_ENTRIES:
        longest = int(np.argmax(lengths))
        lengths[longest] = (lengths[longest] + 1) // 2
    try:
        sample = stored.open()(tuple(map(slice, lengths))).ravel() * 1
    except InputError as error:
        return Entry(stored, np.zeros(0), str(error))
    remarks = []
    if any(stored.dimensions):
        remarks.append(f"dimensions {', '.join(name or '?' for name in stored.dimensions)}")
    if np.isnan(sample).any():
        remarks.append("has NaN")
    if stored.containers:
        remarks.append(f"level of {stored.name}")
    elif sample.size < math.prod(stored.shape):
        remarks.append(f"level of the first {sizes(lengths)}")
    return Entry(stored, sample, "; ".join(remarks))
