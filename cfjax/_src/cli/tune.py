"""`cfjax tune`: learn steps or weights, write them to a steps file, and say what they gain."""

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from cfjax._src.arguments import printable
from cfjax._src.cli import options, terminal
from cfjax._src.cli.options import EXPERIMENT, OUTPUT, option, real_number
from cfjax._src.errors import InputError
from cfjax._src.formats import atomic, paths
from cfjax._src.reports.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from cfjax._src.tuning.result import Tuning


def tune(
    scenarios: Annotated[Sequence[str], Parameter(name="SCENARIO", show_default=False)] = (),
    /,
    *,
    out: Annotated[str, option("FILE", OUTPUT)],
    overrides: options.Overrides = (),
    schemes: options.Names = None,
    iterations: options.Count = None,
    drops: options.Count = None,
    updates: options.Count = None,
    learn: Annotated[str, options.NAMES] = "weights,steps",
    learning_rate: Annotated[
        float | None, option("RATE", EXPERIMENT, converter=real_number)
    ] = None,
    seed: options.Seed = 0,
    steps: options.File = None,
    channels: options.Channels = (),
    layout: options.Layout = None,
    variable: options.Variable = None,
    gain_db: options.GainDb = 0.0,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    precision: options.Precision = "single",
    batch_size: options.BatchSize = None,
) -> None:
    """Learn a step size for each iteration, or a scheme's weights, and write a steps file.

    Args:
        scenarios: A TOML file, or several for one set of weights that serves them all. Default: the
            paper's scenario.
        out: The steps file to write, for `cfjax run --steps`. It holds any weights too. The same
            command resumes an interrupted learning of weights.
        schemes: Names between commas. Default: br, br-gs, gb, gb-residual. Others: gb-learned,
            br-unicast, gb-unicast, br-gs-residual. Your own: mine.py:Mine.
        iterations: Maximise the rate after this many iterations. Default: maximise the peak
            effective rate for the scenario's block_size.
        drops: Fresh drops on which to compare before and after. Default: 1000, or the held-out
            quarter of --channels.
        updates: Default: 120 for steps, each on 16 drops, and 2000 for weights, each on 8.
        learn: What to learn of a scheme that has both.
        learning_rate: About the most that a weight moves in one update. Default: 0.005.
        steps: A steps file to start from. Its other schemes are copied to --out. Default: the
            default steps, and the scheme's own weights.
    """
    target = _writable(out, overwrite, inputs=[*scenarios, *channels])
    checkpoint = target.with_name(f"{target.name}.checkpoint")

    from cfjax._src.scenario.files import load_scenario
    from cfjax._src.scenario.steps import check_steps, format_steps, load_steps
    from cfjax._src.schemes.names import LABELS
    from cfjax._src.schemes.registry import resolve_all
    from cfjax._src.tuning import saved_state
    from cfjax._src.tuning import tune as tuning

    networks = [load_scenario(each, overrides) for each in scenarios or [None]]  # type: ignore[list-item]
    chosen = None if schemes is None else resolve_all(schemes)
    names = [*LABELS, *(each.name for each in chosen or ())]
    given = {} if steps is None else check_steps(load_steps(steps), dict.fromkeys(names))
    result = tuning.tune(
        networks,
        chosen,
        iterations=iterations,
        drops=drops,
        updates=updates,
        seed=seed,
        precision=precision,
        channels=options.opened_channels(channels, layout, variable, gain_db),
        steps=given,
        learn=learn,
        learning_rate=tuning.DEFAULT_LEARNING_RATE if learning_rate is None else learning_rate,
        checkpoint=checkpoint,
        batch_size=batch_size,
        progress=True,
    )
    result = dataclasses.replace(result, steps=given | result.steps)
    try:
        result.save(target, overwrite=overwrite)
    except InputError:
        if result.curve.size:
            terminal.note(f"What was learned is in {paths.quoted(checkpoint)}, to resume from.")
        else:
            text = format_steps(result.steps)
            terminal.note(f"The tuned steps, which could not be saved:\n{text}")
        raise
    if result.curve.size:
        with contextlib.suppress(OSError):
            for path in checkpoint.glob(saved_state.FILES):
                path.unlink()
            checkpoint.rmdir()
    if as_json:
        terminal.show_json(_document(result))
    else:
        _report(result, target, scenarios)


def _writable(out: str, overwrite: bool, inputs: list[str]) -> Path:
    """Minutes of tuning should not end in a file that cannot be written."""
    target = paths.checked_path("--out", out)
    name = paths.quoted(target)
    with atomic.explaining_failure(target):
        if out.endswith(("/", os.sep)) or (target.exists() and not target.is_file()):
            raise InputError(f"--out {name} is not a file. Name one, such as steps.toml.")
        read = [path for path in inputs if os.path.exists(path)]
        if target.exists() and any(map(target.samefile, read)):
            raise InputError(f"--out {name} is an input of this command. Choose another name.")
        if os.path.lexists(target) and not overwrite:
            raise InputError(f"{name} exists. Choose another --out, or add --overwrite.")
        atomic.try_writing(target.absolute().parent)
    return target


def _rows(summary: "xr.Dataset") -> dict[str, dict[str, Any]]:
    """By scheme. In a mixture, what differs between the scenarios is a list."""
    return {
        str(scheme): {str(name): each.values[..., row].tolist() for name, each in summary.items()}
        for row, scheme in enumerate(summary.scheme.values)
    }


def _document(result: "Tuning") -> dict[str, Any]:
    from cfjax._src.scenario.steps import WEIGHTS

    schemes = _rows(result.summary)
    for name, row in schemes.items():
        lists = result.steps[name].items()
        row["steps"] = {key: values for key, values in lists if not key.startswith(WEIGHTS)}
    for curve in result.curve:
        points = {"update": curve["update"].values.tolist(), "objective": curve.values.tolist()}
        schemes[curve.scheme.item()]["curve"] = points
    return {"objective": result.summary.attrs["objective"], "schemes": schemes}


def _report(result: "Tuning", target: Path, scenarios: Sequence[str]) -> None:
    from cfjax._src.reports.notes import counted
    from cfjax._src.results.statistics import half_width

    def estimate(row: dict[str, Any], name: str, sign: str = "") -> str:
        half = half_width(row[f"{name}_stderr"], row["samples"])
        return f"{row[name]:{sign}.2f}" + (f" ± {half:.2f}" if row["samples"] > 1 else "")

    summary, after = result.summary, result.after
    parts = [("", summary)]
    if len(scenarios) > 1:
        parts = [(f" on {file}", summary.isel(scenario=n)) for n, file in enumerate(scenarios)]
        after = after[0]
    cells = [
        [
            printable(scheme + where),
            *(estimate(row, "before"), str(row["before_iteration"])),
            *(estimate(row, "after"), str(row["after_iteration"])),
            estimate(row, "gain", "+"),
        ]
        for where, part in parts
        for scheme, row in _rows(part).items()
    ]
    if channels := after.attrs.get("channel_summary"):
        terminal.say(f"Channels: {channels}")
    terminal.say(
        f"Tuned for {summary.attrs['objective']}.\nIn bps/Hz with 95% intervals, on "
        f"{counted(after.sizes['drop'], 'drop')}: {summary.attrs['judged_on']}.\n"
    )
    headers = ["scheme", "before", "at\niteration", "after", "at\niteration", "gain"]
    terminal.show(Table(headers, cells))
    terminal.say()
    for curve in result.curve:
        sampled = sorted({*range(0, curve.size, max(curve.size // 5, 1)), curve.size - 1})
        points = (f"{each.item():.2f} at {each['update'].item():,}" for each in curve[sampled])
        terminal.say(f"{curve.scheme.item()} on validation drops, by update: {', '.join(points)}.")
    for scheme, row in _rows(summary).items():
        if not row["improved"]:
            terminal.say(f"{scheme} keeps what it started from: tuning did not beat that.")
        if row["clipped"] or row["skipped"]:
            terminal.say(
                f"{scheme}: of {row['gradients']:,} gradients, {row['clipped']:,} were clipped "
                f"and {row['skipped']:,} were not finite and skipped."
            )
    terminal.say(f"Wrote {paths.quoted(target)}. Use it with the --steps option of cfjax run.")
