"""The files of a checkpoint. Each has a checksum, so that damage never passes for a result."""

import hashlib
import io
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.experiments.batch import Batch, Origin
from cfjax._src.formats.atomic import explaining_failure, write_bytes
from cfjax._src.formats.paths import quoted
from cfjax._src.scenario.steps import Steps

BATCH_FILES = "drops-*.npz"
STEPS_RECORD = "steps.json"
_BATCH_NAME = re.compile(r"drops-(\d+)-(\d+)-([0-9a-f]+)\.npz")


def checksum(content: bytes | str) -> str:
    raw = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(raw).hexdigest()[:24]


def write_record(path: Path, content: dict[str, Any]) -> None:
    record = {"checksum": checksum(json.dumps(content)), "content": content}
    write_bytes(path, json.dumps(record, indent=1).encode() + b"\n")


def read_record(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    try:
        record = json.loads(raw) if (raw := _read(path)) else {}
        intact = record["checksum"] == checksum(json.dumps(record["content"]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return record["content"] if intact else None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
    except OSError as error:
        # The file may be sound, so it is not given up as damaged.
        raise InputError(f"Cannot read {quoted(path)}: {error.strerror}.") from None


class BatchStore:
    """The steps and the batches of one point.

    Each batch names its experiment and its steps. So one that was copied in is never mixed with
    the others, and damaged steps are restored from any batch.
    """

    def __init__(self, folder: Path, owner: str) -> None:
        self._folder, self._owner = folder, owner
        record = read_record(folder / STEPS_RECORD)
        self.steps = _steps(record) if record and record["owner"] == owner else None

    def save_steps(self, steps: Steps) -> None:
        write_record(self._folder / STEPS_RECORD, {"owner": self._owner, "steps": steps})
        self.steps = steps

    def save(self, batch: Batch) -> None:
        header = {"owner": self._owner, "steps": self.steps, "origin": batch.origin._asdict()}
        buffer = io.BytesIO()
        np.savez(buffer, header=np.bytes_(json.dumps(header)), **batch.arrays)  # type: ignore[arg-type]
        content, drops = buffer.getvalue(), batch.arrays["drop"]
        name = f"drops-{drops[0]:08}-{drops[-1]:08}-{checksum(content)}.npz"
        write_bytes(self._folder / name, content)

    def load(self, drops: int) -> Iterator[Batch]:
        """The sound batches that begin below `drops`. Damaged ones are removed."""
        damaged = []
        for path in sorted(self._folder.glob(BATCH_FILES)):
            name = _BATCH_NAME.fullmatch(path.name)
            if name is None or (int(name[1]) >= drops and self.steps is not None):
                continue
            if (batch := self._checked(_read(path), name[3])) is not None:
                yield batch
                continue
            damaged.append(f"{int(name[1])} to {int(name[2])}")
            with explaining_failure(path):
                path.unlink(missing_ok=True)
        if damaged:
            listed = ", ".join(damaged[:5]) + (", ..." if len(damaged) > 5 else "")
            message = f"Drops {listed} in {quoted(self._folder)} are damaged. Computing them again."
            warnings.warn(message, CfjaxWarning, stacklevel=1)

    def _checked(self, content: bytes, expected: str) -> Batch | None:
        if checksum(content) != expected:
            return None
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        if header["owner"] != self._owner:
            return None
        if self.steps is None:
            self.save_steps(_steps(header))
        return Batch(arrays, Origin(**header["origin"])) if _steps(header) == self.steps else None


class Shelf(NamedTuple):
    schemes: tuple[str, ...]
    """In the order of the batches' second axis."""
    store: BatchStore


def _steps(record: dict[str, Any]) -> Steps:
    return {
        scheme: {name: tuple(values) for name, values in lists.items()}
        for scheme, lists in record["steps"].items()
    }
