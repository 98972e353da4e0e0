"""Split a text into rows of cells, whichever separator its author chose."""

import csv
import io
import re
from typing import NamedTuple

from cfjax._src.errors import InputError
from cfjax._src.formats.numbers import UNIT_PATTERN

_MISSING = re.compile(r"n/?a|null|none|-|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
# Spaces within one number: 1 + 2i and 0.1 km.
_INNER_SPACES = re.compile(
    rf"(?<=\d)(?: [+-] (?=[\d.]++(?:e[+-]?\d++)?[ij])| (?=(?:{UNIT_PATTERN})(?!\S)))", re.IGNORECASE
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """Its length without the empty cells at its end."""
        return next((at for at in range(len(self.cells), 0, -1) if self.cells[at - 1]), 0)

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(("#", "%", "//", "```"))


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator. A mark such as N/A becomes NaN."""
    text = re.sub(r"\r\n?", "\n", text)
    # A byte of a legacy code page beside digits is a no-break space.
    text = re.sub("(?<=\\d)\ufffd(?=\\d{3}|[a-zA-Z,;\t\n]|$)", " ", text)
    if stated := re.match(r'"?sep=(.)"?(?=\n)', text, re.IGNORECASE):
        text, separator = text[stated.end() :], stated[1]
    else:
        separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ | $| (?=[(\[][^\W\d]+[)\]])", "", re.sub(r"[ \t]+", " ", text))
        text = _INNER_SPACES.sub(lambda found: found[0].strip(), text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [_bare(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Save the table as CSV.") from None
    return [row for row in rows if any(row.cells) or row.cells[1:]], separator


def _separator(text: str) -> str:
    """That of the last lines, since a title may hold any of them."""
    lines = [line.strip(" ") for line in re.sub(r'"[^"]*"', "0", text).split("\n")]
    lines = [re.sub(r"(?i)\b(?:true|false)\b", "1", line) for line in lines[:50] + lines[50:][-50:]]
    lines = [line for line in lines if re.search(r"\d", line) and line[0] not in "#%"]
    last = [line for line in lines if not re.search(r"[^\W\d]{4}", line)][-3:] or lines[-3:]
    for separator in ";\t|":
        if any(separator in line.strip() for line in last):
            return separator
    # Spaces part the numbers of MATLAB's save -ascii, which may have decimal commas.
    if any(re.search(r"\d +[-+]?\d", line) and not re.search(r"[^\W\deE]", line) for line in last):
        return " "
    if any("," in line for line in last):
        return ","
    return " " if any(re.search(r"[^\s+-] +\(?[-+]?\d", line) for line in last) else ","


def _bare(cell: str) -> str:
    """Without the marks by which a spreadsheet keeps a number as text."""
    text = cell.strip().removeprefix("=").strip("'\"").strip()
    return "NaN" if _MISSING.fullmatch(text) else text
