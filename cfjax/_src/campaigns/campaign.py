"""Carry out one experiment or a grid of them: resume, compute what is missing, label and save."""

import contextlib
import dataclasses
import functools
import json
import warnings
from collections.abc import Generator, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cfjax._src.arguments import short_repr, whole_number
from cfjax._src.campaigns import stopping
from cfjax._src.campaigns.checkpoint.folder import Checkpoint, claimed
from cfjax._src.campaigns.checkpoint.identity import identify
from cfjax._src.campaigns.checkpoint.joining import with_earlier_schemes
from cfjax._src.campaigns.checkpoint.outputs import write_steps
from cfjax._src.campaigns.checkpoint.records import Shelf
from cfjax._src.campaigns.cluster import compute_on_cluster, connected
from cfjax._src.campaigns.ledger import Ledger, Stock
from cfjax._src.campaigns.local import compute_locally
from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.experiments import capacity
from cfjax._src.experiments.batch import Batch, devices_of, versions_of
from cfjax._src.experiments.dataset import labelled
from cfjax._src.experiments.experiment import MAX_DROPS, Experiment, checked_drops
from cfjax._src.formats.paths import checked_path
from cfjax._src.results import grid
from cfjax._src.results.notes import surprises
from cfjax._src.results.statistics import summarize
from cfjax._src.results.storage import RESULTS_FILE, save_results
from cfjax._src.results.variables import described
from cfjax._src.runtime.progress import Progress, counter, reporting
from cfjax._src.training import schedules


class Options(NamedTuple):
    """How to run. None of it changes a drop's result."""

    drops: int
    batch_size: int | None
    out: Path | None
    overwrite: bool
    ci_width: float | None
    client: Any
    progress: Any


def checked_options(experiment: Experiment, given: Options) -> Options:
    batch_size, out = given.batch_size, given.out
    if given.overwrite not in (True, False, None):
        raise InputError(f"overwrite must be True or False, not {short_repr(given.overwrite)}.")
    if batch_size is not None:
        batch_size = whole_number("batch_size", batch_size, 1, MAX_DROPS)
    return given._replace(
        drops=checked_drops(given.drops, experiment),
        batch_size=batch_size,
        out=None if out is None else checked_path("out", out).absolute(),
        ci_width=stopping.checked_width(given.ci_width),
    )


def run_campaign(points: Sequence[Experiment], labels: grid.Labels, options: Options) -> xr.Dataset:
    """`points` are in the order of `grid.point_names`. Nothing starts unless all of them fit."""
    options = checked_options(points[0], options)
    for name, point in zip(grid.point_names(labels), points, strict=True):
        with grid.at_point(name):
            capacity.capacity(point, options.batch_size, options.drops)
    # Smaller points are padded to the largest.
    largest = max(capacity.result_bytes(point, options.drops) for point in points)
    capacity.require_room_for_results(len(points) * largest)

    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(reporting(options.progress))
        if options.client is not None:
            options = options._replace(client=stack.enter_context(connected(options.client)))
        checkpoint = None
        if options.out is not None:
            folder = claimed(options.out, identify(points, labels), options.overwrite)
            checkpoint = stack.enter_context(folder)
            if options.overwrite and not _searching(points[0]):
                # They may come from the file just removed, which a resumed run would need.
                write_steps(options.out, {"": points[0].steps})
            if checkpoint.in_file_order:
                points = [_in_file_order(point) for point in points]
        campaign = _Campaign(points, options, checkpoint, progress)
        results = campaign.results(labels)
        if options.out is not None and checkpoint is not None:
            partial = len(checkpoint.roster.names) > len(points[0].schemes)
            _save(
                with_earlier_schemes(results, options.out) if partial else results,
                labels,
                options.out,
            )
    for message in surprises(results):
        warnings.warn(message, CfjaxWarning, stacklevel=3)
    return results


def _save(results: xr.Dataset, labels: grid.Labels, folder: Path) -> None:
    save_results(results, folder / RESULTS_FILE)
    texts = results["point_steps"].values.flat if labels else [results.attrs["steps"]]
    steps = (
        {name: {key: tuple(each) for key, each in lists.items()} for name, lists in found.items()}
        for found in map(json.loads, texts)
    )
    write_steps(folder, dict(zip(grid.point_names(labels), steps, strict=True)))


def _in_file_order(point: Experiment) -> Experiment:
    if point.channels is None:
        return point
    channels = dataclasses.replace(point.channels, in_file_order=True)
    return dataclasses.replace(point, channels=channels)


class _Campaign:
    def __init__(
        self,
        points: Sequence[Experiment],
        options: Options,
        checkpoint: Checkpoint | None,
        progress: Progress,
    ) -> None:
        self.points, self.options, self.progress = points, options, progress
        self.checkpoint = checkpoint
        by_work: dict[Hashable, Stock] = {}
        first_alike: dict[Hashable, int] = {}
        for number, point in enumerate(points):
            alike = first_alike.setdefault(_keys(point, "block_size"), number)
            if _work(point) in by_work:
                continue
            by_work[_work(point)] = stock = Stock(
                point, options.drops, self._shelves(number, point)
            )
            if alike != number and not point.metrics:
                # A run without a search kept these schemes at the first block size alone.
                shared = [name for name in point.names if name not in _searching(point)]
                for shelf in self._shelves(alike, point):
                    if not set(shared).isdisjoint(shelf.schemes):
                        stock.load(shelf, shared)
        self.stocks = list(by_work.values())
        self.stock_of = [by_work[_work(point)] for point in points]

    def _shelves(self, number: int, point: Experiment) -> list[Shelf]:
        stops = {name: point.stops.get(name) for name in point.names}
        return self.checkpoint.shelves(number, stops) if self.checkpoint else []

    def results(self, labels: grid.Labels) -> xr.Dataset:
        drops, target = self.options.drops, self.options.ci_width
        stop: dict[str, Any] = {}
        if target is None:
            self._compute(drops)
        else:
            drops, width = stopping.run_until(target, drops, self._compute, self._width)
            stop = {"ci_width": target, "ci_width_reached": width, "drop_cap": self.options.drops}
            self.progress("Drops", *[self._done()] * 2)
        origins = [origin for stock in self.stocks for origin in stock.origins(drops)]
        datasets = self._datasets(drops, release=True)
        results = grid.combined(labels, datasets) if labels else next(datasets)
        return results.assign_attrs(stop, device=devices_of(origins), versions=versions_of(origins))

    def _done(self) -> int:
        return sum(stock.done(self.options.drops) for stock in self.stocks)

    @functools.cached_property
    def _advance(self) -> Any:
        return counter(self.progress, "Drops", len(self.stocks) * self.options.drops, self._done())

    def _compute(self, drops: int) -> None:
        if unfinished := [each for stock in self.stocks for each in stock.unfinished(drops)]:
            self._complete(unfinished, drops, self._advance)

    def _complete(self, unfinished: Sequence[Ledger], drops: int, advance: Any) -> None:
        options = self.options
        how = options.batch_size, self.progress
        batches: Generator[tuple[Ledger, Batch], None, None]
        if options.client is None:
            batches = compute_locally(unfinished, drops, options.drops, *how)
        else:
            batches = compute_on_cluster(options.client, unfinished, drops, *how)
        # Closing stops the threads or the cluster's tasks, also after Ctrl-C or a full disk.
        with contextlib.closing(batches):
            for ledger, batch in batches:
                advance(ledger.stock.add(ledger.names, batch))

    def _width(self, drops: int) -> float:
        return max(map(stopping.widest_interval, self._datasets(drops, release=False)))

    def _datasets(self, drops: int, release: bool) -> Iterator[xr.Dataset]:
        last_use = {id(stock): number for number, stock in enumerate(self.stock_of)}
        for number, (point, stock) in enumerate(zip(self.points, self.stock_of, strict=True)):
            point = dataclasses.replace(point, steps=stock.experiment.steps)
            results = labelled(point, stock.arrays(drops))
            if release and last_use[id(stock)] == number:
                stock.release()
            if release and "peak" in point.keep:
                results = results.assign(self._at_peak(number, point, results))
            yield results
            del results

    def _at_peak(self, number: int, point: Experiment, results: xr.Dataset) -> dict[str, Any]:
        """The peak is known only once all drops are there, so they run again and stop at it."""
        peaks, drops = summarize(results).best_iteration.values.astype(int), results.sizes["drop"]
        stops = dict(zip(point.names, np.maximum(peaks, 1).tolist(), strict=True))
        again = dataclasses.replace(point, stops=stops, keep=("precoders", "combiners"))
        stock = Stock(again, drops, self._shelves(number, again))
        if unfinished := stock.unfinished(drops):
            advance = counter(self.progress, "Drops to the peak", drops, stock.done(drops))
            self._complete(unfinished, drops, advance)
        arrays, found = stock.arrays(drops), {"peak_iteration": peaks}
        for name in "ue_rate", *again.keep:
            found[f"peak_{name}"] = arrays[name].swapaxes(0, 1)
        found["peak_ue_rate"] = np.where(
            results.finite.values[..., None], found["peak_ue_rate"], np.nan
        ).astype(float)
        return {name: described(name, values) for name, values in found.items()}


def _work(point: Experiment) -> Hashable:
    """Equal for points that compute the same. Only a search or a metric reads the block size."""
    return _keys(point, None if _searching(point) or point.metrics else "block_size")


def _keys(point: Experiment, ignored: str | None) -> Hashable:
    return tuple(item for item in vars(point.scenario).items() if item[0] != ignored)


def _searching(point: Experiment) -> list[str]:
    return [
        scheme.name
        for scheme in point.schemes
        if "step" not in point.steps.get(scheme.name, {}) and schedules.step_bounds(scheme, 1.0)
    ]
