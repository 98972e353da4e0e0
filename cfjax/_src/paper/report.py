"""report.md: a section for each figure and table, under the rule that judges the claims."""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cfjax._src.paper import names, tables
from cfjax._src.paper.curves import Curves
from cfjax._src.paper.evidence import DISAGREE, RULE, VERDICTS, Claim, estimate
from cfjax._src.paper.figures import BLOCK, Figure
from cfjax._src.paper.runs import RESIDUAL
from cfjax._src.reports.notes import counted
from cfjax._src.results.notes import notes
from cfjax._src.scenario.scenario import Scenario

HEADING = "# The paper's claims beside cfjax's results"
_INTRODUCTION = f"""\
Written by `cfjax reproduce`. Rates are in bps/Hz, and ± gives a 95% interval. i is the iteration,
r_t the block size, K_g the group size and M the number of BS antennas. The paper gives no step
sizes, so cfjax's search chose them for each scenario, on other drops. `{RESIDUAL}` is not from the
paper and enters no claim.

In `figure-N.csv`, each curve has a column of means and the ends of its interval in `_low` and
`_high`. Where each point is a peak, `_iteration` says which iteration gave it."""
_COUNTED = """\
The counts are real floating-point additions, multiplications, divisions, roots and powers in the
single-precision program that JAX traces for one precoder update of all BSs, at
{sizes}. The last four columns give the factor by which the count grows
when that size alone doubles, with the factor of the paper's order in brackets.

- A loop of fixed length counts in full, and of two branches the dearer one counts.
- The search for the power duals runs until it converges, so it counts as one pass. Each further
  pass adds the next column. Those passes stand where the paper has delta bisection steps.
- The count starts from the channel estimates. It leaves out the simulation of the air, the UEs'
  work and the correlation with the pilots, which cfjax skips for orthogonal pilots and which would
  add terms in B M K^2 or B M G^2.
- Centralized is one alternation, with its combiners. cfjax solves K × K systems where the paper's
  order assumes BM × BM. Local MF and GB meet the power limit by scaling, with no search."""


class Section(NamedTuple):
    text: str
    verdicts: Sequence[Sequence[str]] = ()
    """Each claim's statement and verdict."""


def document(sections: Mapping[str, Section]) -> str:
    parts = [HEADING, _INTRODUCTION]
    if missing := [names.heading(item) for item in names.ITEMS if item not in sections]:
        parts.append(f"Not run in this folder: {', '.join(missing)}.")
    if rows := tally(sections):
        totals = [sum(int(row[column]) for row in rows) for column in range(1, len(VERDICTS) + 1)]
        parts += ["## Verdicts", _table(["claims of", *VERDICTS], [*rows, ["all", *totals]]), RULE]
    if listed := disputed(sections):
        parts.insert(2, listed)
    return "\n\n".join([*parts, *(section.text for section in sections.values())]) + "\n"


def disputed(sections: Mapping[str, Section]) -> str:
    """The claims that disagree as a list, or nothing."""
    lines = [
        f"- {names.heading(item)}: {statement}."
        for item, section in sections.items()
        for statement, verdict in section.verdicts
        if verdict == DISAGREE
    ]
    return "\n".join(["The results disagree with these claims:", *lines]) if lines else ""


def tally(sections: Mapping[str, Section]) -> list[list[str]]:
    """For each section with claims, its heading and how many got each verdict."""
    rows = []
    for item, section in sections.items():
        if counts := collections.Counter(verdict for _, verdict in section.verdicts):
            rows.append([names.heading(item), *(str(counts[verdict]) for verdict in VERDICTS)])
    return rows


def figure_section(
    item: str, figure: Figure, curves: Curves, results: Sequence[xr.Dataset]
) -> Section:
    claims, first = figure.claims(curves, *results), results[0]
    remarks = [*_levels(figure, curves), *_peak_notes(figure, curves)]
    for run, each in zip(figure.runs, results, strict=True):
        remarks += [f"Run `{run.name}`: {note}" for note in notes(each)]
    parts = [
        f"![{names.heading(item)}]({item}.png)",
        f"{counted(first.sizes['drop'], 'drop')}, seed {first.attrs['seed']}.",
        _claims_table(claims),
        "\n".join(f"- {remark}" for remark in remarks),
    ]
    return _section(item, figure.title, parts, claims)


def _levels(figure: Figure, curves: Curves) -> Iterator[str]:
    if figure.marks_peaks:
        peaks = {name: curve.peak() for name, curve in curves.items()}
        where = "Peaks"
        values = [
            f"{name} {estimate(peak.samples)} at i = {peak.iteration.value}"
            for name, peak in peaks.items()
        ]
    else:
        x = 1000 if figure.axis is BLOCK else next(iter(curves.values())).x[-1]
        where = f"At {figure.axis.symbol} = {x}"
        values = [f"{name} {estimate(curve[x])}" for name, curve in curves.items()]
    yield f"{where}: {', '.join(values)}."
    means = np.concatenate([curve.band()[0] for name, curve in curves.items() if name != RESIDUAL])
    if (means := means[np.isfinite(means)]).size:
        low, high = figure.paper_range
        yield (
            f"The paper's vertical axis runs from {low} to {high}. Here its schemes run from "
            f"{means.min():.1f} to {means.max():.1f}."
        )


def _peak_notes(figure: Figure, curves: Curves) -> Iterator[str]:
    if not any(curve.peaks for curve in curves.values()):
        return
    symbol, scenario = figure.axis.symbol, figure.runs[0].scenario
    if figure.axis is BLOCK:
        yield (
            "All block sizes share one run, and each takes its own best iteration. The steps were "
            f"chosen for r_t = {scenario.block_size}, so other sizes may do better with their own."
        )
    if offset := scenario.group_pilot_power_offset_db:
        yield (
            f"The multicast schemes' group-specific pilots are {offset:.1f} dB (K/G) stronger, "
            "beyond the usual power limits. A rate per UE is the sum-group rate over G."
        )
    for name, curve in curves.items():
        if late := [str(x) for x, peak in curve.peaks.items() if peak.at_the_end]:
            yield (
                f"{name} peaks at the last iteration simulated at {symbol} = {', '.join(late)}, "
                "so more iterations might raise those points."
            )
    if RESIDUAL in curves:
        leads = {x: estimate(curves[RESIDUAL][x] - curves["gb"][x]) for x in curves["gb"].x}
        behind = [f"{symbol} = {x} ({lead})" for x, lead in leads.items() if not lead.value >= 0]
        least = min(leads, key=lambda x: leads[x].value)
        yield (
            f"{RESIDUAL} is below gb, by the difference in brackets, at {', '.join(behind)}."
            if behind
            else f"{RESIDUAL} is below gb at no point. Its smallest lead is {leads[least]}, at "
            f"{symbol} = {least}."
        )


def pilot_section(rows: Sequence[tables.Row], base: Scenario) -> Section:
    headers = ["scheme", "UL", "UL-1", "UL-2", "UL-3", "DL", "total", "spent", "paper", "equal to"]
    claims = tables.pilot_claims(rows)
    parts = [
        f"Counted from what each scheme sends, at {tables.Sizes.of(base)}. "
        "I is the number of iterations.",
        _table(headers, [row.values() for row in rows]),
        _claims_table(claims),
    ]
    return _section("table-1", "Pilot symbols", parts, claims)


def operation_section(rows: Sequence[tables.Row], base: Scenario) -> Section:
    headers = ["scheme", "paper's order", "operations", "each further pass"]
    cells = [
        [
            *(row["scheme"], row["paper_order"]),
            *(f"{row[name]:,}" for name in ("operations", "per_further_pass")),
            *(
                f"{row[f'growth_2{size}']:.2f} ({row[f'paper_growth_2{size}']:.2f})"
                for size in tables.DOUBLED
            ),
        ]
        for row in rows
    ]
    table = _table([*headers, *(f"2{size}" for size in tables.DOUBLED)], cells)
    parts = [table, _COUNTED.format(sizes=tables.Sizes.of(base))]
    return _section("table-2", "Operations in one iteration", parts, [])


def _section(item: str, title: str, parts: Sequence[str], claims: Sequence[Claim]) -> Section:
    text = "\n\n".join([f"## {names.heading(item)}: {title}", *parts])
    return Section(text, [[claim.statement, claim.verdict] for claim in claims])


def _claims_table(claims: Sequence[Claim]) -> str:
    emphasised = {DISAGREE: f"**{DISAGREE}**"}
    rows = [
        [claim.statement, claim.paper, claim.measured, emphasised.get(claim.verdict, claim.verdict)]
        for claim in claims
    ]
    return _table(["claim", "paper", "measured", "verdict"], rows)


def _table(headers: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    def line(cells: Iterable[Any]) -> str:
        return f"| {' | '.join('' if cell is None else str(cell) for cell in cells)} |"

    return "\n".join([line(headers), "|---" * len(headers) + "|", *map(line, rows)])
