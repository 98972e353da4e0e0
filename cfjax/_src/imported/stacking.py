"""Several arrays as one: along the axes that their indices name, or as real and imaginary parts."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import (
    Box,
    Reader,
    Stored,
    Values,
    as_numbers,
    box_shape,
    join_parts,
    whole,
)
from cfjax._src.imported.patterns import Match


class Found(NamedTuple):
    """An array, and its place among those that a pattern matched."""

    stored: Stored
    match: Match = Match({}, {}, "")


def stacked(found: Sequence[Found], roles: Sequence[str], file: str, name: str) -> list[Stored]:
    """One stack, or several if a wildcard leaves several arrays at the same indices."""
    if not roles:
        return [each.stored for each in found]
    groups = defaultdict(list)
    repeated = len({_index(each, roles) for each in found}) < len(found)
    for each in found:
        groups[each.match.rest if repeated else ""].append(each)
    labels = [_labels(found, role) for role in roles]
    return [_stack(group, roles, labels, file, name) for group in groups.values()]


def _index(found: Found, roles: Sequence[str]) -> tuple[int, ...]:
    return tuple(found.match.indices[role] for role in roles)


def _labels(found: Sequence[Found], role: str) -> list[int]:
    """Every item of a cell is needed. Numbers in names may have gaps."""
    length = max(each.match.lengths.get(role, 0) for each in found)
    return sorted({each.match.indices[role] for each in found} | set(range(1, length + 1)))


def _stack(
    found: Sequence[Found], roles: Sequence[str], labels: list[list[int]], file: str, name: str
) -> Stored:
    by_index: dict[tuple[int, ...], Stored] = {}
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
    _check_alike(items)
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
        indexed=tuple(roles),
        item=lambda index: items[numbers[index]],
    )


def _check_alike(items: Sequence[Stored]) -> None:
    for item in items:
        if item.flaw:
            raise InputError(f"{item.label} {item.flaw}.")
    first = items[0]
    for item in items:
        if item.shape != first.shape:
            raise InputError(
                f"{first.label} has shape {first.shape} and {item.label} has {item.shape}. All "
                "need the same shape, with zeros for a link that has no path."
            )
        _check_dimensions(first, item)


def _check_dimensions(one: Stored, other: Stored) -> None:
    if one.dimensions != other.dimensions and sorted(one.dimensions) == sorted(other.dimensions):
        raise InputError(
            f"{one.label} and {other.label} have their dimensions in different orders. Save "
            "them in the same order."
        )


def with_real_zeros(arrays: Sequence[Stored]) -> list[Stored]:
    """Beside complex arrays, a real one may be complex too: MATLAB drops a zero imaginary part."""
    if not any(array.is_complex for array in arrays):
        return list(arrays)
    for array in arrays:
        if not (array.is_complex or array.matlab or array.flaw) and whole(array).any():
            raise InputError(
                f"{array.label} is real, and the other arrays are complex. It may hold powers, "
                "or one part only."
            )
    return [array if array.is_complex or array.flaw else _as_complex(array) for array in arrays]


def _as_complex(real: Stored) -> Stored:
    return dataclasses.replace(real, dtype=np.result_type(real.dtype, np.complex64))


def joined(real: Stored, imaginary: Stored) -> Stored:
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
