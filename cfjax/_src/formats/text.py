"""TOML files as editors save them and as people type them."""

import json
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cfjax._src.arguments import plain_characters, printable, short_repr
from cfjax._src.errors import InputError

MAX_FILE_BYTES = 2**24
PathLike = str | os.PathLike[str]

_ASSIGNMENT = re.compile(r"""((?:[\w .-]|"[^"]*"|'[^']*'){1,200}+) *=(.*)""")
_TABLE = re.compile(r"""\[ *(?:["']|[^\W\d]).*\]""")
_QUOTED_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|#.*""")


@contextmanager
def errors_about(source: PathLike) -> Iterator[None]:
    """Start any InputError's message with the file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(os.fspath(source))}: {error}") from None


def read_toml(path: PathLike) -> dict[str, Any]:
    """The file's tables, with each value left as the text that was typed.

    Values go on to the reader that `--set` uses. So `30 dBm` and `perfect` need no quotes, and a
    bad value is reported by its key. tomllib resolves the keys and tables.
    """
    statements = list(_statements(read_text(path, "TOML")))
    try:
        return tomllib.loads("\n".join(text for _, text in statements))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        number, text = statements[int(place[1]) - 1 if place else -1]
        name = short_repr(text.partition("=")[0].strip())
        twice = "overwrite" in str(error) or "twice" in str(error)
        problem = "is given twice. Keep one" if twice else "is not a valid key or table name"
        raise InputError(f"line {number}: {name} {problem}.") from None


def read_text(path: PathLike, kind: str) -> str:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"is larger than {MAX_FILE_BYTES >> 20} MiB, the limit for a {kind} file.")
    # A legacy code page is not guessed: its letters are harmless in comments, refused in values.
    text = raw.decode(json.detect_encoding(raw), errors="replace").rstrip("\0")
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError(f"is not plain text. Save it as a {kind} text file.")
    return plain_characters(text)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each table heading or assignment as one line of valid TOML, with its line number."""
    lines = enumerate((_uncommented(line) for line in re.split(r"\r\n|\r|\n", text)), 1)
    for number, line in lines:
        if _TABLE.fullmatch(line):
            yield number, line
        elif match := _ASSIGNMENT.fullmatch(line):
            key, parts = match[1].strip(), [match[2].strip()]
            depth = _depth(parts[0])
            while depth > 0 and (following := next(lines, None)):
                parts.append(following[1])
                depth += _depth(following[1])
            if depth > 0:
                raise InputError(
                    f"line {number}: the bracket after {short_repr(key)} is never closed."
                )
            yield number, f"{_quoted_if_spaced(key)} = {_value(_joined(parts))}"
        elif line:
            raise InputError(
                f"line {number}: expected key = value, not {short_repr(line)}. Comments start with "
                "#."
            )


def _joined(lines: list[str]) -> str:
    """In a MATLAB matrix a line end starts a row, unless three dots continue it."""
    text = re.sub(r"\.\.\.\n", " ", "\n".join(filter(None, lines)))
    return re.sub(r"(?<=[\w.])\n(?=[-+.\d])", "; ", text).replace("\n", " ")


def _uncommented(line: str) -> str:
    return _QUOTED_OR_COMMENT.sub(r"\1", line).replace("\t", " ").strip()


def _depth(text: str) -> int:
    bare = _QUOTED_OR_COMMENT.sub("", text)
    return bare.count("[") + bare.count("{") - bare.count("]") - bare.count("}")


def _quoted_if_spaced(key: str) -> str:
    return f'"{key}"' if re.fullmatch(r"[\w -]+", key) else key


def _value(text: str) -> str:
    """A TOML string of the text, or an inline table of such strings."""
    if text.startswith("{") and text.endswith("}"):
        leading, *fields = re.split(r"""(?:^|,) *([\w"'-]{1,100}) *=""", text[1:-1].rstrip(", "))
        if not leading.strip():
            pairs = zip(fields[::2], fields[1::2], strict=True)
            return f"{{{', '.join(f'{key} = {_string(value)}' for key, value in pairs)}}}"
    return _string(text)


def _string(text: str) -> str:
    return json.dumps(printable(text.removesuffix(";").strip()), ensure_ascii=False)
