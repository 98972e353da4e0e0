"""What `tune` returns: the steps, and what they gain on drops that nothing was chosen on."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cfjax._src.errors import InputError
from cfjax._src.formats import atomic, paths
from cfjax._src.results.samples import distinct, sample_labels
from cfjax._src.results.statistics import mean_and_stderr, summarize
from cfjax._src.scenario.steps import Steps, format_steps
from cfjax._src.training.central import AnyScheme
from cfjax._src.tuning.ascent import Outcome


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What `tune` learned.

    Attributes:
        steps: By scheme and setting, the lists from iteration 2 on, and any weights. Pass it to
            `simulate`.
        before: The results that tuning started from, as `simulate` returns them. For a mixture, a
            list with those of each scenario.
        after: The same with what was learned, on the same drops.
        summary: For each scheme, the objective `before` and `after`, and their paired `gain`,
            each with `_stderr` appended; see docs/tuning.md for the rest.
        schemes: By name, the schemes with their learned weights.
        curve: The objective on the validation drops, by scheme with weights and by update.
    """

    steps: Steps
    before: Any
    after: Any
    summary: xr.Dataset
    schemes: dict[str, AnyScheme]
    curve: xr.DataArray

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a steps file. An existing file is replaced only with `overwrite`."""
        target = paths.checked_path("path", path)
        if not overwrite and os.path.lexists(target):
            raise InputError(
                f"{paths.quoted(target)} exists. Choose another name, or pass overwrite=True."
            )
        first = self.after[0] if isinstance(self.after, list) else self.after
        comment = (
            f"Tuned by cfjax for {self.summary.attrs['objective']}, with seed "
            f"{first.attrs['seed']}.\nEach list of steps starts at iteration 2, and its last value "
            "repeats."
        )
        atomic.write_bytes(target, format_steps(self.steps, comment).encode())

    def __repr__(self) -> str:
        summary = self.summary.mean("scenario") if "scenario" in self.summary.dims else self.summary
        rows = zip(*(summary[name].values for name in ("scheme", "before", "after")), strict=True)
        changes = ", ".join(f"{name} {before:.2f} → {after:.2f}" for name, before, after in rows)
        return f"<Tuning for {self.summary.attrs['objective']}: {changes} bps/Hz>"


def summary_of(
    before: Sequence[xr.Dataset],
    after: Sequence[xr.Dataset],
    outcomes: Sequence[Sequence[Outcome]],
    iterations: int | None,
    labels: dict[str, str],
) -> xr.Dataset:
    """The results are by scenario, and each scheme has the outcomes of its weights and steps."""
    changes = [
        [
            _change(old.isel(scheme=[row]), new.isel(scheme=[row]), iterations)
            for row in range(len(outcomes))
        ]
        for old, new in zip(before, after, strict=True)
    ]
    variables: dict[str, Any] = {
        name: (("scenario", "scheme"), [[row[name] for row in rows] for rows in changes])
        for name in changes[0][0]
    }
    for name in "improved", "gradients", "clipped", "skipped":
        total: Any = any if name == "improved" else sum
        variables[name] = "scheme", [total(getattr(one, name) for one in own) for own in outcomes]
    summary = xr.Dataset(variables, {"scheme": after[0].scheme.values}, labels)
    return summary if len(changes) > 1 else summary.squeeze("scenario")


def curve_of(learned: Mapping[str, Outcome]) -> xr.DataArray:
    curves = {name: each.curve for name, each in learned.items() if len(each.curve)}
    updates = next(iter(curves.values()), np.zeros((0, 2)))[:, 0].astype(int)
    values = np.reshape([curve[:, 1] for curve in curves.values()], (len(curves), len(updates)))
    labels = {"long_name": "objective on the validation drops", "units": "bps/Hz"}
    return xr.DataArray(values, [("scheme", list(curves)), ("update", updates)], attrs=labels)


def _change(before: xr.Dataset, after: xr.Dataset, iterations: int | None) -> dict[str, Any]:
    """One scheme's objective with both sets of steps, over the drops that are finite with both."""
    finite = (before.finite & after.finite).values[0]
    labels = sample_labels(after)[finite]
    row: dict[str, Any] = {"drops": int(finite.sum()), "samples": distinct(labels)}
    samples = {}
    for name, results in {"before": before, "after": after}.items():
        rates = results.effective_rate if iterations is None else results.sum_group_rate
        row[f"{name}_iteration"] = at = iterations or summarize(results).best_iteration.item()
        samples[name] = rates.sel(iteration=at).values[0, finite]
    samples["gain"] = samples["after"] - samples["before"]
    for name, values in samples.items():
        row[name], row[f"{name}_stderr"] = map(float, mean_and_stderr(values, labels))
    return row
