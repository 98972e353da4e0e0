"""What a verification found, as data, as text and as HTML."""

import dataclasses
from typing import NamedTuple

from cfjax._src.formats import markup
from cfjax._src.reports.table import Table


@dataclasses.dataclass(frozen=True)
class Check:
    """One measurement. `measure` says in words what `error` is."""

    name: str
    error: float
    tolerance: float
    measure: str

    @property
    def passed(self) -> bool:
        """False for a NaN too."""
        return self.error <= self.tolerance


class Skipped(NamedTuple):
    """A check whose premise the scenario does not meet. It has neither passed nor failed."""

    name: str
    reason: str


Finding = Check | Skipped


@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """The checks that ran, those that could not, and what was changed in the scenario for them."""

    checks: tuple[Check, ...]
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(check.passed for check in self.checks)

    def __repr__(self) -> str:
        blocks = table(self).lines(width=200), legend(self), remarks(self), [verdict(self)]
        return "\n\n".join("\n".join(lines) for lines in blocks if lines)

    def _repr_html_(self) -> str:
        text = table(self)
        rows = [[*row, check.measure] for row, check in zip(text.rows, self.checks, strict=True)]
        below = markup.paragraphs([*remarks(self), verdict(self)])
        return markup.table([*text.headers, "what the error is"], rows) + below


def table(report: Report) -> Table:
    rows = [
        [each.name, f"{each.error:.2g}", f"{each.tolerance:g}", "ok" if each.passed else "FAILED"]
        for each in report.checks
    ]
    return Table(["check", "error", "tolerance", "result"], rows)


def legend(report: Report) -> list[str]:
    """One line for each measure, after the checks that use it."""
    return _merged([(check.name, check.measure) for check in report.checks])


def remarks(report: Report) -> list[str]:
    notes = [f"Note: {note}" for note in report.notes]
    return notes + [f"Skipped {line}" for line in _merged(list(report.skipped))]


def verdict(report: Report) -> str:
    failed = [check.name for check in report.checks if not check.passed]
    count = len(report.checks)
    skipped = f", {len(report.skipped)} skipped" if report.skipped else ""
    if failed:
        return f"{len(failed)} of {count} checks FAILED{skipped}: {', '.join(failed)}."
    return f"{count} of {count} checks passed{skipped}." if count else f"No check ran{skipped}."


def _merged(pairs: list[tuple[str, str]]) -> list[str]:
    names: dict[str, list[str]] = {}
    for name, text in pairs:
        names.setdefault(text, []).append(name)
    return [f"{', '.join(sharing)}: {text}" for text, sharing in names.items()]
