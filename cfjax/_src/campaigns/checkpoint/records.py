"""The small files of a checkpoint. Each has a checksum, so damage never passes unseen."""

import hashlib
import json
from pathlib import Path
from typing import Any

from cfjax._src.errors import InputError
from cfjax._src.formats.atomic import write_bytes
from cfjax._src.formats.paths import quoted


def checksum(content: bytes | str) -> str:
    raw = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(raw).hexdigest()[:24]


def write_record(path: Path, content: dict[str, Any]) -> None:
    record = {"checksum": checksum(json.dumps(content)), "content": content}
    write_bytes(path, json.dumps(record, indent=1).encode() + b"\n")


def read_record(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    try:
        record = json.loads(raw) if (raw := read_file(path)) else {}
        intact = record["checksum"] == checksum(json.dumps(record["content"]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return record["content"] if intact else None


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
    except OSError as error:
        # The file may be sound, so it is not given up as damaged.
        raise InputError(f"Cannot read {quoted(path)}: {error.strerror}.") from None
