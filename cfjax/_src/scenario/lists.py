"""A list that a key takes from a table or from an array in a file."""

import dataclasses
import itertools
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Shaped

from cfjax._src.arguments import canonical_name, short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats import tables
from cfjax._src.formats.numbers import heading_unit, unit_symbol, words
from cfjax._src.formats.stored import shortened
from cfjax._src.formats.tables import Column, Table
from cfjax._src.formats.text import PathLike, naming
from cfjax._src.scenario import labels
from cfjax._src.scenario.limits import MAX_LIST_ENTRIES
from cfjax._src.scenario.values import converted, takes_rows, unquoted

Numbers = Shaped[np.ndarray, "..."]

_TEXT = ("csv", "tsv", "txt", "dat")
_SPREADSHEETS = ("xlsx", "xls", "ods", "numbers")
_ENDINGS = "|".join([*_TEXT, *_SPREADSHEETS, "npy", "npz", "mat", "h5", "hdf5", "nc"])
_FILE = re.compile(rf"(.*\.(?:{_ENDINGS}))(?::([^\\]+))?", re.IGNORECASE | re.DOTALL)
_COORDINATES = (
    re.compile(
        "(?:pos|ap|bs|ue)?x(?:pos|coord|loc|m)?|east|easting|horizontal|ost|rechtswert|re|real"
    ),
    re.compile(
        "(?:pos|ap|bs|ue)?y(?:pos|coord|loc|m)?|north|northing|vertical|nord|hochwert|im|imag"
    ),
)
# They say nothing against x and y in metres.
_NEUTRAL = re.compile(
    "pos(?:itions?)?|coord(?:inate)?s?|loc(?:ation|al)?s?|in|axis|east(?:ing)?|north(?:ing)?"
    "|part|v|var|col|column|value|of|bs|ap|ue|user"
)


def loaded(key: str, value: Any, folder: Path, notes: list[str] | None = None) -> Any:
    """The numbers of `file`, `file:variable` or a DataFrame. Any other value passes as it is.

    What a table sets aside is added to `notes`, or else becomes a warning if it holds numbers.
    """
    key = canonical_name(key)
    if tables.is_frame(value):
        with naming(f"The DataFrame for {key}"):
            return _from_table(key, value, f"the DataFrame for {key}", None, notes)
    if not (named := isinstance(value, str | os.PathLike) and file_and_variable(value)):
        return value
    path, variable = folder / os.path.expanduser(named[0]), named[1]
    ending = named[0].rpartition(".")[2].lower()
    with naming(path):
        if ending in _SPREADSHEETS:
            raise InputError("a list is not read from a spreadsheet. Save it as CSV.")
        if ending in _TEXT:
            return _from_table(key, path, shortened(path.name), variable, notes)
        if ending == "npy" and not variable:
            return _mapped(path)
    # The libraries for these formats are slow to load, and most scenarios need none.
    from cfjax._src.formats.recognition import named_array

    stored = named_array(path, variable, MAX_LIST_ENTRIES)
    # MATLAB has no vectors, only matrices of one row or column.
    return stored.load() if takes_rows(key) else np.squeeze(stored.load())


def file_and_variable(text: PathLike) -> tuple[str, str | None] | None:
    """The two parts of workspace.mat:D. None if the text names no file of numbers."""
    found = _FILE.fullmatch(unquoted(os.fspath(text)))
    return (found[1], found[2]) if found else None


def _mapped(path: Path) -> Numbers:
    try:
        # Mapping the file reads only its header, and never a pickle.
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    except Exception:  # A damaged header fails in many ways.
        raise InputError("is not a .npy file of numbers. Write it with numpy.save.") from None


def _from_table(
    key: str, source: Any, name: str, heading: str | None, notes: list[str] | None
) -> Numbers:
    ignored = (None, "group") if key == "ue_groups" else (None,)
    table = tables.read_table(source, name, lambda each: labels.heading_role(each) not in ignored)
    if heading is not None:
        table = table.keeping([table.column(heading)], table.labels)
    if key.endswith("_positions_m"):
        table, values = _positions(key, table)
    elif takes_rows(key):
        table, rows, columns = labels.matrix(table, may_repeat=key != "clusters")
        values = _numbers(key, table)
        if key == "clusters" and (rows.role in ("ue", "group") or columns.role == "bs"):
            rows, columns, values = columns, rows, values.T
        if key == "clusters":
            _check_role("the BSs of clusters", rows, "bs")
            _check_role("the groups of clusters", columns, "ue", "group")
    else:
        table, values = _vector(key, table)
    if notes is not None:
        notes += table.notes
    elif any(each.startswith("column") for each in table.set_aside):
        tables.warn(key, table.notes[0])
    return values


def _check_role(subject: str, axis: labels.Axis, *wanted: str) -> None:
    if axis.role in {"bs", "ue", "group"} - set(wanted):
        raise InputError(
            f"{axis.evidence} cannot label {subject}. Check that this is the right file, or "
            "correct the labels."
        )


def _check_owner(key: str, axis: labels.Axis) -> None:
    """Whether a list for the BSs is labelled as one for the UEs, or the reverse."""
    if (owner := key.partition("_")[0]) in ("bs", "ue"):
        _check_role(key, axis, owner, "group")


def _numbers(key: str, table: Table) -> Numbers:
    """In the key's unit."""
    if len(table.lines) * len(table.columns) > MAX_LIST_ENTRIES:
        raise InputError(f"{key} has more than {MAX_LIST_ENTRIES:,} entries, the limit.")
    values, units = table.values()
    if np.iscomplexobj(values) and not key.endswith(("_positions_m", "_pilots")):
        raise InputError(f"holds complex numbers, and {key} takes real ones.")
    for row, column in np.argwhere((units != "") | ~np.isfinite(values)):
        cell, unit = table.columns[column].cells[row], units[row, column]
        with naming(f"line {table.lines[row]}"):
            if not cell:
                raise InputError("a cell is empty. Fill it, or remove its row.")
            if not np.isfinite(values[row, column]):
                raise InputError(f"{key} needs a number, not {short_repr(cell)}.")
            # Where a key has no unit, a heading w or m stands for a weight or the like.
            if key.endswith(("_m", "_dbm")) or unit not in ("W", "m", "linear"):
                values[row, column] = converted(key, values[row, column].item(), unit)
    return values


def _vector(key: str, table: Table) -> tuple[Table, Numbers]:
    if min(len(table.lines), len(table.columns)) > 1:
        raise InputError(
            f"has {len(table.lines)} rows of {len(table.columns)} numbers, and {key} takes one "
            f"row or one column. Name a column, as in {table.name}:HEADING. If its commas are "
            "decimal commas, write points."
        )
    if len(table.columns) > 1 and key != "area_m":
        table, _, axis = labels.matrix(table)
    else:
        kept, axis = labels.row_axis(table, any_names=True)
        table = table.keeping(table.columns, kept)
    _check_owner(key, axis)
    for column in table.labels:
        if all(map(str.isdecimal, column.cells)):
            order = [tables.natural_key(cell) for cell in column.cells]
            if any(one >= other for one, other in itertools.pairwise(order)):
                raise InputError(
                    f"{column.title} does not rise. Sort the rows, and give each once."
                )
    heading = table.columns[0].heading
    unit = re.search(r"[(\[](\w+)[)\]]", heading)
    if unit and key.endswith(("_m", "_dbm")) and not heading_unit(heading):
        converted(key, 1, unit[1])
    return table, _numbers(key, table).ravel()


def _positions(key: str, table: Table) -> tuple[Table, Numbers]:
    """A row of x and y for each, or x + iy."""
    names = [_coordinate(cell) for each in table.labels[:1] for cell in each.cells[:3]]
    if names in ([0, 1], [1, 0]):
        table = _transposed(table)
    kept, axis = labels.row_axis(table, any_names=True)
    _check_owner(key, axis)
    for each in table.labels:
        if {"bs", "ue"} <= set(map(labels.heading_role, set(each.cells))):
            raise InputError(f"{each.title} names both BSs and UEs. Give each a file of its own.")
    complex_ones = [each for each in table.columns if re.search(r"\d ?[ij]", "".join(each.cells))]
    if len(complex_ones) == 1 or (complex_ones and len(table.lines) == 1):
        table = table.keeping(complex_ones if table.lines[1:] else table.columns, kept)
    else:
        table = table.keeping(_x_and_y(table), kept)
    for column in table.columns:
        _check_heading(key, column.heading, alone=len(table.columns) == 1)
    units = {heading_unit(column.heading) for column in table.columns}
    stated = re.search(r"(?:\bin |[(\[])(\w+)", table.title)
    unit = unit_symbol(stated[1]) if stated else ""
    if "" in units and (others := {unit, *units} & {"km", "cm", "mm", "ft", "mi", "deg"}):
        raise InputError(
            f"names the unit {min(others)}, but not above each column. Head them as in "
            "x (km), y (km), or x (m), y (m)."
        )
    values = _numbers(key, table)
    if np.iscomplexobj(values) and min(values.shape) > 1:
        raise InputError("has several columns of x + iy. Keep one.")
    return table, values


def _transposed(table: Table) -> Table:
    rows = zip(*(column.cells for column in table.columns), strict=True)
    headed = enumerate(zip(table.labels[0].cells, rows, strict=True))
    columns = [Column(place, heading, cells) for place, (heading, cells) in headed]
    lines = [table.lines[0]] * len(table.columns)
    return dataclasses.replace(table, columns=columns, labels=[], lines=lines)


def _coordinate(heading: str) -> int | None:
    """0 for x and 1 for y."""
    found = (at for word in words(heading) for at in (0, 1) if _COORDINATES[at].fullmatch(word))
    return next(found, None)


def _x_and_y(table: Table) -> list[Column]:
    def headed(*names: str) -> list[Column]:
        return [each for each in table.columns if set(words(each.heading)) & set(names)]

    x, y = ([each for each in table.columns if _coordinate(each.heading) == at] for at in (0, 1))
    if degrees := headed("lat", "latitude", "lon", "lng", "longitude") if not x else []:
        raise InputError(
            f"the {degrees[0].title} holds degrees. Project the positions to x and y in metres."
        )
    if len(x) == len(y) == 1 and not headed("z", "height", "altitude"):
        return x + y
    if (count := len(table.columns)) != 2:
        raise InputError(
            f"has {count} column{'s' * (count > 1)} of numbers. Give a row of x and y for each "
            "position, or head two columns x and y. height_m sets the height, so leave out any "
            "column z."
        )
    headings = [column.heading for column in table.columns]
    numbered = any(map(str.isdigit, headings)) and not tables.is_count(headings)
    if x or y or numbered or not all(_is_neutral(words(heading)) for heading in headings):
        raise InputError(
            f"the headings {labels.quoted(headings)} do not name x and y. Give the positions as "
            "x and y in metres, and head the columns so."
        )
    return list(table.columns)


def _is_neutral(named: list[str]) -> bool:
    return all(unit_symbol(word) or _NEUTRAL.fullmatch(word) for word in named)


def _check_heading(key: str, heading: str, alone: bool) -> None:
    """What follows the x or y may be a unit, and must be understood."""
    _check_owner(key, labels.Axis(labels.label_role(heading), short_repr(heading)))
    named = words(re.sub(r"(?i)utm.*", "", heading))
    scaled = re.search(r"\d ?[ck]?m\b", heading)
    last = max((at for at, word in enumerate(named) if _coordinate(word) is not None), default=-1)
    if scaled or not (alone or _is_neutral(named[last + 1 :])):
        raise InputError(
            f"the heading {short_repr(heading)} is not understood. Write x and y, with m or km "
            "as their unit."
        )
