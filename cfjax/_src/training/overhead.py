"""The pilot symbols that a scheme spends, counted from what it sends."""

import numpy as np
from jaxtyping import Float, Int

from cfjax._src.air.resources import symbols_of
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.training.central import AnyScheme, CentralScheme, is_unicast
from cfjax._src.training.scheme import resources_of


def symbols_by_resource(scheme: AnyScheme, scenario: Scenario) -> dict[str, int]:
    """One round of training, as in Table I: once in each iteration, or once for a central unit."""
    uplink = ["ul"] if isinstance(scheme, CentralScheme) else resources_of(scheme)
    scenario = derived.unicast(scenario) if is_unicast(scheme) else scenario
    return {resource: symbols_of(scenario, resource) for resource in (*uplink, "dl")}


def pilot_symbols(
    scheme: AnyScheme, scenario: Scenario, iterations: int
) -> Int[np.ndarray, " iterations"]:
    """The symbols spent by the end of each iteration."""
    rounds = np.arange(1, iterations + 1)
    if isinstance(scheme, CentralScheme):
        rounds = np.ones_like(rounds)
    return rounds * sum(symbols_by_resource(scheme, scenario).values())


def data_share(symbols: Int[np.ndarray, "*shape"], block_size: int) -> Float[np.ndarray, "*shape"]:
    """The part of the block that is left for data, which gives the effective rate (73)."""
    return np.maximum(1 - symbols / block_size, 0)
