"""The steps files in a run's folder. A user's own file of the same name stays."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from cfjax._src.arguments import canonical_name
from cfjax._src.campaigns.checkpoint.outputs import (
    STEPS_FILE,
    STEPS_FOLDER,
    STEPS_HEADING,
    has_heading,
)
from cfjax._src.errors import InputError, warn
from cfjax._src.formats.atomic import write_bytes
from cfjax._src.formats.paths import quoted
from cfjax._src.results import grid
from cfjax._src.results.storage import RESULTS_FILE
from cfjax._src.scenario.steps import Steps, format_steps, load_steps


def write_steps_of(labels: grid.Labels, folder: Path, results: xr.Dataset) -> None:
    texts = results["point_steps"].values.flat if labels else [results.attrs["steps"]]
    steps = (
        {name: {key: tuple(each) for key, each in lists.items()} for name, lists in found.items()}
        for found in map(json.loads, texts)
    )
    write_steps(folder, dict(zip(grid.point_names(labels), steps, strict=True)))


def write_steps(folder: Path, by_point: Mapping[str, Steps]) -> None:
    """One file if all points have the same steps, else a numbered file for each."""
    first, *others = by_point.values()
    if all(steps == first for steps in others):
        _write_steps_file(folder / STEPS_FILE, first, "")
        return
    for number, (point, steps) in enumerate(by_point.items()):
        _write_steps_file(folder / STEPS_FOLDER / f"point-{number}.toml", steps, point)


def _write_steps_file(path: Path, steps: Steps, point: str) -> None:
    if not steps:
        return
    if not os.path.lexists(path) or has_heading(path):
        write_bytes(path, format_steps(steps, f"{STEPS_HEADING}\n{point}").encode())
    elif not _holds(path, steps):
        warn(
            f"{quoted(path)} is yours and stays as it is. It does not hold all the steps of this "
            f"run, which are in {RESULTS_FILE}."
        )


def _holds(path: Path, steps: Steps) -> bool:
    try:
        found = {canonical_name(name): lists for name, lists in load_steps(path).items()}
    except InputError:
        return False
    return all(found.get(canonical_name(name)) == lists for name, lists in steps.items())
