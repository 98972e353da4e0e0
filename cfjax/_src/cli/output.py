"""Print a result, and fill its folder with CSV files and plots."""

import itertools
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import xarray as xr

from cfjax._src.cli import options, terminal
from cfjax._src.engine.atomic import checked_path, explaining_failure, quoted, write_bytes
from cfjax._src.engine.storage import RESULTS_FILE, save_results
from cfjax._src.errors import CfjaxWarning
from cfjax._src.reports import documents, notes, tables
from cfjax._src.reports.points import Point, points

_MATLAB_FILE = "results.mat"


def present(results: xr.Dataset, as_json: bool) -> list[Point]:
    """With JSON on standard output, the words around the numbers go to standard error."""
    runs = points(results)
    tell = terminal.note if as_json else terminal.say
    for line in notes.setting(results, runs):
        tell(line)
    if as_json:
        terminal.show_json(documents.json_document(runs))
    else:
        terminal.say("\nSum-group rates in bps/Hz, as mean ± 95% confidence interval:\n")
        terminal.show(tables.peaks(runs))
        if len(runs[0].schemes) > 1:
            terminal.say("\nDifferences between the peaks, paired by drop:\n")
            terminal.show(tables.differences(runs))
    if caveats := notes.caveats(runs):
        tell("\n".join(caveats if as_json else ["", *caveats]))
    return runs


def save(
    results: xr.Dataset, runs: Sequence[Point], out: str, extension: str, mat: bool, replaced: bool
) -> None:
    """Add to the folder that the engine has written the results to."""
    folder, written = checked_path("--out", out), [RESULTS_FILE]
    for name, text in documents.csv_files(runs).items():
        write_bytes(folder / name, text.encode())
        written.append(name)
    # An export from before the run was extended or replaced would hold other numbers.
    if mat or os.path.isfile(folder / _MATLAB_FILE):
        written.append(write_matlab(results, folder))
    if replaced:
        _remove_plots(folder)
    announce(folder, written + write_plots(runs, folder, extension))


def write_matlab(results: xr.Dataset, folder: Path) -> str:
    save_results(results, folder / _MATLAB_FILE)
    return _MATLAB_FILE


def write_plots(runs: Sequence[Point], folder: Path, extension: str) -> list[str]:
    """Every kind that these results allow. Only now is matplotlib imported."""
    from cfjax._src.plots import files

    suitable = files.suitable_kinds(runs)
    if runs[0].values and "rate" not in suitable:
        warnings.warn(
            "The sweep has too many points for a panel each, so those plots are left out. "
            "cfjax.plot draws any selection of the results.",
            CfjaxWarning,
            stacklevel=1,
        )
    names = [f"{kind}.{extension}" for kind in suitable]
    for kind, name in zip(suitable, names, strict=True):
        write_bytes(folder / name, files.rendered(runs, kind, extension))
    return names


def _remove_plots(folder: Path) -> None:
    """Those of a replaced experiment, which the new one may not draw over."""
    from cfjax._src.plots.files import SAVED_KINDS

    for kind, extension in itertools.product(SAVED_KINDS, get_args(options.Extension)):
        path = folder / f"{kind}.{extension}"
        with explaining_failure(path):
            path.unlink(missing_ok=True)


def announce(folder: Path, names: Sequence[str]) -> None:
    terminal.note(f"\nSaved in {quoted(folder)}: {', '.join(names) or 'nothing'}.")
