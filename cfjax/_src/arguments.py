"""Names and counts as users give them, and users' text as messages quote it."""

import difflib
import numbers
import re
import reprlib
from collections.abc import Collection
from typing import Any

from cfjax._src.errors import InputError

_PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff\x1a", "")
    | {"\u03bc": "u", "\u00b5": "u"}
)


def short_repr(value: Any) -> str:
    """A user's value for a message: short, and with control codes escaped."""
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 50
    try:
        return shortener.repr(list(value) if isinstance(value, tuple) else value)
    except ValueError:
        return "a huge number"


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def plain_characters(text: str) -> str:
    """Undo what word processors and PDFs do to minus signs, quotes and spaces."""
    return text.translate(_PLAIN_CHARACTERS)


def canonical_name(name: str) -> str:
    """A name in lower case, with underscores between its words."""
    return re.sub(r"[-_\s]+", "_", plain_characters(name).strip().lower())


def known_name(name: Any, known: Collection[str], kind: str, otherwise: str = "") -> str:
    """The known name that `name` spells, whatever its case and word separators."""
    if isinstance(name, str) and name in known:
        return str(name)
    by_spelling = {canonical_name(option): option for option in known}
    spelling = canonical_name(name[:200]) if isinstance(name, str) else ""
    if spelling in by_spelling:
        return by_spelling[spelling]
    close = [option for option in by_spelling if option.startswith(spelling + "_")][:3]
    close = close or difflib.get_close_matches(spelling, by_spelling, n=1)
    if close:
        advice = f"Did you mean {' or '.join(by_spelling[option] for option in close)}?"
    else:
        advice = otherwise or f"Choose from {', '.join(known)}."
    raise InputError(f"Unknown {kind} {short_repr(name)}. {advice}")


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (number and lowest <= value <= highest and value == int(value)):
        raise InputError(
            f"{name} must be a whole number from {lowest} to {highest:,}, not {short_repr(value)}."
        )
    return int(value)


def between_commas(names: Any) -> Any:
    """The names in a text such as "gb,br". Anything else passes as it is."""
    return [name for name in names.split(",") if name.strip()] if isinstance(names, str) else names
