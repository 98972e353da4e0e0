"""`cfjax reproduce`."""

from typing import Annotated

from cyclopts import Parameter

from cfjax._src.cli import options, terminal
from cfjax._src.cli.options import OUTPUT, option
from cfjax._src.formats.paths import checked_path, quoted
from cfjax._src.paper import names
from cfjax._src.reports.table import Table


def reproduce(
    *figures: Annotated[str, Parameter(name="FIGURE")],
    drops: Annotated[int, options.COUNT] = 1000,
    out: Annotated[str, option("DIR", OUTPUT)] = "figures",
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
) -> None:
    """Redraw the paper's figures and tables, and check its claims.

    For example:
      cfjax reproduce 4 --drops 50
      cfjax reproduce 3 4 5 table-1 --out figures

    Args:
        figures: Any of 2 to 9, table-1 and table-2. Default: all.
        drops: Random networks to average over. 50 give a quick look.
        out: A folder for the figures, report.md and checkpoints. The same command resumes or
            redraws, more --drops extend the runs, and other figures add to the report.
    """
    items, target = names.chosen(figures), checked_path("--out", out)
    # JAX loads only now, so that a slip in a name is reported at once.
    from cfjax._src.paper import folder, report
    from cfjax._src.paper import reproduce as library
    from cfjax._src.paper.evidence import VERDICTS

    sections = library.reproduce(items, drops, target, seed, overwrite, scheduler, progress=True)
    if rows := report.tally(sections):
        terminal.show(Table(["claims of", *VERDICTS], rows))
    if disputed := report.disputed(sections):
        terminal.say(f"\n{disputed}")
    written = [f"{item}.{'*' if item in names.FIGURES else 'csv'}" for item in items]
    terminal.note(f"\nSaved in {quoted(target)}: {', '.join([folder.REPORT_FILE, *written])}.")
