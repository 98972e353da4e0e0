"""`cfjax sweep`."""

from cfjax._src.cli import options
from cfjax._src.cli.request import Request


def sweep(
    scenario: options.ScenarioFile = None,
    /,
    *,
    over: options.Over,
    request: Request = Request(),  # noqa: B008
) -> None:
    """Run at several values of one or more scenario keys.

    For example:
      cfjax sweep --over bs_power_dbm=10,20,30 --out power
      cfjax sweep --over group_size=2,4 --over csi=pilots,perfect --schemes gb
    """
    from cfjax._src.scenario.files import load_scenario

    values = options.swept_values(over, request.overrides)
    network, keywords = load_scenario(scenario, request.overrides), request.keywords()
    from cfjax._src.studies import simulation

    request.deliver(simulation.sweep(network, over=values, **keywords))
