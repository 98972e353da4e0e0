"""Several arrays as one: along the axes that their indices name, or as real and imaginary parts."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import (
    Box,
    Reader,
    StoredArray,
    Values,
    as_numbers,
    box_shape,
    computed,
    join_parts,
    with_shape,
)


def stack_by_index(found: Sequence[StoredArray], file: str, name: str) -> list[StoredArray]:
    """One stack, or several if a wildcard leaves several arrays at the same indices."""
    if not (roles := list(found[0].match.indices)):
        return list(found)
    indices = [tuple(each.match.indices[role] for role in roles) for each in found]
    repeated = len(set(indices)) < len(indices)
    groups: dict[str, dict[tuple[int, ...], StoredArray]] = defaultdict(dict)
    for index, each in zip(indices, found, strict=True):
        if (other := groups[each.match.rest * repeated].get(index)) is not None:
            raise InputError(f"{other.label} and {each.label} have the same index.")
        groups[each.match.rest * repeated][index] = each
    # Every item of a cell is needed. Numbers in names may have gaps.
    labels = {
        role: sorted({*used, *range(1, max(each.match.lengths.get(role, 0) for each in found) + 1)})
        for role, used in zip(roles, zip(*indices, strict=True), strict=True)
    }
    return [_stack(group, labels, file, name) for group in groups.values()]


def _stack(
    by_index: dict[tuple[int, ...], StoredArray], labels: dict[str, list[int]], file: str, name: str
) -> StoredArray:
    items = []
    for index in itertools.product(*labels.values()):
        if index not in by_index:
            where = ", ".join(f"{role} {at}" for role, at in zip(labels, index, strict=True))
            raise InputError(
                f"{f'{file}:{name}' if name else file} has no array for {where}. Every "
                "combination needs one, with zeros for a link that has no path."
            )
        items.append(by_index[index])
    items = with_real_zeros(_made_alike(items))
    first, outer = items[0], tuple(map(len, labels.values()))
    dtypes = {as_numbers(np.zeros(0, item.dtype)).dtype for item in items}
    dtype, numbers = np.result_type(*dtypes, "f4"), np.arange(len(items)).reshape(outer)

    def read(readers: list[Reader], box: Box) -> Values:
        chosen, inner = numbers[box[: len(outer)]], box[len(outer) :]
        values = np.empty((*chosen.shape, *box_shape(inner, first.shape)), dtype)
        for at, number in np.ndenumerate(chosen):
            values[at] = readers[number](inner)
        return values

    return first._replace(
        file=file,
        name=name,
        shape=(*outer, *first.shape),
        dtype=dtype,
        open=lambda: partial(read, [item.open() for item in items]),
        slow=True,
        notes=tuple(note for item in items for note in item.notes),
        indexed=tuple(labels),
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

    def summed(read: Reader, box: Box) -> Values:
        values = read((*box[:axis], slice(None), *box[axis + 1 :]))
        return values.sum(axis, np.result_type(values, float), keepdims=True)

    return [
        computed(summed, with_shape(item, shape))._replace(
            shape=(*shape[:axis], 1, *shape[axis + 1 :]),
            dtype=np.dtype(complex if item.is_complex else float),
            delays=largest.delays,
            path_axis=axis,
            uneven=mismatch,
        )
        for item, shape in zip(items, shapes, strict=True)
    ]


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
    return [
        each
        if each.is_complex or each.flaw
        else each._replace(dtype=np.result_type(each.dtype, np.complex64))
        for each in arrays
    ]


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
        return lambda box: join_parts(read_real(box), read_imaginary(box))

    single = all(each.dtype.kind == "f" and each.dtype.itemsize <= 4 for each in (real, imaginary))
    name = f"{real.name}+{imaginary.name}" if real.name else ""
    dtype = np.dtype(np.complex64 if single else complex)
    return real._replace(name=name, dtype=dtype, open=open_both, flaw=real.flaw or imaginary.flaw)
