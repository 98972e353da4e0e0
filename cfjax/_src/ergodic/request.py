"""The checks of what `ergodic` is given."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Complex

from cfjax._src.arguments import between_commas, known_name
from cfjax._src.ergodic.names import DEFAULT_SCHEMES, RECIPES
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.scenario import derived
from cfjax._src.scenario.checks import check_cluster_shape
from cfjax._src.scenario.keys import default
from cfjax._src.scenario.scenario import Scenario, given_keys

Covariances = Complex[np.ndarray, "setups B K M M"]
_UNMODELLED = (
    *("rician_k_db", "ageing_correlation", "calibration_amplitude_db", "calibration_phase_deg"),
    "ul2_pilots",
)
_LIKELY_SNR_DB = (-30, 90)


def checked_schemes(schemes: Any) -> list[str]:
    given = DEFAULT_SCHEMES if schemes is None else between_commas(schemes)
    advice = f"Choose from {', '.join(RECIPES)}."
    listed = given if isinstance(given, Iterable) else [given]
    names = [known_name(name, RECIPES, "ergodic scheme", advice) for name in listed]
    if not names:
        raise InputError(f"No scheme is given. {advice}")
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"The scheme {repeated} is given twice. Keep one.")
    return names


def fitted_scenario(scenario: Scenario, covariances: Covariances | None) -> Scenario:
    """With single-antenna UEs, and the sizes of any covariances."""
    if given_keys(scenario).get("ue_antennas", 1) != 1:
        raise InputError("The hardening bound is for single-antenna UEs. Set ue_antennas = 1.")
    scenario = scenario.replace(ue_antennas=1)
    if active := [key for key in _UNMODELLED if getattr(scenario, key) != default(key)]:
        raise InputError(
            f"{', '.join(active)} cannot apply: ergodic rates are for reciprocal Rayleigh block "
            f"fading and orthogonal pilots. Leave {'it' if len(active) == 1 else 'them'} out."
        )
    if scenario.pilots == "random":
        raise InputError(
            'Ergodic rates need orthogonal pilots. Set pilots to "assigned" or "reused".'
        )
    if covariances is not None:
        replaced = {*derived.GAIN_KEYS, *derived.FADING_KEYS} - {"grouping"}
        scenario = derived.for_channels(scenario, (*covariances.shape[:4], 1), replaced)
    check_cluster_shape(scenario)
    if (length := derived.pilot_length(scenario, "ul2")) >= scenario.block_size:
        raise InputError(
            f"The {length} pilot symbols fill the block of {scenario.block_size}. Raise "
            "block_size, or lower ul2_pilot_length."
        )
    return scenario


def checked_covariances(given: Any) -> Covariances | None:
    if given is None:
        return None
    # The readers' libraries are slow to load, and most runs need none.
    from cfjax._src.imported.covariances import read_covariances

    return read_covariances(given)


def warn_of_units(scenario: Scenario, covariances: Covariances) -> None:
    with np.errstate(divide="ignore"):
        snr_db = 10 * np.log10(abs(covariances).max()) + derived.budget_db(scenario).max()
    if not _LIKELY_SNR_DB[0] < snr_db < _LIKELY_SNR_DB[1]:
        warnings.warn(
            f"The strongest link has an SNR of {snr_db:.0f} dB. Covariances are in physical gains. "
            "If yours are over the noise power in mW, as the book's are, set both noises to 0 dBm.",
            CfjaxWarning,
            stacklevel=3,
        )
