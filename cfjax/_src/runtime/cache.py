"""What one process leaves for the next, in a folder that only the user can write to.

Whoever can write to this cache can run code as its user. An entry that is missing, damaged or
unwritable only costs time.
"""

import contextlib
import functools
import hashlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs

from cfjax._src.errors import InputError, warn
from cfjax._src.formats.atomic import write_bytes
from cfjax._src.machine.processor import processor_kind
from cfjax._src.runtime.identity import PARTIAL
from cfjax._src.runtime.installation import installation

MAX_BYTES = 2**30
_DIGEST_BYTES = hashlib.sha256().digest_size


def entry(*description: Any) -> Path | None:
    """The file for this description under this installation.

    None if the cache is off, or if the description holds code that it describes only in part.
    """
    if (place := folder()) is None or PARTIAL in (text := repr(description)):
        return None
    settings = sorted((name, repr(value)) for name, value in jax.config.values.items())
    settings = [setting for setting in settings if "cache" not in setting[0]]
    identity = text, installation(), settings, os.environ.get("XLA_FLAGS")
    return place / f"cfjax-{hashlib.sha256(repr(identity).encode()).hexdigest()}-cache"


def read(path: Path | None) -> bytes:
    """Empty unless the entry is sound."""
    with contextlib.suppress(OSError):
        if path is not None:
            content = path.read_bytes()
            payload = content[_DIGEST_BYTES:]
            return payload if content[:_DIGEST_BYTES] == _checksum(path, payload) else b""
    return b""


def write(path: Path | None, payload: bytes) -> None:
    with contextlib.suppress(InputError, OSError):
        if path is not None:
            write_bytes(path, _checksum(path, payload) + payload)


def _checksum(path: Path, payload: bytes) -> bytes:
    """It covers the name, so that one entry cannot pass for another."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def folder() -> Path | None:
    """The one that the user has given JAX, or else cfjax's own."""
    switch = os.environ.get("CFJAX_CACHE", "on").strip().lower()
    if switch in ("off", "no", "false", "0") or not jax.config.values.get(
        "jax_enable_compilation_cache", True
    ):
        return None
    if (chosen := jax.config.values.get("jax_compilation_cache_dir")) is None:
        return _private_folder()
    return Path(chosen) if chosen and "://" not in chosen else None


@contextlib.contextmanager
def turned_off() -> Iterator[None]:
    """JAX's cache too, for all threads."""
    before = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)


def _own_folder() -> Path:
    parent = platformdirs.user_cache_path("cfjax", appauthor=False).resolve()
    return parent / f"jax-{processor_kind()}"


def _private_folder() -> Path | None:
    """None if there is no safe place, which only costs time."""
    try:
        folder = _own_folder()
        for level in (folder.parent.parent, folder.parent, folder):
            level.mkdir(mode=0o700, parents=True, exist_ok=True)
        if exposed := _open_to_others(folder):
            warn(
                f"Other users can write to {exposed}, so compiled programs are not kept there. "
                "Make it private (chmod 700), or set XDG_CACHE_HOME to a folder of your own."
            )
            return None
        if not os.access(folder, os.W_OK):
            return None
        _prune(folder)
    except (OSError, RuntimeError):
        return None
    return folder


def _open_to_others(folder: Path) -> Path | None:
    if os.name != "posix":  # A Windows profile is private, and has no such mode bits.
        return None
    for path in (folder, folder.parent):
        status = path.stat()
        if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            return path
    for path in folder.parent.parents:
        # Anyone could swap our folder for theirs, unless the sticky bit forbids it.
        if path.stat().st_mode & (stat.S_IWOTH | stat.S_ISVTX) == stat.S_IWOTH:
            return path
    return None


@functools.cache
def _prune(folder: Path) -> None:
    """Keep the newest entries, once in a process. It takes no lock, as some clusters lack them."""
    total = 0
    with contextlib.suppress(FileNotFoundError):  # Another command is pruning too.
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            total += status.st_size
            if total > MAX_BYTES:
                path.unlink()
