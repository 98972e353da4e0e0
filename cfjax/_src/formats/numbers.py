"""Numbers and units in text, as spreadsheets, MATLAB, NumPy and pandas write them."""

import re
from collections.abc import Iterable

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError

# Each unit's symbol, and how else it is spelled. Some are here so that they can be refused.
_SPELLINGS = {
    **{f"{prefix[:1]}W": f"{prefix}watts?" for prefix in ("", "kilo", "milli", "nano", "pico")},
    **{"uW": "microwatts?", "fW": "femtowatts?"},
    **{"m": "met(?:er|re)s?", "km": "kilomet(?:er|re)s?|kms", "cm": "centimet(?:er|re)s?"},
    **{"mm": "millimet(?:er|re)s?", "ft": "f(?:ee|oo)t", "mi": "miles?", "yd": "yards?"},
    **{"dB": "decibels?", "dBm": "dbmw", "dBW": "dbw", "linear": "lin"},
    **{"deg": "degrees?|°", "rad": "radians?", "%": "percent"},
}
UNIT_PATTERN = "|".join(f"{spelled}|{symbol}" for symbol, spelled in _SPELLINGS.items())
_UNIT = re.compile("|".join(f"({a}|{b})" for a, b in _SPELLINGS.items()), re.IGNORECASE)
_WORD = re.compile(
    r"dB[mW]?|[kmunpf]W(?![a-z])|[A-Z]+s?(?![a-z])|[^\W\d_][^\W\d_A-Z]*?(?=dB|[A-Z\W\d_]|$)|[°%]"
)

_DIGITS = r"(?:nan|inf(?:inity)?|(?:\d[\d.,' ]*+|[.,]\d++)(?:e[+-]?\d++)?)"
_NUMBER = re.compile(
    rf"\(?(?P<number>[+-]? ?{_DIGITS}(?: ?[+-] ?-?{_DIGITS} ?\*?(?:im|[ij])|[ij](?![a-z]))?)"
    rf" ?(?P<unit>{UNIT_PATTERN}|(?<![a-z])[a-z]{{0,3}})?\)?",
    re.IGNORECASE,
)
_SWITCHES = {"true": 1.0, "false": 0.0}
# A slip in a number leaves its start. Dates, times and addresses start like one too.
_DAMAGED = re.compile(r"[(\[<>~]?(?:[+-][\d.]|\d*[.,]\d|\d+[eE]\W|\d[\d\W]*$)")
_DATE_OR_ADDRESS = re.compile(r"\d+([-/.])\d+\1\d+(?!\d)(?<!\.\d{3})|\d+:\d\d")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"


def words(text: str) -> list[str]:
    """Of a heading or a label, in lower case: gain and db for gain_db, Gain (dB) and gaindB."""
    return [word.lower() for word in _WORD.findall(text[:200])]


def unit_symbol(word: str) -> str:
    """km for Kilometres, and "" for what is no unit. MW stays, since it is not mW."""
    found = _UNIT.fullmatch(word)
    return word if word == "MW" else list(_SPELLINGS)[(found.lastindex or 0) - 1] if found else ""


def heading_unit(heading: str) -> str:
    """The last unit that it names, if any. The m of m1 is none."""
    named = map(unit_symbol, _WORD.findall(re.sub(r"[A-Za-z]\d+", " ", heading[:200])))
    return next(filter(None, reversed(list(named))), "")


def is_number(cell: str) -> bool:
    if cell.lower() in _SWITCHES:
        return True
    return _NUMBER.fullmatch(cell) is not None and not _DATE_OR_ADDRESS.match(cell)


def looks_like_number(cell: str) -> bool:
    """Whether it is meant as one, so that it must be read or refused."""
    return is_number(cell) or bool(_DAMAGED.match(cell) and not _DATE_OR_ADDRESS.match(cell))


def read_number(cell: str, decimal: str) -> tuple[float | complex, str]:
    """The value and its unit. An empty cell is NaN."""
    if not cell or cell.lower() in _SWITCHES:
        return _SWITCHES.get(cell.lower(), float("nan")), ""
    if not (found := _NUMBER.fullmatch(cell)) or cell.startswith("(") != cell.endswith(")"):
        raise InputError(f"{short_repr(cell)} is not a number.")
    text, unit = found["number"].lower().strip(), found["unit"] or ""
    grouping = f"[{',' if decimal == '.' else '.'}' ]"
    if re.search(rf"\d{grouping}\d", text):
        thousands = rf"(?<![\d.,]){_GROUPED.format(mark=grouping)}(?!\d)"
        text = re.sub(thousands, lambda number: re.sub(grouping, "", number[0]), text)
    if re.search(rf"\d{grouping}\d", text):
        raise InputError(
            f"{short_repr(cell)} does not fit the file's decimal mark {decimal!r}. Write all "
            "decimals with a point, and thousands without a separator."
        )
    text = text.replace(decimal, ".").replace(" ", "").replace("+-", "-")
    try:
        if text.endswith(("i", "j", "im")):
            return complex(text.rstrip("ijm*") + "j"), unit_symbol(unit) or unit
        # Accountants' brackets mean a minus.
        return float("-" * cell.startswith("(") + text), unit_symbol(unit) or unit
    except ValueError:
        raise InputError(f"{short_repr(cell)} is not a number.") from None


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """From cells with their lines. Any but the likes of 1,234 and 1.234 tells it."""
    unclear, whole = None, False
    for line, cell in cells:
        if cell.lstrip("+-").isdigit() or not (found := _NUMBER.fullmatch(cell)):
            whole |= cell.lstrip("+-0").isdigit()
            continue
        number = found["number"].strip()
        marks = re.findall("[.,]", number)
        if not marks:
            whole |= bool(re.search("[1-9]", number))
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
    if mark == ("," if separator == ";" else ".") or not (whole or separator == ","):
        return mark
    raise InputError(
        f"line {line}: {short_repr(cell)} is ambiguous. Save the numbers without a thousands "
        "separator, and with a decimal point."
    )
