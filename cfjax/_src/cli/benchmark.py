"""`cfjax benchmark`."""

from typing import Annotated

from cfjax._src.cli import options, terminal
from cfjax._src.reports.table import Table

_Schemes = Annotated[str, options.option("A,B", options.EXPERIMENT, "As in `cfjax run`.")]


def benchmark(
    scenario: options.ScenarioFile = None,
    /,
    *,
    overrides: options.Overrides = (),
    schemes: _Schemes = "gb,gb-learned,br,local-mmse,centralized",
    as_json: options.Json = False,
) -> int:
    """Time this machine's device, and check its rates against the CPU's. A failure exits with 1."""
    from cfjax._src.scenario.files import load_scenario

    loaded = load_scenario(scenario, overrides)

    from cfjax._src.runtime import cache
    from cfjax._src.schemes.registry import resolve_all
    from cfjax._src.studies.benchmark import TOLERANCE, described, machine, measured

    found = []
    with cache.turned_off():
        for scheme in resolve_all(schemes):
            terminal.note(f"Measuring {scheme.name}...")
            found.append(measured(loaded, scheme))
    wrong = [each.scheme for each in found if not each.agrees]
    if as_json:
        rows = [each._asdict() | {"agrees": each.agrees} for each in found]
        terminal.show_json(machine() | {"tolerance": TOLERANCE, "schemes": rows})
    else:
        terminal.say(f"{described(machine())}\n\nDrops of 30 iterations, in single precision:\n")
        cells = [
            [x.scheme, f"{x.compile_s:.1f}", f"{x.drops_per_s:,.0f}", f"{x.difference:.1e}"]
            for x in found
        ]
        terminal.show(Table(["Scheme", "Compile, s", "Drops per s", "Rates' difference"], cells))
    (terminal.note if as_json else terminal.say)(
        f"\nFAILED: the rates of {', '.join(wrong)} differ from the CPU's in double precision by "
        f"more than {TOLERANCE:.1%}. Here, run this scenario with `cfjax run --precision double`."
        if wrong
        else f"\nAll rates are within {TOLERANCE:.1%} of the CPU's in double precision."
    )
    return int(bool(wrong))
