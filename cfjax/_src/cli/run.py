"""`cfjax run`."""

from cfjax._src.cli import options
from cfjax._src.cli.request import Request


def run(scenario: options.ScenarioFile = None, /, *, request: Request = Request()) -> None:  # noqa: B008
    """Compare schemes on one scenario, and print their rates.

    For example:
      cfjax run --out results
      cfjax run --set bs_antennas=4 --schemes gb,local-mmse --drops 200
      cfjax run --channels cfr.npy --layout sionna --set groups=6
    """
    from cfjax._src.scenario.files import load_scenario

    network, keywords = load_scenario(scenario, request.overrides), request.keywords()
    # JAX loads only now, so that a slip in the scenario is reported at once.
    from cfjax._src.studies.simulation import simulate

    request.deliver(simulate(network, **keywords))
