"""The options of `run` and `sweep`, and the way from them to printed and saved results."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from cfjax._src.cli import options
from cfjax._src.cli.options import EXPERIMENT, OUTPUT, iteration_count, option
from cfjax._src.schemes.names import DEFAULT_SCHEMES, LABELS

if TYPE_CHECKING:
    import xarray as xr

_SCHEMES = (
    f"Names between commas. Default: {', '.join(DEFAULT_SCHEMES)}. "
    f"Others: {', '.join(name for name in LABELS if name not in DEFAULT_SCHEMES)}. "
    "Your own: mine.py:Mine or package.module:Mine."
)


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The options.

    Attributes:
        drops: Random networks to average over. Default: 1000, or as many as --channels holds.
        iterations: Training iterations, or peak: each scheme then stops a margin past its own peak.
        ci_width: Stop once every peak's 95% interval is narrower than this, end to end, in bps/Hz.
            --drops is then the cap.
        out: A folder for results.nc, CSV summaries, plots and checkpoints. The same command resumes
            an interrupted run, and more --drops or further --schemes extend a finished one.
        keep: Also save any of precoders,combiners,channels,peak. Needs --out.
    """

    overrides: options.Overrides = ()
    schemes: Annotated[options.Names, Parameter(help=_SCHEMES)] = None
    drops: options.Count = None
    iterations: Annotated[Any, option("N", EXPERIMENT, converter=iteration_count)] = 30
    seed: options.Seed = 0
    steps: options.StepsFile = None
    ci_width: options.Width = None
    channels: options.Channels = ()
    layout: options.Layout = None
    variable: options.Variable = None
    gain_db: options.GainDb = 0.0
    out: options.Folder = None
    overwrite: options.Overwrite = False
    keep: Annotated[str | None, option("A,B", OUTPUT)] = None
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
        saving = {name: getattr(self, name) for name in ("overwrite", "keep", "mat", "latex")}
        options.require_folder(self.out, **saving)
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
