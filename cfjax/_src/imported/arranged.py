"""One stored array seen through a layout: its drops, in the native order of axes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Complex

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import Box, StoredArray, in_memory, join_parts
from cfjax._src.imported.fitting import GAINS_ADVICE
from cfjax._src.imported.gains import amplitudes, no_link
from cfjax._src.imported.layouts import Layout
from cfjax._src.scenario.labels import DROP_AXES, NETWORK_AXES, PARTS_AXIS, PLACEMENT_AXES

_LAST_ROLES = (*NETWORK_AXES, "path", PARTS_AXIS)


class ArrangedArray:
    """Reorders axes, joins parts and sums paths. Conjugation and scaling are left to the caller.

    A row is one drop or, in a pool, one position's share of a drop. Rows count through the axes of
    drops in the array's order, and through the positions slowest.
    """

    def __init__(self, stored: StoredArray, layout: Layout) -> None:
        self.stored, self.layout = stored, layout
        # One size per role, in the array's order, with merged axes split.
        self._sizes = [
            size
            for axis, length in zip(layout.axes, stored.shape, strict=True)
            for size in _split(stored, layout, axis, length)
        ]
        roles, names = layout.roles, [axis[0] for axis in layout.axes]
        size_of = dict(zip(roles, self._sizes, strict=True))
        _check_sizes(stored, layout, size_of)
        _check_numbers(stored, layout)
        self._row_axes = _places(names, "position") + _places(names, *DROP_AXES)
        self._row_sizes = [stored.shape[at] for at in self._row_axes]
        self._order = _places(roles, "position") + _places(roles, *DROP_AXES)
        self._order += [roles.index(role) for role in _LAST_ROLES if role in roles]
        self.rows = math.prod(self._row_sizes)
        self.positions = math.prod(stored.shape[at] for at in _places(names, "position"))
        self.paths = size_of.get("path", 1)
        self.network = tuple(size_of.get(role, 1) for role in NETWORK_AXES)
        drop_axes = _places(names, *DROP_AXES)
        # Each axis of drops: its length, and whether it counts placements.
        self.drop_axes = tuple((stored.shape[at], names[at] in PLACEMENT_AXES) for at in drop_axes)

    def open(self, hold: bool) -> None:
        """With `hold`, load the whole array. Its format may demand that anyway."""
        self._read = (in_memory(self.stored.load(), "") if hold else self.stored).open()

    def fill(self, out: Complex[np.ndarray, "rows B K M N"], start: int) -> None:
        """Write the rows from `start` on into `out`."""
        done, roles = 0, self.layout.roles
        for row_box in _boxes(start, start + len(out), self._row_sizes):
            box = [slice(0, length) for length in self.stored.shape]
            for at, span in zip(self._row_axes, row_box, strict=True):
                box[at] = span
            sizes = list(self._sizes)
            for at, span in zip(self._order, row_box, strict=False):
                sizes[at] = span.stop - span.start
            values = self._read(tuple(box)).reshape(sizes).transpose(self._order)
            if PARTS_AXIS in roles:
                values = join_parts(values[..., 0], values[..., 1])
            if (mark := self.layout.missing) is not None:
                absent = np.isnan(values) if math.isnan(mark) else values == mark
                values = np.where(absent, no_link(self.layout), values)
            if "path" in roles:
                values = values.sum(-1, complex)
            if self.layout.gains:
                values = amplitudes(values, self.stored, self.layout)
            values = values.reshape(-1, *self.network)
            out[done : done + len(values)] = values
            done += len(values)

    def locate(self, row: int, entry: Sequence[int]) -> str:
        """Where a row's native entry lies in the array, written as its author would index it."""
        along = dict(zip(self._row_axes, np.unravel_index(row, self._row_sizes or [1])))  # noqa: B905
        position = dict(zip(NETWORK_AXES, entry, strict=True))
        size_of = dict(zip(NETWORK_AXES, self.network, strict=True))
        index: list[int | None] = []
        for number, axis in enumerate(self.layout.axes):
            at = int(along[number]) if number in along else position.get(axis[0])
            if len(axis) > 1:
                at = position[axis[0]] * size_of[axis[1]] + position[axis[1]]
            index.append(at)
        stored, outer = self.stored, len(self.stored.indexed)
        if stored.item is not None:
            stored = stored.item(tuple(at or 0 for at in index[:outer]))
        if len(index) == outer:
            return stored.label
        texts = (":" if at is None else str(at + stored.matlab) for at in index[outer:])
        names = ", ".join("+".join(axis) for axis in self.layout.axes[outer:])
        brackets = "({})" if stored.matlab else "[{}]"
        return f"{stored.label}{brackets.format(', '.join(texts))} ({names})"


def _places(names: Sequence[str], *wanted: str) -> list[int]:
    return [at for at, name in enumerate(names) if name in wanted]


def _check_numbers(stored: StoredArray, layout: Layout) -> None:
    has_parts = PARTS_AXIS in layout.roles
    if stored.is_complex and layout.gains:
        raise InputError(
            f"{stored.label} is complex, and large-scale gains are real powers. For channels, "
            "give the link direction in place of gains, as in downlink:bs,ue."
        )
    if stored.is_complex and has_parts:
        raise InputError(f"{stored.label} is complex already. Take re_im off the layout.")
    if not (stored.is_complex or has_parts or layout.gains):
        raise InputError(
            f"{stored.label} is real, and channels are complex amplitudes. {GAINS_ADVICE} If it "
            "is one part of the channels, name both (--variable REAL+IMAG), or their axis in the "
            "layout (re_im)."
        )


def _boxes(start: int, stop: int, sizes: Sequence[int]) -> Iterator[Box]:
    """A few boxes that cover, in order, a range of the row-major indices into `sizes`."""
    if not sizes:
        yield ()
        return
    inner = math.prod(sizes[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        rows = 0 if offset else (stop - start) // inner
        count = rows * inner or min(stop - start, inner - offset)
        for rest in _boxes(offset, min(offset + count, inner), sizes[1:]):
            yield slice(row, row + max(rows, 1)), *rest
        start += count


def _split(stored: StoredArray, layout: Layout, axis: tuple[str, ...], length: int) -> list[int]:
    if len(axis) == 1:
        return [length]
    key = f"{min(axis)}_antennas"
    antennas = layout.counts[key]
    if length % antennas:
        raise InputError(
            f"{stored.label} has shape {stored.shape}: its {'+'.join(axis)} axis of length "
            f"{length} is no multiple of {key}={antennas}. Correct the layout."
        )
    return [antennas if role.endswith("antenna") else length // antennas for role in axis]


def _check_sizes(stored: StoredArray, layout: Layout, size_of: dict[str, int]) -> None:
    expected = {key[:-1]: count for key, count in layout.counts.items() if "antennas" in key}
    if PARTS_AXIS in size_of:
        expected[PARTS_AXIS] = 2
    for role, count in expected.items():
        if size_of.get(role, 1) != count:
            raise InputError(
                f"{stored.label} has shape {stored.shape}: its {role} axis has length "
                f"{size_of.get(role, 1)}, where the layout needs {count}. Correct the layout."
            )
    if size_of.get("frequency", 1) > layout.counts.get("subcarriers", math.inf):
        raise InputError(
            f"{stored.label} holds {size_of['frequency']} subcarriers, more than the layout's "
            f"total of {layout.counts['subcarriers']}. Correct the layout."
        )
