"""Claim a folder for one experiment and one process."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from cfjax._src.campaigns.checkpoint import outputs
from cfjax._src.campaigns.checkpoint.identity import Identity, differences
from cfjax._src.campaigns.checkpoint.records import (
    BATCH_FILES,
    STEPS_RECORD,
    BatchStore,
    Shelf,
    checksum,
    read_record,
    write_record,
)
from cfjax._src.campaigns.checkpoint.roster import RECORDS, Roster
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.atomic import PARTIAL_SUFFIX, explaining_failure
from cfjax._src.formats.paths import checked_path, quoted
from cfjax._src.results.storage import (
    CHECKPOINT_FOLDER,
    FORMAT_VERSION,
    RESULTS_FILE,
    require_known_format,
)
from cfjax._src.schemes.names import EARLIER_DEFAULT_SCHEMES

# Without a manifest no batch can be trusted, so there are two.
_MANIFESTS = ("manifest.json", "manifest-copy.json")
_WAY_OUT = "Choose another folder, or discard it with --overwrite (overwrite=True)."
_MOST_DIFFERENCES = 6


class Checkpoint:
    def __init__(self, root: Path, manifest: dict[str, Any], identity: Identity) -> None:
        self._root, self.roster = root, Roster(root, manifest)
        self.roster.admit(identity)
        # Older releases took given drops in the file's order, and recorded none.
        self.in_file_order = "drop_order" not in manifest["experiment"]

    def shelves(self, point: int, stops: Mapping[str, int | None]) -> list[Shelf]:
        """Where the schemes that `stops` names are kept, each run to its stop or to the end.

        The first run's schemes share a shelf. A later one has its own, as has one that went on
        without the others.
        """
        founders, found = self.roster.founders, []

        def add(schemes: tuple[str, ...], ending: str) -> None:
            early = {name: stops[name] for name in schemes if stops.get(name)}
            name = f"{point}{f'-peak-{checksum(repr(early))}' if early else ''}{ending}"
            store = BatchStore(self._root / f"point-{name}", f"{self.roster.owner}/{name}")
            found.append(Shelf(schemes, store))

        if any(name in stops for name in founders):
            add(founders, "")
        for name in stops:
            add((name,), f"-{self.roster.tag(name)}")
        return found


def schemes_for(out: Any, schemes: Any, overwrite: Any) -> Any:
    """A default run goes on with the default schemes of the release that began it."""
    if schemes is not None or out is None or overwrite is True:
        return schemes
    root = checked_path("out", out) / CHECKPOINT_FOLDER
    paths = (root / name for name in _MANIFESTS if os.path.isfile(root / name))
    stored = next(filter(None, map(read_record, paths)), {})
    names = tuple(stored.get("experiment", {}).get("schemes", ()))
    return names if names == EARLIER_DEFAULT_SCHEMES else None


@contextlib.contextmanager
def claimed(folder: Path, identity: Identity, overwrite: bool) -> Iterator[Checkpoint]:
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
            checkpoint = Checkpoint(root, _agreed_manifest(folder, identity, overwrite), identity)
        yield checkpoint
    finally:
        lock.release()


def _agreed_manifest(folder: Path, identity: Identity, overwrite: bool) -> dict[str, Any]:
    root = folder / CHECKPOINT_FOLDER
    copies = {name: read_record(root / name) for name in _MANIFESTS}
    stored = next(filter(None, copies.values()), None)
    worth_keeping = _has_batches(root) or (folder / RESULTS_FILE).exists()
    if not overwrite and (objection := _objection(folder, stored, identity)):
        if worth_keeping:
            changed = any(f"of {name} have changed" in objection for name in identity["schemes"])
            rename = " Under another name, a changed scheme can join the others." * changed
            raise InputError(f"{quoted(folder)} holds {objection}. {_WAY_OUT}{rename}")
        stored = None
    if stored and not worth_keeping and stored["experiment"]["schemes"] != identity["schemes"]:
        stored = None
    if overwrite or stored is None:
        # The old manifest stays until all else is gone, so a crash here mixes nothing.
        outputs.remove_outputs(folder)
        for pattern in f"point-*/{BATCH_FILES}", f"point-*/{STEPS_RECORD}", RECORDS:
            for path in list(root.glob(pattern)):
                path.unlink()
        stored = {"format_version": FORMAT_VERSION, "experiment": identity}
    elif worth_keeping and None in copies.values():
        message = f"A manifest in {quoted(root)} is damaged. Restoring it from the other."
        warnings.warn(message, CfjaxWarning, stacklevel=1)
    for path in [*folder.glob(f".*{PARTIAL_SUFFIX}"), *root.rglob(f".*{PARTIAL_SUFFIX}")]:
        path.unlink(missing_ok=True)
    for name, copy in copies.items():
        if json.dumps(copy) != json.dumps(stored):
            write_record(root / name, stored)
    return stored


def _objection(folder: Path, stored: dict[str, Any] | None, identity: Identity) -> str:
    if stored is None:
        return "a run whose manifests are damaged or missing, so its experiment is unknown"
    require_known_format(stored["format_version"], folder)
    found = list(
        differences(Roster(folder / CHECKPOINT_FOLDER, stored).identity(identity), identity)
    )
    if len(found) > _MOST_DIFFERENCES:
        found[_MOST_DIFFERENCES:] = [f"and {len(found) - _MOST_DIFFERENCES} more"]
    return f"a different experiment: {'; '.join(found)}" if found else ""


def _has_batches(root: Path) -> bool:
    return any(root.glob(f"point-*/{BATCH_FILES}"))
