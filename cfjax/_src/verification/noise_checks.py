"""Theorem 2 with noise: the gradient is unbiased for fixed combiners, and its error is 1/√τ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfjax._src.air.resources import Resources
from cfjax._src.scenario.limits import MAX_PILOT_LENGTH
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.verification import probes, reference
from cfjax._src.verification.case import Case, entry, run, watts
from cfjax._src.verification.gradient_checks import GRADIENT_SCHEMES
from cfjax._src.verification.reference_noise import Air, squared_errors
from cfjax._src.verification.report import Check, Finding, Skipped

TRIALS = 1024
STANDARD_ERRORS = 6.0
"""A normal variable is this far from its mean twice in a billion draws."""
_KINDS = ("unbiased", "noise-level", "noise-decay")
# Rounding would pass for a bias where the noise is below this share of the gradient's terms.
_FAINTEST_NOISE = 1e-12


class Sample(NamedTuple):
    """One scheme's trials at one pilot length. Logarithms are of the mean squared error."""

    bias: float
    """In standard errors."""
    measured_log: float
    predicted_log: float
    stderr: float
    """Of the difference of the two logarithms."""


def pilot_lengths(scenario: Scenario) -> list[tuple[int, int]]:
    """Of UL-2, and of DL and UL-3: the default ones, and those made 16 times as long."""
    uplink, downlink = scenario.groups, max(scenario.groups, 2 * scenario.ue_antennas)
    factor = min(16, MAX_PILOT_LENGTH // downlink)
    return [(uplink, downlink), (factor * uplink, factor * downlink)]


def noisy_gradient(case: Case) -> Iterator[Finding]:
    if case.scenario.csi == "perfect":
        case.note('The noise checks use csi = "pilots", since perfect CSI has no noise.')
    lengths = pilot_lengths(case.scenario)
    by_length = [_samples(case, *pair, block) for block, pair in enumerate(lengths)]
    terms = np.linalg.norm(case.gradient_terms(*case.point(entry(case.trained("gb").states, 1))))
    for scheme, short, long in zip(GRADIENT_SCHEMES, *by_length, strict=True):
        names = [f"theorem-2/{scheme}/{kind}" for kind in _KINDS]
        if long.predicted_log < 2 * np.log(_FAINTEST_NOISE * terms):
            yield from (Skipped(name, "the noise is as faint as rounding.") for name in names)
        else:
            yield from _judge(names, short, long, lengths[0][1], lengths[1][1])


def _judge(names: list[str], short: Sample, long: Sample, least: int, most: int) -> Iterator[Check]:
    misses = np.array([each.measured_log - each.predicted_log for each in (short, long)])
    stderrs = np.array([short.stderr, long.stderr])
    span = 2 * np.log(most / least)
    measured = (long.measured_log - short.measured_log) / span
    predicted = (long.predicted_log - short.predicted_log) / span
    yield Check(
        names[0],
        float(np.max([short.bias, long.bias])),
        STANDARD_ERRORS,
        f"mean error of {TRIALS:,} noisy gradients for fixed combiners, in standard errors.",
    )
    yield Check(
        names[1],
        float(abs(misses / stderrs).max()),
        STANDARD_ERRORS,
        "distance of their mean squared error from the signal model's, in standard errors.",
    )
    yield Check(
        names[2],
        float(abs(misses[1] - misses[0]) / np.linalg.norm(stderrs)),
        STANDARD_ERRORS,
        f"from {least} to {most} pilot symbols the RMS error goes as tau^{measured:.3f}; distance "
        f"in standard errors from the model's {predicted:.3f} (-1/2, and the drift of beta).",
    )


def _samples(case: Case, ul2_length: int, dl_length: int, block: int) -> list[Sample]:
    scenario = case.scenario.replace(
        csi="pilots", ul2_pilot_length=ul2_length, dl_pilot_length=dl_length
    )
    states = case.trained("gb").states
    state = entry(states, 1)
    truth = run(reference.gradients, case.system, *case.point(states))[1]
    scale = case.units.bs_amplitude
    totals, moments = run(
        probes.gradient_noise,
        tuple(BUILT_IN[name] for name in GRADIENT_SCHEMES),
        case.setup._replace(resources=Resources.of(scenario, np.float64)),
        state,
        case.units.precoders_in(truth * scale**2),
        np.arange(TRIALS, dtype=np.int32) + block * TRIALS + 1,
    )
    offset_db = scenario.pilot_power_offset_db + scenario.group_pilot_power_offset_db
    powers = watts(scenario.ue_power_dbm), watts(scenario.bs_noise_dbm), 10 ** (offset_db / 10)
    air, generator = Air(*powers, ul2_length, dl_length), np.random.default_rng([case.seed, block])

    samples = []
    for index, name in enumerate(GRADIENT_SCHEMES):
        squares, along = moments[:, index].T
        predicted = squared_errors(
            case.system, *case.point(state), air, name == "gb-residual", generator
        )
        # The norm of the mean shows any bias. Its part along the gradient shows a wrong scale
        # much sooner, since one direction holds little of the noise.
        anywhere = np.sqrt(totals[index].abs2().sum() / squares.sum())
        lengthwise = abs(along.mean()) / along.std(ddof=1) * TRIALS**0.5 if truth.any() else 0
        variance = sum(
            (each / each.mean()).var(ddof=1) / len(each) for each in (squares, predicted)
        )
        measured, modelled = np.log([squares.mean() / scale**2, predicted.mean()])
        bias = np.maximum(anywhere, lengthwise)
        samples.append(Sample(bias, measured, modelled, np.sqrt(variance)))
    return samples
