"""Before a run: the SNR that it implies, and whether that is plausible and can be resolved."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from cfjax._src.air.units import Units
from cfjax._src.errors import warn
from cfjax._src.functional.drops import Purpose
from cfjax._src.imported.survey import PLAUSIBLE_SNR_DB, noise_slip, snr_line
from cfjax._src.runtime import compilation
from cfjax._src.runtime.devices import local_devices
from cfjax._src.scenario import derived
from cfjax._src.scenario.layout import layout
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.studies.experiment import Experiment
from cfjax._src.studies.programs import Programs

# Rounding acts like noise some 135 dB below the signal, so higher SNRs give too low a rate.
_RESOLVED_SNR_DB = 110
# Pilots gain their length, so the uplink may be weaker than the downlink.
_WEAKEST_UPLINK_DB = PLAUSIBLE_SNR_DB[0] - 10
# Zero forcing's rate moves by about 1% when its scaled system has an eigenvalue this small.
_SMALLEST_EIGENVALUE = 30 * float(np.finfo(np.float32).eps)
_SAMPLED_LINKS = 2**16
_SAMPLED_ENTRIES = 2**20
_DRAWN_DROPS, _GIVEN_DROPS = 4, 64


def checked(experiment: Experiment) -> str:
    """Warn of what is amiss. Returns a line on the SNR, unless a survey has one."""
    scenario, survey = experiment.scenario, experiment.survey
    sample = functools.cache(lambda: _sample(experiment))
    line = ""
    concerns: list[str] = []
    if survey is not None:
        highest, typical = survey.snr_db[1], survey.typical_snr_db
    else:
        if experiment.model is None:
            snr = _placed_links_db(scenario)
            highest = max(float(snr.max()), _at_distance_db(scenario, scenario.height_m).max())
        else:
            with np.errstate(divide="ignore"):
                snr = 10 * np.log10(np.mean(np.abs(sample()) ** 2, (1, 3)))
            highest = float(snr.max())
        live, strongest = snr[np.isfinite(snr)], snr.max(2)
        typical = float(strongest[np.isfinite(strongest)].mean()) if live.size else -math.inf
        line = "No link has a finite SNR in a sample of drops."
        if live.size:
            line = f"{snr_line((live.min(), live.max()), typical)}, in a sample of drops."
        concerns += _downlink_concerns(scenario, typical, own_model=experiment.model is not None)
    concerns += _uplink_concerns(scenario, typical)
    if experiment.precision == "single" and highest > _RESOLVED_SNR_DB:
        concerns.append(
            f"Links reach an SNR of {highest:.0f} dB, and single precision resolves about "
            f'{_RESOLVED_SNR_DB}. Rates may come out too low: use precision "double".'
        )
    elif experiment.precision == "single" and "rzf" in experiment.names:
        regularization = scenario.users / scenario.base_stations
        # Drawing a sample costs a compilation, and a weak signal cannot swamp the regularisation.
        signal = 10 ** (typical / 10) * scenario.bs_antennas * 2
        if survey is not None or regularization < _SMALLEST_EIGENVALUE * signal:
            concerns += _zero_forcing_concerns(sample(), regularization)
    for message in concerns:
        warn(message)
    return line


def _downlink_concerns(scenario: Scenario, typical: float, own_model: bool) -> Iterator[str]:
    low, high = PLAUSIBLE_SNR_DB
    if not low <= typical <= high:
        gains = "the channels, which include their path loss" if own_model else "the path loss"
        slip = noise_slip("ue_noise_dbm", scenario.ue_noise_dbm) if typical < low else ""
        yield (
            f"The scenario implies an implausible SNR: typically {typical:.0f} dB from a UE's "
            f"strongest BS. {slip or f'Check bs_power_dbm, ue_noise_dbm and {gains}.'}"
        )


def _uplink_concerns(scenario: Scenario, downlink_db: float) -> Iterator[str]:
    gain_db = downlink_db - float(derived.budget_db(scenario).max())
    budget_db = float(np.max(scenario.ue_power_dbm)) - scenario.bs_noise_dbm
    uplink_db = gain_db + budget_db + scenario.pilot_power_offset_db
    slip = noise_slip("bs_noise_dbm", scenario.bs_noise_dbm)
    # A dead downlink has had its warning, and most likely has the same cause.
    news = slip or downlink_db >= PLAUSIBLE_SNR_DB[0]
    if news and scenario.csi == "pilots" and -math.inf < uplink_db < _WEAKEST_UPLINK_DB:
        yield (
            f"The scenario implies an implausible uplink SNR: typically {uplink_db:.0f} dB at a "
            f"UE's strongest BS. {slip or 'Check ue_power_dbm and bs_noise_dbm.'}"
        )


def _zero_forcing_concerns(
    channels: Complex[np.ndarray, "drops N K M B"], regularization: float
) -> Iterator[str]:
    """Through one antenna of each UE, and the smaller of the two systems, as rzf solves it."""
    rows = np.nan_to_num(channels[:, 0]).reshape(len(channels), channels.shape[2], -1)
    rows = rows if rows.shape[1] <= rows.shape[2] else rows.swapaxes(1, 2)
    gram = rows @ rows.conj().swapaxes(1, 2) + regularization * np.eye(rows.shape[1])
    scale = np.diagonal(gram, axis1=1, axis2=2).real ** -0.5
    smallest = np.linalg.eigvalsh(gram * scale[:, None] * scale[..., None])[:, 0]
    if count := int((smallest < _SMALLEST_EIGENVALUE).sum()):
        yield (
            f"In {count} of {len(channels)} sampled drops, some UEs' channels are so alike for "
            "their SNR that single precision cannot resolve rzf's linear system. Its rates may be "
            'far off: use precision "double".'
        )


def _at_distance_db(scenario: Scenario, distance_m: float | np.ndarray) -> np.ndarray:
    gain_db, exponent, _ = derived.path_loss(scenario)
    loss_db = 10 * exponent * np.log10(np.maximum(distance_m, 1))
    return gain_db - loss_db + derived.budget_db(scenario)


def _placed_links_db(scenario: Scenario) -> Float[np.ndarray, "drops K B"]:
    """On the host and without shadowing, so that a run compiles nothing for it."""
    rng, area = np.random.default_rng(0), layout(scenario)
    users, stations = scenario.users, scenario.base_stations
    drops = min(max(1, _SAMPLED_LINKS // (users * stations)), 256)

    def placed(fixed: ArrayLike | None, count: int) -> np.ndarray:
        if fixed is None:
            return area.corner + area.sides * rng.random((drops, count, 2))
        return np.asarray(fixed)[None]

    at_ues = placed(scenario.ue_positions_m, users)[:, : max(1, 2**20 // stations)]
    at_bss = placed(None if scenario.bs_layout == "random" else area.bs_positions, stations)
    offsets = at_ues[:, :, None] - at_bss[:, None]
    if scenario.wrap_around:
        offsets -= area.sides * np.round(offsets / area.sides)
    return _at_distance_db(scenario, np.sqrt((offsets**2).sum(-1) + scenario.height_m**2))


def _sample(experiment: Experiment) -> Complex[np.ndarray, "drops N K M B"]:
    """A few drops' channels, in internal units."""
    scenario, supply = experiment.scenario, experiment.channels
    fitting = max(1, _SAMPLED_ENTRIES // derived.channel_entries(scenario))
    if supply is None:
        device, indices = local_devices()[0], np.arange(min(_DRAWN_DROPS, fitting))
        with compilation.jax_settings(experiment.precision):
            drawing = Programs(experiment).drawing(device, indices, Purpose.STEP_SEARCH)
            drawn = drawing(device)[0].channel
            return np.asarray(drawn.real, float) + 1j * np.asarray(drawn.imag, float)
    held, rng = supply.source.shape[0], np.random.default_rng(0)
    held = max(held, _GIVEN_DROPS) if supply.is_random else held
    values = supply.read(rng.choice(held, min(held, fitting, _GIVEN_DROPS), False), scenario)
    if not np.iscomplexobj(values):
        shape = (*values.shape[:3], scenario.bs_antennas, 1, 2)
        values = values * (rng.normal(size=shape) @ [1, 1j]) / 2**0.5
    channels = Units.of(scenario).channel_in(values)
    return np.asarray(channels.real + 1j * channels.imag)
