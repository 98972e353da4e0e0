"""The stored steps and batches of some schemes at one point."""

import functools
import io
import json
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfjax._src.campaigns.batch import Batch, Origin, Steps
from cfjax._src.campaigns.checkpoint.records import checksum, read_file, read_record, write_record
from cfjax._src.errors import InputError, warn
from cfjax._src.formats.atomic import explaining_failure, write_bytes
from cfjax._src.formats.paths import quoted

BATCH_FILES = "drops-*.npz"
STEPS_RECORD = "steps.json"
_BATCH_NAME = re.compile(r"drops-(\d+)-(\d+)-[0-9a-f]+\.npz")

Reader = Callable[[], Batch]
"""Gives a batch again, so that none need stay in memory."""


class BatchStore:
    """Each batch names its experiment, its steps and its code.

    So one that was copied in is never mixed with the others, and damaged steps are restored from
    any batch. Steps count only beside a batch: without one, nothing ties them to any code.
    """

    def __init__(self, folder: Path, owner: str, schemes: Sequence[str]) -> None:
        self._folder, self._owner, self.schemes = folder, owner, schemes
        record = read_record(folder / STEPS_RECORD) if any(folder.glob(BATCH_FILES)) else None
        self.steps = _steps(record) if record and record["owner"] == owner else None

    def save_steps(self, steps: Steps) -> None:
        write_record(self._folder / STEPS_RECORD, {"owner": self._owner, "steps": steps})
        self.steps = steps

    def save(self, batch: Batch) -> Reader:
        header = {"owner": self._owner, "steps": self.steps, "origin": batch.origin._asdict()}
        buffer = io.BytesIO()
        text = np.bytes_(json.dumps(header | {"code": batch.code}))
        np.savez(buffer, header=text, **batch.arrays)  # type: ignore[arg-type]
        content, drops = buffer.getvalue(), batch.arrays["drop"]
        name = f"drops-{drops[0]:08}-{drops[-1]:08}-{checksum(content)}.npz"
        write_bytes(self._folder / name, content)
        return functools.partial(self._read, name)

    def load(self, drops: int) -> Iterator[tuple[Batch, Reader]]:
        """The sound batches that begin below `drops`. Damaged ones are removed."""
        damaged = []
        for path in sorted(self._folder.glob(BATCH_FILES)):
            name = _BATCH_NAME.fullmatch(path.name)
            if name is None or (int(name[1]) >= drops and self.steps is not None):
                continue
            if (batch := self._checked(path.name)) is not None:
                yield batch, functools.partial(self._read, path.name)
                continue
            damaged.append(f"{int(name[1])} to {int(name[2])}")
            with explaining_failure(path):
                path.unlink(missing_ok=True)
        if damaged:
            listed = ", ".join(damaged[:5]) + (", ..." if len(damaged) > 5 else "")
            warn(f"Drops {listed} in {quoted(self._folder)} are damaged. Computing them again.")

    def _read(self, name: str) -> Batch:
        if (batch := self._checked(name)) is None:
            raise InputError(
                f"{quoted(self._folder / name)} was damaged or removed during the run. The same "
                "command computes it again."
            )
        return batch

    def _checked(self, name: str) -> Batch | None:
        content = read_file(self._folder / name)
        if not name.endswith(f"-{checksum(content)}.npz"):
            return None
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        if header["owner"] != self._owner:
            return None
        if self.steps is None:
            self.save_steps(_steps(header))
        batch = Batch(self.schemes, arrays, Origin(**header["origin"]), header.get("code", {}))
        return batch if _steps(header) == self.steps else None


def _steps(record: dict[str, Any]) -> Steps:
    return {
        scheme: {name: tuple(values) for name, values in lists.items()}
        for scheme, lists in record["steps"].items()
    }
