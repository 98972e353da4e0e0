"""Means over drops with their standard errors. A drop that is not finite enters none of them."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float
from scipy import special

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.results.ergodic import as_run
from cfjax._src.results.notes import notes
from cfjax._src.results.samples import RUN_AXES, Labels, distinct, sample_labels, swept_keys
from cfjax._src.results.variables import has_min_rate

_CONFIDENCE = 0.95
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
    results = _arranged(results)
    finite, rows = results.finite.values, results.finite.dims[:-1]
    curves, labels = (*rows, "iteration"), sample_labels(results)
    rate, rate_stderr = _curves(results.sum_group_rate.values, finite, labels)
    effective, effective_stderr = _curves(results.effective_rate.values, finite, labels)
    best = best_position(effective)[..., None]
    variables = {
        "rate": (curves, rate),
        "rate_stderr": (curves, rate_stderr),
        "effective_rate": (curves, effective),
        "effective_rate_stderr": (curves, effective_stderr),
        "best_iteration": (rows, results.iteration.values[best[..., 0]]),
        "peak_effective_rate": (rows, np.take_along_axis(effective, best, -1)[..., 0]),
        "peak_stderr": (rows, np.take_along_axis(effective_stderr, best, -1)[..., 0]),
        "drops": (rows, finite.sum(-1)),
        "samples": (rows, np.apply_along_axis(lambda kept: distinct(labels[kept]), -1, finite)),
        "failed": (rows, (~finite).sum(-1)),
        "unconverged": (rows, (finite & ~results.converged.values).sum(-1)),
    }
    if "min_rate" in results:
        lowest, lowest_stderr = _curves(results.min_rate.values, finite, labels)
        variables |= {"min_rate": (curves, lowest), "min_rate_stderr": (curves, lowest_stderr)}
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
    results = _arranged(results)
    finite, effective = results.finite.values, results.effective_rate.values
    labels = sample_labels(results)
    best = best_position(_curves(effective, finite, labels)[0])
    peaks = np.take_along_axis(effective, best[..., None, None], -1)[..., 0]
    shape = (*best.shape, best.shape[-1])
    (difference, stderr), (drops, samples) = np.empty((2, *shape)), np.empty((2, *shape), int)
    for pair in np.ndindex(shape):
        one, other = pair[:-1], (*pair[:-2], pair[-1])
        both = finite[one] & finite[other]
        gaps = peaks[one][both] - peaks[other][both]
        difference[pair], stderr[pair] = mean_and_stderr(gaps, labels[both])
        drops[pair], samples[pair] = both.sum(), distinct(labels[both])
    rows = results.finite.dims[:-1]
    variables = {"difference": difference, "stderr": stderr, "drops": drops, "samples": samples}
    return xr.Dataset(
        {name: ((*rows, "versus"), values) for name, values in variables.items()},
        _labels(results, rows) | {"versus": results.scheme.values},
        results.attrs,
    )


def half_width(stderr: Any, samples: Any) -> Any:
    """Half of Student's 95% interval, for numbers, arrays or DataArrays. NaN below two samples."""
    return stderr * special.stdtrit(samples - 1.0, (1 + _CONFIDENCE) / 2)


def mean_and_stderr(
    values: Float[np.ndarray, "drops *rest"], labels: Labels | None = None
) -> tuple[Any, Any]:
    """Drops with equal labels may be correlated in any way: the error is cluster-robust.

    If all labels are equally frequent, it is the standard error of their means.
    """
    drops, unknown = len(values), np.full(values.shape[1:], np.nan)
    samples = drops if labels is None else distinct(labels)
    mean = values.mean(0, float) if drops else unknown
    if samples < 2:
        return mean, unknown
    residuals = values - mean
    if labels is not None and samples < drops:
        order = np.argsort(labels, kind="stable")
        starts = np.unique(labels[order], return_index=True)[1]
        residuals = np.add.reduceat(residuals[order], starts)
    return mean, np.sqrt(np.square(residuals).sum(0) * samples / (samples - 1)) / drops


def best_position(means: Float[np.ndarray, "*rows iterations"]) -> np.ndarray:
    """The first of equal peaks, which spends the fewest pilots."""
    return np.where(np.isnan(means), -np.inf, means).argmax(-1)


def _curves(
    values: Float[np.ndarray, "*rows drops iterations"],
    finite: Bool[np.ndarray, "*rows drops"],
    labels: Labels,
) -> tuple[np.ndarray, np.ndarray]:
    """Row by row, so that no copy of the whole result is made."""
    mean, stderr = np.empty((2, *finite.shape[:-1], values.shape[-1]))
    for row in np.ndindex(finite.shape[:-1]):
        mean[row], stderr[row] = mean_and_stderr(values[row][finite[row]], labels[finite[row]])
    return mean, stderr


def _arranged(results: Any) -> xr.Dataset:
    """With dimensions (swept..., scheme, drop, iteration), also after selecting single labels."""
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
    optional = {"point_scenario": "point_scenario" in results, "min_rate": has_min_rate(results)}
    results = results[[*_NEEDED, *(name for name, held in optional.items() if held)]]
    results = results.expand_dims([axis for axis in RUN_AXES if axis not in results.dims])
    for name in "finite", "converged":
        flags = results[name]
        # Dataset.where turns flags into floats, with NaN for what it masks.
        flags = flags if flags.dtype == bool else flags == 1
        results[name] = flags.all("iteration") if "iteration" in flags.dims else flags
    return results.transpose(*swept_keys(results), *RUN_AXES)


def _labels(results: xr.Dataset, dims: tuple) -> dict[Any, Any]:
    return {
        name: label.variable
        for name, label in results.coords.items()
        if set(label.dims) <= set(dims)
    }
