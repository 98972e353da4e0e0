"""`reproduce`: run what the chosen figures need, and write each as soon as it is complete."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from cfjax._src.campaigns.checkpoint.folder import locked, stored_description
from cfjax._src.campaigns.cluster import connected
from cfjax._src.formats.paths import checked_path
from cfjax._src.paper import drawing, folder, names, report, tables
from cfjax._src.paper.figures import Figure
from cfjax._src.paper.figures import figures as figures_of
from cfjax._src.paper.report import Section
from cfjax._src.paper.runs import Run
from cfjax._src.plots.canvas import failed_drops
from cfjax._src.plots.files import file_content
from cfjax._src.reports.documents import as_csv
from cfjax._src.reports.notes import counted
from cfjax._src.runtime.progress import Progress, reporting
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.studies.description import simulation_request
from cfjax._src.studies.planning import checked_drops, plan
from cfjax._src.studies.simulation import simulate

Product = tuple[Section, dict[str, bytes]]
"""A section of the report, and the files by name."""


def reproduce(
    figures: Any = None,
    drops: int | None = None,
    out: str | os.PathLike[str] = "figures",
    seed: int = 0,
    overwrite: bool = False,
    client: Any = None,
    progress: bool | Progress | None = None,
    *,
    base: Scenario | None = None,
) -> dict[str, Section]:
    """Write the paper's figures and tables, and report.md with a verdict on each of its claims.

    The same call resumes, or only redraws, from the checkpoints in `out`. The other arguments are
    those of `simulate`.

    Args:
        figures: Any of 2 to 9, "table-1" and "table-2". By default all.
        overwrite: Discard the runs that these figures need. Other figures' files stay.
        base: The scenario that the figures vary. The claims only make sense for the paper's.

    Returns:
        The report's section for each chosen figure or table.
    """
    items, target = names.chosen(figures), checked_path("out", out)
    base = base or Scenario()
    drops = checked_drops(drops, plan(base, seed=seed))
    folder.require_usable(target, items, overwrite)
    catalogue = figures_of(base)
    needed = [run for item in items if item in catalogue for run in catalogue[item].runs]
    runs = list(dict.fromkeys(needed))

    with contextlib.ExitStack() as stack:
        show = stack.enter_context(reporting(progress))
        if client is not None and runs:
            client = stack.enter_context(connected(client))
        _check_folders(target, runs, seed, overwrite)

        @functools.cache
        def results_of(run: Run) -> xr.Dataset:
            place = f"{run.name} (run {runs.index(run) + 1} of {len(runs)})"
            return simulate(
                run.scenario,
                run.schemes,
                drops=drops,
                iterations=_iterations(target, run),
                seed=seed,
                out=target / folder.RUNS_FOLDER / run.name,
                client=client,
                progress=lambda stage, done, total: show(f"{place}, {stage.lower()}", done, total),
            )

        sections = {}
        for item in items:
            if item in catalogue:
                sections[item], files = _figure(item, catalogue[item], results_of)
            else:
                sections[item], files = _table(item, base, show)
            folder.publish(target, item, sections[item], files)
    return sections


def _check_folders(target: Path, runs: Sequence[Run], seed: int, overwrite: bool) -> None:
    """Refuse or clear every run's folder now, so that no late run meets another experiment."""
    for run in runs:
        iterations = run.iterations if overwrite else _iterations(target, run)
        experiment = plan(run.scenario, run.schemes, iterations=iterations, seed=seed)
        request = simulation_request([experiment], {})
        with locked(target / folder.RUNS_FOLDER / run.name, request, overwrite):
            pass


def _iterations(target: Path, run: Run) -> int | Literal["peak"]:
    """A run that an earlier release began keeps the fixed number that held its peaks."""
    stored = stored_description(target / folder.RUNS_FOLDER / run.name) or {}
    return stored.get("iterations", "peak") if run.iterations == "peak" else run.iterations


def _figure(item: str, figure: Figure, results_of: Callable[[Run], xr.Dataset]) -> Product:
    results = [results_of(run) for run in figure.runs]
    curves, drops = figure.curves(*results), results[0].sizes["drop"]
    caption = counted(drops, "drop") + (", 95% intervals" if drops > 1 else "")
    caption = "\n".join(filter(None, (caption, failed_drops(results))))
    ax = drawing.draw(figure, curves, f"{names.heading(item)}: {figure.title}", caption)
    files = {f"{item}.{kind}": file_content(ax, kind) for kind in ("png", "pdf")}
    files[f"{item}.csv"] = drawing.csv_text(figure, curves).encode()
    return report.figure_section(item, figure, curves, results), files


def _table(item: str, base: Scenario, progress: Progress) -> Product:
    if item == "table-1":
        section = report.pilot_section(rows := tables.pilot_rows(base), base)
    else:
        section = report.operation_section(rows := tables.operation_rows(base, progress), base)
    return section, {f"{item}.csv": as_csv(rows).encode()}
