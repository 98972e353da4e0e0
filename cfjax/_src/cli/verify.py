"""`cfjax verify`."""

from typing import TYPE_CHECKING, Any

from cfjax._src.cli import options, terminal
from cfjax._src.errors import InputError
from cfjax._src.verification import report as printing

if TYPE_CHECKING:
    from cfjax._src.scenario.scenario import Scenario


def verify(
    scenario: options.ScenarioFile = None,
    /,
    *,
    overrides: options.Overrides = (),
    seed: options.Seed = 0,
    claims: options.Names = None,
    schemes: options.Names = None,
    drops: options.Count = None,
    iterations: options.Count = None,
    steps: options.StepsFile = None,
    as_json: options.Json = False,
) -> int:
    """Check the paper's theorems against automatic differentiation. A failure exits with 1.

    Args:
        claims: Some of theorem-1,theorem-2,theorem-3,proposition-1,noise,max-min. Default: all, or
            none with --schemes.
        schemes: Measure how nearly these move along the gradient of the sum MSE, with training
            noise and without. Your own: mine.py:Mine or package.module:Mine.
        drops: For --schemes. Default: 32.
        iterations: For --schemes. Default: 30.
    """
    from cfjax._src.scenario.files import load_scenario

    loaded = load_scenario(scenario, overrides)
    given = {"drops": drops, "iterations": iterations, "steps": steps}
    given = {name: value for name, value in given.items() if value is not None}
    if given and schemes is None:
        raise InputError(
            f"--{next(iter(given))} applies only to --schemes. Name some, as in gb,br."
        )

    from cfjax._src.verification import suite

    report, document = printing.Report((), (), ()), {}
    if claims is not None or schemes is None:
        report = suite.verify(loaded, seed=seed, claims=claims, progress=True)
        _present(report, as_json)
    if schemes is not None:
        document["alignment"] = _aligned(loaded, schemes, given | {"seed": seed}, as_json)
    if as_json:
        fields = "name", "error", "tolerance", "passed"
        checks = [{field: getattr(check, field) for field in fields} for check in report.checks]
        terminal.show_json({"checks": checks} | document)
    return 0 if report.passed else 1


def _present(report: printing.Report, as_json: bool) -> None:
    if report.checks and not as_json:
        terminal.say("\n".join(["What each error is:", *printing.legend(report), ""]))
        terminal.show(printing.table(report))
        terminal.say()
    tell = terminal.note if as_json else terminal.say
    tell("\n".join([*printing.remarks(report), printing.verdict(report)]))


def _aligned(
    scenario: "Scenario", schemes: str, settings: dict[str, Any], as_json: bool
) -> list[dict[str, Any]]:
    """As the scenario is, and then without training noise. Returns the rows of --json."""
    from cfjax._src.reports import tables
    from cfjax._src.reports.points import Point
    from cfjax._src.verification.alignment import alignment

    runs, rows = [], []
    for csi in dict.fromkeys([scenario.csi, "perfect"]):
        found = alignment(scenario.replace(csi=csi), schemes, progress=True, **settings)
        runs.append(run := Point({"csi": csi}, found))
        names = "cosine", "cosine_ci95", "worst_bs_cosine", "worst_bs_cosine_ci95"
        for scheme, *curves in zip(
            run.schemes, *run.cosines(False), *run.cosines(True), strict=True
        ):
            rows.append({"scheme": scheme, "csi": csi} | dict(zip(names, curves, strict=True)))
    if not as_json:
        terminal.say(f"{found.sizes['drop']:,} drops. {tables.cosines_title(found)}\n")
        terminal.show(tables.cosines(runs, str))
    return rows
