"""A table of text that keeps every character, however narrow the terminal."""

import dataclasses
from collections.abc import Sequence

from rich.cells import cell_len

from cfjax._src.formats import markup

_GAP = "  "


@dataclasses.dataclass(frozen=True)
class Table:
    """Rich's own table would cut numbers short to fit.

    Attributes:
        headers: One for each column. A header may have several lines.
        rows: Each cell is one line.
        keys: How many leading columns name a row. They are aligned left, and the others right.
    """

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int = 1

    def lines(self, width: int) -> list[str]:
        """Columns that do not fit follow in further blocks, beside the key columns again."""
        headers = [header.split("\n") for header in self.headers]
        widths = [
            max(map(cell_len, [*header, *(row[column] for row in self.rows)]))
            for column, header in enumerate(headers)
        ]
        lines: list[str] = []
        for block in self._blocks(widths, width):
            height = max(len(headers[column]) for column in block)
            columns = [
                [
                    *[""] * (height - len(headers[column])),
                    *headers[column],
                    "-" * widths[column],
                    *(row[column] for row in self.rows),
                ]
                for column in block
            ]
            lines += [""] if lines else []
            for cells in zip(*columns, strict=True):
                padded = (
                    _padded(cell, widths[column], left=column < self.keys)
                    for column, cell in zip(block, cells, strict=True)
                )
                lines.append(_GAP.join(padded).rstrip())
        return lines

    def html(self) -> str:
        return markup.table(self.headers, self.rows, self.keys)

    def _blocks(self, widths: Sequence[int], width: int) -> list[list[int]]:
        keys = list(range(self.keys))
        blocks = [keys.copy()]
        for column in range(self.keys, len(widths)):
            used = sum(widths[each] + len(_GAP) for each in blocks[-1])
            if blocks[-1] != keys and used + widths[column] > width:
                blocks.append(keys.copy())
            blocks[-1].append(column)
        return blocks


def _padded(cell: str, width: int, left: bool) -> str:
    space = " " * (width - cell_len(cell))
    return cell + space if left else space + cell
