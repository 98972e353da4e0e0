"""A table of numbers in a text file, as spreadsheets, MATLAB, NumPy and pandas save it."""

import csv
import io
import re
import warnings
from typing import NamedTuple

from cfjax._src.arguments import short_repr
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.text import PathLike, read_text

_DIGITS = r"(?:\d[\d.,' ]*+|[.,]\d++)(?:e[+-]?\d++)?"
_NUMBER = re.compile(
    rf"\(?[+-]? ?(?:nan|inf|{_DIGITS}(?:[+-] ?{_DIGITS}[ij]| ?[a-z%]{{0,3}}))\)?", re.IGNORECASE
)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"
_INDEX_HEADING = re.compile(
    r"|#|(?:(?:bs|ap|ue|user|site|row)[ _]?)?(?:id|index|idx|no\.?|nr\.?|number|name)?|unnamed: 0"
)
_MISSING = re.compile(r"n/?a|null|none|-|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_REMARKS = re.compile("note|comment|remark", re.IGNORECASE)

_Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""


class Sheet(NamedTuple):
    """Cells stay text, with a decimal point and any unit. A missing one is empty."""

    headings: list[str]
    rows: list[list[str]]
    lines: list[int]


def read_sheet(path: PathLike) -> Sheet:
    """The numbers, without titles, comments, empty rows and columns that only label the rows."""
    text = re.sub(r"\r\n?", "\n", read_text(path, "CSV"))
    # A byte of a legacy code page beside digits is a no-break space.
    text = re.sub("(?<=\\d)\ufffd(?=\\d{3}|[a-zA-Z,;\t\n]|$)", " ", text)
    delimiter = _delimiter(text)
    rows = _split(text, delimiter)
    first = next((at for at in range(len(rows)) if _starts_numbers(rows, at)), None)
    if first is None:
        raise InputError("holds no rows of numbers. Save the table as CSV.")
    body = _rectangle([row for row in rows[first:] if not _is_comment(row[1])])
    headings = body.pop(0)[1] if _counts_columns(body) else _headings(rows[:first], body)
    columns: list[int] = []
    for column, heading in enumerate(headings):
        cells = [cells[column] for _, cells in body]
        expected = not _REMARKS.search(heading) if heading else column < _filled(body[0][1])
        unfilled = columns and expected and not any(cells)
        numbering = column == 0 and any(headings[1:]) and _is_corner(heading) and _is_count(cells)
        if (unfilled or any(map(_is_number, cells))) and not numbering:
            columns.append(column)
    if not columns:
        raise InputError("holds no rows of numbers. Save the table as CSV.")
    kept = [(line, [cells[column] for column in columns]) for line, cells in body]
    return Sheet(
        [headings[column] for column in columns],
        _with_points(kept, delimiter),
        [line for line, _ in body],
    )


def _delimiter(text: str) -> str:
    """That of the last lines, since a title may hold any of them."""
    if stated := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return stated[1]
    lines = [line.strip(" ") for line in re.sub(r'"[^"]*"', "0", text).split("\n")]
    lines = [line for line in lines if re.search(r"\d", line) and line[0] not in "#%"]
    last = [line for line in lines if not re.search(r"[^\W\d]{4}", line)][-3:] or lines[-1:]
    for delimiter in ";\t|":
        if any(delimiter in line.strip() for line in last):
            return delimiter
    # Spaces part the numbers of MATLAB's save -ascii, which may have decimal commas.
    if any(re.search(r"\d +[-+]?\d", line) and not re.search(r"[^\W\deE]", line) for line in last):
        return " "
    if any("," in line for line in last):
        return ","
    return " " if any(re.search(r"\S +[-+]?\d", line) for line in last) else ","


def _split(text: str, delimiter: str) -> _Rows:
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
        text = re.sub(r"(?m)^ | $", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_bare(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Save the table as CSV.") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _bare(cell: str) -> str:
    """Without the marks by which a spreadsheet keeps a number as text."""
    text = cell.strip().removeprefix("=").strip("'\"").strip()
    return "NaN" if _MISSING.fullmatch(text) else text


def _rectangle(rows: _Rows) -> _Rows:
    (start, first), width = rows[0], max(len(cells) for _, cells in rows)
    for line, cells in rows:
        if any(cells[len(first) :]) or len(cells) < _filled(first):
            raise InputError(
                f"line {line} has {len(cells)} cell{'s' * (len(cells) > 1)}, and line {start} has "
                f"{len(first)}. Keep only the table, with rows of one length."
            )
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _headings(above: _Rows, body: _Rows) -> list[str]:
    """From the last rows as wide as the table: names, and perhaps units. Others are titles."""
    width, filled = len(body[0][1]), max(_filled(cells) for _, cells in body)
    headings = [""] * width
    for line, cells in reversed(above[-2:]):
        if _is_comment(cells):
            cells = [cells[0].lstrip("#% "), *cells[1:]]
            cells = cells[1:] if len(cells) > width and not cells[0] else cells
        elif width == 1 and len(above) > 1 and re.search(r"^\S{,7} [-+]?[\d.]+$", cells[0]):
            raise InputError(f"line {line}: {short_repr(cells[0])} is not a number.")
        if not filled <= _filled(cells) <= width or (width == 1 and any(headings)):
            break
        padded = [*cells, *[""] * width]
        headings = [f"{upper} {lower}".strip() for upper, lower in zip(padded, headings)]  # noqa: B905
    return headings


def _filled(cells: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "%", "//", "```"))


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _starts_numbers(rows: _Rows, at: int) -> bool:
    """Whether a row has numbers, and is no title such as `Site survey, 2024`."""
    cells = rows[at][1]
    if _is_comment(cells) or not any(map(_is_number, cells)):
        return False
    following = rows[min(at + 1, len(rows) - 1)][1]
    above_headings = not (_is_comment(following) or any(map(_is_number, following)))
    return _is_number(cells[0]) or (len(cells) >= _filled(rows[-1][1]) and not above_headings)


def _is_count(cells: list[str]) -> bool:
    return any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1))


def _is_corner(heading: str) -> bool:
    """Whether it heads the numbers of the rows, as the empty cell above pandas' index does."""
    return bool(_INDEX_HEADING.fullmatch(heading.lower()) or re.search(r"[/\\]", heading))


def _counts_columns(body: _Rows) -> bool:
    """Whether the first row numbers the columns, as pandas does for want of names."""
    (line, cells), rest = body[0], body[1:]
    if not rest:
        return False
    if not _is_number(cells[0]):
        labels = [row[0] for _, row in rest]
        labelled = _is_count(labels) or not any(map(_is_number, labels))
        return labelled and _is_corner(cells[0]) and _is_count(cells[1:])
    others = [cell for _, row in rest for cell in row]
    if not _is_count(cells) or len(cells) < 2:
        return False
    # Two columns may be a position.
    if len(cells) == 2 and not (cells[0] == "0" and all("." in cell for cell in others)):
        return False
    if len(cells) > 2 and any(cell.isdigit() for cell in others[1 :: len(cells)]):
        return False
    message = f"Line {line} of the CSV file counts the columns, and is taken for column headings."
    warnings.warn(message, CfjaxWarning, stacklevel=1)
    return True


def _with_points(rows: _Rows, delimiter: str) -> list[list[str]]:
    for line, cells in rows:
        if stray := next((cell for cell in cells if cell and not _is_number(cell)), None):
            raise InputError(f"line {line}: {short_repr(stray)} is not a number.")
    decimal = _decimal_mark(rows, delimiter)
    grouping = f"[{',' if decimal == '.' else '.'}' ]"
    thousands = re.compile(rf"(?<![\d.,]){_GROUPED.format(mark=grouping)}(?!\d)")

    def plain(line: int, cell: str) -> str:
        text = thousands.sub(lambda number: re.sub(grouping, "", number[0]), cell.strip("()"))
        if re.search(rf"\d{grouping}\d", text):
            raise InputError(
                f"line {line}: {short_repr(cell)} does not fit the file's decimal mark "
                f"{decimal!r}. Write all decimals with a point, and thousands without a separator."
            )
        # Accountants' brackets mean a minus, and NumPy's a complex number.
        negative = cell.startswith("(") and not cell.endswith(("j)", "i)"))
        return "-" * negative + text.replace(decimal, ".")

    return [[plain(line, cell) for cell in cells] for line, cells in rows]


def _decimal_mark(rows: _Rows, delimiter: str) -> str:
    """Any cell but the likes of 1,234 and 1.234 tells it."""
    unclear, whole = None, False
    for line, cells in rows:
        for cell in cells:
            number = cell.strip("()").rstrip("abcdfghklmnopqrstuvwxyzABCDFGHKLMNOPQRSTUVWXYZ ")
            marks = re.findall("[.,]", number)
            if not marks:
                whole |= bool(number.strip("+-0"))
            elif not re.fullmatch(_GROUPED.format(mark=re.escape(marks[0])), number):
                return marks[-1]
            elif len(marks) > 1:
                return "." if marks[0] == "," else ","
            else:
                unclear = unclear or (line, cell, marks[0])
    if unclear is None:
        return "."
    line, cell, mark = unclear
    # Semicolons part the cells where the comma is the decimal mark.
    if mark == ("," if delimiter == ";" else ".") or not (whole or delimiter == ","):
        return mark
    raise InputError(
        f"line {line}: {short_repr(cell)} is ambiguous. Save the numbers without a thousands "
        "separator, and with a decimal point."
    )
