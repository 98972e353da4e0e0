"""Results for other programs: the JSON of --json, and the CSV files of --out."""

import csv
import io
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from cfjax._src.arguments import printable
from cfjax._src.reports.points import Point
from cfjax._src.reports.tables import from_the_paper

Row = dict[str, Any]
_ENDINGS = ("", "_stderr", "_ci95")


def _schemes(point: Point) -> dict[str, Any]:
    schemes = {}
    for scheme in point.schemes:
        summary, peak = point.summary.sel(scheme=scheme), point.peaks[scheme]
        schemes[scheme] = {
            name: summary[name].values.tolist()
            for name in ("rate", "rate_stderr", "effective_rate")
        } | {"best_iteration": None if peak is None else int(peak["iteration"])}
        schemes[scheme] |= _cells(summary, *["last_iteration"] * point.to_peak)
    return schemes


def json_document(
    points: Sequence[Point], schemes: Callable[[Point], dict[str, Any]] = _schemes
) -> dict[str, Any]:
    """A run's schemes, or for a sweep a list of points that each hold the same."""
    if not points[0].values:
        return {"schemes": schemes(points[0])}
    return {"points": [{"set": point.values, "schemes": schemes(point)} for point in points]}


def _summary_rows(point: Point) -> Iterator[Row]:
    for scheme in point.schemes:
        last, peak = point.computed(scheme).isel(iteration=-1), point.peaks[scheme]
        yield {
            "scheme": scheme,
            **_cells(last, "peak_effective_rate", "peak_stderr", "peak_ci95"),
            "best_iteration": None if peak is None else int(peak["iteration"]),
            "pilot_symbols": None if peak is None else int(peak["pilot_symbols"]),
            **_cells(last, "rate", "rate_stderr", "rate_ci95", prefix="last_"),
            **_cells(last, "drops", "failed", "unconverged"),
            "from_paper": from_the_paper(scheme),
            **_cells(last, *_min_rates(point), prefix="last_"),
            **_cells(last, *["iteration"] * point.to_peak, prefix="last_"),
        }


def _iteration_rows(point: Point) -> Iterator[Row]:
    rates = [f"{rate}{end}" for rate in ("rate", "effective_rate") for end in _ENDINGS]
    names = ["iteration", *rates, "pilot_symbols", *_min_rates(point)]
    for scheme in point.schemes:
        summary = point.computed(scheme)
        for cells in zip(*(summary[name].values.tolist() for name in names), strict=True):
            yield {"scheme": scheme, **dict(zip(names, cells, strict=True))}


def _min_rates(point: Point) -> list[str]:
    return [f"min_rate{end}" for end in _ENDINGS if "min_rate" in point.summary]


def _difference_rows(point: Point) -> Iterator[Row]:
    """With each scheme against itself too, so that every file has a row and its header."""
    names = ("difference", "stderr", "ci95", "drops")
    columns = {name: point.differences[name].values.tolist() for name in names}
    for row, scheme in enumerate(point.schemes):
        for column, versus in enumerate(point.schemes):
            cells = {name: values[row][column] for name, values in columns.items()}
            yield {"scheme": scheme, "versus": versus, **cells}


CSV_FILES = {
    "summary.csv": _summary_rows,
    "iterations.csv": _iteration_rows,
    "differences.csv": _difference_rows,
}


def _cells(summary: Any, *names: str, prefix: str = "") -> Row:
    return {prefix + name: summary[name].item() for name in names}


def csv_text(name: str, points: Sequence[Point]) -> str:
    return as_csv([point.values | row for point in points for row in CSV_FILES[name](point)])


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    lines = [list(rows[0]), *(row.values() for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(csv_cell, line) for line in lines)
    return text.getvalue()


def csv_cell(value: Any) -> Any:
    """Numbers keep every digit, a missing one is empty, and text never becomes a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return value
