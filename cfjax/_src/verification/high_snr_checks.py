"""Proposition 1: at a high SNR the sum MSE gives nearly the rates of the sum-group MSE."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Float

from cfjax._src.runtime import compilation
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.verification import probes, reference
from cfjax._src.verification.case import EXACT, Case, executable, run
from cfjax._src.verification.report import Check, Finding, Skipped

# The weakest UE's SNR under zero forcing, in dB, at each alternation. Started cold at a high SNR,
# both designs stall at one point, and would agree whatever their objectives. On a steeper ramp
# the interference of an ill-conditioned network falls more slowly than the noise.
_RAMP_DB = np.concatenate([np.zeros(20), np.arange(1, 301) / 5])
_EARLY_DB, _LATE_DB = (0, 10, 20), 60
_GAP_RATIO = 0.9
# A smaller gap may be the solvers' tolerance, which has no reason to shrink.
_LEAST_GAP = 1e-4
_WIDEST_SPREAD_DB = 60
_DESIGNS = ("centralized", "centralized-minmax")


def proposition_1(case: Case) -> Iterator[Finding]:
    yield _rate_gap(case)
    yield _power_allocation(case)


def compile_ahead(case: Case) -> None:
    """The two designs are a third of all the compiling, which another core can do meanwhile."""
    if _unmet_premise(case):
        return

    def compile_designs() -> None:
        with compilation.jax_settings("double"):
            for design in _DESIGNS:
                arguments = BUILT_IN[design], case.setup, _RAMP_DB
                executable(probes.rising_power, *arguments).prepare()

    # An error there is not lost: the check then compiles for itself, and meets it again.
    pool = ThreadPoolExecutor(1)
    pool.submit(compile_designs)
    pool.shutdown(wait=False)


def _unmet_premise(case: Case) -> str | None:
    scenario = case.scenario
    antennas = scenario.bs_antennas * int(case.system.serving.sum(0).min())
    if scenario.users == scenario.groups:
        return "in groups of one the two objectives are the same, so there is no gap."
    if scenario.groups > 1 and antennas < scenario.users:
        return (
            "the proof needs zero forcing, which takes a BS antenna for each of the "
            f"{scenario.users} UEs, and a group is served by {antennas}."
        )
    if antennas == 1:
        return "one antenna and one group leave the two objectives no choice."
    weakest, strongest = _gains(case)
    if weakest < strongest * 10 ** (-_WIDEST_SPREAD_DB / 10):
        return (
            f"the weakest UE's gain under zero forcing is over {_WIDEST_SPREAD_DB} dB below the "
            "strongest UE's, so a high SNR for all is beyond double precision."
        )
    return None


def _rate_gap(case: Case) -> Finding:
    name, system = "proposition-1/rate-gap", case.system
    if reason := _unmet_premise(case):
        return Skipped(name, reason)
    if len(set(system.weights)) > 1:
        case.note("Proposition 1 assumes equal weights, so its checks leave ue_weights out.")

    powers = system.noise / _gains(case)[0] * 10 ** (_RAMP_DB / 10)
    levels = np.searchsorted(_RAMP_DB, [*_EARLY_DB, _LATE_DB], side="right") - 1
    plain, fair = (_rates(case, design, powers, levels) for design in _DESIGNS)
    gaps, dbm = abs(plain - fair).sum(1) / plain.sum(1), 10 * np.log10(powers[levels] * 1000)
    if gaps.max() < _LEAST_GAP:
        return Skipped(name, f"the two designs agree within {_LEAST_GAP:.2%} at every power.")
    course = ", ".join(f"{gap:.2%} at {level:.0f}" for gap, level in zip(gaps, dbm, strict=True))
    return Check(
        name,
        float(gaps[-1] / gaps[:-1].max()),
        _GAP_RATIO,
        "the relative gap between the UE rates of centralized and centralized-minmax at the "
        f"highest BS power, over the largest one before ({course} dBm).",
    )


def _gains(case: Case) -> tuple[float, float]:
    """The least gain that zero forcing leaves a UE, and the largest gain of any UE."""
    system, combiners = case.system, case.first_combiners
    directions = combiners / np.linalg.norm(combiners, axis=1, keepdims=True)
    effective = np.einsum("bkmn,kn->kbm", system.channel, directions)
    weakest = []
    for cluster in np.unique(system.serving.T > 0, axis=0):
        rows = effective[:, cluster].reshape(len(effective), -1)
        if case.scenario.groups == 1:
            weakest.append(np.linalg.norm(rows, axis=1).min())
        else:
            weakest.append(np.linalg.norm(rows, -2))
    return min(weakest) ** 2, np.linalg.norm(effective, axis=(1, 2)).max() ** 2


def _rates(
    case: Case, design: str, powers: np.ndarray, levels: np.ndarray
) -> Float[np.ndarray, "levels K"]:
    amplitudes = np.sqrt(powers / case.system.power)
    precoders, converged = run(probes.rising_power, BUILT_IN[design], case.setup, amplitudes)
    if missed := int((~converged).sum()):
        case.note(f"{design} missed its tolerance in {missed} of {len(powers)} precoder steps.")
    physical = case.units.precoders_out(precoders[levels]) * amplitudes[levels, None, None, None]
    return np.stack([run(reference.ue_rates, case.system, each) for each in physical])


def _power_allocation(case: Case) -> Finding:
    """The problem is convex, so whatever meets its KKT conditions solves it."""
    name, system, combiners = "proposition-1/power-allocation", case.system, case.first_combiners
    if case.scenario.groups == 1:
        return Skipped(name, "one group takes all the power.")
    # The closed form must hold for any c_kk. These are the matched filter's.
    effective = np.einsum("bkmn,kn->kbm", system.channel, combiners).reshape(len(combiners), -1)
    own = system.wanted @ system.wanted.T @ effective
    lengths = np.linalg.norm(combiners, axis=1) * np.linalg.norm(own, axis=1)
    strengths = abs((effective.conj() * own).sum(1) / lengths) ** 2
    powers, dual = allocation(system, strengths)
    slopes = run(reference.allocation_slopes, system, strengths, powers)
    breaches = np.append(slopes / dual + 1, powers.sum() / system.power - 1)
    return Check(
        name,
        float(abs(breaches).max()),
        EXACT,
        "largest relative breach of the KKT conditions by Appendix B's powers and dual, "
        "with slopes from jax.grad.",
    )


def allocation(
    system: reference.System, strengths: Float[np.ndarray, " K"]
) -> tuple[Float[np.ndarray, " G"], float]:
    """Appendix B's p_g and κ."""
    needs = np.sqrt(system.noise / strengths @ system.wanted)
    return system.power * needs / needs.sum(), (needs.sum() / system.power) ** 2
