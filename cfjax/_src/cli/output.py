"""Print a result."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from cfjax._src.cli import terminal
from cfjax._src.errors import warn
from cfjax._src.reports import documents, ergodic, notes, tables
from cfjax._src.reports.points import Point, points
from cfjax._src.results.ergodic import as_run, is_ergodic
from cfjax._src.results.notes import surprises

NOTHING_SAVED = "\nNothing was saved. Add --out DIR for results, CSV files and plots."


def present(results: xr.Dataset, as_json: bool) -> list[Point]:
    """With JSON on standard output, the words around the numbers go to standard error."""
    runs = points(results)
    tell = terminal.note if as_json else terminal.say
    for message in surprises(as_run(results)):  # Saved results need them too. Each prints once.
        warn(message)
    if is_ergodic(results):
        setting, caveats = ergodic.setting(runs), []
    else:
        setting, caveats = notes.setting(results, runs), notes.caveats(runs)
    tell("\n".join(setting))
    if as_json:
        terminal.show_json(document(runs))
    elif is_ergodic(results):
        terminal.say("\nRates in bps/Hz after the pilots, as mean ± 95% confidence interval:\n")
        terminal.show(ergodic.table(runs))
    else:
        terminal.say("\nSum-group rates in bps/Hz, as mean ± 95% confidence interval:\n")
        terminal.show(tables.peaks(runs))
        if len(runs[0].schemes) > 1:
            terminal.say("\nDifferences between the peaks, paired by drop:\n")
            terminal.show(tables.differences(runs))
    if caveats:
        tell("\n".join(caveats if as_json else ["", *caveats]))
    return runs


def document(runs: Sequence[Point]) -> dict[str, Any]:
    """What --json prints of one result."""
    return (ergodic if is_ergodic(runs[0].results) else documents).json_document(runs)  # type: ignore[no-any-return]
