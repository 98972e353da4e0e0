"""The output folder: which files in it are cfjax's, and the sections of its report."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from cfjax._src.campaigns.checkpoint.records import read_record, write_record
from cfjax._src.errors import InputError, warn
from cfjax._src.formats.atomic import explaining_failure, try_writing, write_bytes
from cfjax._src.formats.paths import quoted
from cfjax._src.paper import names, report
from cfjax._src.paper.report import Section

REPORT_FILE = "report.md"
RUNS_FOLDER = "cfjax-runs"


def require_usable(folder: Path, items: Sequence[str], overwrite: bool) -> None:
    """It changes nothing. Files of other names may stay in the folder."""
    with explaining_failure(folder):
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{quoted(folder)} is a file. The figures need a folder.")
        try_writing(folder)
        unknown = [item for item in items if not _record(folder, item).exists()]
        files = [name for item in unknown for name in names.files_of(item)]
        own_report = _is_report(folder / REPORT_FILE)
    files += [] if own_report else [REPORT_FILE]
    taken = ", ".join(name for name in files if os.path.lexists(folder / name))
    if taken and not (own_report and overwrite):
        way_out = ", or replace them with --overwrite" if own_report else ""
        raise InputError(
            f"{quoted(folder)} holds files that cfjax has no record of writing, and would replace: "
            f"{taken}. Choose another folder{way_out}."
        )


def publish(folder: Path, item: str, section: Section, files: Mapping[str, bytes]) -> None:
    """Add one figure or table. The report keeps the sections of all others."""
    # The record goes first: it marks the files as cfjax's, also after a crash.
    write_record(_record(folder, item), section._asdict())
    for name, content in files.items():
        write_bytes(folder / name, content)
    write_bytes(folder / REPORT_FILE, report.document(_sections(folder)).encode())


def _sections(folder: Path) -> dict[str, Section]:
    sections = {}
    for item in names.ITEMS:
        if record := read_record(path := _record(folder, item)):
            sections[item] = Section(record["text"], record["verdicts"])
        elif path.exists():
            warn(f"{quoted(path)} is damaged. The report lacks {item} until it is run again.")
    return sections


def _record(folder: Path, item: str) -> Path:
    return folder / RUNS_FOLDER / "sections" / f"{item}.json"


def _is_report(path: Path) -> bool:
    return path.is_file() and report.HEADING.encode() in path.read_bytes()
