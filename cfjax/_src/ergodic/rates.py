"""From one setup's moments to its powers and rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cfjax._src.air.units import Units
from cfjax._src.ergodic import power
from cfjax._src.ergodic.moments import Moments
from cfjax._src.ergodic.names import RECIPES
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario


def scored(
    scenario: Scenario, names: Sequence[str], setup: dict[str, Any], keeps_covariances: bool
) -> dict[str, np.ndarray]:
    """The variables of a setup from `setup_at`, in physical units."""
    wanted = np.equal.outer(scenario.group_of_ue, np.arange(scenario.groups))
    share = 1 - derived.pilot_length(scenario, "ul2") / scenario.block_size
    links, rates, loads = (setup["gains"].T, setup["serving"].T), [], []
    for recipe in (RECIPES[name] for name in names):
        moments = Moments(*setup["moments"][recipe.direction])
        if recipe.power == "max-min":
            factors = power.max_min(moments, *links, wanted)
        else:
            factors = (power.local if recipe.power == "local" else power.central)(moments, *links)
        rates.append(share * np.log1p(power.hardening_sinr(moments, factors, wanted)) / np.log(2))
        loads.append((factors**2 * moments.power).sum(1))
    units = Units.of(scenario)
    values = {
        "ue_rate": np.stack(rates),
        "bs_power": np.stack(loads) * units.bs_amplitude.reshape(1, -1) ** 2,
        "pilot": setup["pilots"],
        "serving": setup["serving"] > 0,
    }
    values |= {f"{name[:2]}_position_m": each for name, each in setup["positions"].items()}
    if keeps_covariances:
        scale = (units.noise_amplitude / units.bs_amplitude).reshape(-1, 1, 1, 1) ** 2
        for name, blocks in (
            ("covariance", setup["covariances"]),
            ("error_covariance", setup["errors"]),
        ):
            filled = blocks * np.eye(scenario.bs_antennas)[None, None]
            values[name] = scale * (filled if blocks.shape[-1] == 1 else blocks)
    return values
