"""The files that users see in a run's folder, and which of them cfjax may replace."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from cfjax._src.arguments import canonical_name
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.atomic import write_bytes
from cfjax._src.formats.paths import quoted
from cfjax._src.results.storage import LATEX_FILE, LATEX_HEADING, RESULTS_FILE
from cfjax._src.scenario.steps import Steps, format_steps, load_steps

_PLOTS = ("sweep", "rate", "effective-rate", "min-rate", "ue-cdf", "group-cdf", "map")
DERIVED_FILES = (
    *("summary.csv", "iterations.csv", "differences.csv", "results.mat"),
    *(f"{kind}.{extension}" for kind in _PLOTS for extension in ("png", "pdf", "svg")),
)
"""What the command line makes of the results. They must not outlive their experiment."""
_STEPS_FILE = "steps.toml"
_STEPS_FOLDER = "steps"
_STEPS_HEADING = "The steps of the results in this folder, from iteration 2 on."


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


def write_steps(folder: Path, by_point: Mapping[str, Steps]) -> None:
    """One file if all points have the same steps, else a numbered file for each."""
    first, *others = by_point.values()
    if all(steps == first for steps in others):
        _write_steps_file(folder / _STEPS_FILE, first, "")
        return
    for number, (point, steps) in enumerate(by_point.items()):
        _write_steps_file(folder / _STEPS_FOLDER / f"point-{number}.toml", steps, point)


def _write_steps_file(path: Path, steps: Steps, point: str) -> None:
    if not steps:
        return
    if not os.path.lexists(path) or has_heading(path):
        write_bytes(path, format_steps(steps, f"{_STEPS_HEADING}\n{point}").encode())
    elif not _holds(path, steps):
        warnings.warn(
            f"{quoted(path)} is yours and stays as it is. It does not hold all the steps of this "
            f"run, which are in {RESULTS_FILE}.",
            CfjaxWarning,
            stacklevel=1,
        )


def _holds(path: Path, steps: Steps) -> bool:
    try:
        found = {canonical_name(name): lists for name, lists in load_steps(path).items()}
    except InputError:
        return False
    return all(found.get(canonical_name(name)) == lists for name, lists in steps.items())


def _own_steps_files(folder: Path) -> list[Path]:
    candidates = [folder / _STEPS_FILE, *(folder / _STEPS_FOLDER).glob("point-*.toml")]
    return list(filter(has_heading, candidates))


def has_heading(path: Path, line: str = f"# {_STEPS_HEADING}") -> bool:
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
