"""Paths as users give them, and as messages show them."""

import os
from pathlib import Path
from typing import Any

from cfjax._src.arguments import printable, short_repr
from cfjax._src.errors import InputError


def checked_path(name: str, path: Any) -> Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not (isinstance(text, str) and text.strip()) or "\0" in text:
        raise InputError(f"{name} must be a path, not {short_repr(path)}.")
    return Path(os.path.expanduser(text))


def quoted(path: Path) -> str:
    return f"'{printable(str(path))}'"
