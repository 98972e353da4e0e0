"""A list that a key takes from a file of its own: CSV or .npy."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from cfjax._src.arguments import canonical_name, short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.sheets import Sheet, read_sheet
from cfjax._src.formats.text import naming
from cfjax._src.scenario.values import read_numbers, takes_rows, unquoted

_TEXT = (".csv", ".tsv", ".txt", ".dat")
_UNREAD = (".xlsx", ".xls", ".ods", ".numbers", ".mat", ".npz")
_HEADING_UNIT = re.compile(r"(?<![a-z])(km|cm|m|ft|feet|mm|dbm|dbw|mw|w)[])]?$", re.IGNORECASE)


def loaded(key: str, value: Any, folder: Path) -> Any:
    """The file's numbers, if the value names a file. Anything else passes as it is."""
    if not isinstance(value, str | os.PathLike):
        return value
    name = unquoted(os.fspath(value))
    if not name.lower().endswith((".npy", *_TEXT, *_UNREAD)):
        return value
    path = folder / os.path.expanduser(name)
    with naming(path):
        if name.lower().endswith(_UNREAD):
            raise InputError("a list is read from CSV or .npy. Save it as CSV.")
        return (
            _mapped(path) if name.lower().endswith(".npy") else _listed(canonical_name(key), path)
        )


def _mapped(path: Path) -> np.ndarray:
    try:
        # Mapping the file reads only its header, and never a pickle.
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    except Exception:  # A damaged header fails in many ways.
        raise InputError("is not a .npy file of numbers. Write it with numpy.save.") from None


def _listed(key: str, path: Path) -> list[Any]:
    sheet = read_sheet(path)
    width = len(sheet.rows[0])
    columns = _coordinates(sheet) if key.endswith("_positions_m") else list(range(width))
    units = [_unit(key, heading) for heading in sheet.headings]
    rows = []
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        with naming(f"line {line}"):
            rows.append([_number(key, row[column], units[column]) for column in columns])
    if takes_rows(key):
        return rows
    if min(len(rows), width) > 1:
        raise InputError(
            f"has {len(rows)} rows of {width} numbers, and {key} takes one row or one column. "
            "If its commas are decimal commas, write points."
        )
    return [number for row in rows for number in row]


def _unit(key: str, heading: str) -> str:
    found = _HEADING_UNIT.search(heading) if key.endswith(("_m", "_dbm")) else None
    return found[1] if found else ""


def _number(key: str, cell: str, unit: str) -> Any:
    if not cell:
        raise InputError("a cell is empty. Fill it, or remove its row.")
    return read_numbers(key, cell if cell[-1].isalpha() else cell + unit)


def _coordinates(sheet: Sheet) -> list[int]:
    """The columns of x and y."""
    words = [set(re.findall("[a-z]+", heading.lower())) for heading in sheet.headings]

    def headed(*names: str) -> list[int]:
        return [column for column, found in enumerate(words) if found & set(names)]

    x, y = headed("x", "east", "easting"), headed("y", "north", "northing")
    if degrees := headed("lat", "latitude", "lon", "lng", "longitude") if not x else []:
        raise InputError(
            f"the column {short_repr(sheet.headings[degrees[0]])} holds degrees. Project the "
            "positions to x and y in metres."
        )
    if len(x) == len(y) == 1 and x != y and not headed("z", "height", "altitude"):
        return x + y
    if len(words) != 2:
        raise InputError(
            f"has {len(words)} column{'s' * (len(words) > 1)} of numbers. Give a row of x and y "
            "for each position, or head two columns x and y. height_m sets the height, so leave "
            "out any column z."
        )
    return [0, 1]
