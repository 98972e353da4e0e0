"""Lock a folder for one experiment and one process."""

import contextlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from cfjax._src.campaigns.checkpoint import outputs
from cfjax._src.campaigns.checkpoint.batch_store import BATCH_FILES, STEPS_RECORD
from cfjax._src.campaigns.checkpoint.records import read_record, write_record
from cfjax._src.campaigns.checkpoint.scheme_records import RECORDS, Description, SchemeRecords
from cfjax._src.errors import InputError, warn
from cfjax._src.formats.atomic import PARTIAL_SUFFIX, explaining_failure
from cfjax._src.formats.paths import quoted
from cfjax._src.results.storage import (
    CHECKPOINT_FOLDER,
    FORMAT_VERSION,
    RESULTS_FILE,
    require_known_format,
)

# Without a manifest no batch can be trusted, so there are two.
_MANIFESTS = ("manifest.json", "manifest-copy.json")
_WAY_OUT = (
    "It stays as it is. Choose another folder, or discard it with --overwrite (overwrite=True)."
)
_MOST_DIFFERENCES = 6


class Request(NamedTuple):
    description: Description
    differences: Callable[[Description, Description], Iterable[str]]
    """A phrase for each way in which a stored description differs from a requested one."""


def stored_description(folder: Path) -> Description | None:
    """Of the run whose drops the folder holds."""
    root = folder / CHECKPOINT_FOLDER
    paths = (root / name for name in _MANIFESTS if os.path.isfile(root / name))
    stored = next(filter(None, map(read_record, paths)), None)
    return stored["experiment"] if stored and _is_worth_keeping(folder) else None


def refusal(folder: Path, content: str, names: Iterable[str]) -> InputError:
    changed = any(f"of {name} have changed" in content for name in names)
    rename = " Under another name, a changed scheme can join the others." * changed
    return InputError(f"{quoted(folder)} holds {content}. {_WAY_OUT}{rename}")


@contextlib.contextmanager
def locked(folder: Path, request: Request, overwrite: bool) -> Iterator[SchemeRecords]:
    """The folder's checkpoint, locked until the block ends or the process dies."""
    root = folder / CHECKPOINT_FOLDER
    with explaining_failure(folder):
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{quoted(folder)} is a file. The results need a folder.")
        if not any((root / name).exists() for name in _MANIFESTS) and not _has_batches(root):
            outputs.require_no_clash(folder, overwrite)
        root.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(root / "lock", blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is using {quoted(folder)}. Wait for it, or choose another folder."
            ) from None
    try:
        with explaining_failure(folder):
            records = SchemeRecords(root, _agreed_manifest(folder, request, overwrite))
            records.admit(request.description)
        yield records
    finally:
        lock.release()


def _agreed_manifest(folder: Path, request: Request, overwrite: bool) -> dict[str, Any]:
    root = folder / CHECKPOINT_FOLDER
    copies = {name: read_record(root / name) for name in _MANIFESTS}
    stored = next(filter(None, copies.values()), None)
    worth_keeping = _is_worth_keeping(folder)
    if not overwrite and (objection := _objection(folder, stored, request)) and worth_keeping:
        raise refusal(folder, objection, request.description["schemes"])
    if overwrite or stored is None or not worth_keeping:
        # The old manifest stays until all else is gone, so a crash here mixes nothing.
        outputs.remove_outputs(folder)
        for pattern in f"point-*/{BATCH_FILES}", f"point-*/{STEPS_RECORD}", RECORDS:
            for path in list(root.glob(pattern)):
                path.unlink()
        stored = {"format_version": FORMAT_VERSION, "experiment": request.description}
    elif None in copies.values():
        warn(f"A manifest in {quoted(root)} is damaged. Restoring it from the other.")
    for path in [*folder.glob(f".*{PARTIAL_SUFFIX}"), *root.rglob(f".*{PARTIAL_SUFFIX}")]:
        path.unlink(missing_ok=True)
    for name, copy in copies.items():
        if json.dumps(copy) != json.dumps(stored):
            write_record(root / name, stored)
    return stored


def _objection(folder: Path, stored: dict[str, Any] | None, request: Request) -> str:
    if stored is None:
        return "a run whose manifests are damaged or missing, so its experiment is unknown"
    require_known_format(stored["format_version"], folder)
    whole = SchemeRecords(folder / CHECKPOINT_FOLDER, stored).description(request.description)
    found = list(request.differences(whole, request.description))
    if len(found) > _MOST_DIFFERENCES:
        found[_MOST_DIFFERENCES:] = [f"and {len(found) - _MOST_DIFFERENCES} more"]
    return f"a different experiment: {'; '.join(found)}" if found else ""


def _is_worth_keeping(folder: Path) -> bool:
    return _has_batches(folder / CHECKPOINT_FOLDER) or (folder / RESULTS_FILE).exists()


def _has_batches(root: Path) -> bool:
    return any(root.glob(f"point-*/{BATCH_FILES}"))
