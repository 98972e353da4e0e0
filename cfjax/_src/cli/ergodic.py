"""`cfjax ergodic`."""

from typing import Annotated

from cyclopts import Parameter

from cfjax._src.cli import options
from cfjax._src.cli.options import CHANNELS, COMPUTING, EXPERIMENT, OUTPUT, option
from cfjax._src.ergodic.names import DEFAULT_REALIZATIONS, DEFAULT_SCHEMES, DEFAULT_SETUPS

_SCHEMES = (
    f"Names between commas. Default: {', '.join(DEFAULT_SCHEMES)}. "
    "Others: mr-normalized, and in the uplink team-mmse and stripe-mmse. Add +max-min or "
    "+sum-rate for the powers, and in the uplink +fractional or +no-lsfd, as in "
    "p-mmse+max-min. Your own: mine.py:Mine."
)
_SETUPS = f"Placements of the network. Default: {DEFAULT_SETUPS}, or as many as your file holds."


def ergodic(
    scenario: options.ScenarioFile = None,
    /,
    *,
    overrides: options.Overrides = (),
    over: options.Over = (),
    schemes: Annotated[options.Names, Parameter(help=_SCHEMES)] = None,
    link: Annotated[str, option("LINK", EXPERIMENT)] = "downlink",
    bound: Annotated[str, option("BOUND", EXPERIMENT)] = "hardening",
    setups: Annotated[options.Count, Parameter(help=_SETUPS)] = None,
    realizations: Annotated[int, options.COUNT] = DEFAULT_REALIZATIONS,
    seed: options.Seed = 0,
    ci_width: options.Width = None,
    covariances: Annotated[str | None, option("FILE", CHANNELS)] = None,
    channels: options.Files = (),
    layout: options.Layout = None,
    variable: options.Variable = None,
    gain_db: options.GainDb = 0.0,
    out: options.Folder = None,
    overwrite: options.Overwrite = False,
    keep: Annotated[str | None, option("covariances", OUTPUT)] = None,
    mat: options.Mat = False,
    plot_format: options.PlotFormat = "png",
    as_json: options.Json = False,
    batch_size: Annotated[options.Count, Parameter(group=COMPUTING)] = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Ergodic rates of the downlink or the uplink, as the cell-free book computes them.

    For example:
      cfjax ergodic examples/cell-free-book.toml --out book
      cfjax ergodic examples/cell-free-book.toml --link uplink --schemes p-mmse,p-mmse+max-min
      cfjax ergodic --schemes mr,mr+max-min --set bs_antennas=4 --setups 100
      cfjax ergodic --over bs_antennas=1,2,4 --schemes lp-mmse,p-mmse --out antennas

    Args:
        link: downlink, or uplink with groups of one.
        bound: hardening, or instantaneous for the centralized uplink schemes. Others keep the
            first.
        realizations: Fading draws of each placement.
        ci_width: Stop once every sum-group rate's 95% interval is narrower than this, end to end,
            in bps/Hz. --setups is then the cap, by default 1000.
        covariances: A .npy file of shape (BS, UE, BS antenna, BS antenna) in physical gains, in
            place of the drawn placement. A first axis may count the setups. Or the book's, as
            workspace.mat:R.
        channels: Large-scale gains in any file that `cfjax run` reads, with --layout gains:bs,ue,
            gains-db:bs,ue or path-loss-db:bs,ue. The fading is then uncorrelated.
        out: A folder for results.nc, CSV summaries, plots and checkpoints. The same command resumes
            an interrupted run, and more --setups or further --schemes extend a finished one.
        keep: Also save the channels' and the errors' covariances. Needs --out.
        batch_size: The setups in a checkpoint file or a cluster's task.
    """
    from cfjax._src.scenario.files import load_scenario

    values, network = options.swept_values(over, overrides), load_scenario(scenario, overrides)
    options.require_folder(out, overwrite=overwrite, keep=keep, mat=mat)

    from cfjax._src.cli.folder import deliver
    from cfjax._src.studies import ergodic as study

    results = study.ergodic(
        network,
        schemes,
        link=link,
        bound=bound,
        setups=setups,
        realizations=realizations,
        covariances=covariances,
        channels=options.opened_channels(channels, layout, variable, gain_db),
        seed=seed,
        keep=keep,
        over=values or None,
        batch_size=batch_size,
        out=out,
        overwrite=overwrite,
        ci_width=ci_width,
        client=scheduler,
        progress=True,
    )
    deliver(results, out, as_json, plot_format, mat)
