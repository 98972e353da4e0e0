"""A labelled table, and what labels have in common whatever they name."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Shaped

from cfjax._src.arguments import canonical_name, short_repr
from cfjax._src.errors import InputError, warn
from cfjax._src.formats import numbers
from cfjax._src.formats.numbers import words
from cfjax._src.formats.stored import listing

IDENTIFIER_WORDS = {"id", "idx", "index", "no", "nr", "num", "number", "name", "label", "unnamed"}
_SUMMARY = re.compile(
    r"\b(?:means?|averages?|avg|median|(?:sub)?totals?|std|stdd?ev|deviation|variance|overall"
    r"|m(?:in|ax)imum|centroid|mittelwert|summe|gesamt|moyenne|promedio)\b"
)
# Beside other words, these are part of a name, as in Sum Street.
_SHORT_SUMMARIES = {"sum", "sd", "count", "all", "min", "max"}
_BESIDE_SUMMARY = _SHORT_SUMMARIES | {
    *("grand", "standard", "dev", "row", "column", "value", "gain", "path", "loss", "db", "of"),
    *("over", "per", "across", "position", "ap", "aps", "bs", "ue", "ues", "users", "sites"),
}


class Column(NamedTuple):
    place: int
    heading: str
    cells: Sequence[str]

    @property
    def title(self) -> str:
        return f"column {short_repr(self.heading) if self.heading else self.place + 1}"


class Table(NamedTuple):
    """Cells stay text until `values` is called, so that a column out of use may hold anything.

    Attributes:
        name: Of its file.
        columns: Those of numbers.
        labels: The columns of text or of identifiers.
        lines: Each row's line in the file.
        decimal: The decimal mark.
        set_aside: Each line and column that is in neither `columns` nor `labels`.
        title: The text of the lines around it.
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
        return self._replace(columns=columns, labels=labels, set_aside=set_aside)

    def values(self) -> tuple[Inexact[np.ndarray, "rows columns"], Shaped[np.ndarray, "..."]]:
        """The numbers, with NaN for an empty cell, and each one's unit or ""."""
        cells = np.array([column.cells for column in self.columns], object).T
        units = np.empty(cells.shape, object)
        headings = [column.heading for column in self.columns]
        units[:] = "" if is_alphabet(headings) else list(map(numbers.heading_unit, headings))
        text = "\n".join(cells.flat)
        if "_" not in text and (self.decimal == "." or "." not in text):
            with contextlib.suppress(ValueError):  # Plain numbers are the rule, and far quicker.
                plain = text.replace(self.decimal, ".").split("\n")
                return np.array(plain, object).astype(float).reshape(cells.shape), units
        values = []
        for (row, column), cell in np.ndenumerate(cells):
            try:
                value, unit = numbers.read_number(cell, self.decimal)
            except InputError as error:
                raise InputError(f"line {self.lines[row]}: {error}") from None
            values.append(value)
            units[row, column] = unit or units[row, column]
        return np.reshape(values, cells.shape), units


def heading_key(heading: str) -> str:
    """A spelling that a command line can hold: gain_db for Gain (dB)."""
    return canonical_name(re.sub(r"\W", " ", heading)).strip("_")


def summaries_among(labels: Iterable[str]) -> set[str]:
    """The labels that stand for the other rows or columns, as Mean does."""
    distinct = set(labels)
    named = {label: words(label) for label in distinct if label.strip("0123456789+-.,eE")}
    found = {
        label
        for label, said in named.items()
        if _SUMMARY.search(" ".join(said))
        or (_SHORT_SUMMARIES.intersection(said) and _BESIDE_SUMMARY.issuperset(said))
    }
    if found == distinct:  # Beside mean_ue1 and mean_ue2, Total is the summary.
        found = {label for label in found if not label_stem(label)}
    quartiles = {label for label in distinct if found and label.endswith("%")}
    return found | quartiles if found | quartiles < distinct else set()


def announce_summaries(name: str, kind: str, summaries: set[str], labels: Iterable[str]) -> None:
    """Warn that they are set aside. Among names, Max or Mean Street may be one more."""
    if not all(map(label_stem, set(labels) - summaries - {""})):
        for label in sorted(summaries):
            others = set(_SUMMARY.sub("", " ".join(words(label))).split()) - _BESIDE_SUMMARY - {"%"}
            if others or summaries == {"Max"}:
                raise InputError(
                    f"{short_repr(label)} may be a name or a summary. Rename it, or remove it."
                )
    quoted = listing([short_repr(label) for label in sorted(summaries)])
    warn(f"{name}: a {kind} {quoted} is taken for a summary, and set aside.")


def label_stem(label: str) -> str | None:
    """What AP1 shares with AP2. None for a label without a number."""
    stem, count = re.subn(r"[\W_]*\d+", "#", label[:200].lower())
    return stem if count else None


def natural_key(label: str) -> list[str | int]:
    """A sort key that puts AP2 before AP10."""
    pieces = re.split(r"([0-9]{1,40})", label)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def is_count(cells: Sequence[str]) -> bool:
    return any(all(cell == str(at) for at, cell in enumerate(cells, start)) for start in (0, 1))


def is_alphabet(headings: Sequence[str]) -> bool:
    """In A, B, C and so on, M is no unit and X no coordinate."""
    return [each.lower() for each in headings[:3]] == ["a", "b", "c"]
