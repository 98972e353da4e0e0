"""Write a file whole or not at all."""

import contextlib
import errno
import io
import os
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cfjax._src.errors import InputError
from cfjax._src.formats.paths import quoted

PARTIAL_SUFFIX = ".cfjax-partial"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    """Turn a failure to write into a short message."""
    try:
        yield
    except OSError as error:
        fix = "Choose another place."
        if error.errno in _FULL:
            fix = "Free some space and run again: what was saved before is intact."
        cause = error.strerror or type(error).__name__
        raise InputError(f"Cannot write {quoted(path)}: {cause}. {fix}") from None


def try_writing(folder: Path) -> None:
    """Fail now where a long run would fail at its end. It makes no folder."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    tempfile.TemporaryFile(dir=nearest).close()


class _PatientFile(io.FileIO):
    """Keeps a failure for later, since HDF5 cannot close a file cleanly after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        if rest:
            self.seek(len(rest), os.SEEK_CUR)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[io.FileIO]:
    """A new file that takes the place of `path` once it is complete and on the disk."""
    partial = path.with_name(f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}")
    with explaining_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with _PatientFile(partial, "x+") as file:
                try:
                    yield file
                finally:
                    if file.failure:
                        raise file.failure
                os.fsync(file.fileno())
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
