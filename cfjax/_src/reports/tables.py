"""The tables that `run`, `sweep` and `plot` print."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from cfjax._src.reports.points import Point, spelled
from cfjax._src.reports.table import Table
from cfjax._src.schemes.names import BEYOND_THE_PAPER, LABELS

Estimate = tuple[float, float]
"""A mean, and the half width of its 95% interval."""

UNITS = "Rates in bps/Hz, as mean ± 95% confidence interval:"

_MISSING: Estimate = (math.nan, math.nan)
_BASELINES = ("local-mmse", "local-mf")
_MAX_DECIMALS = 6


def marked(scheme: str) -> str:
    return scheme if from_the_paper(scheme) else f"{scheme} *"


def from_the_paper(scheme: str) -> bool:
    return scheme in LABELS and scheme not in BEYOND_THE_PAPER


def peaks(points: Sequence[Point], named: Callable[[str], str] = marked) -> Table:
    """A row for each point and scheme. Columns for troubled drops appear only if there are any."""
    rows = [(point, scheme) for point in points for scheme in point.schemes]
    best = [point.peaks[scheme] for point, scheme in rows]
    last = [point.computed(scheme).isel(iteration=-1) for point, scheme in rows]
    columns = {
        "peak\neffective rate": estimates(
            [
                _MISSING if at is None else (float(at.peak_effective_rate), float(at.peak_ci95))
                for at in best
            ]
        ),
        "at\niteration": ["n/a" if at is None else f"{int(at.iteration)}" for at in best],
        "pilots\nby then": ["n/a" if at is None else f"{int(at.pilot_symbols)}" for at in best],
    }
    heading = f"rate at\niteration {int(last[0].iteration)}"
    if points[0].to_peak:
        columns["last\niteration"] = [f"{int(min(at.iteration, at.last_iteration))}" for at in last]
        heading = "rate\nthere"
    columns[heading] = estimates([(float(at.rate), float(at.rate_ci95)) for at in last])
    if "min_rate" in last[0]:
        columns["its\nminimum rate"] = estimates(
            [(float(at.min_rate), float(at.min_rate_ci95)) for at in last]
        )
    for name in ("failed", "unconverged"):
        if any(counts := [int(at[name]) for at in last]):
            columns[f"{name}\ndrops"] = list(map(str, counts))
    return by_point_and_scheme(rows, columns, named)


def differences(points: Sequence[Point]) -> Table:
    """The schemes from best to worst, each against the next, and against a common baseline."""
    schemes = points[0].schemes
    baseline = next((scheme for scheme in _BASELINES if scheme in schemes), schemes[0])
    rows, followers = [], []
    for point in points:
        ranked = sorted(schemes, key=lambda scheme: -_peak(point, scheme))
        rows += [(point, scheme) for scheme in ranked]
        followers += [*ranked[1:], None]
    columns = {
        "ahead of\nthe next by": estimates(
            [_difference(*row, versus) for row, versus in zip(rows, followers, strict=True)]
        ),
        f"minus\n{baseline}": estimates([_difference(*row, baseline) for row in rows], sign="+"),
        f"ratio to\n{baseline}": [_ratio(*row, baseline) for row in rows],
    }
    return by_point_and_scheme(rows, columns)


def cosines(points: Sequence[Point], named: Callable[[str], str] = marked) -> Table:
    """Of `alignment`, at a few iterations. Iteration 1 is the matched filter of most schemes."""
    rows = [(point, scheme) for point in points for scheme in point.schemes]
    iterations = points[0].results["iteration"].values
    whole, worst = (np.concatenate([x.cosines(each) for x in points], 1) for each in (False, True))
    shown = np.flatnonzero(np.isin(iterations, (2, 5, 10, iterations[-1])))
    columns = {f"iteration\n{iterations[at]}": whole[:, :, at] for at in shown}
    columns["its\nworst BS"] = worst[:, :, -1]
    cells = {name: [_cosine(*each) for each in column.T] for name, column in columns.items()}
    return by_point_and_scheme(rows, cells, named)


def cosines_title(results: xr.Dataset) -> str:
    return (
        "The cosine between the BSs' move and the steepest descent of "
        f"{results.attrs['aligned_with']}, as mean ± 95% confidence interval:"
    )


def _cosine(mean: float, width: float) -> str:
    return f"{mean:.4f}" + f" ± {width:.4f}" * bool(width >= 0) if math.isfinite(mean) else "n/a"


def by_point_and_scheme(
    rows: Sequence[tuple[Point, str]],
    columns: dict[str, list[str]],
    named: Callable[[str], str] = marked,
) -> Table:
    keys = [*rows[0][0].values, "scheme"]
    cells = [
        [*map(spelled, point.values.values()), named(scheme), *numbers]
        for (point, scheme), *numbers in zip(rows, *columns.values(), strict=True)
    ]
    return Table([*keys, *columns], cells, len(keys))


def _peak(point: Point, scheme: str) -> float:
    peak = float(point.summary["peak_effective_rate"].sel(scheme=scheme))
    return peak if math.isfinite(peak) else -math.inf


def _difference(point: Point, scheme: str, versus: str | None) -> Estimate | None:
    if versus in (None, scheme):
        return None
    pair = point.differences.sel(scheme=scheme, versus=versus)
    return float(pair["difference"]), float(pair["ci95"])


def _ratio(point: Point, scheme: str, baseline: str) -> str:
    above, below = _peak(point, scheme), _peak(point, baseline)
    return f"{above / below:.2f}" if above >= 0 and below > 0 else "n/a"


def estimates(column: Sequence[Estimate | None], sign: str = "-") -> list[str]:
    """Aligned, and with enough decimals that neither a mean nor an interval reads as zero."""
    finite = [each for each in column if each is not None and math.isfinite(each[0])]
    # Where an interval is given, a mean far below it is as good as zero.
    scales = [width if width > 0 else abs(mean) / 10 for mean, width in finite]
    needed = [-math.floor(math.log10(scale)) for scale in scales if scale > 0]
    decimals = max([2, *needed])
    form = f".{decimals}f" if decimals <= _MAX_DECIMALS else ".3e"
    room = max((len(f"{width:{form}}") for _, width in finite), default=0)

    def text(mean: float, width: float) -> str:
        if not math.isfinite(mean):
            return "n/a"
        return f"{mean:{sign}{form}}" + (f" ± {width:>{room}{form}}" if width >= 0 else "")

    return ["" if each is None else text(*each) for each in column]
