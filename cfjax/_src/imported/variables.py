"""Pick the channels among a file's arrays."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from cfjax._src.arguments import plain_characters
from cfjax._src.errors import InputError
from cfjax._src.formats.stored import StoredArray, listing, shortened
from cfjax._src.imported.patterns import SUBSCRIPT, Pattern, natural_order, sizes
from cfjax._src.imported.stacking import complex_from_parts

# "re" or "real" as a word of a name: H_re, real_H, H/real, Hreal, HRe.
_REAL = re.compile(r"(?i:(?<![a-z])re(?:al)?(?![a-z])|real$)|Re(?:al)?(?![a-z])")
# From re to im and from real to imag, in the same letter case.
_TO_IMAGINARY = str.maketrans("relREL", "imgIMG")
_COMMA_BETWEEN_NAMES = re.compile(r",(?![^{}()]*[})])")


def select(arrays: Sequence[StoredArray], variable: str | None, file: str) -> list[StoredArray]:
    """The arrays that `variable` names: `H`, `re+im`, a pattern, or several with commas."""
    if not arrays:
        raise InputError(f"{file} holds no arrays. Save or copy it again.")
    if variable is None:
        return [_only(with_parts_joined(arrays), file)]
    if not arrays[0].name:
        raise InputError(f"{file} holds one array, without a name. Leave out --variable.")
    exact = [array for array in arrays if array.name == variable]
    items = _COMMA_BETWEEN_NAMES.split(plain_characters(variable))
    found = exact or [each for item in items for each in _find(arrays, item.strip(), file)]
    if len({frozenset(each.match.indices) for each in found}) > 1:
        raise InputError(f"The names in '{shortened(variable)}' must index the same axes.")
    return found


def _only(arrays: Sequence[StoredArray], file: str) -> StoredArray:
    usable = [array for array in arrays if not array.flaw]
    # Frequencies, positions and settings saved beside the channels have at most two axes.
    larger = [array for array in usable if len(array.shape) > 2]
    complex_ones = [array for array in usable if array.is_complex]
    for candidates in (arrays, usable, larger, complex_ones):
        if len(candidates) == 1 and not any(max(each) > 1 for each in candidates[0].containers):
            return candidates[0]
    raise InputError(
        f"{file} holds {_menu(arrays)}. Name the channels with --variable.{_hint(usable)}"
    )


def _find(arrays: Sequence[StoredArray], item: str, file: str) -> list[StoredArray]:
    by_name = {_key(array.name): array for array in arrays}
    if _key(item) in by_name:
        return [by_name[_key(item)]]
    if item.count("+") == 1:
        real, imaginary = (_find(arrays, part.strip(), file) for part in item.split("+"))
        if [each.match.indices for each in real] != [each.match.indices for each in imaginary]:
            raise InputError(f"The two parts in '{shortened(item)}' do not pair up.")
        return list(map(complex_from_parts, real, imaginary))
    pattern, whole = Pattern(_key(item)), with_parts_joined(arrays)
    for candidates in whole, arrays:
        found = [
            array._replace(match=match)
            for array in candidates
            if (match := pattern.match(_key(name_without_parts(array.name)), array.containers))
        ]
        if found:
            return sorted(found, key=lambda each: natural_order(each.name))
    start = re.split("[{(]", _key(item))[0]
    inside = [array for array in whole if re.match(rf"{re.escape(start)}[{{(/]", _key(array.name))]
    if inside and start == _key(item):
        raise InputError(
            f"{file}:{shortened(item)} is a container of {_menu(inside)}. Name an array in it."
            + _hint(inside)
        )
    raise InputError(
        f"{file} has no array '{shortened(item)}'. It holds {_menu(whole)}.{_hint(inside)}"
    )


def _key(name: str) -> str:
    return name.strip().replace(".", "/").strip("/")


def name_without_parts(name: str) -> str:
    """H for H_re+H_im; any other name as it is."""
    if "+" not in name:
        return name
    return re.sub(r"[_./]+(?=[{(])", "", _REAL.sub("", name.partition("+")[0]).strip("_./"))


def name_with_sizes(array: StoredArray) -> str:
    """The name with the sizes of its containers: H{3×4} for H{1,2}."""
    shapes = iter(array.containers * 2)
    if not array.containers:
        return array.name
    return SUBSCRIPT.sub(lambda at: f"{at[0][0]}{sizes(next(shapes))}{at[0][-1]}", array.name)


def with_axes(array: StoredArray, roles: Sequence[str]) -> str:
    """The name as a pattern: H{bs,ue} for H{1,2}."""
    words = iter(roles)
    return SUBSCRIPT.sub(
        lambda at: re.sub("[0-9]+", lambda _: next(words, "drop"), at[0]),
        name_without_parts(array.name),
    )


def one_per_container(arrays: Sequence[StoredArray]) -> list[StoredArray]:
    """One array for all that differ only in their subscripts: the largest usable, complex one."""
    alike = defaultdict(list)
    for array in arrays:
        alike[SUBSCRIPT.sub("{}", array.name) if array.containers else array.name].append(array)
    return [
        max(items, key=lambda each: (not each.flaw, each.is_complex, math.prod(each.shape)))
        for items in alike.values()
    ]


def _menu(arrays: Sequence[StoredArray]) -> str:
    ranked = sorted(one_per_container(arrays), key=lambda each: (bool(each.flaw), -len(each.shape)))
    return listing([f"{shortened(name_with_sizes(array), 40)} {array.shape}" for array in ranked])


def _hint(arrays: Sequence[StoredArray]) -> str:
    inside = [array for array in arrays if array.containers and not array.flaw]
    if not inside:
        return ""
    example = with_axes(max(inside, key=lambda array: array.is_complex), ("bs", "ue"))
    return (
        f" Say which axis each index is, as in --variable '{shortened(example)}'. "
        "`cfjax inspect` prints likely commands."
    )


def with_parts_joined(arrays: Sequence[StoredArray]) -> list[StoredArray]:
    """The arrays, with those that are named as the two parts of one joined."""
    remaining = {array.name: array for array in arrays}
    for real in arrays:
        partner = _REAL.sub(lambda word: word[0].translate(_TO_IMAGINARY), real.name)
        imaginary = remaining.get(partner)
        if partner != real.name and imaginary and imaginary.shape == real.shape:
            remaining[real.name] = complex_from_parts(real, remaining.pop(partner))
    return list(remaining.values())
