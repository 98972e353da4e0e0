"""The files that the command line adds to a run's folder, beside those of the engine.

The engine lists their names in `DERIVED_FILES`, to spare a user's own and remove stale ones.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import get_args

import xarray as xr

from cfjax._src.campaigns.checkpoint.outputs import PLOTS, has_heading
from cfjax._src.cli import options, output, terminal
from cfjax._src.errors import InputError, warn
from cfjax._src.formats.atomic import write_bytes
from cfjax._src.formats.paths import checked_path, quoted
from cfjax._src.reports import documents, ergodic
from cfjax._src.reports.points import Point, points
from cfjax._src.results.ergodic import is_ergodic
from cfjax._src.results.storage import (
    LATEX_FILE,
    LATEX_HEADING,
    RESULTS_FILE,
    open_results,
    save_results,
)

_MATLAB_FILE = "results.mat"
_EXTENSIONS = get_args(options.Extension)


def deliver(
    results: xr.Dataset,
    out: str | None,
    as_json: bool,
    extension: str,
    mat: bool,
    style: str = "screen",
    latex: bool = False,
) -> None:
    """The numbers come first: plots take a while, and a full disk must not hide them."""
    runs = output.present(results, as_json)
    if out is None:
        terminal.note(output.NOTHING_SAVED)
        return
    target = checked_path("--out", out)
    if others := _further_schemes(target, results):
        terminal.note(f"\nThe folder's files and plots also hold {', '.join(others)}.")
        results = open_results(target)
        runs = points(results)
    written = _fill(target, results, runs, extension, mat, style)
    written += write_latex(target, {"": runs}, latex)
    announce(target, [RESULTS_FILE, *written])


def _fill(
    folder: Path,
    results: xr.Dataset,
    runs: Sequence[Point],
    extension: str,
    mat: bool,
    style: str,
) -> list[str]:
    """The names written. Plots in other formats are redrawn too, or they would be stale."""
    if is_ergodic(results):
        texts = {"summary.csv": documents.as_csv(ergodic.rows(runs))}
        texts["differences.csv"] = documents.csv_text("differences.csv", runs)
    else:
        texts = {name: documents.csv_text(name, runs) for name in documents.CSV_FILES}
    written = list(texts)
    for name, text in texts.items():
        write_bytes(folder / name, text.encode())
    if mat:
        written.append(write_matlab(folder, results))
    elif os.path.lexists(folder / _MATLAB_FILE):
        warn(f"{quoted(folder / _MATLAB_FILE)} is older than this run. --mat writes it anew.")
    for each in _EXTENSIONS:
        if each == extension or any((folder / f"{kind}.{each}").exists() for kind in PLOTS):
            written += write_plots(folder, {"": runs}, each, style)
    return written


def _further_schemes(folder: Path, results: xr.Dataset) -> list[str]:
    """Those of the saved results that the run did not name."""
    with xr.open_dataset(folder / RESULTS_FILE, engine="h5netcdf", phony_dims="sort") as saved:
        return [str(name) for name in saved["scheme"].values if name not in results["scheme"]]


def write_matlab(folder: Path, results: xr.Dataset) -> str:
    save_results(results, folder / _MATLAB_FILE)
    return _MATLAB_FILE


def write_latex(folder: Path, results: Mapping[str, Sequence[Point]], wanted: bool) -> list[str]:
    """An earlier table is renewed, or it would be stale. A user's own file of that name stays."""
    from cfjax._src.reports.latex import tabular

    path = folder / LATEX_FILE
    if not has_heading(path, LATEX_HEADING):
        if not wanted:
            return []
        if os.path.lexists(path):
            raise InputError(f"{quoted(path)} is yours. Move it, or choose another --out.")
    write_bytes(path, tabular(results).encode())
    return [LATEX_FILE]


def write_plots(
    folder: Path, results: Mapping[str, Sequence[Point]], extension: str, style: str
) -> list[str]:
    """Every kind that these results allow. Only now is matplotlib imported."""
    from cfjax._src.plots import canvas, files, kinds

    if max(map(len, results.values())) > canvas.MAX_PANELS:
        warn(
            f"Plots that need more than {canvas.MAX_PANELS} panels are left out. In Python, "
            "cfjax.plot draws any selection of a sweep's points."
        )
    written = []
    for kind in PLOTS:
        # A sweep's points mostly share their drops, so its maps would repeat each other.
        if kinds.refusal(results, kind, 1 if kind == "map" else canvas.MAX_PANELS) is None:
            written.append(f"{kind}.{extension}")
            write_bytes(folder / written[-1], files.rendered(results, kind, extension, style))
    return written


def announce(folder: Path, names: Sequence[str]) -> None:
    terminal.note(f"\nSaved in {quoted(folder)}: {', '.join(names) or 'nothing'}.")
