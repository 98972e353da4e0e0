"""Gains or channels from a table: a matrix, or a row for each link."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats import tables
from cfjax._src.formats.numbers import heading_unit, is_number, read_number, unit_symbol, words
from cfjax._src.formats.stored import StoredArray, Values, in_memory, join_parts
from cfjax._src.formats.tables import Column, Table
from cfjax._src.formats.text import errors_about
from cfjax._src.imported.layouts import Layout, kind_of_axis
from cfjax._src.machine.memory import require_memory
from cfjax._src.scenario import labels

LOSS_WORDS = {"loss", "pathloss", "pl", "attenuation"}
GAIN_WORDS = {"gain", "pathgain", "beta"}
_CHANNEL_WORDS = {"h", "channel", "coefficient", "coeff"}
# gain_db and path_gain are the link's gain, and antenna_gain is not.
_NEUTRAL_WORDS = {"path", "link", "channel", "large", "scale", "in"}
_PARTS = ({"re", "real"}, {"im", "imag", "imaginary"})


def table_array(table: Table, variable: str | None, layout: Layout | None) -> StoredArray:
    """`variable` is the heading of the values, where a row is a link."""
    with errors_about(table.name):
        keys = _key_columns(table, layout)
        if keys.keys() >= {"bs", "ue"} or keys.keys() >= {"bs", "position"} or (keys and variable):
            return _from_links(table, keys, variable, layout)
        try:
            return _from_matrix(table, variable, layout)
        except InputError as error:
            raise InputError(f"{error}{_advice_on_links(table, layout)}") from None


def _stored(
    table: Table, values: Values, units: Values, roles: Sequence[str | None]
) -> StoredArray:
    stated = sorted(set(units.flat) - {""})
    if len(stated) > 1:
        raise InputError(f"mixes the units {labels.quoted(stated)}. Give all values in one.")
    corner = [each.heading for each in table.labels if not labels.heading_role(each.heading)]
    return in_memory(values, table.name)._replace(
        dimensions=tuple(role or "" for role in roles) if any(roles) else (),
        heading=" ".join([*corner, table.columns[0].heading]).strip(),
        unit=stated[0] if stated else heading_unit(" ".join(corner)),
        notes=table.notes,
    )


def _from_matrix(table: Table, variable: str | None, layout: Layout | None) -> StoredArray:
    axes = layout.axes if layout else ()
    table, *found = labels.matrix(table, may_repeat=any(len(axis) > 1 for axis in axes))
    if variable is not None:
        raise InputError("holds one matrix, without a name. Leave out --variable.")
    _check_unheaded_identifiers(table)
    values, units = table.values()
    roles = [None if axis.role == "group" else axis.role for axis in found]
    sides = zip(("rows", "columns"), found, strict=True)
    said = " and ".join(f"its {side} are labelled {at.evidence}" for side, at in sides if at.role)
    return _stored(table, values, units, roles)._replace(labels=said)


def _check_unheaded_identifiers(table: Table) -> None:
    """A first row or column of whole numbers that count, or that rise far from the others."""
    first, *others = table.columns
    if not others or len(table.lines) < 2:
        return
    top = [column.cells[0] for column in table.columns]
    for side, cells, beside in (
        (first.title, first.cells, table.columns[-1].cells),
        (f"line {table.lines[0]}", top, [column.cells[-1] for column in table.columns]),
    ):
        if not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
            continue
        numbers = list(map(int, cells))
        distinct = [str(number) for number in sorted(set(numbers))]
        sizes = [int(cell) for cell in beside if cell.isdecimal() and len(cell) < 20]
        low, high = min(numbers), max(numbers)
        apart = all(size > 2 * high or 2 * size < low for size in sizes)
        rising = len(cells) > 2 and numbers == sorted(numbers) and apart
        if len(distinct) > 1 and (tables.is_count(distinct) or rising):
            raise InputError(
                f"{side} holds {labels.quoted(cells)}, which look like identifiers. Remove them, "
                "or add headings, with bs or ue above the labels of the rows."
            )


def _advice_on_links(table: Table, layout: Layout | None) -> str:
    columns = sorted([*table.labels, *table.columns])
    keys = [
        each
        for each in columns
        if all(cell.isdigit() or not is_number(cell) for cell in each.cells)
        and (
            len(set(each.cells)) < len(each.cells)
            or (each.heading and not tables.label_stem(each.heading))
        )
    ]
    if len(keys) < 2 or len(columns) < 3:
        return ""
    advice = " If each row is a link, which column is the BS? Head the columns bs and ue"
    if not (keys[0].heading and keys[1].heading):
        return f"{advice}."
    one, other = (tables.heading_key(each.heading) for each in keys[:2])
    start = f"--layout {layout.name if layout else 'gains-db'}:"
    return f"{advice}, or use {start}bs={one},ue={other} or {start}bs={other},ue={one}."


def _key_columns(table: Table, layout: Layout | None) -> dict[str, Column]:
    """By axis: the columns that the layout names, then by their headings, then by their labels."""
    keys = {role: table.column(name) for role, name in (layout.columns if layout else {}).items()}
    for by_heading in True, False:
        for column in table.labels:
            role = labels.heading_role(column.heading)
            if not by_heading and not role:
                ends = {labels.label_role(cell) for cell in (column.cells[0], column.cells[-1])}
                role = ends.pop() if len(ends) == 1 and tables.label_stem(column.cells[0]) else None
            if role and role != "group" and column not in keys.values():
                keys.setdefault(role, column)
    if "ue" in keys:
        keys.pop("position", None)
    return keys


def _from_links(
    table: Table, keys: dict[str, Column], variable: str | None, layout: Layout | None
) -> StoredArray:
    import pandas as pd  # It is slow to load.

    wanted = [kind_of_axis(role) for role in (layout.roles if layout else ())]
    needed = [role for role in keys if kind_of_axis(role) in ("bs", "ue", *wanted)]
    # A column such as frequency is an axis only if links repeat along it.
    if len(set(zip(*(keys[role].cells for role in needed), strict=True))) == len(table.lines):
        surplus = [role for role in needed if kind_of_axis(role) == "drop"][wanted.count("drop") :]
        keys = {role: keys[role] for role in needed if role not in surplus}
    roles = sorted(keys, key=keys.__getitem__)
    # The layout's order, since columns have none: each of its axes in turn moves to the end.
    for kind in wanted:
        if fitting := [role for role in roles if kind_of_axis(role) == kind]:
            roles.append(roles.pop(roles.index(fitting[0])))
    table = table.keeping(_value_columns(table, keys, variable, layout), list(keys.values()))
    names, indices = zip(*(_identifiers(table, role, keys[role]) for role in roles), strict=True)
    shape = tuple(map(len, names))
    require_memory(32 * math.prod(shape), "Every combination of its identifiers", "Check them.")
    places = np.ravel_multi_index(indices, shape)

    def link(place: int) -> str:
        index = zip(roles, names, np.unravel_index(place, shape), strict=True)
        return ", ".join(f"{role} {short_repr(each[at])}" for role, each, at in index)

    if (again := pd.Index(places).duplicated()).any():
        line, place = table.lines[again.argmax()], places[again.argmax()]
        raise InputError(
            f"line {line} gives {link(place)} again. Give each link once, or head the column "
            "that tells the rows apart drop, time or frequency."
        )
    missing = layout.missing if layout else None
    if len(places) < math.prod(shape) and missing is None:
        absent = np.setdiff1d(np.arange(len(places) + 1), places)[0]
        raise InputError(
            f"has no row for {link(absent)}. Give each link once, or add missing=nan to the "
            "layout if links without a row have no path."
        )
    numbers, units = table.values()
    if len(table.columns) == 2 and np.iscomplexobj(numbers):
        raise InputError("has complex numbers in the two parts. Name one column with --variable.")
    listed = join_parts(*numbers.real.T) if len(table.columns) == 2 else numbers[:, 0]
    values = np.full(shape, missing or 0, listed.dtype)
    values.flat[places] = listed
    return _stored(table, values, units, roles)


def _identifiers(table: Table, role: str, column: Column) -> tuple[list[str], list[int]]:
    """The distinct ones in their natural order, and each row's index among them."""
    for line, cell in zip(table.lines, column.cells, strict=True):
        if cell in ("", "NaN"):
            raise InputError(f"line {line}: {column.title} is empty. Fill it, or remove the row.")
    if summaries := sorted(tables.summaries_among(column.cells)):
        raise InputError(
            f"{column.title} holds the summary {labels.quoted(summaries)}. Remove or rename it."
        )
    named = labels.column_axis(column, any_names=True)
    if {role, named.role} == {"bs", "ue"}:
        raise InputError(f"the layout takes {named.evidence} for {role}. Swap its two columns.")
    distinct = dict.fromkeys(column.cells)
    order: dict[str, Any] = {cell: tuple(tables.natural_key(cell.lower())) for cell in distinct}
    if all(is_number(cell) and not cell[-1].isalpha() for cell in distinct):
        for cell in distinct:
            whole = cell.isdecimal() and len(cell) < 40
            order[cell] = int(cell) if whole else read_number(cell, table.decimal)[0].real
    names = {order[cell]: cell for cell in sorted(distinct, key=order.__getitem__)}
    index = {key: at for at, key in enumerate(names)}
    return list(names.values()), [index[order[cell]] for cell in column.cells]


def _value_columns(
    table: Table, keys: dict[str, Column], variable: str | None, layout: Layout | None
) -> list[Column]:
    """One, or the real and the imaginary part."""
    if variable is not None:
        return [table.column(name) for name in variable.split("+", 1)]
    taken = {column.place for column in keys.values()}
    columns = [each for each in table.columns if each.place not in taken]
    parts = [[each for each in columns if part & set(words(each.heading))] for part in _PARTS]
    if list(map(len, parts)) == [1, 1] and not (layout and layout.gains):
        return parts[0] + parts[1]
    if len(columns) == 1:
        return columns
    likely = [each for each in columns if _names_the_values(each.heading, layout)]
    if len(likely) == 1:
        return likely
    if not columns:
        raise InputError("has no column of values beside those that identify the links.")
    raise InputError(
        f"has the columns {labels.quoted([each.heading for each in columns])}. Name the one "
        "with the values, as --variable HEADING."
    )


def _names_the_values(heading: str, layout: Layout | None) -> bool:
    meant, unit = _CHANNEL_WORDS, heading_unit(heading)
    if layout and layout.gains:
        meant = LOSS_WORDS if layout.name == "path-loss-db" else GAIN_WORDS
    named = {word for word in words(heading) if not unit_symbol(word)}
    in_db = bool(layout and layout.name.endswith("-db"))
    fits = unit in ("", "dB" if in_db else "linear")
    return fits and bool(named & meant) and named <= meant | _NEUTRAL_WORDS
