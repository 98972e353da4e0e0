"""A list that a key takes from a table or from an array in a file."""

import itertools
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Shaped

from cfjax._src.arguments import canonical_name, short_repr
from cfjax._src.errors import InputError, warn
from cfjax._src.formats import table_reader, tables
from cfjax._src.formats.numbers import heading_unit, unit_symbol
from cfjax._src.formats.stored import shortened
from cfjax._src.formats.tables import Table
from cfjax._src.formats.text import PathLike, errors_about
from cfjax._src.scenario import labels
from cfjax._src.scenario.limits import MAX_LIST_ENTRIES
from cfjax._src.scenario.positions import position_columns
from cfjax._src.scenario.values import converted, takes_rows, unquoted

Numbers = Shaped[np.ndarray, "..."]

_TEXT = ("csv", "tsv", "txt", "dat")
_SPREADSHEETS = ("xlsx", "xls", "ods", "numbers")
_ENDINGS = "|".join([*_TEXT, *_SPREADSHEETS, "npy", "npz", "mat", "h5", "hdf5", "nc"])
_FILE = re.compile(rf"(.*\.(?:{_ENDINGS}))(?::([^\\]+))?", re.IGNORECASE | re.DOTALL)
# In a title, but not as in "1 km square" or "mm wave".
_STATED_UNIT = re.compile(r"(?i)(?:\bin |[(\[]|units?\W+)(\w+)|(?<![\da-z])(?<!\d )(km|kilo\w+)")
_OTHER_UNITS = {"m": {"km", "cm", "mm", "ft", "mi", "deg"}, "dbm": {"W", "mW", "dBW"}}


def loaded(key: str, value: Any, folder: Path, notes: list[str] | None = None) -> Any:
    """The numbers of `file`, `file:variable` or a DataFrame. Any other value passes as it is.

    What a table sets aside is added to `notes`, or else becomes a warning if it holds numbers.
    """
    key = canonical_name(key)
    if table_reader.is_frame(value):
        with errors_about(f"The DataFrame for {key}"):
            return _from_table(key, value, f"the DataFrame for {key}", None, notes)
    if not (named := isinstance(value, str | os.PathLike) and file_and_variable(value)):
        return value
    path, variable = folder / os.path.expanduser(named[0]), named[1]
    ending = named[0].rpartition(".")[2].lower()
    with errors_about(path):
        if ending in _SPREADSHEETS:
            raise InputError("a list is not read from a spreadsheet. Save it as CSV.")
        if ending in _TEXT:
            return _from_table(key, path, shortened(path.name), variable, notes)
    # The libraries for these formats are slow to load, and most scenarios need none.
    from cfjax._src.formats.recognition import named_array

    stored = named_array(path, variable, MAX_LIST_ENTRIES)
    # MATLAB has no vectors, only matrices of one row or column.
    return np.squeeze(stored.load()) if stored.matlab and not takes_rows(key) else stored.load()


def file_and_variable(text: PathLike) -> tuple[str, str | None] | None:
    """The two parts of workspace.mat:D. None if the text names no file of numbers."""
    found = _FILE.fullmatch(unquoted(os.fspath(text)))
    return (found[1], found[2]) if found else None


def _from_table(
    key: str, source: Any, name: str, heading: str | None, notes: list[str] | None
) -> Numbers:
    ignored = (None, "group") if key == "ue_groups" else (None,)
    table = table_reader.read_table(
        source, name, lambda each: labels.heading_role(each) not in ignored
    )
    if heading is not None:
        table = table.keeping([table.column(heading)], table.labels)
    if key.endswith("_positions_m"):
        table = position_columns(key, table)
        values = _numbers(key, table)
    elif takes_rows(key):
        table, rows, columns = labels.matrix(table, may_repeat=key != "clusters")
        values = _numbers(key, table)
        if key == "clusters" and (rows.role in ("ue", "group") or columns.role == "bs"):
            rows, columns, values = columns, rows, values.T
        if key == "clusters":
            labels.check_role("the BSs of clusters", rows, "bs")
            labels.check_role("the groups of clusters", columns, "ue", "group")
    else:
        table, values = _vector(key, table)
    if notes is not None:
        notes += table.notes
    elif any(each.startswith("column") for each in table.set_aside):
        warn(f"{key}: {table.notes[0]}")
    return values


def _numbers(key: str, table: Table) -> Numbers:
    """In the key's unit."""
    if len(table.lines) * len(table.columns) > MAX_LIST_ENTRIES:
        raise InputError(f"{key} has more than {MAX_LIST_ENTRIES:,} entries, the limit.")
    values, units = table.values()
    if np.iscomplexobj(values) and not key.endswith(("_positions_m", "_pilots")):
        raise InputError(f"holds complex numbers, and {key} takes real ones.")
    stated = {unit_symbol("".join(each)) for each in _STATED_UNIT.findall(table.title)}
    stated |= {heading_unit(each.heading) for each in table.columns}
    if (others := stated & _OTHER_UNITS.get(key.rpartition("_")[2], set())) and not units.all():
        raise InputError(
            f"names the unit {min(others)}, but not above each column. Put the right unit in "
            "each heading, as in x (km) or power (W)."
        )
    for row, column in np.argwhere((units != "") | ~np.isfinite(values)):
        cell, unit = table.columns[column].cells[row], units[row, column]
        with errors_about(f"line {table.lines[row]}"):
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
    labels.check_owner(key, axis)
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
