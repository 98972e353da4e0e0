"""`cfjax sweep`."""

from collections.abc import Sequence
from typing import Annotated, Any

from cfjax._src.cli import options
from cfjax._src.cli.request import Request
from cfjax._src.errors import InputError

_Over = Annotated[
    Sequence[str],
    options.option(
        "--over KEY=V1,V2",
        options.EXPERIMENT,
        "A scenario key and its values, as in bs_antennas=4,8,16. "
        "Repeat it for every combination of several keys.",
    ),
]


def sweep(
    scenario: options.ScenarioFile = None,
    /,
    *,
    over: _Over,
    request: Request = Request(),  # noqa: B008
) -> None:
    """Run at several values of one or more scenario keys.

    For example:
      cfjax sweep --over bs_power_dbm=10,20,30 --out power
      cfjax sweep --over group_size=2,4 --over csi=pilots,perfect --schemes gb
    """
    from cfjax._src.scenario.files import load_scenario

    values = _swept_values(over, request.overrides)
    network, keywords = load_scenario(scenario, request.overrides), request.keywords()
    from cfjax._src.campaigns import sweeping

    request.deliver(sweeping.sweep(network, over=values, **keywords))


def _swept_values(over: Sequence[str], overrides: Sequence[str]) -> dict[str, list[Any]]:
    from cfjax._src.arguments import canonical_name, short_repr
    from cfjax._src.scenario.files import parse_values
    from cfjax._src.scenario.keys import read_key

    values: dict[str, list[Any]] = {}
    for text in over:
        name, equals, listed = text.partition("=")
        if not equals:
            raise InputError(
                f"--over needs KEY=V1,V2, such as bs_antennas=4,8,16, not {short_repr(text)}."
            )
        if (key := read_key(name)) in values:
            raise InputError(f"--over names {key} twice. List all its values once: {key}=V1,V2.")
        if key in (canonical_name(override.partition("=")[0]) for override in overrides):
            raise InputError(f"{key} is in both --set and --over. Keep one.")
        values[key] = parse_values(key, listed)
    return values
