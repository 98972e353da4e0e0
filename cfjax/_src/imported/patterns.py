"""Names whose indices name axes: `H{bs,ue}`, `ap(bs).H`, `ue{ue}.npy`."""

import fnmatch
import math
import re
from collections.abc import Sequence

import numpy as np

from cfjax._src.errors import InputError
from cfjax._src.formats.stored import Match, shortened
from cfjax._src.formats.tables import natural_key
from cfjax._src.imported.layouts import axis_role

SUBSCRIPT = re.compile(r"[{(](\d+(?:,\d+)*)[})]")
_ENTRY = r" *(?:[0-9]{1,18}|[*:]|[A-Za-z][A-Za-z_-]*+) *"
_IN_VARIABLE = re.compile(rf"[{{(]({_ENTRY}(?:,{_ENTRY})*)[}})]")
_IN_FILE = re.compile(r"\{([A-Za-z_ ]+)\}")
_ALL = ("*", ":")


class Pattern:
    """A name with wildcards and indices. Each index is a number, `*` or an axis."""

    def __init__(self, text: str, files: bool = False) -> None:
        self.text = text
        pieces = (_IN_FILE if files else _IN_VARIABLE).split(text)
        self._subscripts = [[_entry(each) for each in piece.split(",")] for piece in pieces[1::2]]
        self.roles = tuple(
            dict.fromkeys(
                entry
                for entries in self._subscripts
                for entry in entries
                if isinstance(entry, str) and entry not in _ALL
            )
        )
        for entries in self._subscripts:
            if twice := next((role for role in self.roles if entries.count(role) > 1), None):
                raise InputError(
                    f"'{shortened(text)}' names the index {twice} twice, which would read only "
                    f"a diagonal. One index counts through all items: {{{twice}}}."
                )
        self.glob = "*".join(pieces[::2]) if files else ""
        literals = [_literal(piece) for piece in pieces[::2]]
        # A 1 × 1 struct has no subscript.
        index = "([0-9]{1,18})" if files else r"([{(][0-9,]+[})]|[0-9]{1,18}|(?=/))"
        self._regex = re.compile(index.join(literals), re.DOTALL)

    def match(self, name: str, containers: Sequence[tuple[int, ...]] = ()) -> Match | None:
        found = self._regex.fullmatch(name)
        if found is None:
            return None
        indices: dict[str, int] = {}
        lengths: dict[str, int] = {}
        rest = name
        for number, entries in reversed(list(enumerate(self._subscripts, start=1))):
            text, (start, end) = found[number], found.span(number)
            index = [int(each) for each in re.findall("[0-9]+", text)] or [1]
            shape: tuple[int, ...] = () if text else (1,)
            if text and not text.isdigit() and containers:
                shape = containers[len(SUBSCRIPT.findall(name[:start]))]
            if shape:
                index, shape = self._recounted(index, shape, entries, name[:start])
            if len(index) != len(entries):
                return None
            for at, (entry, value) in enumerate(zip(entries, index, strict=True)):
                if isinstance(entry, int) and entry != value:
                    return None
                if isinstance(entry, str) and entry not in _ALL:
                    if indices.setdefault(entry, value) != value:
                        return None
                    lengths |= {entry: shape[at]} if shape else {}
            kept = (
                str(at) for at, entry in zip(index, entries, strict=True) if entry not in self.roles
            )
            rest = f"{rest[:start]}{{{','.join(kept)}}}{rest[end:]}"
        return Match({role: indices[role] for role in self.roles}, lengths, rest)

    def _recounted(
        self, index: list[int], shape: tuple[int, ...], entries: list[int | str], owner: str
    ) -> tuple[list[int], tuple[int, ...]]:
        """The same item, with as many subscripts as the pattern has."""
        count, wanted = math.prod(shape), len(entries)
        linear = index[0] - 1
        if len(index) > 1:
            linear = int(np.ravel_multi_index([at - 1 for at in index], shape, order="F"))
        if wanted == 1 and (count == max(shape) or entries[0] not in self.roles):
            return [linear + 1], (count,)
        if math.prod(shape[wanted:]) > 1:
            if wanted == 1 and entries[0] in ("drop", "batch", "position"):
                return [linear + 1], (count,)
            raise InputError(
                f"{shortened(owner.replace('/', '.'))} is {sizes(shape)}, so it takes "
                f"{len(shape)} indices, not those of '{shortened(self.text)}'. Name the axis of "
                "each, as in H{bs,ue}."
            )
        shape = (*shape, *[1] * wanted)[:wanted]
        return [int(at) + 1 for at in np.unravel_index(linear, shape, order="F")], shape


def sizes(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts bs2 before bs10, and goes down a cell's columns."""
    name = SUBSCRIPT.sub(lambda found: f"{{{','.join(found[1].split(',')[::-1])}}}", name)
    return natural_key(name)


def _entry(text: str) -> int | str:
    text = text.strip()
    if text in _ALL:
        return text
    return int(text) if text.isdigit() else axis_role(text, "axis in the index")


def _literal(text: str) -> str:
    """A wildcard takes as little as it can, so that it leaves an index all its digits."""
    parts = (re.sub(r"\\[Zz]$", "", fnmatch.translate(part)) for part in re.split(r"\*+", text))
    return ".*?".join(parts)
