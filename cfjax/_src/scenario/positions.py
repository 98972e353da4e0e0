"""Which columns of a table hold positions."""

import re

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats import tables
from cfjax._src.formats.numbers import unit_symbol, words
from cfjax._src.formats.tables import Column, Table
from cfjax._src.scenario import labels

_COORDINATES = (
    re.compile(
        "(?:pos|ap|bs|ue)?x(?:pos\\w*|coord\\w*|loc|m)?|east|easting|horizontal|ost|rechtswert|re|real"
    ),
    re.compile(
        "(?:pos|ap|bs|ue)?y(?:pos\\w*|coord\\w*|loc|m)?|north|northing|vertical|nord|hochwert|im|imag"
    ),
)
# They say nothing against x and y in metres.
_NEUTRAL = re.compile(
    "pos(?:itions?)?|coord(?:inate)?s?|loc(?:ation|al)?s?|in|axis|east(?:ing)?|north(?:ing)?"
    "|part|v|var|col|column|value|of|bs|ap|ue|user|dim|koordinate|true|actual|est"
)
# Headings that stand for x and y only as a pair. R calls nameless columns X1 and X2.
_PAIRS = ("a b", "u v", "e n", "px py", "x1 x2", "first second", "abscissa ordinate")


def position_columns(key: str, table: Table) -> Table:
    """With only the columns of x and y, or those of x + iy."""
    names = [_coordinate(cell) for each in table.labels[:1] for cell in each.cells[:3]]
    if names in ([0, 1], [1, 0]):
        table = _transposed(table)
    kept, axis = labels.row_axis(table, any_names=True)
    labels.check_owner(key, axis)
    for each in table.labels:
        if {"bs", "ue"} <= set(map(labels.heading_role, set(each.cells))):
            raise InputError(f"{each.title} names both BSs and UEs. Give each a file of its own.")
    complex_ones = [each for each in table.columns if re.search(r"\d ?[ij]", "".join(each.cells))]
    if len(complex_ones) > 1 and len(table.lines) > 1:
        raise InputError("has several columns of x + iy. Keep one.")
    if complex_ones:
        table = table.keeping(complex_ones if table.lines[1:] else table.columns, kept)
    else:
        table = table.keeping(_x_and_y(table), kept)
    for column in table.columns:
        _check_heading(key, column.heading, alone=len(table.columns) == 1 or _is_pair(table))
    return table


def _transposed(table: Table) -> Table:
    rows = zip(*(column.cells for column in table.columns), strict=True)
    headed = enumerate(zip(table.labels[0].cells, rows, strict=True))
    columns = [Column(place, heading, cells) for place, (heading, cells) in headed]
    lines = [table.lines[0]] * len(table.columns)
    return table._replace(columns=columns, labels=[], lines=lines)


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
    if _is_pair(table):
        return list(table.columns)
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


def _is_pair(table: Table) -> bool:
    return " ".join(each.heading.lower() for each in table.columns) in _PAIRS


def _is_neutral(named: list[str]) -> bool:
    return all(unit_symbol(word) or _NEUTRAL.fullmatch(word) for word in named)


def _check_heading(key: str, heading: str, alone: bool) -> None:
    """What follows the x or y may be a unit, and must be understood."""
    labels.check_owner(key, labels.Axis(labels.label_role(heading), short_repr(heading)))
    named = words(re.sub(r"(?i)utm.*", "", heading))
    scaled = re.search(r"\d ?[ck]?m\b", heading)
    last = max((at for at, word in enumerate(named) if _coordinate(word) is not None), default=-1)
    if scaled or not (alone or _is_neutral(named[last + 1 :])):
        raise InputError(
            f"the heading {short_repr(heading)} is not understood. Write x and y, with m or km "
            "as their unit."
        )
