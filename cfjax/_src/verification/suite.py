"""`verify`: check the paper's claims on one drop of a scenario."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from cfjax._src.arguments import between_commas, known_name, short_repr, whole_number
from cfjax._src.errors import InputError
from cfjax._src.machine.memory import require_memory
from cfjax._src.runtime.compilation import jax_settings
from cfjax._src.runtime.devices import free_bytes, local_devices
from cfjax._src.runtime.progress import Progress, counter, reporting
from cfjax._src.scenario.checks import RESOURCES
from cfjax._src.scenario.derived import has_clusters
from cfjax._src.scenario.keys import default
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.studies.planning import MAX_SEED, checked_scenario
from cfjax._src.verification.bound_checks import max_min
from cfjax._src.verification.case import ITERATIONS, Case
from cfjax._src.verification.gradient_checks import theorem_2
from cfjax._src.verification.high_snr_checks import compile_ahead, proposition_1
from cfjax._src.verification.noise_checks import noisy_gradient, pilot_lengths
from cfjax._src.verification.report import Check, Finding, Report, Skipped
from cfjax._src.verification.response_checks import theorem_1, theorem_3

CLAIMS: dict[str, Callable[[Case], Iterator[Finding]]] = {
    "theorem-2": theorem_2,
    "noise": noisy_gradient,
    "theorem-1": theorem_1,
    "theorem-3": theorem_3,
    "proposition-1": proposition_1,
    "max-min": max_min,
}

# The options under which the theorems do not hold, by what they assume.
_ASSUMPTIONS = {
    "the theorems assume orthogonal pilots": ("pilots", *(f"{r}_pilots" for r in RESOURCES)),
    "the checks choose their own pilot lengths": tuple(f"{r}_pilot_length" for r in RESOURCES),
    "the theorems assume reciprocal channels": (
        "calibration_amplitude_db",
        "calibration_phase_deg",
    ),
    "the theorems assume least-squares estimates": ("estimator",),
    "the theorems assume a fixed channel": ("ageing_correlation",),
}


def verify(
    scenario: Scenario | None = None,
    *,
    seed: int = 0,
    claims: str | Iterable[str] | None = None,
    progress: bool | Progress | None = None,
) -> Report:
    """Check the paper's theorems on the simulator, against autodiff, in double precision.

    Theorem 2 says that `gb` is centralized projected gradient descent on the sum MSE, Theorems 1
    and 3 that `br` and `br-gs` move along scaled gradients, and Proposition 1 that the sum MSE
    stands in for the sum-group MSE at a high SNR. Options under which they do not hold, such as
    pilot contamination, are switched off with a note. JAX's global settings stay as they are.

    Args:
        scenario: The paper's by default. The checks use its first drop.
        seed: Of that drop and of the noise.
        claims: Some of "theorem-1", "theorem-2", "theorem-3", "proposition-1", "noise", which is
            Theorem 2 with noisy pilots, and "max-min", the scheme `max-min-sinr` against its
            semidefinite bound. By default all.
        progress: True for a bar, or a function of (stage, done, total).

    Returns:
        A report that prints as a table. It has `passed`; `checks`, each with `name`, `error`,
        `tolerance`, `passed` and `measure`; `skipped`, each with `name` and `reason`; and `notes`.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> report = cfjax.verify(scenario, claims="theorem-3")
        >>> report.passed, report.checks[0].name
        (True, 'theorem-3/br-gs/direction')
    """
    scenario, notes = _idealised(checked_scenario(scenario))
    seed, chosen = whole_number("seed", seed, 0, MAX_SEED), _chosen(claims)
    _require_memory(scenario)
    findings: list[Finding] = []
    with reporting(progress) as show, jax_settings("double"):
        advance = counter(show, "verifying", len(chosen))
        case = Case(scenario, seed)
        if "proposition-1" in chosen:
            compile_ahead(case)
        for claim in chosen:
            findings += CLAIMS[claim](case)
            advance()
    return Report(
        checks=tuple(each for each in findings if isinstance(each, Check)),
        skipped=tuple(each for each in findings if isinstance(each, Skipped)),
        notes=(*notes, *case.notes),
    )


def _chosen(claims: Any) -> list[str]:
    if claims is None:
        return list(CLAIMS)
    names = between_commas(claims)
    wanted = {known_name(n, CLAIMS, "claim") for n in names} if isinstance(names, Iterable) else ()
    if not wanted:
        raise InputError(f"claims must list some of {', '.join(CLAIMS)}, not {short_repr(claims)}.")
    return [name for name in CLAIMS if name in wanted]


def _idealised(scenario: Scenario) -> tuple[Scenario, list[str]]:
    changes: dict[str, Any] = {}
    notes = []
    for reason, keys in _ASSUMPTIONS.items():
        if active := [key for key in keys if getattr(scenario, key) != default(key)]:
            changes |= {key: default(key) for key in active}
            notes.append(f"Switched off {', '.join(active)}: {reason}.")
    for key in "bs_power_dbm", "ue_power_dbm":
        if isinstance(powers := getattr(scenario, key), tuple):
            changes[key] = max(powers)
            notes.append(f"All of {key} is set to its largest value: the theorems assume one.")
    return scenario.replace(**changes), notes


def _require_memory(scenario: Scenario) -> None:
    """An estimate from above, in complex128 entries."""
    stations, users, groups = scenario.base_stations, scenario.users, scenario.groups
    antennas, per_station = stations * scenario.bs_antennas, scenario.bs_antennas
    entries = 24 * antennas * users * scenario.ue_antennas
    entries += 16 * ITERATIONS * (groups * antennas + (scenario.ue_antennas + 1) * groups * users)
    entries += 24 * antennas * per_station + 16 * per_station * users * groups
    entries += 12 * users * pilot_lengths(scenario)[-1][1] + 16384 * users
    systems = groups if has_clusters(scenario) else 1
    entries += 8 * systems * ((users + stations) ** 2 + users * antennas)
    entries += 8 * stations * groups * users
    if scenario.angular_spread_deg is not None:
        entries += 4 * users * antennas * per_station
    free = free_bytes(local_devices()[0])
    require_memory(16 * entries, "Verifying this scenario", "Use a smaller network.", free)
