"""An array as a file holds it, and the checks that every format shares."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped

from cfjax._src.arguments import printable
from cfjax._src.errors import InputError

Box = tuple[slice, ...]
Values = Shaped[np.ndarray, "..."]
Reader = Callable[[Box], Values]

_DEEPEST = 16
_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


class Match(NamedTuple):
    """An array's or a file's place among those that a pattern found."""

    indices: Mapping[str, int] = {}
    """By axis, as the name counts."""
    lengths: Mapping[str, int] = {}
    """Of the axes that run along a cell or a struct array."""
    rest: str = ""
    """The name without those indices."""


class StoredArray(NamedTuple):
    """One array, with its axes in the order in which its author sees them.

    `open` returns the function that reads a box, one slice per axis, as real or complex numbers.
    It may load the whole array, so it is called only for the arrays in use.
    """

    file: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Reader]
    matlab: bool = False
    # Why the array cannot be channels, or "" if it can.
    flaw: str = ""
    # The file's own name for each axis, if it has such names.
    dimensions: tuple[str, ...] = ()
    # The shape of the cell or struct array behind each subscript of the name.
    containers: tuple[tuple[int, ...], ...] = ()
    # Whether reading it box by box is much slower than reading it once.
    slow: bool = False
    # The roles of the leading axes, which come from an index in the names of several arrays.
    indexed: tuple[str, ...] = ()
    # For such a stack, the array at those indices.
    item: "Callable[[tuple[int, ...]], StoredArray] | None" = None
    # The name of an array of path delays that was saved with this one, and the axis that it fits.
    delays: str = ""
    path_axis: int | None = None
    # If the arrays of a stack differed along that axis and were summed: which two did.
    uneven: str = ""
    match: Match = Match()
    # Of a table: its labels, the words above its values, their unit, and what was set aside.
    labels: str = ""
    heading: str = ""
    unit: str = ""
    notes: tuple[str, ...] = ()

    def load(self) -> Values:
        return self.open()((slice(None),) * len(self.shape))

    @property
    def label(self) -> str:
        return f"{self.file}:{shortened(self.name)}" if self.name else self.file

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or part_fields(self.dtype) is not None


class MatlabName(NamedTuple):
    """Where an array lies among a MATLAB file's cells and structs."""

    name: str = ""
    containers: tuple[tuple[int, ...], ...] = ()

    def field(self, name: str) -> "MatlabName":
        return self._replace(name=f"{self.name}.{name}" if self.name else name)

    def items(self, shape: tuple[int, ...], cell: bool) -> Iterator["MatlabName"]:
        """Down the columns, as MATLAB counts. A vector's items have one subscript."""
        if len(self.containers) > _DEEPEST:
            raise ValueError("cells that contain themselves")
        count = math.prod(shape)
        if count == 1 and not cell:
            yield self
            return
        for index in np.ndindex((count,) if count == max(shape) else shape[::-1]):
            subscript = ",".join(str(at + 1) for at in index[::-1])
            name = f"{self.name}{{{subscript}}}" if cell else f"{self.name}({subscript})"
            yield MatlabName(name, (*self.containers, shape))

    def holding(self, stored: StoredArray) -> StoredArray:
        return stored._replace(name=self.name, containers=self.containers, matlab=True)

    def unread(self, path: Path, flaw: str, shape: tuple[int, ...] = ()) -> StoredArray:
        """An array at this place, of which no values are at hand."""
        stored = in_memory(np.zeros(()), shortened(path.name))
        return self.holding(stored._replace(shape=shape, flaw=flaw))


def shortened(text: object, limit: int = 80) -> str:
    """Text from a user or a file, short and free of control codes."""
    shown = printable(str(text))
    return shown if len(shown) <= limit else shown[: limit - 3] + "..."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Sequence[object], limit: int = 8) -> str:
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(str(item) for item in items[:limit]) + more


def part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields that hold the real and imaginary parts, if `dtype` is such a record."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "fi"}
    for real, imaginary in _PART_FIELDS:
        if len(dtype.names or ()) == 2 and set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def dtype_flaw(dtype: np.dtype) -> str:
    if dtype.hasobject:
        return "holds objects, and cfjax loads no pickles. Save a plain complex array"
    if dtype.kind in "cfiu" or part_fields(dtype):
        return ""
    return f"holds {shortened(dtype.name)} values. Save a complex array"


def join_parts(real: Values, imaginary: Values) -> Values:
    # Assigned, because 1j * inf has a NaN real part and warns.
    joined = np.empty(real.shape, np.result_type(real.dtype, imaginary.dtype, np.complex64))
    joined.real, joined.imag = real, imaginary
    return joined


def as_numbers(values: Values) -> Values:
    fields = part_fields(values.dtype)
    return join_parts(values[fields[0]], values[fields[1]]) if fields else values


def unpack(values: Values, attributes: Mapping[str, Any]) -> Values:
    """Apply NetCDF's packing attributes. A missing entry becomes NaN, which the survey names."""
    numbers = as_numbers(values)
    for key in ("_FillValue", "missing_value"):
        if key in attributes:
            missing = np.isin(numbers, as_numbers(np.asarray(attributes[key])))
            numbers = np.where(missing, np.nan, numbers)
    if "scale_factor" in attributes:
        numbers = numbers * float(np.squeeze(attributes["scale_factor"]))
    if "add_offset" in attributes:
        numbers = numbers + float(np.squeeze(attributes["add_offset"]))
    return numbers


def in_memory(values: Values, file: str, name: str = "") -> StoredArray:
    def read(box: Box) -> Values:
        return as_numbers(np.asarray(values[box]))

    flaw = dtype_flaw(values.dtype)
    return StoredArray(file, name, values.shape, values.dtype, lambda: read, flaw=flaw)


def computed(read: Callable[..., Values], *inputs: StoredArray) -> StoredArray:
    """Like the first input, but a box is `read(*readers, box)`, with a reader for each input."""
    return inputs[0]._replace(open=lambda: partial(read, *(each.open() for each in inputs)))


def with_shape(stored: StoredArray, shape: tuple[int, ...]) -> StoredArray:
    """The same array, with axes of length 1 added or removed."""

    def reshaped(read: Reader, box: Box) -> Values:
        spans = iter(span for span, length in zip(box, shape, strict=True) if length != 1)
        own = tuple(slice(None) if length == 1 else next(spans) for length in stored.shape)
        return np.reshape(read(own), box_shape(box, shape))

    return stored if shape == stored.shape else computed(reshaped, stored)._replace(shape=shape)


def box_shape(box: Box, shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(len(range(length)[span]) for span, length in zip(box, shape, strict=True))


@contextlib.contextmanager
def explaining_damage(path: Path) -> Iterator[None]:
    """Turn a parser's failure into a message: on a damaged file they raise almost anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        name = shortened(path.name)
        if isinstance(error, PermissionError):
            raise InputError(f"{name} cannot be read: permission denied.") from error
        if isinstance(error, BlockingIOError):
            raise InputError(f"{name} is open for writing elsewhere. Close it there.") from error
        cause = shortened(str(error) or type(error).__name__)
        raise InputError(
            f"{name} is damaged or incomplete ({cause}). Save or copy it again."
        ) from error


def on_disk(
    path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype, read: Reader
) -> StoredArray:
    """An array whose reader returns to the file. One run never mixes two versions of that."""
    file = shortened(path.name)

    def version() -> tuple[int, int] | None:
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            return status.st_size, status.st_mtime_ns
        return None

    def guarded(opened: tuple[int, int] | None, box: Box) -> Values:
        with explaining_damage(path):
            if version() != opened:
                raise InputError(
                    f"{file} was changed or removed after it was opened. Open it again."
                )
            return as_numbers(read(box))

    flaw = dtype_flaw(dtype)
    return StoredArray(file, name, shape, dtype, lambda: partial(guarded, version()), flaw=flaw)
