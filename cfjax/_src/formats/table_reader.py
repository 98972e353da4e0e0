"""Find a table's headings, labels and numbers. Every cell is read, or accounted for.

What the labels mean is for the caller to say.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError, warn
from cfjax._src.formats import numbers, tables
from cfjax._src.formats.cells import Row, split_rows
from cfjax._src.formats.numbers import is_number, looks_like_number, unit_symbol, words
from cfjax._src.formats.tables import Column, Table, is_count, label_stem, summaries_among
from cfjax._src.formats.text import read_text

_IDENTIFIER = re.compile(r"(?:\w[\w -]*)?\d")
_REMARK = re.compile("note|comment|remark", re.IGNORECASE)
# Spaces or commas may part a title into as many cells as the table has.
_PROSE = {"in", "of", "for", "the", "and", "by", "table", "matrix", "list", "data"}
_PROSE |= {"positions", "coordinates", "locations", "gains", "channels", "weights", "clusters"}

# So many first columns, and the last, are searched for the label of a summary.
_KEY_COLUMNS = 12

IsAxis = Callable[[str], object]
"""Whether a heading names what the rows count, so that its column identifies them."""


def is_frame(value: Any) -> bool:
    """Whether it is a pandas DataFrame with labels. One without is a plain array."""
    return (
        hasattr(value, "columns")
        and hasattr(value, "to_csv")
        and any(any(axis.names) or list(axis) != list(range(len(axis))) for axis in value.axes)
    )


def read_table(source: Any, name: str, is_axis: IsAxis) -> Table:
    """From a path or a DataFrame."""
    if is_frame(source):
        while source.columns.nlevels > 1 and source.columns.get_level_values(0).nunique() == 1:
            source = source.droplevel(0, axis=1)  # As after pivot without values.
        # Text would round single precision differently from an array.
        wide = source.apply(
            lambda each: each + np.zeros(len(each)) if each.dtype in ("f4", "c8") else each
        )
        text = "sep=,\n" + wide.to_csv(na_rep="NaN")
    else:
        text = read_text(source, "CSV")
    all_rows, separator = split_rows(text)
    rows = [row for row in all_rows if any(row.cells)]
    first = next((at for at in range(len(rows)) if _starts_numbers(rows, at)), None)
    if first is None:
        raise InputError("holds no rows of numbers. Save the table as CSV.")
    body = _without_summaries(_without_remarks(rows[first:]), 0, True, name)
    head, headings = _headings(rows[:first], body)
    if not head and _numbers_the_columns(body, is_axis, name):
        head, headings, body = body[:1], body[0].cells, body[1:]
    top = 0 if head else 1  # Without headings, Total in the first row may itself be one.
    for place in sorted({*range(len(headings))[:_KEY_COLUMNS], len(headings) - 1} - {0}):
        identifies = _identifies(headings[place], is_axis)
        body[top:] = _without_summaries(body[top:], place, identifies, name)
    used = {row.line for row in (*head, *body)}
    others = [row for row in rows if row.line not in used]
    titles = [row for row in rows[:first] if row.line not in used]
    _check_titles(titles, body)
    found = _columns(headings, body)
    columns, labels = _sorted_columns(found, is_axis)
    if not columns:
        raise InputError("holds no rows of numbers. Save the table as CSV.")
    lines = [row.line for row in body]
    cells = (each for column in columns for each in zip(lines, column.cells, strict=True))
    set_aside = [f"line {row.line} ({_quoted(row, separator)})" for row in others]
    # They may be a BS or a UE without any link.
    blank = [
        row.line for row in all_rows if not any(row.cells) and lines[0] <= row.line < lines[-1]
    ]
    set_aside += [f"the empty line {line}" for line in blank]
    kept = {each.place for each in (*columns, *labels)}
    empty = [each for each in found if each.place not in kept and not any(each.cells)]
    set_aside += [f"the empty {each.title}" for each in empty]
    title = " ".join(cell for row in others for cell in row.cells)
    decimal = numbers.decimal_mark(cells, separator)
    return Table(name, columns, labels, lines, decimal, tuple(set_aside), title)


def _quoted(row: Row, separator: str) -> str:
    text = [cell for cell in row.cells[:_KEY_COLUMNS] if cell and not is_number(cell)]
    return short_repr(separator.join(text or row.cells[: row.filled]))


def _starts_numbers(rows: list[Row], at: int) -> bool:
    """Whether a row has numbers, and is no title such as `Site survey, 2024`."""
    row, following = rows[at], rows[min(at + 1, len(rows) - 1)]
    if row.is_comment or _holds_units(row.cells):
        return False
    above_text = not (following.is_comment or any(map(looks_like_number, following.cells)))
    if not any(map(looks_like_number, row.cells)):
        # AP0, blocked above AP1, -90 is no heading.
        stem = label_stem(row.cells[0])
        return bool(stem and stem == label_stem(following.cells[0]) and not above_text)
    as_wide = len(row.cells) >= max(each.filled for each in rows[-2:]) and not above_text
    return looks_like_number(row.cells[0]) or as_wide


def _holds_units(cells: list[str]) -> bool:
    """A dash, which reads as NaN, stands under a column that has none."""
    named = [word for cell in cells if cell != "NaN" for word in words(cell) or [cell] if word]
    return bool(named) and all(map(unit_symbol, named)) and not any(map(label_stem, cells))


def _without_remarks(rows: list[Row]) -> list[Row]:
    """Without comments and a closing sentence."""
    rows = [row for row in rows if not row.is_comment]
    while rows[-1].filled == 1 < rows[0].filled and re.search(r"\w:| .* ", rows[-1].cells[0]):
        rows.pop()
    return rows


def _without_summaries(rows: list[Row], place: int, identifies: bool, name: str) -> list[Row]:
    """By one column. Unless it `identifies`, its cells must, since a remark may say anything."""
    labels = ["".join(row.cells[place : place + 1]) for row in rows]
    summaries = summaries_among(labels)
    others = (label for label in labels if label not in summaries)
    if not (summaries and (identifies or all(map(_IDENTIFIER.fullmatch, others)))):
        return rows
    tables.announce_summaries(name, "row labelled", summaries, labels)
    return [row for row, label in zip(rows, labels, strict=True) if label not in summaries]


def _identifies(heading: str, is_axis: IsAxis) -> bool:
    named = set(words(heading))
    numbered = label_stem(heading) and "unnamed" not in named
    indexes = named & tables.IDENTIFIER_WORDS or named in ({"row"}, {"site"})
    both_axes = re.search(r"[/\\]", heading) and not numbers.heading_unit(heading)
    return not numbered and bool(indexes or both_axes or is_axis(heading))


def _numbers_the_columns(body: list[Row], is_axis: IsAxis, name: str) -> bool:
    """Whether the first row of numbers holds headings."""
    first, *rest = body
    summaries = summaries_among(first.cells[1:])
    cells = [cell for cell in first.cells[: first.filled] if cell not in summaries]
    if not rest:
        return False
    if not looks_like_number(cells[0]):
        return _heads_a_pivot_table(cells, [row.cells[0] for row in rest], is_axis)
    if taken := _counts_columns(Row(first.line, cells), rest):
        warn(f"{name}: line {first.line} counts the columns, and is taken for column headings.")
    return taken


def _heads_a_pivot_table(cells: list[str], labels: list[str], is_axis: IsAxis) -> bool:
    """Whether the first cell is the corner above the labels, and no label or missing number."""
    corner, *headings = cells
    if not (headings and all(map(is_number, headings))) or len(set(cells)) < len(cells):
        return False
    if _identifies(corner, is_axis):
        return not _identifies(labels[0], is_axis)
    if corner:
        return len(headings) > 2 and is_count(headings) and not label_stem(corner)
    if is_count(headings) and is_count(labels):
        return True
    whole = all(map(str.isdigit, headings)) and all(labels)
    return whole and (len(headings) > 1 or not any(map(is_number, labels)))


def _counts_columns(first: Row, rest: list[Row]) -> bool:
    """pandas heads nameless columns 0, 1, 2. Such a row is data only if the others resemble it."""
    width = len(first.cells)
    if not is_count(first.cells) or (width < 3 and first.cells[0] != "0"):
        return False
    others = [cell for row in rest for cell in row.cells if cell]
    small = [int(cell) for cell in others if len(cell) == 1 and cell.isdecimal()]
    if width == 1:
        return all(cell.endswith(("j", "j)")) for cell in others)
    if len(small) == len(others):
        return width > 2 and max(small) < int(first.cells[-1])
    if width == 2 and small and len(rest) > 1:
        raise InputError(
            f"line {first.line}: 0, 1 may be numbers, or pandas' headings. Put headings such as "
            "x, y above the numbers, in its place if it is pandas'."
        )
    return width > 2 or not small


def _headings(above: list[Row], body: list[Row]) -> tuple[list[Row], list[str]]:
    """The last row above the numbers if it spans them, with any row of units. Others are titles."""
    width, first = max(len(row.cells) for row in body), [row.cells[0] for row in body]
    numeric = [at for at, cell in enumerate(body[0].cells) if looks_like_number(cell)]
    labelled = is_count(first) or not any(map(looks_like_number, first))
    used: list[Row] = []
    headings = [""] * width
    for row in reversed(above):
        cells = row.cells[: row.filled]
        if row.is_comment:
            cells = [cells[0].lstrip("#% "), *cells[1:]]
            cells = cells[1:] if len(cells) > width and not cells[0] else cells
        alike = len(set(map(label_stem, cells))) == 1 and label_stem(cells[0])
        if labelled and len(cells) == body[0].filled - 1 and (alike or cells == ["x", "y"]):
            cells = ["", *cells]  # R leaves out the cell above the labels.
        reach = len(row.cells) if _holds_units(cells) else len(cells)
        spans = reach > max(numeric, default=0) and all(map(_REMARK.search, cells[width:]))
        said = words(" ".join(cells)) if row.is_comment else map(str.lower, cells)
        prose = width > 1 and _PROSE.intersection(said) and "x" not in words(cells[0])
        if not spans or prose:
            if row.is_comment and not used:
                continue
            break
        upper = [*("" if cell == "NaN" else cell for cell in cells), *[""] * width]
        headings = [f"{upper[at]} {lower}".strip() for at, lower in enumerate(headings)]
        used.append(row)
        if not (_holds_units(cells) or len(set(cells)) < len(cells) - 1) or len(used) == 2:
            break
    return used, headings


def _check_titles(titles: list[Row], body: list[Row]) -> None:
    """A first row that is cut short or spoilt must not pass for a title."""
    stem = label_stem(body[0].cells[0])
    for row in titles:
        if row.is_comment:
            continue
        numeric = sum(map(looks_like_number, row.cells))
        alike = stem is not None and stem == label_stem(row.cells[0])
        numbered = max(Counter(filter(None, map(label_stem, row.cells))).values(), default=0)
        is_data = alike or numeric > max(1, row.filled / 2)
        if is_data or numbered > max(1, row.filled / 2):
            raise InputError(
                f"line {row.line} ({_quoted(row, ',')}) looks like "
                f"{'data' if is_data else 'headings'}, but does not fit the rows below. Mend it, "
                "or start it with # if it is a title."
            )


def _columns(headings: list[str], body: list[Row]) -> list[Column]:
    start, length, filled = body[0].line, max(len(body[0].cells), len(headings)), body[0].filled
    for row in body:
        # Rows may leave out a remark at their end, and no number.
        lacking = any(map(looks_like_number, body[0].cells[len(row.cells) : filled]))
        surplus = row.filled > len(body[0].cells) and not "".join(headings[row.filled - 1 :])
        if lacking or surplus:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cell{'s' * (len(row.cells) > 1)}, and line "
                f"{start} has {len(body[0].cells)}. Keep only the table, with rows of one length."
            )
    if length * len(body) > 2 * sum(len(row.cells) + 8 for row in body):
        raise InputError(f"most rows are far shorter than line {start}. Give them one length.")
    padded = [row.cells[:length] + [""] * (length - len(row.cells)) for row in body]
    titles = [*headings, *[""] * length]
    return [Column(at, titles[at], cells) for at, cells in enumerate(zip(*padded, strict=True))]


def _sorted_columns(found: list[Column], is_axis: IsAxis) -> tuple[list[Column], list[Column]]:
    """Those of numbers, and those of labels."""
    found = found[: max(each.place + 1 for each in found if each.heading or any(each.cells))]
    headings = Counter(each.heading for each in found)
    stems = Counter(label_stem(each.heading) for each in found)
    columns: list[Column] = []
    labels: list[Column] = []
    for column in found:
        heading, stem = column.heading, label_stem(column.heading)
        numeric = any(map(looks_like_number, set(column.cells)))
        if _REMARK.search(heading):
            numeric = all(map(is_number, column.cells))
        elif not any(column.cells):
            numeric = bool(columns or heading)
            if not numeric:
                continue
        if heading:
            index = headings[heading] == 1 and _identifies(heading, is_axis)
        else:
            index = not column.place and len(headings) > 1 and all(map(str.isdigit, column.cells))
        # Under UE1, UE2 and so on, text is a spoilt number.
        is_data = (numeric and not index) or (stem is not None and stems[stem] > 1)
        (columns if is_data else labels).append(column)
    if not columns and (numeric_labels := [each for each in labels if is_number(each.cells[0])]):
        columns = numeric_labels[-1:]
        labels.remove(columns[0])
    for label in labels:
        if set(words(label.heading)) <= {"unit", "units"} and all(map(unit_symbol, label.cells)):
            labels.remove(label)
            return [_with_units(column, label.cells) for column in columns], labels
    return columns, labels


def _with_units(column: Column, units: Sequence[str]) -> Column:
    if numbers.heading_unit(column.heading):
        return column
    cells = zip(column.cells, units, strict=True)
    return column._replace(cells=[cell and f"{cell} {unit}" for cell, unit in cells])
