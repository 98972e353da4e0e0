"""One matrix in a text file."""

import dataclasses
import math
import re
from pathlib import Path

import numpy as np

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.sheets import read_sheet
from cfjax._src.formats.stored import Stored, Values, in_memory, shortened
from cfjax._src.formats.text import naming
from cfjax._src.imported.fitting import stated_role


def list_csv(path: Path) -> list[Stored]:
    with naming(shortened(path.name)):
        sheet = read_sheet(path)
        rows = zip(sheet.lines, sheet.rows, strict=True)
        values = np.array([[_number(line, cell) for cell in cells] for line, cells in rows])
        roles = [stated_role(heading) for heading in sheet.headings]
        if all(roles[:-1]) and {"bs", "ue"} <= set(roles[:-1]):
            values, dimensions = _by_link(values), tuple(sheet.headings[:-1])
        else:
            # Headings such as UE 1, UE 2 name the second axis.
            words = {re.sub(r"[\W_]*[0-9]+$", "", heading) for heading in sheet.headings}
            dimensions = ("", *words) if len(words) == 1 and values.shape[1] > 1 else ()
    stored = in_memory(values, shortened(path.name))
    return [dataclasses.replace(stored, dimensions=dimensions if any(dimensions) else ())]


def _by_link(rows: Values) -> Values:
    """From rows that each hold a link's indices and then its value."""
    axes = [np.unique(column.real, return_inverse=True) for column in rows.T[:-1]]
    shape, index = [len(labels) for labels, _ in axes], tuple(at for _, at in axes)
    if not math.prod(shape) == len(rows) == len(set(zip(*index, strict=True))):
        raise InputError(
            f"has {len(rows):,} rows for {' × '.join(map(str, shape))} links. Give each link once."
        )
    values = np.empty(shape, rows.dtype)
    values[index] = rows[:, -1]
    return values


def _number(line: int, cell: str) -> float | complex:
    """An empty cell is NaN, which the survey names."""
    text = cell.lower().replace(" ", "").removesuffix("db") or "nan"
    try:
        return complex(re.sub("i$", "j", text)) if text[-1] in "ij" else float(text)
    except ValueError:
        raise InputError(f"line {line}: {short_repr(cell)} is not a plain number.") from None
