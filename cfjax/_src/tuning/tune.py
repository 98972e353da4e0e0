"""`tune`: learn steps and weights by differentiating through the training."""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cfjax._src.arguments import between_commas, known_name, short_repr, whole_number
from cfjax._src.campaigns.campaign import MAX_DROPS
from cfjax._src.campaigns.local import compile_all, computed
from cfjax._src.campaigns.room import require_room_for_results
from cfjax._src.errors import InputError, warn
from cfjax._src.formats import atomic, paths
from cfjax._src.results.grid import at_point
from cfjax._src.results.notes import problems
from cfjax._src.runtime.identity import Traces
from cfjax._src.runtime.installation import installed_versions
from cfjax._src.runtime.pool import Pool, side_by_side
from cfjax._src.runtime.progress import Progress, counter, reporting, silent
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.names import DEFAULT_SCHEMES
from cfjax._src.schemes.registry import BUILT_IN, SchemeLike
from cfjax._src.schemes.weights import as_lists, replaced, weights_of
from cfjax._src.studies import memory
from cfjax._src.studies.experiment import Experiment
from cfjax._src.studies.planning import checked_drops, plan
from cfjax._src.studies.simulation import Channels, StepsOrFile
from cfjax._src.studies.simulation_job import SimulationJob
from cfjax._src.training import schedules
from cfjax._src.training.central import AnyScheme, CentralScheme
from cfjax._src.tuning import holding_out
from cfjax._src.tuning.ascent import Outcome, Schedule
from cfjax._src.tuning.goal import RUN_LENGTH, Goal, objective_text
from cfjax._src.tuning.result import Tuning, curve_of, summary_of
from cfjax._src.tuning.runner import Case, Runner, gradient_capacity
from cfjax._src.tuning.steps import learn_steps
from cfjax._src.tuning.weights import learn_weights

STEP_UPDATES, WEIGHT_UPDATES = 120, 2000
DEFAULT_LEARNING_RATE = 0.005
MAX_UPDATES = 1_000_000
MAX_UNROLLED = 300
_KINDS = ("weights", "steps")


def tune(
    scenario: Scenario | Sequence[Scenario | tuple[Scenario, Channels | None]] | None = None,
    schemes: SchemeLike | Iterable[SchemeLike] | None = None,
    *,
    iterations: int | None = None,
    drops: int | None = None,
    updates: int | None = None,
    seed: int = 0,
    precision: str = "single",
    channels: Channels | None = None,
    steps: StepsOrFile | None = None,
    learn: str | Iterable[str] = _KINDS,
    learning_rate: float = DEFAULT_LEARNING_RATE,
    checkpoint: str | os.PathLike[str] | None = None,
    batch_size: int | None = None,
    progress: bool | Progress | None = None,
) -> Tuning:
    """Learn a scheme's weights, which are its array fields, and then its steps for each iteration.

    It differentiates through the training, and climbs the peak of the mean over the drops,

        max_i (1 − pilot symbols after i iterations / block_size) · mean sum_group_rate_i

    A scheme keeps what it started from unless the learned values beat that on validation drops.
    The report uses still other drops: those of `simulate` with the same seed.

    Args:
        scenario: By default the paper's. A list is a mixture, for one set of weights that serves
            all of it. An entry may be a pair of a scenario and its own channels.
        schemes: Any with weights or steps. By default "br", "br-gs", "gb" and "gb-residual".
        iterations: Maximise the rate after this many. By default, maximise the peak effective
            rate for the scenario's `block_size`, within 30 iterations.
        drops: For the report, in each scenario. By default 1,000, or the held-out ones of
            `channels`.
        updates: By default 2,000 for weights, each on 8 fresh drops, and 120 for steps, each on 16.
        seed: Of all randomness.
        precision: "single" or "double".
        channels: As for `simulate`. From 24 drops on, the last quarter is held out for the report.
        steps: Where to start, as for `simulate`. By default, from the default steps and the
            scheme's own weights.
        learn: "weights", "steps" or both. A mixture learns only weights.
        learning_rate: About the most that a weight moves in one update.
        checkpoint: A folder. The same call goes on learning weights from what is saved there.
        batch_size: The most drops to compute at once. By default it suits the device.
        progress: True for a bar, or a function of (stage, done, total).

    Returns:
        `.steps` for `simulate`, `.schemes` with their weights, and a `.summary` in bps/Hz.

    Raises:
        InputError: An argument is wrong, a scheme has nothing to learn, or memory would not
            suffice.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> tuned = cfjax.tune(scenario, "gb", iterations=4, drops=32, steps={"gb": 0.02})
        >>> print(tuned.summary.improved.item(), len(tuned.steps["gb"]["step"]) >= 3)
        True True
    """
    if iterations is not None:
        iterations = whole_number("iterations to tune for", iterations, 2, MAX_UNROLLED)
    if updates is not None:
        updates = whole_number("updates", updates, 1, MAX_UPDATES)
    if batch_size is not None:
        batch_size = whole_number("batch_size", batch_size, 1, MAX_DROPS)
    if not (isinstance(learning_rate, numbers.Real) and 0 < float(learning_rate) < np.inf):
        raise InputError(
            f"learning_rate must be a number above 0, not {short_repr(learning_rate)}."
        )
    if schemes is None:
        schemes = [name for name in DEFAULT_SCHEMES if schedules.neutral_settings(BUILT_IN[name])]
    entries, cases = _entries(scenario, channels), []
    shared: dict[str, Any] = {"seed": seed, "precision": precision, "traces": Traces()}
    shared["iterations"] = max(RUN_LENGTH, iterations or 0)
    for number, (each, own) in enumerate(entries):
        with at_point(f"scenario {number}" if len(entries) > 1 else ""):
            experiment = plan(each, schemes, channels=own, steps=steps, **shared)
            schemes, steps = experiment.schemes, experiment.steps
            kinds = {one.name: _kinds(one, learn, len(entries) > 1) for one in experiment.schemes}
            cases.append(_case(experiment, iterations, drops, batch_size))
    sizes = (case.drops * memory.result_bytes(case.experiment) for case in cases)
    require_room_for_results(2 * sum(sizes))
    if folder := None if checkpoint is None else paths.checked_path("checkpoint", checkpoint):
        with atomic.explaining_failure(folder):
            atomic.try_writing(folder)

    with reporting(progress) as report:
        cases = [_with_steps(case, report if len(cases) == 1 else silent) for case in cases]
        schedule = Schedule(updates or WEIGHT_UPDATES, float(learning_rate))
        weights = {
            name: learn_weights(cases, name, schedule, folder, report)
            for name in kinds
            if "weights" in kinds[name]
        }
        tuned = {each.name: each for each in cases[0].experiment.schemes}
        tuned |= {name: replaced(tuned[name], each.best) for name, each in weights.items()}
        ends = [_changed(case, schemes=tuple(tuned.values())) for case in cases]
        stepped = [name for name in kinds if "steps" in kinds[name]]
        lists = _steps(stepped, ends[0], updates or STEP_UPDATES, report)
        new_steps = {name: each.best for name, each in lists.items()}
        ends[0] = _changed(ends[0], steps=ends[0].experiment.steps | new_steps)
        before = _results(cases, "Drops before", report)
        after = _results(ends, "Drops after", report)

    # In a mixture, default steps differ between the scenarios, so only given ones are kept.
    kept = ends[0].experiment.steps if len(cases) == 1 else experiment.steps
    tables = {name: kept.get(name, {}) | as_lists(scheme) for name, scheme in tuned.items()}
    outcomes = [[each[name] for each in (weights, lists) if name in each] for name in tuned]
    judged = (holding_out.described(case.experiment, case.split, case.drops) for case in cases)
    labels = {
        "objective": objective_text([case.experiment.scenario for case in cases], iterations),
        "judged_on": "; ".join(dict.fromkeys(judged)),
    }
    summary = summary_of(before, after, outcomes, iterations, labels)
    results = (before, after) if len(cases) > 1 else (before[0], after[0])
    return Tuning(tables, *results, summary, tuned, curve_of(weights))


def _entries(scenario: Any, channels: Any) -> list[tuple[Any, Any]]:
    if not isinstance(scenario, list | tuple):
        return [(scenario, channels)]
    if not scenario:
        raise InputError("The list of scenarios is empty.")
    return [
        (each[0], each[1])
        if isinstance(each, list | tuple) and len(each) == 2
        else (each, channels)
        for each in scenario
    ]


def _kinds(scheme: AnyScheme, learn: Any, mixture: bool) -> set[str]:
    """What to learn of this scheme."""
    names = between_commas(learn)
    if not isinstance(names, list | tuple | set) or not names:
        raise InputError(f'learn must be "weights", "steps" or both, not {short_repr(learn)}.')
    wanted = {known_name(name, _KINDS, "thing to learn") for name in names}
    has = {"weights": weights_of(scheme), "steps": schedules.neutral_settings(scheme)}
    if kinds := {kind for kind in wanted if has[kind] and not (mixture and kind == "steps")}:
        return kinds
    if has["steps"] and "steps" in wanted:
        raise InputError(f"The steps of {scheme.name} suit one scenario, so tune on only one.")
    if any(has.values()):
        raise InputError(f"{scheme.name} has no {wanted.pop()} to learn. Leave out learn.")
    reason = "each iteration replaces its precoders outright"
    if isinstance(scheme, CentralScheme):
        reason = "a central unit solves for its precoders"
    others = [
        n for n, each in BUILT_IN.items() if schedules.neutral_settings(each) or weights_of(each)
    ]
    raise InputError(
        f"{scheme.name} has no steps to tune: {reason}. Choose from {', '.join(others)}, or give "
        "your own scheme a field that holds an array."
    )


def _case(
    experiment: Experiment, iterations: int | None, drops: Any, batch_size: int | None
) -> Case:
    goals = {
        each.name: Goal.of(each, experiment.scenario, iterations) for each in experiment.schemes
    }
    experiment, split = holding_out.split(experiment)
    if drops is None and split.open < split.period:
        drops = split.period - split.open
    longest = max(len(goal.worth) for goal in goals.values())
    capacity = gradient_capacity(experiment, longest, batch_size)
    return Case(experiment, split, goals, checked_drops(drops, experiment), capacity)


def _changed(case: Case, **changes: Any) -> Case:
    return case._replace(experiment=dataclasses.replace(case.experiment, **changes))


def _with_steps(case: Case, progress: Progress) -> Case:
    job = SimulationJob(case.experiment)
    with Pool(case.capacity, job.precision) as pool:
        if any(map(schedules.neutral_settings, case.experiment.schemes)):
            compile_all(pool, job, progress)
        return _changed(case, steps=job.chosen_steps(pool, progress))


def _steps(names: list[str], case: Case, updates: int, report: Progress) -> dict[str, Outcome]:
    with Pool(case.capacity, case.experiment.precision) as pool:
        # Side by side, so that one scheme's compilation leaves no core idle.
        runners = [Runner(pool, case, name) for name in names]
        outcomes = side_by_side(lambda runner: learn_steps(runner, updates, report), runners)
    return dict(zip(names, outcomes, strict=True))


def _results(cases: list[Case], stage: str, report: Progress) -> list[xr.Dataset]:
    advance, datasets = counter(report, stage, sum(case.drops for case in cases)), []
    for experiment, split, _, drops, sizes in cases:
        batches, parts = np.split(split.judging(drops), range(sizes.batch, drops, sizes.batch)), []
        job = SimulationJob(experiment)
        with Pool(sizes, job.precision) as pool:
            for part in computed(pool, job, batches):
                parts.append(part)
                advance(len(part["drop"]))
        results = job.labelled(
            {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
        )
        datasets.append(results.assign_attrs(device=pool.device, versions=installed_versions()))
        for message in problems(results):
            warn(message)
    return datasets
