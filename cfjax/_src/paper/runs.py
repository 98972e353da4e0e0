"""The simulations behind the figures. Figures that need the same one share it."""

import math
from typing import Literal, NamedTuple

from cfjax._src.scenario.scenario import Scenario

LOCAL = ("local-mmse", "local-mf")
DISTRIBUTED = ("br", "br-gs", "gb")
UNICAST = ("br-unicast", "gb-unicast")
RESIDUAL = "gb-residual"
TRAINED = (*LOCAL, *DISTRIBUTED)
PLOTTED = (*TRAINED, RESIDUAL)

POWERS_DBM = (30, 10, -10)
LOW_SNR_NOISE_DBM = -75
_SIZES = {"group_size": (2, 4, 8, 16), "bs_antennas": (4, 8, 16, 32)}
_ITERATIONS, _ALTERNATIONS = 30, 10


class Run(NamedTuple):
    name: str
    """Also its folder."""
    scenario: Scenario
    schemes: tuple[str, ...]
    iterations: int | Literal["peak"] = _ITERATIONS


def main(base: Scenario) -> Run:
    return Run("main", base, PLOTTED)


def centralized(base: Scenario, csi: str) -> Run:
    return Run(f"centralized-{csi}", base.replace(csi=csi), ("centralized",))


def objectives(base: Scenario) -> list[Run]:
    return [
        Run(
            f"objectives-{power}dBm".replace("--", "-minus-"),
            base.replace(csi="perfect", bs_power_dbm=power),
            ("centralized-minmax", "centralized"),
            _ALTERNATIONS,
        )
        for power in POWERS_DBM
    ]


def resized(base: Scenario, key: str) -> dict[int, Run]:
    """By the size. The scenario's own size is the main run."""
    return {
        size: main(base)
        if size == getattr(base, key)
        else Run(
            f"{key.replace('_', '-')}-{size}",
            base.replace(**{key: size}),
            PLOTTED,
            "peak",
        )
        for size in _SIZES[key]
    }


def low_snr(base: Scenario) -> Run:
    noisy = base.replace(bs_noise_dbm=LOW_SNR_NOISE_DBM, ue_noise_dbm=LOW_SNR_NOISE_DBM)
    return Run("low-snr", noisy, PLOTTED)


def equal_accuracy(base: Scenario) -> Run:
    """G pilot symbols get the energy of K. The unicast schemes ignore the offset."""
    offset = 10 * math.log10(base.users / base.groups)
    stronger = base.replace(group_pilot_power_offset_db=offset)
    return Run("equal-accuracy", stronger, (*DISTRIBUTED, *UNICAST))
