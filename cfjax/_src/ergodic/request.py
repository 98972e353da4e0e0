"""The checks of what `ergodic` and `ergodic_rates` are given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Complex

from cfjax._src.ergodic.names import CENTRALIZED
from cfjax._src.ergodic.rates import is_instantaneous
from cfjax._src.ergodic.scheme import ErgodicScheme
from cfjax._src.errors import InputError, warn
from cfjax._src.scenario import derived
from cfjax._src.scenario.checks import check_cluster_shape
from cfjax._src.scenario.keys import default
from cfjax._src.scenario.scenario import Scenario, given_keys
from cfjax._src.scenario.traced import differs

Covariances = Complex[np.ndarray, "setups B K M M"]
_UNMODELLED = (
    "ageing_correlation",
    "calibration_amplitude_db",
    "calibration_phase_deg",
    "ul2_pilots",
)
_LIKELY_SNR_DB = (-30, 90)


def with_one_antenna(scenario: Scenario) -> Scenario:
    if given_keys(scenario).get("ue_antennas", 1) != 1:
        raise InputError("The hardening bound is for single-antenna UEs. Set ue_antennas = 1.")
    return scenario if scenario.ue_antennas == 1 else scenario.replace(ue_antennas=1)


def for_covariances(scenario: Scenario, shape: Sequence[int]) -> Scenario:
    """With the sizes of covariances (B, K, M, M)."""
    replaced = {*derived.GAIN_KEYS, *derived.FADING_KEYS} - {"grouping"}
    return derived.for_channels(scenario, (1, *shape[:3], 1), replaced)


def check_scenario(scenario: Scenario, link: str, bound: str) -> None:
    """Once its sizes are settled."""
    if active := [key for key in _UNMODELLED if differs(getattr(scenario, key), default(key))]:
        raise InputError(
            f"{', '.join(active)} cannot apply: ergodic rates are for reciprocal block fading and "
            f"orthogonal pilots. Leave {'it' if len(active) == 1 else 'them'} out."
        )
    if scenario.pilots == "random":
        raise InputError(
            'Ergodic rates need orthogonal pilots. Set pilots to "assigned" or "reused".'
        )
    check_cluster_shape(scenario)
    if (length := derived.pilot_length(scenario, "ul2")) >= scenario.block_size:
        raise InputError(
            f"The {length} pilot symbols fill the block of {scenario.block_size}. Raise "
            "block_size, or lower ul2_pilot_length."
        )
    if link == "uplink" and scenario.group_of_ue != tuple(range(scenario.users)):
        raise InputError(
            "In the uplink each UE sends its own data, so UE k is group k and there is no "
            f"multicast. Set group_size = 1 and groups = {scenario.users}, and leave out "
            "ue_groups and grouping."
        )
    if bound == "instantaneous" and scenario.rician_k_db is not None and scenario.csi != "perfect":
        raise InputError(
            "The instantaneous bound needs errors that are independent of the estimates, and with "
            "rician_k_db they are not. Use the hardening bound."
        )


def check_bound(schemes: Sequence[ErgodicScheme], link: str, bound: str) -> None:
    if bound == "instantaneous" and link == "downlink":
        raise InputError(
            "A UE has no estimates, so the downlink has only the hardening bound. For the "
            'instantaneous one, add link="uplink" (--link uplink).'
        )
    if bound == "instantaneous" and not any(is_instantaneous(each, bound) for each in schemes):
        raise InputError(
            "The instantaneous bound is for the centralized schemes, whose decoder has the "
            f"estimates: {', '.join(CENTRALIZED)}. Use the hardening bound, or add one of them."
        )


def data_share(scenario: Scenario) -> float:
    return 1 - derived.pilot_length(scenario, "ul2") / scenario.block_size


def check_line_of_sight(scenario: Scenario, covariances: Covariances | None) -> None:
    """`covariances` is None while they, or the K-factor, are traced."""
    if scenario.rician_k_db is None:
        return
    reason = (
        "With correlated scattering, a covariance does not tell where its line of sight points. "
        "Let cfjax.ergodic draw such a network, or leave out rician_k_db for Rayleigh fading."
    )
    if covariances is None:
        if scenario.angular_spread_deg is not None and scenario.bs_antennas > 1:
            raise InputError(f"ergodic_rates takes rician_k_db or angular_spread_deg. {reason}")
        return
    values = np.linalg.eigvalsh(covariances)
    share, total = 1 / (1 + 10 ** (-scenario.rician_k_db / 10)), values.sum(-1, keepdims=True)
    floor = (1 - share) * total / values.shape[-1]
    weak = values[..., -1:] < 0.999 * share * total
    if (wrong := abs(values[..., :-1] - floor) > 1e-3 * floor + 1e-6 * total).any():
        _, station, user, _ = np.argwhere(weak if weak.any() else wrong)[0]
        fault = "has none so strong" if weak.any() else "differs from that"
        raise InputError(
            f"rician_k_db puts {share:.0%} of a link's power in one direction, beside uncorrelated "
            f"scattering, and the covariance of BS {station} and UE {user} {fault}. Give E[h hᴴ] "
            f"with the line of sight in it, and its own K-factor. {reason}"
        )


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
        warn(
            f"The strongest link has an SNR of {snr_db:.0f} dB. Covariances are in physical gains. "
            "If yours are over the noise power in mW, as the book's are, set both noises to 0 dBm."
        )
