"""What can be reproduced, and how users may call it. It imports no JAX."""

import re
from collections.abc import Iterable
from typing import Any

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError

FIGURES = tuple(f"figure-{number}" for number in range(2, 10))
TABLES = ("table-1", "table-2")
ITEMS = (*FIGURES, *TABLES)
_SPELLINGS = {
    **{word + item[-1]: item for item in FIGURES for word in ("", "fig", "figure")},
    **dict.fromkeys(("table1", "tablei", "i"), "table-1"),
    **dict.fromkeys(("table2", "tableii", "ii"), "table-2"),
}


def chosen(figures: Any) -> list[str]:
    """In the paper's order, each once. Nothing means everything."""
    if figures is None:
        figures = ()
    elif isinstance(figures, str) or not isinstance(figures, Iterable):
        figures = [figures]
    wanted = {_item(word) for each in figures for word in str(each).strip(", ").split(",")}
    return [item for item in ITEMS if item in wanted or not wanted]


def _item(word: str) -> str:
    spelling = re.sub(r"(?<!\d)[\s._-]+", "", word.strip().lower())
    if spelling in _SPELLINGS:
        return _SPELLINGS[spelling]
    problem = f"The paper has no figure or table {short_repr(word)}."
    if spelling in ("1", "fig1", "figure1"):
        problem = "Figure 1 is a diagram, with nothing to compute."
    raise InputError(f"{problem} Choose from 2 to 9, table-1 and table-2.")


def heading(item: str) -> str:
    return f"Figure {item[-1]}" if item in FIGURES else f"Table {'I' * int(item[-1])}"


def files_of(item: str) -> list[str]:
    extensions = ("png", "pdf", "csv") if item in FIGURES else ("csv",)
    return [f"{item}.{extension}" for extension in extensions]
