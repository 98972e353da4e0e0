"""Means over drops with their standard errors. A drop that is not finite enters none of them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr
from jaxtyping import Bool, Float, Int

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.results.blocks import blocks_of, with_axes
from cfjax._src.results.ergodic import as_run
from cfjax._src.results.notes import flags_of, notes
from cfjax._src.results.samples import RUN_AXES, Labels, repeated_labels, swept_keys
from cfjax._src.results.variables import has_min_rate

# Student's 97.5% quantile in powers of 1 / (samples − 1): Abramowitz and Stegun, 26.7.5.
_T_SERIES = (1.959963984540054, 2.372271230298562, 2.822498615739611, 2.55584967951, 1.589534053)
_NEEDED = ("sum_group_rate", "effective_rate", "finite", "converged")


def summarize(results: xr.Dataset) -> xr.Dataset:
    """Each scheme's means over its finite drops with their standard errors, at each swept point.

    The peak is the largest mean of the effective rate, at one iteration for all drops:

        peak = max_i mean_drops(sum_group_rate[i] · max(0, 1 − pilot_symbols[i] / block_size)).

    Args:
        results: From `simulate`, `sweep` or `load_results`, or a selection of it.

    Returns:
        A dataset with rates in bps/Hz. Its attribute `notes` has a line for each caveat.

        - `rate`, `effective_rate`, `min_rate`, and each with `_stderr`: by scheme and iteration.
        - `peak_effective_rate`, `peak_stderr` and `best_iteration`: by scheme, as all below.
        - `last_iteration`, with `iterations="peak"`: the means are NaN after it.
        - `drops` and `failed`: the drops that are finite, and the others.
        - `unconverged`: the finite drops in which a solver stopped short.
        - `samples`: what the standard errors rest on, which is drops, or the placements of given
          channels. A standard error is NaN with fewer than two.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> results = cfjax.simulate(scenario, "local-mf", drops=16)
        >>> summary = cfjax.summarize(results).sel(scheme="local-mf")
        >>> print(f"{summary.peak_effective_rate:.0f} bps/Hz from {summary.drops:d} drops")
        16 bps/Hz from 16 drops
    """
    results = _checked(results)
    rows = (*swept_keys(results), "scheme")
    curves, names = (
        (*rows, "iteration"),
        {"rate": "sum_group_rate", "effective_rate": "effective_rate"},
    )
    names |= {"min_rate": "min_rate"} if "min_rate" in results else {}
    means, unconverged = {name: Means(repeated_labels(results)) for name in names}, 0
    for block in _arranged(results, [*names.values(), "converged"]):
        for name, variable in names.items():
            means[name].add(block[variable].values, block["finite"].values)
        unconverged += (block["finite"].values & ~block["converged"].values).sum(-1)
    variables: dict[str, Any] = {}
    for name, each in means.items():
        variables |= {name: (curves, each.mean), f"{name}_stderr": (curves, each.stderr)}
    effective = means["effective_rate"]
    best = best_position(effective.mean)[..., None]
    variables |= {
        "best_iteration": (rows, results.iteration.values[best[..., 0]]),
        "peak_effective_rate": (rows, np.take_along_axis(effective.mean, best, -1)[..., 0]),
        "peak_stderr": (rows, np.take_along_axis(effective.stderr, best, -1)[..., 0]),
        "drops": (rows, effective.drops),
        "samples": (rows, effective.samples),
        "failed": (rows, effective.taken - effective.drops),
        "unconverged": (rows, unconverged),
    }
    if "last_iteration" in results:
        last = results["last_iteration"]  # `where` and `with_axes` give it further dimensions.
        last = last.max([axis for axis in last.dims if axis not in rows]).fillna(0).astype(int)
        variables["last_iteration"] = last.variable
    attributes = results.attrs | {"notes": "\n".join(notes(results))}
    return xr.Dataset(variables, _labels(results, curves), attributes)


def compare(results: xr.Dataset) -> xr.Dataset:
    """The peak effective rate of each `scheme` minus that of each `versus`, paired by drop.

    Schemes share their drops, so a difference is known better than two separate intervals suggest.
    With d each drop's difference at the two schemes' best iterations, n independent drops give

        difference = mean(d), stderr = std(d) / √n.

    Args:
        results: From `simulate`, `sweep` or `load_results`, or a selection of it.

    Returns:
        A dataset by `scheme` and `versus`: `difference` and `stderr` in bps/Hz, the number of
        `drops` that are finite for both, and the independent `samples` among them.

    Example:
        >>> scenario = cfjax.Scenario(base_stations=4, bs_antennas=5, groups=3, group_size=2)
        >>> results = cfjax.simulate(scenario, ["gb", "local-mf"], drops=16, steps={"gb": [0.1]})
        >>> lead = cfjax.compare(results).sel(scheme="gb", versus="local-mf")
        >>> print(f"{lead.difference:.1f} ± {lead.stderr:.1f}")
        6.1 ± 0.7
    """
    results = _checked(results)
    best = best_position(means_of(results, "effective_rate").mean)[..., None, None]
    gaps, rows = Means(repeated_labels(results)), (*swept_keys(results), "scheme")
    for block in _arranged(results, ["effective_rate"]):
        peaks = np.take_along_axis(block["effective_rate"].values, best, -1)
        finite = block["finite"].values
        both = finite[..., :, None, :] & finite[..., None, :, :]
        gaps.add(peaks[..., :, None, :, :] - peaks[..., None, :, :, :], both)
    variables = {"difference": gaps.mean[..., 0], "stderr": gaps.stderr[..., 0]}
    variables |= {"drops": gaps.drops, "samples": gaps.samples}
    return xr.Dataset(
        {name: ((*rows, "versus"), values) for name, values in variables.items()},
        _labels(results, rows) | {"versus": results.scheme.values},
        results.attrs,
    )


def half_width(stderr: Any, samples: Any) -> Any:
    """Half of Student's 95% interval, for numbers, arrays or DataArrays. NaN below two samples."""
    if np.all(samples > 500):  # The series is then right to 13 digits, and SciPy is slow to load.
        return stderr * sum(term / (samples - 1.0) ** power for power, term in enumerate(_T_SERIES))
    return stderr * scipy.special.stdtrit(samples - 1.0, 0.975)


class Means:
    """Means over the drops that are kept, taken a block at a time.

    Drops with equal labels may be correlated in any way: the error is cluster-robust. If all labels
    are equally frequent, it is the standard error of their means.
    """

    drops: Int[np.ndarray, "*rows"]

    def __init__(self, labels: Labels | None = None) -> None:
        """`labels` are of all the drops to come, as `repeated_labels` gives them."""
        self._labels, self.taken = labels, 0
        self.drops, self._sum, self._squares = np.array(0), np.array(0.0), np.array(0.0)

    def add(
        self, values: Float[np.ndarray, "*rows drops curve"], kept: Bool[np.ndarray, "*rows drops"]
    ) -> None:
        count, mask = kept.sum(-1), kept[..., None]
        values = np.where(mask, values, 0).astype(float, copy=False)
        total, new, old = values.sum(-2), count[..., None], self.drops[..., None]
        if self._labels is None:
            # Chan's update, which loses no digits to a large mean.
            mean = total / np.maximum(new, 1)
            shift = np.square(mean - self._sum / np.maximum(old, 1))
            values -= mask * mean[..., None, :]
            squares = np.square(values, out=values).sum(-2)
            self._squares = self._squares + squares + shift * old * new / np.maximum(old + new, 1)
        else:
            if not self.taken:
                self._sums = np.zeros((self._labels.max() + 1, *total.shape))
                self._counts = np.zeros(self._sums.shape[:-1], int)
            labels = self._labels[self.taken : self.taken + kept.shape[-1]]
            np.add.at(self._sums, labels, np.moveaxis(values, -2, 0))
            np.add.at(self._counts, labels, np.moveaxis(kept, -1, 0))
        self.drops, self._sum = self.drops + count, self._sum + total
        self.taken += kept.shape[-1]

    @property
    def samples(self) -> Int[np.ndarray, "*rows"]:
        return self.drops if self._labels is None else (self._counts > 0).sum(0)

    @property
    def mean(self) -> Float[np.ndarray, "*rows curve"]:
        return self._sum / np.where(self.drops > 0, self.drops, np.nan)[..., None]

    @property
    def stderr(self) -> Float[np.ndarray, "*rows curve"]:
        """NaN with fewer than two samples."""
        squares = self._squares
        if self._labels is not None:
            squares = np.square(self._sums - self._counts[..., None] * self.mean).sum(0)
        samples = np.where(self.samples > 1, self.samples, np.nan)[..., None]
        return np.sqrt(squares * samples / (samples - 1)) / self.drops[..., None]


def means_of(results: xr.Dataset, name: str) -> Means:
    """Of a variable by iteration, over the finite drops. The results have all of a run's axes."""
    means = Means(repeated_labels(results))
    for block in _arranged(_judged_as_far_as_run(results), [name]):
        means.add(block[name].values, block["finite"].values)
    return means


def mean_and_stderr(
    values: Float[np.ndarray, "drops *rest"], labels: Labels | None = None
) -> tuple[Any, Any]:
    """`Means` of one array."""
    drops, *rest = values.shape
    counted = None if labels is None or not drops else np.unique(labels, return_inverse=True)[1]
    means = Means(counted)
    means.add(values.reshape(drops, math.prod(rest)), np.ones(drops, bool))
    return means.mean.reshape(rest)[()], means.stderr.reshape(rest)[()]


def best_position(means: Float[np.ndarray, "*rows iterations"]) -> np.ndarray:
    """The first of equal peaks, which spends the fewest pilots."""
    return np.where(np.isnan(means), -np.inf, means).argmax(-1)


def _checked(results: Any) -> xr.Dataset:
    """What the statistics read, with all of a run's axes also after selecting single labels."""
    if not isinstance(results, xr.Dataset):
        raise InputError(
            "Expected the Dataset of simulate, sweep or load_results, not "
            f"{short_repr(type(results))}."
        )
    results = as_run(results)
    if missing := [name for name in (*_NEEDED, *RUN_AXES) if name not in results.variables]:
        raise InputError(
            f"The results lack {', '.join(missing)}. Pass what simulate, sweep or load_results "
            "returned, or a selection of it."
        )
    optional = [name for name in ("point_scenario", "last_iteration") if name in results]
    optional += ["min_rate"] * has_min_rate(results)
    return with_axes(_judged_as_far_as_run(results[[*_NEEDED, *optional]]), RUN_AXES)


def _judged_as_far_as_run(results: xr.Dataset) -> xr.Dataset:
    """`where` may have masked the flags at iterations that a scheme never ran."""
    if "last_iteration" not in results or "iteration" not in results["finite"].dims:
        return results
    beyond = results["iteration"] > results["last_iteration"].max("iteration")
    return results.assign({x: results[x].where(~beyond, 1) for x in ("finite", "converged")})


def _arranged(results: xr.Dataset, names: Sequence[str]) -> Iterator[xr.Dataset]:
    """Blocks of these variables and `finite`, by (swept..., scheme, drop, iteration)."""
    for block in blocks_of(results[[*names, "finite"]]):
        flags = {name: flags_of(block[name]) for name in ("finite", "converged") if name in block}
        yield block.assign(flags).transpose(*swept_keys(results), *RUN_AXES)


def _labels(results: xr.Dataset, dims: tuple) -> dict[Any, Any]:
    return {
        name: label.variable
        for name, label in results.coords.items()
        if set(label.dims) <= set(dims)
    }
