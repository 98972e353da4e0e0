"""The files that users see in a run's folder, and which of them cfjax may replace."""

import os
from pathlib import Path

import xarray as xr

from cfjax._src.errors import InputError
from cfjax._src.formats.paths import quoted
from cfjax._src.results.storage import LATEX_FILE, LATEX_HEADING, RESULTS_FILE

PLOTS = ("sweep", "rate", "effective-rate", "min-rate", "ue-cdf", "group-cdf", "map", "beams")
DERIVED_FILES = (
    *("summary.csv", "iterations.csv", "differences.csv", "results.mat"),
    *(f"{kind}.{extension}" for kind in PLOTS for extension in ("png", "pdf", "svg")),
)
"""What the command line makes of the results. They must not outlive their experiment."""
STEPS_FILE = "steps.toml"
STEPS_FOLDER = "steps"
STEPS_HEADING = "The steps of the results in this folder, from iteration 2 on."


def require_no_clash(folder: Path, overwrite: bool) -> None:
    """For a folder without a checkpoint. Files of other names may stay in it."""
    if _written_by_cfjax(folder / RESULTS_FILE):
        if overwrite:
            return
        raise InputError(
            f"{quoted(folder)} holds results without their checkpoint, so they cannot be resumed. "
            "Choose another folder, or replace them with --overwrite (overwrite=True)."
        )
    if taken := [name for name in (RESULTS_FILE, *DERIVED_FILES) if os.path.lexists(folder / name)]:
        raise InputError(
            f"{quoted(folder)} is not the folder of a cfjax run, and a run would replace its "
            f"{', '.join(taken)}. Choose another folder."
        )


def remove_outputs(folder: Path) -> None:
    # The results go last: while they are there, the other files are known as cfjax's.
    for path in (*_own_steps_files(folder), *(folder / name for name in DERIVED_FILES)):
        path.unlink(missing_ok=True)
    if has_heading(folder / LATEX_FILE, LATEX_HEADING):
        (folder / LATEX_FILE).unlink()
    (folder / RESULTS_FILE).unlink(missing_ok=True)


def _own_steps_files(folder: Path) -> list[Path]:
    candidates = [folder / STEPS_FILE, *(folder / STEPS_FOLDER).glob("point-*.toml")]
    return list(filter(has_heading, candidates))


def has_heading(path: Path, line: str = f"# {STEPS_HEADING}") -> bool:
    """Whether cfjax wrote this text file."""
    heading = line.encode()
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(heading)) == heading


def _written_by_cfjax(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with xr.open_dataset(path, engine="h5netcdf", phony_dims="sort") as results:
            return "format_version" in results.attrs and "sum_group_rate" in results
    except Exception:  # Another program's file fails in many ways.
        return False
