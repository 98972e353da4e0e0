"""The options of `run` and `sweep`, and the way from them to printed and saved results."""

import dataclasses
from typing import TYPE_CHECKING, Any

from cyclopts import Parameter

from cfjax._src.cli import options
from cfjax._src.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    overrides: options.Overrides = ()
    schemes: options.Schemes = None
    drops: options.Drops = None
    iterations: options.Iterations = 30
    seed: options.Seed = 0
    steps: options.StepsFile = None
    ci_width: options.CiWidth = None
    channels: options.Channels = ()
    layout: options.Layout = None
    variable: options.Variable = None
    gain_db: options.GainDb = 0.0
    out: options.OutFolder = None
    overwrite: options.Overwrite = False
    keep: options.Keep = None
    mat: options.Mat = False
    plot_format: options.PlotFormat = "png"
    style: options.PlotStyle = "screen"
    latex: options.Latex = False
    as_json: options.Json = False
    precision: options.Precision = "single"
    batch_size: options.BatchSize = None
    scheduler: options.Scheduler = None

    def keywords(self) -> dict[str, Any]:
        """For `simulate` and `sweep`."""
        options.require_folder(self.out, self.overwrite, self.keep, self.mat)
        if self.latex and self.out is None:
            raise InputError("--latex needs a folder for the results. Add --out DIR.")
        return {
            "schemes": self.schemes,
            "drops": self.drops,
            "iterations": self.iterations,
            "seed": self.seed,
            "steps": self.steps,
            "ci_width": self.ci_width,
            "channels": options.opened_channels(
                self.channels, self.layout, self.variable, self.gain_db
            ),
            "out": self.out,
            "overwrite": self.overwrite,
            "keep": self.keep or (),
            "precision": self.precision,
            "batch_size": self.batch_size,
            "client": self.scheduler,
            "progress": True,
        }

    def deliver(self, results: "xr.Dataset") -> None:
        from cfjax._src.cli.folder import deliver

        deliver(results, self.out, self.as_json, self.plot_format, self.mat, self.style, self.latex)
