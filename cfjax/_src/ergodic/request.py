"""The checks of what `ergodic` is given."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Complex

from cfjax._src.arguments import between_commas, known_name, short_repr
from cfjax._src.ergodic.names import DEFAULT_SCHEMES, RECIPES
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.experiments.experiment import checked_scenario
from cfjax._src.scenario import derived
from cfjax._src.scenario.keys import default
from cfjax._src.scenario.lists import loaded
from cfjax._src.scenario.scenario import Scenario, given_keys

Covariances = Complex[np.ndarray, "setups B K M M"]
_UNMODELLED = (
    *("rician_k_db", "ageing_correlation", "calibration_amplitude_db", "calibration_phase_deg"),
    "ul2_pilots",
)
# Relative to a link's gain. It lets matrices pass that were stored in single precision.
_ROUNDING = 1e-4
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


def fitted_scenario(scenario: Any, covariances: Covariances | None) -> Scenario:
    """With single-antenna UEs, and the sizes of any covariances."""
    scenario = checked_scenario(scenario)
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
    if (length := derived.pilot_length(scenario, "ul2")) >= scenario.block_size:
        raise InputError(
            f"The {length} pilot symbols fill the block of {scenario.block_size}. Raise "
            "block_size, or lower ul2_pilot_length."
        )
    return scenario


def checked_covariances(given: Any) -> Covariances | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike) and not os.fspath(given).lower().endswith(".npy"):
        raise InputError(f"Covariances are read from a .npy file, not from {short_repr(given)}.")
    try:
        array = np.asarray(loaded("covariances", given, Path()))
    except InputError:
        raise
    except ValueError:
        raise InputError("The covariances differ in size. Give one array.") from None
    square = array.ndim in (4, 5) and array.shape[-1] == array.shape[-2]
    if not (square and array.size and array.dtype.kind in "iufc"):
        raise InputError(
            "covariances must be numbers of shape (BS, UE, BS antenna, BS antenna), or with the "
            f"setups first, not {array.dtype} of shape {array.shape}. From the book's "
            "(M, M, BS, UE), use .transpose(2, 3, 0, 1)."
        )
    array = array.reshape(-1, *array.shape[-4:]).astype(complex)
    if not np.isfinite(array).all():
        raise InputError("The covariances hold NaN or infinity. Give a dead link zeros.")
    sizes, mirrored = abs(array).max((3, 4)), array.conj().swapaxes(3, 4)
    faults = {
        "Hermitian": abs(array - mirrored).max((3, 4)) > _ROUNDING * sizes,
        "positive semidefinite": np.linalg.eigvalsh(array)[..., 0] < -_ROUNDING * sizes,
    }
    for quality, wrong in faults.items():
        if wrong.any():
            _, station, user = np.argwhere(wrong)[0]
            raise InputError(
                f"The covariance of BS {station} and UE {user} is not {quality}. Check that the "
                "axes are (BS, UE, BS antenna, BS antenna), and that the gains are not in dB."
            )
    return (array + mirrored) / 2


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
