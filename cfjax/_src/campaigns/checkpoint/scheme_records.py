"""The schemes of a folder, and where the batches of each are stored.

The manifest never changes, since every batch names it. Each later scheme has a record beside it.
"""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cfjax._src.campaigns.batch import LENGTH
from cfjax._src.campaigns.checkpoint.batch_store import BATCH_FILES, STEPS_RECORD, BatchStore
from cfjax._src.campaigns.checkpoint.records import checksum, read_record, write_record

Description = dict[str, Any]
"""An experiment as JSON holds it. The engine reads only "schemes", and its parts by scheme."""

RECORDS = "scheme-*.json"
_PARTS = ("steps", "own_code")


class SchemeRecords:
    def __init__(self, root: Path, manifest: dict[str, Any]) -> None:
        self._root, self._first = root, manifest["experiment"]
        self.owner = checksum(json.dumps(manifest))
        self.first_schemes = tuple(self._first["schemes"])
        records = filter(None, map(read_record, sorted(root.glob(RECORDS))))
        self._added = {each["name"]: each for each in records if each["owner"] == self.owner}
        # A scheme that failed before its first batch may come again in any form.
        for name in list(self._added):
            if not any(root.glob(f"point-*-{self._tag(name)}/{BATCH_FILES}")):
                del self._added[name]

    @property
    def names(self) -> list[str]:
        return [*self.first_schemes, *self._added]

    def stores(
        self, point: int, names: Sequence[str], variant: Callable[[Sequence[str]], str]
    ) -> list[BatchStore]:
        """The first run's schemes share one. A later scheme has its own, as has one that went on
        without the others.
        """

        def store(schemes: Sequence[str], ending: str) -> BatchStore:
            name = f"{point}{variant(schemes)}{ending}"
            return BatchStore(self._root / f"point-{name}", f"{self.owner}/{name}", schemes)

        shared = [store(self.first_schemes, "")] if set(names) & set(self.first_schemes) else []
        return shared + [store((name,), f"-{self._tag(name)}") for name in names]

    def _tag(self, name: str) -> str:
        """Ends the names of the folders that hold this scheme alone. Other code gets another."""
        return f"scheme-{checksum(json.dumps(self._added.get(name, name)))}"

    def description(self, request: Description) -> Description:
        """The folder's experiment with all its schemes, to compare with a request."""
        whole = self._first | {"schemes": self.names}
        for part in _PARTS:
            added = {name: each[part] for name, each in self._added.items() if each[part]}
            whole[part] = whole[part] | added
        # The folder's own steps file gives the steps that its search found.
        for name, given in request["steps"].items():
            if name in self.names and self._always_ran_with(name, given):
                whole["steps"][name] = given
        return whole

    def admit(self, request: Description) -> None:
        for name in request["schemes"]:
            if name not in self.names:
                parts = {part: request[part].get(name) for part in _PARTS}
                self._added[name] = {"owner": self.owner, "name": name, **parts}
                write_record(self._root / RECORDS.replace("*", checksum(name)), self._added[name])

    def _always_ran_with(self, name: str, steps: Any) -> bool:
        used = []
        for folder in self._root.glob("point-*"):
            if "-scheme-" in folder.name and not folder.name.endswith(self._tag(name)):
                continue
            record = read_record(folder / STEPS_RECORD)
            if record is None and any(folder.glob(BATCH_FILES)):
                return False
            used += [record["steps"][name]] if record and name in record["steps"] else []
        given = ({key: each[key] for key in each if key != LENGTH} for each in used)
        return bool(used) and all(each == steps for each in given)
