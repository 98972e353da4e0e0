"""Default steps: a short search over falling schedules, max(first · ratio^n, floor).

It runs on drops of its own, the same ones for every candidate, so that candidates differ by their
steps alone. What it finds depends on the scenario, the seed and the number of iterations, not on
the number of drops or on the other schemes. With "peak" it is the search for 30 iterations, which
looks further only if the peak needs it.
"""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from cfjax._src.errors import warn
from cfjax._src.functional.drops import Purpose
from cfjax._src.runtime import cache
from cfjax._src.runtime.pool import Pool, side_by_side
from cfjax._src.runtime.progress import Progress, counter
from cfjax._src.scenario import derived
from cfjax._src.scenario.steps import Steps
from cfjax._src.schemes.registry import is_built_in
from cfjax._src.schemes.weights import digest
from cfjax._src.studies.programs import Programs
from cfjax._src.training import overhead, schedules
from cfjax._src.training.scheme import Scheme

_LONGEST_HORIZON = 128
_NEAR_THE_BEST = 0.98
# The peak is where the way ends. Left out, it would be given away for the slightest gain before it.
_WEIGHT_OF_PEAK = 2.5
# A first step within this factor of a bound is on the edge.
_EDGE = 1.02
_RATIOS = (0.3, 1.0)
_FLOOR_SHARE = 0.04
_FLOOR_SHARES = (0.015, 0.04, 0.1, 0.25)
# What the rate at the horizon is worth beside the peak effective rate, when choosing the floor.
_WEIGHT_OF_LAST_RATE = 0.2
# A block too short for this many iterations would leave the steps nothing to be judged by.
_FEWEST_ITERATIONS = 8
_MOST_MOVES = 4
# A 3 × 3 grid in (log first, ratio), and the terms of a quadratic on it.
_GRID = np.array(list(itertools.product((-1, 0, 1), repeat=2)), float)
_FINE = np.array(list(itertools.product(np.linspace(-1, 1, 17), repeat=2)))


class Candidate(NamedTuple):
    first: float
    ratio: float
    floor_share: float = _FLOOR_SHARE

    def steps(self) -> tuple[float, ...]:
        return schedules.falling(self.first, self.ratio, self.first * self.floor_share)


class Merits(NamedTuple):
    """Of the effective rates from iteration 2 on, since iteration 1 takes no step."""

    peaks: Float[np.ndarray, " candidates"]
    ways: Float[np.ndarray, " candidates"]
    """The mean over the iterations."""

    def choice(self, best_peak: float) -> int:
        """The best on the way among those that come near enough to the best peak."""
        near = self.peaks >= min(_NEAR_THE_BEST * best_peak, self.peaks.max())
        return int(np.where(near, self.ways + _WEIGHT_OF_PEAK * self.peaks, -np.inf).argmax())


def default_steps(programs: Programs, pool: Pool, progress: Progress) -> Steps:
    """The experiment's steps, completed for every scheme that takes any."""
    experiment = programs.experiment
    stepped = [scheme for scheme in experiment.schemes if schedules.neutral_settings(scheme)]
    advance = counter(progress, "Choosing steps", len(stepped))

    def complete(scheme: Any) -> schedules.Lists:
        lists = experiment.steps.get(scheme.name, {})
        if "step" not in lists:
            lists = {"step": _Search(programs, pool, scheme, lists).steps()} | lists
        advance()
        return lists

    # A search waits on the pool's threads, which one alone would leave partly idle.
    return dict(zip((each.name for each in stepped), side_by_side(complete, stepped), strict=True))


class _Search:
    def __init__(
        self, programs: Programs, pool: Pool, scheme: Scheme, given: schedules.Lists
    ) -> None:
        self.programs, self.pool, self.scheme, self.given = programs, pool, scheme, given
        self.experiment, scenario = programs.experiment, programs.experiment.scenario
        self.bounds = schedules.step_bounds(scheme, float(derived.ue_weights(scenario).mean()))
        self.horizon = int(np.clip(self.experiment.iterations, 2, _LONGEST_HORIZON))
        furthest = _LONGEST_HORIZON if self.experiment.to_peak else self.horizon
        symbols = overhead.pilot_symbols(scheme, scenario, max(furthest, _FEWEST_ITERATIONS))
        block = max(scenario.block_size, symbols[_FEWEST_ITERATIONS - 1])
        self.data_share = overhead.data_share(symbols[:furthest], block)

    def steps(self) -> tuple[float, ...]:
        if self.bounds is None:
            return (self.scheme.step_settings["step"],)
        path = self.cache_entry()
        try:
            first, ratio, floor_share, matters = map(float, json.loads(cache.read(path)))
            best = Candidate(first, ratio, floor_share)
        except (TypeError, ValueError):
            best, matters = self.search()
            cache.write(path, json.dumps([*best, matters]).encode())
        if matters:
            self.warn_of_an_edge(best.first)
        return best.steps()

    def cache_entry(self) -> Path | None:
        scheme = self.scheme
        code = self.programs.code(scheme), repr(scheme) if is_built_in(scheme) else None
        shares = self.horizon, self.data_share.tolist()
        search = self.bounds, shares, self.given, dict(scheme.step_settings)
        return cache.entry("steps", self.experiment.drop_identity, code, digest(scheme), search)

    def warn_of_an_edge(self, first: float) -> None:
        assert self.bounds is not None
        low, high = self.bounds
        # The built-in best responses end at 1 by nature: that is the whole way.
        natural = high == 1 and is_built_in(self.scheme)
        on_edge = first < _EDGE * low or (first > high / _EDGE and not natural)
        if on_edge and high > _EDGE**2 * low and self.experiment.iterations > 1:
            fix = "" if is_built_in(self.scheme) else ", or widen its step_range"
            warn(
                f"The search for the steps of {self.scheme.name} ended at {first:.3g}, on the edge "
                f"of its range from {low:.3g} to {high:.3g}, so better ones may lie outside. Give "
                f"steps of your own{fix}."
            )

    def search(self) -> tuple[Candidate, bool]:
        """The best candidate, and whether the steps make any difference."""
        assert self.bounds is not None
        count = 1 + int(np.ceil(np.log(self.bounds[1] / self.bounds[0]) / np.log(3)))
        coarse = [Candidate(float(first), 0.75) for first in np.geomspace(*self.bounds, count)]
        useful = int(np.count_nonzero(self.data_share))
        while True:
            rates = self.rates(coarse, 4, min(self.horizon, useful))
            effective = rates * self.data_share[: rates.shape[1]]
            peak = int(effective[:, 1:].max(0).argmax()) + 2
            # Iterations long after the peak cannot change it, and are not on the way to it.
            horizon = min(useful, int(1.5 * peak) + 2)
            if horizon <= self.horizon:
                break
            self.horizon = min(2 * self.horizon, len(self.data_share))
        merits = self.merits(rates[:, :horizon])
        best, spacing = coarse[merits.choice(merits.peaks.max())], np.array([0.5, 0.12])

        share = 1.0
        for _ in range(_MOST_MOVES):
            best, share, settled = self.refine(best, share, spacing, 8, horizon)
            if settled:
                break
        best, share, _ = self.refine(best, share, spacing / 2, 16, horizon)

        floors = [best._replace(floor_share=each) for each in _FLOOR_SHARES]
        rates = self.rates(floors, 8, self.horizon)
        merit = self.merits(rates).peaks + _WEIGHT_OF_LAST_RATE * rates[:, -1]
        return floors[int(merit.argmax())], bool(np.ptp(merits.peaks) > 1e-4 * merits.peaks.max())

    def refine(
        self,
        centre: Candidate,
        share: float,
        spacing: Float[np.ndarray, " 2"],
        drops: int,
        horizon: int,
    ) -> tuple[Candidate, float, bool]:
        """The choice on quadratics through nine neighbours, which average out some of their noise.

        `share` is how near the centre's peak comes to the best one so far, so that what the moves
        give up does not add up. Also returns the choice's share, and whether it is inside the grid.
        """
        assert self.bounds is not None
        lowest, highest = np.transpose([np.log(self.bounds), _RATIOS])
        spacing = np.minimum(spacing, (highest - lowest) / 2)
        start = np.array([np.log(centre.first), centre.ratio])
        middle = np.clip(start, lowest + spacing, highest - spacing)

        def at(offset: np.ndarray) -> Candidate:
            log_first, ratio = middle + offset * spacing
            return Candidate(float(np.exp(log_first)), float(ratio))

        measured = self.merits(self.rates([at(offset) for offset in _GRID], drops, horizon))
        coefficients = np.linalg.lstsq(_quadratic_terms(_GRID), np.transpose(measured))[0]
        fitted = Merits(*(_quadratic_terms(_FINE) @ coefficients).T)
        at_centre = fitted.peaks[np.abs(middle + _FINE * spacing - start).sum(1).argmin()]
        best_peak = max(fitted.peaks.max(), at_centre / share)
        top = fitted.choice(best_peak)
        share = fitted.peaks[top] / best_peak if best_peak > 0 else 1.0
        # Another move could not cross the edge of the range.
        point = middle + _FINE[top] * spacing
        stuck = np.isclose(point, lowest) | np.isclose(point, highest)
        return at(_FINE[top]), share, bool(((np.abs(_FINE[top]) < 1) | stuck).all())

    def rates(
        self, candidates: Sequence[Candidate], drops: int, horizon: int
    ) -> Float[np.ndarray, "candidates iterations"]:
        lists = [self.given | {"step": each.steps()} for each in candidates]
        search = Purpose.STEP_SEARCH, np.arange(drops), lists, horizon
        rates = self.programs.rates(self.pool, self.scheme, *search)
        # Steps that make a scheme diverge score nothing.
        return np.where(np.isfinite(rates), rates, 0).mean(1)

    def merits(self, rates: Float[np.ndarray, "candidates iterations"]) -> Merits:
        effective = (rates * self.data_share[: rates.shape[1]])[:, 1:]
        return Merits(effective.max(1), effective.mean(1))


def _quadratic_terms(points: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "points 6"]:
    x, y = points.T
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], 1)
