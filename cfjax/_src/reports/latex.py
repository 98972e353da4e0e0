"""The summary as a LaTeX table, which needs no package."""

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence

import xarray as xr

from cfjax._src.arguments import printable
from cfjax._src.ergodic.names import label_of
from cfjax._src.errors import InputError
from cfjax._src.reports import ergodic, tables
from cfjax._src.reports.points import Point, labelled_points, mismatch
from cfjax._src.reports.table import Table
from cfjax._src.results.ergodic import is_ergodic
from cfjax._src.results.storage import LATEX_HEADING
from cfjax._src.schemes.names import LABELS

_COMMANDS = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # A row's end would take them as options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_MIN_RATE = "its\nminimum rate"
_HEADERS = {
    "peak\neffective rate": "Peak\neffective rate",
    "at\niteration": "At\niter.",
    "last\niteration": "Last\niter.",
    "pilots\nby then": "Pilots",
    "mean\nUE rate": "Mean\nUE rate",
    "median\nUE rate": "Median\nUE rate",
    _MIN_RATE: "Its minimum\nrate",
}


def latex_table(results: xr.Dataset | Mapping[str, xr.Dataset]) -> str:
    """The summary as a LaTeX `tabular`, with rates in bps/Hz as mean ± 95% interval.

    Args:
        results: A result, a sweep or a selection of one. Or several by label, as for `plot`.

    Returns:
        Text for `\\input`, which needs no package. Names and labels are escaped.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> results = cfjax.simulate(scenario, "local-mf", drops=16)
        >>> print(cfjax.latex_table(results))
        % Written by cfjax. ...
        Local MF & $... \\pm ...$ & ...
    """
    return tabular(labelled_points(results))


def tabular(runs: Mapping[str, Sequence[Point]]) -> str:
    parts = {label: _summary(points) for label, points in runs.items()}
    first = next(iter(parts.values()))
    if reason := mismatch(runs):
        raise InputError(reason)
    if len({tuple(part.headers[: part.keys]) for part in parts.values()}) > 1:
        raise InputError("One table needs the swept keys in the same order. Use .transpose().")
    headers = list(dict.fromkeys(header for part in parts.values() for header in part.headers))
    keys = [_escaped(key) for key in headers[: first.keys - 1]]
    titles = [[key] for key in (*keys, "Scheme")]
    titles += [_HEADERS.get(each, each.capitalize()).split("\n") for each in headers[first.keys :]]
    lines = [
        LATEX_HEADING,
        r"{\footnotesize\setlength{\tabcolsep}{3pt}%",
        rf"\begin{{tabular}}{{@{{}}{'l' * first.keys}{'r' * (len(headers) - first.keys)}@{{}}}}",
        r"\hline",
        *(_row([["", *title][row] for title in titles]) for row in (-2, -1)),
    ]
    for label, part in parts.items():
        lines.append(r"\hline")
        if label:
            lines.append(
                _row([rf"\multicolumn{{{len(headers)}}}{{@{{}}l}}{{\emph{{{_escaped(label)}}}}}"])
            )
        for row in part.rows:
            numbers = dict(zip(part.headers[part.keys :], row[part.keys :], strict=True))
            cells = [_number(numbers.get(header, "")) for header in headers[part.keys :]]
            lines.append(_row([*map(_escaped, row[: part.keys]), *cells]))
    return "\n".join([*lines, r"\hline", r"\end{tabular}}", ""])


def _summary(points: Sequence[Point]) -> Table:
    if is_ergodic(points[0].results):
        return ergodic.table(points, label_of)
    table = tables.peaks(points, named=lambda scheme: LABELS.get(scheme, scheme))
    # It would not fit in a column, so it stays only beside the design that aims at it.
    kept = [header != _MIN_RATE or "max-min-sinr" in points[0].schemes for header in table.headers]
    headers, *cells = (list(itertools.compress(row, kept)) for row in (table.headers, *table.rows))
    return Table(headers, cells, table.keys)


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _number(cell: str) -> str:
    if not any(map(str.isdigit, cell)):
        return cell
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", " ".join(cell.split()))
    return "$" + text.replace("±", r"\pm") + "$"


def _escaped(text: str) -> str:
    def spelled(letter: str) -> str:
        if letter not in _GREEK:
            return _COMMANDS.get(letter, letter)
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if letter.isupper() else name.lower()}$"

    letters = unicodedata.normalize("NFC", printable(text))
    # TeX would join these pairs into dashes and quotation marks.
    return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(map(spelled, letters)))
