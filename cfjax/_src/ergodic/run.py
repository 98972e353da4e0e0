"""`ergodic`: rates by the hardening bound, over many fading draws of each placement."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, UInt32

from cfjax._src.air.resources import Resources
from cfjax._src.arguments import known_name, whole_number
from cfjax._src.channels.drawing import Propagation
from cfjax._src.channels.fading import path_count
from cfjax._src.ergodic import moments, request
from cfjax._src.ergodic.dataset import Outcome, scored, to_dataset
from cfjax._src.ergodic.names import DEFAULT_REALIZATIONS, DEFAULT_SETUPS, RECIPES
from cfjax._src.ergodic.setups import Setup, make_setup
from cfjax._src.errors import InputError
from cfjax._src.experiments.experiment import MAX_DROPS, MAX_SEED
from cfjax._src.experiments.programs import Purpose, seed_words
from cfjax._src.machine.memory import require_memory
from cfjax._src.numerics.noise import fold_in
from cfjax._src.runtime import compilation
from cfjax._src.runtime.devices import Footprint, capacity_for, cpu_tile
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.progress import Progress, counter, reporting
from cfjax._src.scenario import derived
from cfjax._src.scenario.scenario import Scenario

# Apart from the numbers that drawing and training fold into a drop's key.
_REALIZATIONS = 110
# A thread takes so many realizations of one setup: enough to repay preparing it.
_SPAN = 256
_MOST_AT_ONCE = 16


def ergodic(
    scenario: Scenario | None = None,
    schemes: Any = None,
    *,
    setups: int | None = None,
    realizations: int = DEFAULT_REALIZATIONS,
    covariances: Any = None,
    seed: int = 0,
    keep: str | None = None,
    progress: bool | Progress | None = None,
) -> xr.Dataset:
    """Downlink rates of single-antenna UEs by the hardening bound, in double precision.

    The groups send one round of uplink pilots, the BSs form MMSE estimates, and powers follow the
    statistics alone. There are no downlink pilots. docs/ergodic.md has the formulas.

    Args:
        scenario: The paper's by default, with one antenna at each UE.
        schemes: Names in a list or between commas. By default "mr", "l-mmse", "lp-mmse", "mmse",
            "p-mmse" and "p-rzf". Also "mr-normalized", "mr-max-min" and "mr-normalized-max-min".
        setups: Placements: those that `simulate` draws with this seed. By default 20, or as many as
            `covariances` holds.
        realizations: Fading draws of each. "mr" and "mr-max-min" are exact, and need none.
        covariances: (B, K, M, M) in physical gains, or (setups, B, K, M, M), or a .npy file of
            either. They take the place of the drawn placement, and set the sizes.
        seed: Of the placements, the fading and the noise.
        keep: "covariances" adds `covariance` and `error_covariance` to the result.
        progress: True for a bar, or a function of (stage, done, total).

    Returns:
        A Dataset with `ue_rate` (scheme, setup, ue), after the pilots' share of the block, and
        `group_rate`, `sum_group_rate`, `min_rate`, `bs_power`, `pilot` and `serving`.
    """
    given, names = request.checked_covariances(covariances), request.checked_schemes(schemes)
    scenario = request.fitted_scenario(scenario, given)
    if setups is None:
        setups = DEFAULT_SETUPS if given is None else len(given)
    setups = whole_number("setups", setups, 1, MAX_DROPS)
    realizations = whole_number("realizations", realizations, 2, MAX_DROPS)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    keeps = bool(keep) and bool(known_name(keep, ["covariances"], "array to keep"))
    if given is not None:
        request.warn_of_units(scenario, given)
        if 1 < len(given) < setups:
            raise InputError(f"setups is {setups}, but the covariances hold only {len(given)}.")
    links = scenario.base_stations * scenario.users
    size = 8 * len(names) * 3 * scenario.users + links * (1 + keeps * 32 * scenario.bs_antennas**2)
    require_memory(3 * setups * size, "The result", "Use fewer setups, or keep less.")

    sampled = tuple(dict.fromkeys(RECIPES[name].direction for name in names))
    draws = 1 if sampled == ("mr",) else realizations
    footprint, at_once = _footprint(scenario, len(sampled))
    with (
        reporting(progress) as report,
        Pool(capacity_for(footprint, 1), "double") as pool,
    ):
        advance, rows = counter(report, "Realizations", setups * draws), []
        for outcome in _outcomes(
            pool, scenario, sampled, given, seed, setups, draws, at_once, advance
        ):
            rows.append(scored(scenario, names, outcome, keeps))
    attributes = {"seed": seed, "realizations": realizations, "device": pool.device}
    attributes["given_setups"] = 0 if given is None else len(given)
    return to_dataset(scenario, names, rows, attributes)


def _footprint(scenario: Scenario, directions: int) -> tuple[Footprint, int]:
    """Of a thread, and the realizations that it draws at once."""
    stations, groups, antennas = scenario.base_stations, scenario.groups, scenario.bs_antennas
    links = stations * scenario.users
    of_draw = 16 * (links * groups + groups**3 + links * antennas**2)
    at_once = cpu_tile(of_draw, _MOST_AT_ONCE)
    of_setup = 16 * links * (12 * antennas**2 + 4 * path_count(scenario))
    sums = 24 * links * groups * min(directions, 4)
    return Footprint(of_setup + 8 * at_once * of_draw + sums, 3 * sums, 1), at_once


def _outcomes(
    pool: Pool,
    scenario: Scenario,
    names: tuple[str, ...],
    given: request.Covariances | None,
    seed: int,
    setups: int,
    draws: int,
    at_once: int,
    advance: Any,
) -> Iterator[Outcome]:
    """Each setup with its moments. The threads share out spans of realizations."""
    network = Propagation.of(scenario, np.float64), Resources.of(scenario, np.float64)
    length, words = derived.pilot_length(scenario, "ul2"), seed_words(seed, Purpose.RESULTS)
    spans = list(itertools.pairwise([*range(0, draws, _SPAN), draws]))

    def compute(device: Any, rows: list[np.ndarray]) -> Any:
        index, span = np.uint32(rows[0][0]), rows[1][0]
        own = None if given is None else given[index % len(given)]
        drawing = *network, length, words, index, own
        setup, key = compilation.call(_prepared, device, *drawing, code=compilation.BUILT_IN)
        arguments = setup, names, key, span, at_once
        sums = compilation.call(_summed, device, *arguments, code=compilation.BUILT_IN)
        return jax.tree.map(lambda array: np.asarray(array)[None], (Outcome.of(setup), sums))

    work = ([np.array([index]), np.array([span])] for index in range(setups) for span in spans)
    parts = pool.stream(compute, work)
    for _ in range(setups):
        totals = None
        for first, end in spans:
            outcome, sums = jax.tree.map(lambda array: array[0], next(parts))
            totals = sums if totals is None else jax.tree.map(np.add, totals, sums)
            advance(end - first)
        yield outcome._replace(moments=jax.tree.map(lambda total: total / draws, totals))


def _prepared(
    propagation: Propagation,
    resources: Resources,
    pilot_length: int,
    seed: UInt32[Array, " 3"],
    index: UInt32[Array, ""],
    covariances: Array | None,
) -> tuple[Setup, UInt32[Array, " 2"]]:
    key = fold_in(fold_in(_key(seed[:2]), seed[2]), index)
    setup = make_setup(propagation, resources, pilot_length, key, covariances)
    return setup, jax.random.key_data(fold_in(key, _REALIZATIONS))


def _summed(setup: Setup, names: tuple[str, ...], key: Array, span: Array, at_once: int) -> Any:
    return moments.summed(setup, names, _key(key), span, at_once)


def _key(words: UInt32[Array, " 2"]) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")
