"""Several arrays as one: along the axes that their indices name, or as real and imaginary parts."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import (
    Box,
    Reader,
    StoredArray,
    Values,
    as_numbers,
    box_shape,
    join_parts,
    with_shape,
)
from cfjax._src.imported.patterns import Match


class MatchedArray(NamedTuple):
    """An array, and its place among those that a pattern matched."""

    stored: StoredArray
    match: Match = Match({}, {}, "")


def stack_by_index(
    found: Sequence[MatchedArray], roles: Sequence[str], file: str, name: str
) -> list[StoredArray]:
    """One stack, or several if a wildcard leaves several arrays at the same indices."""
    if not roles:
        return [each.stored for each in found]
    groups = defaultdict(list)
    repeated = len({_index(each, roles) for each in found}) < len(found)
    for each in found:
        groups[each.match.rest if repeated else ""].append(each)
    labels = [_labels(found, role) for role in roles]
    return [_stack(group, roles, labels, file, name) for group in groups.values()]


def _index(found: MatchedArray, roles: Sequence[str]) -> tuple[int, ...]:
    return tuple(found.match.indices[role] for role in roles)


def _labels(found: Sequence[MatchedArray], role: str) -> list[int]:
    """Every item of a cell is needed. Numbers in names may have gaps."""
    length = max(each.match.lengths.get(role, 0) for each in found)
    return sorted({each.match.indices[role] for each in found} | set(range(1, length + 1)))


def _stack(
    found: Sequence[MatchedArray],
    roles: Sequence[str],
    labels: list[list[int]],
    file: str,
    name: str,
) -> StoredArray:
    by_index: dict[tuple[int, ...], StoredArray] = {}
    for each in found:
        if (other := by_index.setdefault(_index(each, roles), each.stored)) is not each.stored:
            raise InputError(f"{other.label} and {each.stored.label} have the same index.")
    items = []
    for index in itertools.product(*labels):
        if index not in by_index:
            where = ", ".join(f"{role} {at}" for role, at in zip(roles, index, strict=True))
            raise InputError(
                f"{f'{file}:{name}' if name else file} has no array for {where}. Every "
                "combination needs one, with zeros for a link that has no path."
            )
        items.append(by_index[index])
    items = _made_alike(items)
    first, outer = items[0], tuple(map(len, labels))
    items = with_real_zeros(items)
    dtype = np.result_type(*{as_numbers(np.zeros(0, item.dtype)).dtype for item in items}, "f4")
    numbers = np.arange(len(items)).reshape(outer)

    def open_stack() -> Reader:
        readers = [item.open() for item in items]

        def read(box: Box) -> Values:
            chosen, inner = numbers[box[: len(outer)]], box[len(outer) :]
            values = np.empty((*chosen.shape, *box_shape(inner, first.shape)), dtype)
            for at, number in np.ndenumerate(chosen):
                values[at] = as_numbers(np.asarray(readers[number](inner)))
            return values

        return read

    return dataclasses.replace(
        first,
        file=file,
        name=name,
        shape=(*outer, *first.shape),
        dtype=dtype,
        open=open_stack,
        slow=True,
        notes=tuple(note for item in items for note in item.notes),
        indexed=tuple(roles),
        item=lambda index: items[numbers[index]],
    )


def _made_alike(items: list[StoredArray]) -> list[StoredArray]:
    """Arrays that differ along one axis are summed along it. The layout must then call it path."""
    for item in items:
        if item.flaw:
            raise InputError(f"{item.label} {item.flaw}.")
        _check_dimensions(items[0], item)
    first, largest = items[0], max(items, key=lambda item: (len(item.shape), item.shape))
    if (other := next((item for item in items if item.shape != first.shape), None)) is None:
        return items
    mismatch = (
        f"{first.label} has shape {first.shape} and {other.label} has {other.shape}. All need the "
        "same shape, with zeros for a link that has no path, except along an axis called path."
    )
    # MATLAB drops last axes of length 1.
    rank = len(largest.shape)
    shapes = [(*item.shape, *[1] * rank * item.matlab)[:rank] for item in items]
    if any(len(shape) < rank for shape in shapes):
        raise InputError(mismatch)
    axis, *more = np.flatnonzero(np.ptp(shapes, axis=0)).tolist() or [rank - 1]
    if more:
        raise InputError(mismatch)
    marks: dict[str, Any] = {"delays": largest.delays, "path_axis": axis, "uneven": mismatch}
    return [
        dataclasses.replace(_summed(with_shape(item, shape), axis), **marks)
        for item, shape in zip(items, shapes, strict=True)
    ]


def _summed(item: StoredArray, axis: int) -> StoredArray:
    def open_summed() -> Reader:
        read = item.open()

        def summed(box: Box) -> Values:
            values = as_numbers(np.asarray(read((*box[:axis], slice(None), *box[axis + 1 :]))))
            return values.sum(axis, dtype, keepdims=True)

        return summed

    shape = (*item.shape[:axis], 1, *item.shape[axis + 1 :])
    dtype = np.dtype(complex if item.is_complex else float)
    return dataclasses.replace(item, shape=shape, dtype=dtype, open=open_summed)


def _check_dimensions(one: StoredArray, other: StoredArray) -> None:
    if one.dimensions != other.dimensions and sorted(one.dimensions) == sorted(other.dimensions):
        raise InputError(
            f"{one.label} and {other.label} have their dimensions in different orders. Save "
            "them in the same order."
        )


def with_real_zeros(arrays: Sequence[StoredArray]) -> list[StoredArray]:
    """Beside complex arrays, a real one may be complex too: MATLAB drops a zero imaginary part."""
    if not any(array.is_complex for array in arrays):
        return list(arrays)
    for array in arrays:
        if not (array.is_complex or array.matlab or array.flaw) and array.load().any():
            raise InputError(
                f"{array.label} is real, and the other arrays are complex. It may hold powers, "
                "or one part only."
            )
    return [array if array.is_complex or array.flaw else _as_complex(array) for array in arrays]


def _as_complex(real: StoredArray) -> StoredArray:
    return dataclasses.replace(real, dtype=np.result_type(real.dtype, np.complex64))


def complex_from_parts(real: StoredArray, imaginary: StoredArray) -> StoredArray:
    if real.shape != imaginary.shape:
        raise InputError(
            f"{real.label} has shape {real.shape} and {imaginary.label} has {imaginary.shape}, "
            "so they are not the two parts of one array."
        )

    def open_both() -> Reader:
        if real.is_complex or imaginary.is_complex:
            raise InputError(
                f"{real.label} and {imaginary.label} are not both real, so they are not the "
                "two parts of one array. Name one array with --variable."
            )
        _check_dimensions(real, imaginary)
        read_real, read_imaginary = real.open(), imaginary.open()
        return lambda box: join_parts(np.asarray(read_real(box)), np.asarray(read_imaginary(box)))

    flaw = real.flaw or imaginary.flaw
    single = max(real.dtype.itemsize, imaginary.dtype.itemsize) <= 4
    single &= real.dtype.kind == imaginary.dtype.kind == "f"
    return dataclasses.replace(
        real,
        name=f"{real.name}+{imaginary.name}" if real.name else "",
        dtype=np.dtype(np.complex64 if single else complex),
        open=open_both,
        flaw=flaw,
    )
