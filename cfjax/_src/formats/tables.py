"""A labelled table from a text file or a DataFrame. Every cell is read, or accounted for.

This finds the headings, the labels and the numbers. What they mean is for the caller to say.
"""

import contextlib
import dataclasses
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Inexact, Shaped

from cfjax._src.arguments import canonical_name, short_repr
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats import numbers
from cfjax._src.formats.cells import Row, split_rows
from cfjax._src.formats.numbers import is_number, looks_like_number, unit_symbol, words
from cfjax._src.formats.stored import listing
from cfjax._src.formats.text import read_text

IDENTIFIER_WORDS = {"id", "idx", "index", "no", "nr", "num", "number", "name", "label", "unnamed"}
_SUMMARY_WORDS = {
    *("mean", "means", "average", "averages", "avg", "median", "total", "totals", "subtotal"),
    *("sum", "std", "stdev", "stddev", "sd", "deviation", "variance", "count", "all", "overall"),
    *("min", "max", "minimum", "maximum", "mittelwert", "summe", "gesamt", "moyenne", "promedio"),
}
_BESIDE_SUMMARY = {
    "grand",
    "standard",
    "dev",
    "row",
    "column",
    "value",
    "gain",
    "path",
    "loss",
    "db",
}
_IDENTIFIER = re.compile(r"(?:\w[\w -]*)?\d")
_REMARK = re.compile("note|comment|remark", re.IGNORECASE)
# Spaces or commas may part a title into as many cells as the table has.
_PROSE = {"in", "of", "for", "the", "and", "by", "from", "table", "matrix", "list", "data"}
_PROSE |= {"positions", "coordinates", "locations", "gains", "channels", "weights", "clusters"}

# So many first columns are searched for the label of a summary.
_KEY_COLUMNS = 12

IsAxis = Callable[[str], bool]
"""Whether a heading names what the rows count, so that its column identifies them."""


class Column(NamedTuple):
    place: int
    heading: str
    cells: Sequence[str]

    @property
    def title(self) -> str:
        return f"column {short_repr(self.heading) if self.heading else self.place + 1}"


@dataclasses.dataclass(frozen=True)
class Table:
    """Cells stay text until `values` is called, so that a column out of use may hold anything.

    Attributes:
        name: Of its file.
        columns: Those of numbers.
        labels: The columns of text or of identifiers.
        lines: Each row's line in the file.
        decimal: The decimal mark.
        set_aside: Each line and column that is in neither `columns` nor `labels`.
        title: The text of the lines above it.
    """

    name: str
    columns: Sequence[Column]
    labels: Sequence[Column]
    lines: Sequence[int]
    decimal: str
    set_aside: tuple[str, ...]
    title: str

    @property
    def notes(self) -> tuple[str, ...]:
        """For a run's summary."""
        return (f"Set aside in {self.name}: {listing(self.set_aside, 30)}.",) * bool(self.set_aside)

    def column(self, heading: str) -> Column:
        everything = sorted([*self.columns, *self.labels])
        found = [each for each in everything if heading_key(each.heading) == heading_key(heading)]
        if len(found) != 1:
            known = listing([short_repr(each.heading) for each in everything if each.heading])
            raise InputError(
                f"has {len(found) or 'no'} columns headed {short_repr(heading)}. "
                + (f"Its headings are {known}." if known else "It has no headings.")
            )
        return found[0]

    def keeping(self, columns: Sequence[Column], labels: Sequence[Column]) -> "Table":
        """With all other columns set aside."""
        kept = {column.place for column in (*columns, *labels)}
        rest = [each for each in sorted([*self.columns, *self.labels]) if each.place not in kept]
        set_aside = (*self.set_aside, *(column.title for column in rest))
        return dataclasses.replace(self, columns=columns, labels=labels, set_aside=set_aside)

    def values(self) -> tuple[Inexact[np.ndarray, "rows columns"], Shaped[np.ndarray, "..."]]:
        """The numbers, with NaN for an empty cell, and each one's unit or ""."""
        cells = np.array([column.cells for column in self.columns], object).T
        units = np.empty(cells.shape, object)
        units[:] = [numbers.heading_unit(column.heading) for column in self.columns]
        if self.decimal == "." and not any("_" in "".join(each.cells) for each in self.columns):
            with contextlib.suppress(ValueError):  # Plain numbers are the rule, and far quicker.
                return cells.astype(float), units
        values = []
        for (row, column), cell in np.ndenumerate(cells):
            try:
                value, unit = numbers.read_number(cell, self.decimal)
            except InputError as error:
                raise InputError(f"line {self.lines[row]}: {error}") from None
            values.append(value)
            units[row, column] = unit or units[row, column]
        return np.reshape(values, cells.shape), units


def is_frame(value: Any) -> bool:
    """Whether it is a pandas DataFrame with labels. One without is a plain array."""
    return hasattr(value, "columns") and hasattr(value, "to_csv") and any(_frame_labels(value))


def _frame_labels(frame: Any) -> list[bool]:
    return [bool(any(axis.names)) or list(axis) != list(range(len(axis))) for axis in frame.axes]


def read_table(source: Any, name: str, is_axis: IsAxis) -> Table:
    """From a path or a DataFrame."""
    if is_frame(source):
        # Text would round single precision differently from an array.
        wide = source.apply(lambda each: each + np.zeros(len(each)) if each.dtype == "f4" else each)
        text = "sep=,\n" + wide.to_csv(index=any(_frame_labels(source)), na_rep="NaN")
    else:
        text = read_text(source, "CSV")
    rows, separator = split_rows(text)
    first = next((at for at in range(len(rows)) if _starts_numbers(rows, at)), None)
    if first is None:
        raise InputError("holds no rows of numbers. Save the table as CSV.")
    body = _without_summaries(_without_remarks(rows[first:]), [0], name)
    if _numbers_the_columns(body, is_axis, name):
        head, headings, body = body[:1], body[0].cells, body[1:]
    else:
        head, headings = _headings(rows[:first], body)
    if head:  # Otherwise Total in the first row may itself be a heading.
        body = _without_summaries(body, range(1, min(len(headings), _KEY_COLUMNS)), name)
    used = {row.line for row in (*head, *body)}
    others = [row for row in rows if row.line not in used]
    titles = [row for row in rows[:first] if row.line not in used]
    _check_titles(titles, body)
    columns, labels = _sorted_columns(_columns(headings, body), is_axis)
    if not columns:
        raise InputError("holds no rows of numbers. Save the table as CSV.")
    lines = [row.line for row in body]
    cells = (each for column in columns for each in zip(lines, column.cells, strict=True))
    set_aside = tuple(f"line {row.line} ({_quoted(row, separator)})" for row in others)
    title = " ".join(cell for row in titles for cell in row.cells)
    decimal = numbers.decimal_mark(cells, separator)
    return Table(name, columns, labels, lines, decimal, set_aside, title)


def warn(name: str, message: str) -> None:
    warnings.warn(f"{name}: {message}", CfjaxWarning, stacklevel=2)


def heading_key(heading: str) -> str:
    """A spelling that a command line can hold: gain_db for Gain (dB)."""
    return canonical_name(re.sub(r"\W", " ", heading)).strip("_")


def summaries_among(labels: Iterable[str]) -> set[str]:
    """The labels that stand for the other rows or columns, as Mean does."""
    distinct = set(labels)
    named = {label: set(words(label)) for label in distinct if not label[-1:].isdigit()}
    found = {label for label in named if named[label] & _SUMMARY_WORDS}
    if found and not all(map(label_stem, distinct - found - {""})):
        # Among names, Sum Street is one more.
        found = {label for label in found if named[label] <= _SUMMARY_WORDS | _BESIDE_SUMMARY}
        if found == {"Max"}:
            raise InputError("'Max' may be a name or a summary. Rename it, or remove it.")
    quartiles = {label for label in distinct if found and label.endswith("%")}
    return found | quartiles if found | quartiles < distinct else set()


def label_stem(label: str) -> str | None:
    """What AP1 shares with AP2. None for a label without a number."""
    stem, count = re.subn(r"[\W_]*\d+", "#", label.lower())
    return stem if count else None


def natural_key(label: str) -> list[str | int]:
    """A sort key that puts AP2 before AP10."""
    pieces = re.split(r"([0-9]{1,40})", label)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def is_count(cells: Sequence[str]) -> bool:
    return any(all(cell == str(at) for at, cell in enumerate(cells, start)) for start in (0, 1))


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


def _without_summaries(rows: list[Row], places: Iterable[int], name: str) -> list[Row]:
    for place in places:
        labels = ["".join(row.cells[place : place + 1]) for row in rows]
        # Only identifiers count past the first column, since a remark may say anything.
        if place and not any(label[-1:].isdigit() for label in labels):
            continue
        summaries = summaries_among(labels)
        others = (label for label in labels if label not in summaries)
        if summaries and (not place or all(map(_IDENTIFIER.fullmatch, others))):
            quoted = listing([short_repr(label) for label in sorted(summaries)])
            warn(name, f"a row labelled {quoted} is taken for a summary, and set aside.")
            rows = [row for row, label in zip(rows, labels, strict=True) if label not in summaries]
    return rows


def _identifies(heading: str, is_axis: IsAxis) -> bool:
    named = set(words(heading))
    numbered = label_stem(heading) and "unnamed" not in named
    indexes = named & IDENTIFIER_WORDS or named in ({"row"}, {"site"})
    both_axes = re.search(r"[/\\]", heading) and not numbers.heading_unit(heading)
    return not numbered and bool(indexes or both_axes or is_axis(heading))


def _numbers_the_columns(body: list[Row], is_axis: IsAxis, name: str) -> bool:
    """Whether the first row of numbers holds headings, as in a pivot table."""
    (line, (corner, *_)), rest = body[0], body[1:]
    summaries = summaries_among(body[0].cells[1:])
    cells = [cell for cell in body[0].cells[: body[0].filled] if cell not in summaries]
    if not rest or not cells:
        return False
    if not looks_like_number(corner):
        headings, labels = cells[1:], [row.cells[0] for row in rest]
        if not (headings and all(map(is_number, headings))) or len(set(cells)) < len(cells):
            return False
        if _identifies(corner, is_axis):
            return not _identifies(labels[0], is_axis)
        if corner:
            return len(headings) > 2 and is_count(headings) and not label_stem(corner)
        if is_count(headings) and is_count(labels):
            return True
        whole = all(map(str.isdigit, headings))
        return whole and (len(headings) > 1 or not any(map(is_number, labels))) and all(labels)
    if not is_count(cells) or (len(cells) < 3 and corner != "0"):
        return False
    others = [cell for row in rest for cell in row.cells if cell]
    small = [int(cell) for cell in others if len(cell) == 1 and cell.isdecimal()]
    if len(cells) == 1:
        taken = all(cell.endswith(("j", "j)")) for cell in others)
    elif len(small) == len(others):
        taken = max(small) < int(cells[-1]) and len(cells) > 2
    elif len(cells) == 2 and small and len(rest) > 1:
        raise InputError(
            f"line {line}: 0, 1 may be numbers, or pandas' headings. Put headings such as x, y "
            "above the numbers, in its place if it is pandas'."
        )
    else:
        taken = len(cells) > 2 or not small
    if taken:
        warn(name, f"line {line} counts the columns, and is taken for column headings.")
    return taken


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
        if alike or (numeric > 1 and 2 * numeric > row.filled):
            raise InputError(
                f"line {row.line} ({_quoted(row, ',')}) looks like data, but does not fit the "
                "rows below. Mend it, or start it with # if it is a title."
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
        numeric = any(map(looks_like_number, column.cells))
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
