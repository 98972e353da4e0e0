"""A result as a cell's last line: its table, above xarray's own view of its arrays."""

import contextlib
from collections.abc import Sequence

import xarray as xr

from cfjax._src.formats import markup
from cfjax._src.reports import ergodic, notes, tables
from cfjax._src.reports.points import Point, points
from cfjax._src.results.ergodic import is_ergodic
from cfjax._src.results.notes import surprises
from cfjax._src.results.variables import is_alignment

# A mere look at a result must be quick, and its table short.
_MOST_BYTES, _MOST_ROWS = 1 << 30, 60


def dataset_html(dataset: xr.Dataset) -> str:
    """One that is no whole result any more looks as xarray shows it."""
    summary = ""
    if dataset.nbytes <= _MOST_BYTES:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            summary = _summary(dataset, points(dataset))
    arrays = dataset._repr_html_()
    folded = f"<details {markup.PLAIN}><summary>Arrays</summary>{arrays}</details>"
    return summary + folded if summary else arrays


def _summary(results: xr.Dataset, runs: Sequence[Point]) -> str:
    if len(runs) * len(runs[0].schemes) > _MOST_ROWS:
        return ""
    if is_ergodic(results):
        return (
            markup.paragraphs([*ergodic.setting(runs), tables.UNITS]) + ergodic.table(runs).html()
        )
    setting = " ".join(notes.setting(results, runs))
    if is_alignment(results):
        table = tables.cosines(runs, str)
        return markup.paragraphs([setting, tables.cosines_title(results)]) + table.html()
    below = markup.paragraphs([*surprises(results), *notes.caveats(runs)])
    return markup.paragraphs([setting, tables.UNITS]) + tables.peaks(runs).html() + below
