"""Values as people type them: with units, in any letter case, as text or as NumPy arrays."""

import math
import re
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from cfjax._src.arguments import canonical_name, plain_characters, short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.numbers import unit_symbol
from cfjax._src.scenario.limits import MAX_LIST_ENTRIES

FORMAT_VERSION = 1

_QUANTITY = re.compile(r"([+-]?) ?((?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*([A-Za-z°]*)")
# Between two entries, and not before a unit or around the sign of 1 + 2i.
_GAP = r"""(?<=[\w.°\]"'])\s+(?=[-+]?[\d.]|[\["'])"""
_MILLIWATTS = {"kW": 1e6, "W": 1e3, "mW": 1.0, "uW": 1e-3, "nW": 1e-6, "pW": 1e-9, "fW": 1e-12}
# For each ending of a key: the units that convert by a factor, and how to name all its units.
_UNITS: dict[str, tuple[dict[str, float], str]] = {
    "dbm": ({"dBm": 1}, "dBm, dBW, W or mW"),
    "db": ({"dB": 1}, "dB"),
    "m": ({"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3}, "m or km"),
    "deg": ({"deg": 1, "rad": 180 / math.pi}, "deg or rad"),
}


def without_version(values: Mapping[str, Any]) -> dict[str, Any]:
    """Check and remove the optional format_version key."""
    rest = {}
    for key, value in values.items():
        if canonical_name(str(key)) != "format_version":
            rest[key] = value
        elif (version := read_numbers("format_version", value)) != FORMAT_VERSION:
            raise InputError(
                f"format_version is {short_repr(version)}, but this release of cfjax reads version "
                f"{FORMAT_VERSION}. If a later release wrote it, upgrade cfjax."
            )
    return rest


def split_list(key: str, text: str) -> list[str]:
    """Split at the commas outside brackets. A final comma is allowed."""
    depths = list(accumulate(1 if mark in "[(" else -1 for mark in re.findall(r"[][()]", text)))
    if depths and (depths[-1] or min(depths) < 0):
        raise InputError(f"{key}: the brackets in {short_repr(text)} do not match.")
    parts = _outside_brackets(text, ",")
    if any(re.match(r"0\d", part) for part in parts[1:]):
        raise decimal_comma(key, text)
    return parts if parts[-1].strip() else parts[:-1]


def decimal_comma(key: str, text: str) -> InputError:
    return InputError(
        f"{key}: the comma in {short_repr(text)} is ambiguous. Write decimals with a point (0.5), "
        "thousands without a separator (1000) and lists in brackets, with spaces ([1, 2])."
    )


def unquoted(text: str) -> str:
    text = plain_characters(text).strip()
    return text[1:-1].strip() if text[1:] and text[0] == text[-1] and text[0] in "'\"" else text


def read_numbers(key: str, value: Any, depth: int = 0) -> Any:
    """A finite number, or tuples of them, in the unit that ends the key."""
    if hasattr(value, "__array__"):
        if np.size(value) > MAX_LIST_ENTRIES:
            raise InputError(f"{key} has more than {MAX_LIST_ENTRIES:,} entries, the limit.")
        value = np.asarray(value).tolist()
    if isinstance(value, str):
        text = unquoted(value)
        if text.startswith("[") and text.endswith("]"):
            value = _entries(key, text[1:-1])
        else:
            value = _read_number(key, text)
    if isinstance(value, list | tuple | range):
        if depth == 2 or len(value[: MAX_LIST_ENTRIES + 1]) > MAX_LIST_ENTRIES:
            raise InputError(f"{key} has too many levels of brackets or too many entries.")
        return tuple(read_numbers(key, entry, depth + 1) for entry in value)
    if isinstance(value, bool) and key == "clusters":
        return int(value)
    if isinstance(value, bool) or not isinstance(value, int | float | complex):
        raise InputError(f"{key} needs a number, not {short_repr(value)}.")
    if not (abs(value.real) < 1e100 and abs(value.imag) < 1e100):
        raise InputError(f"{key} needs a finite number of a usable size, not {short_repr(value)}.")
    return value + 0  # Turns -0.0 into 0.0.


def as_pairs(positions: Any) -> Any:
    """[x, y] for each x + iy of a row or a column. Other positions pass as they are."""
    items = positions if isinstance(positions, tuple) else (positions,)
    rows = [item if isinstance(item, tuple) else (item,) for item in items]
    points = [point for row in rows for point in row]
    if len(rows) in (1, len(points)) and any(isinstance(point, complex) for point in points):
        return tuple((point.real + 0, point.imag + 0) for point in points)
    return positions


def takes_rows(key: str) -> bool:
    """Whether the key's value is a matrix, also if it has only one row or column."""
    return key.endswith(("_positions_m", "_pilots", "clusters"))


def _entries(key: str, text: str) -> list[Any]:
    """Of a list as TOML writes it, or as MATLAB does: spaces in a row, semicolons between rows."""
    rows = [row for row in _outside_brackets(text, ";") if row.strip()]
    if len(rows) > 1:
        cells = [_entries(key, row) for row in rows]
        if all(len(row) == 1 and ("[" in row[0] or not takes_rows(key)) for row in cells):
            return [row[0] for row in cells]
        if len(set(map(len, cells))) > 1:
            raise InputError(f"{key}: the rows of {short_repr(text)} differ in length.")
        return cells
    parts = split_list(key, rows[0] if rows else "")
    spaced = [_outside_brackets(part.strip(), _GAP) for part in parts]
    if len(parts) == 1:
        if any(re.match(r"0\d\d", part) for part in spaced[0][1:]):
            raise InputError(
                f"{key}: write thousands without a space, not as in {short_repr(text)}."
            )
        return spaced[0]
    if any(len(each) > 1 for each in spaced) and not key.endswith("_pilots"):
        raise decimal_comma(key, text)
    return parts


def _outside_brackets(text: str, separator: str) -> list[str]:
    parts, depth, start = [], 0, 0
    for mark in re.finditer(rf"""({separator})|"[^"]*"|'[^']*'|[][()]""", text):
        depth += (mark[0] in ("[", "(")) - (mark[0] in ("]", ")"))
        if mark[1] and depth == 0:
            parts.append(text[start : mark.start()])
            start = mark.end()
    return [*parts, text[start:]]


def _read_number(key: str, text: str) -> float | complex:
    if key == "clusters" and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if key.endswith("_pilots") or (key.endswith("_positions_m") and re.search(r"\d[ij]", text)):
        try:
            return complex(text.replace(" ", "").replace("+-", "-").replace("i", "j"))
        except ValueError:
            raise InputError(
                f'{key} needs rows of numbers such as "1-0.5j", not {short_repr(text)}.'
            ) from None
    text = re.sub(r"(?<=\d)_(?=\d)", "", text)
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    if match is None:
        if re.search(r"\d, ?[-\d]", text):
            raise decimal_comma(key, text)
        raise InputError(f"{key} needs a number, not {short_repr(text)}.")
    sign, digits, unit = match.groups()
    number = int(sign + digits) if digits.isdigit() else float(sign + digits)
    return converted(key, number, unit) if unit else number


def converted(key: str, number: Any, unit: str) -> Any:
    """From this unit to the one that ends the key."""
    ending, symbol = key.rpartition("_")[2], unit_symbol(unit)
    factors, names = _UNITS.get(ending, ({}, "no unit"))
    if symbol in factors:
        return number * factors[symbol]
    if ending == "dbm" and symbol == "dBW":
        return number + 30
    if ending == "dbm" and symbol == "MW":
        raise InputError(f"{key}: MW would be megawatts. Write mW, W or dBm.")
    if ending == "dbm" and symbol in _MILLIWATTS:
        if not number * _MILLIWATTS[symbol] > 0:
            raise InputError(f"{key}: a power in {unit} must be above 0, not {number}.")
        return 10 * math.log10(number * _MILLIWATTS[symbol])
    raise InputError(f"{key} takes {names}, not {short_repr(unit)}.")
