"""`cfjax ergodic`."""

from collections.abc import Sequence
from typing import Annotated

from cfjax._src.cli import options
from cfjax._src.ergodic.names import DEFAULT_REALIZATIONS, DEFAULT_SCHEMES, DEFAULT_SETUPS

_Schemes = Annotated[
    str | None,
    options.option(
        "--schemes A,B",
        options.EXPERIMENT,
        f"Names between commas. Default: {', '.join(DEFAULT_SCHEMES)}. "
        "Others: mr-normalized, and in the uplink team-mmse and stripe-mmse. Add +max-min or "
        "+sum-rate for the powers, and in the uplink +fractional or +no-lsfd, as in "
        "p-mmse+max-min. Your own: mine.py:Mine.",
    ),
]
_Link = Annotated[
    str,
    options.option("--link LINK", options.EXPERIMENT, "downlink, or uplink with groups of one."),
]
_Bound = Annotated[
    str,
    options.option(
        "--bound BOUND",
        options.EXPERIMENT,
        "hardening, or instantaneous for the centralized uplink schemes. Others keep the first.",
    ),
]
_Gains = Annotated[
    Sequence[str],
    options.option(
        "--channels FILE",
        options.CHANNELS,
        "Large-scale gains in any file that `cfjax run` reads, with --layout gains:bs,ue, "
        "gains-db:bs,ue or path-loss-db:bs,ue. The fading is then uncorrelated.",
        show_default=False,
    ),
]
_Setups = Annotated[
    int | None,
    options.option(
        "--setups N",
        options.EXPERIMENT,
        f"Placements of the network. Default: {DEFAULT_SETUPS}, or as many as your file holds.",
        converter=options.whole_number,
    ),
]
_Realizations = Annotated[
    int,
    options.option(
        "--realizations N",
        options.EXPERIMENT,
        "Fading draws of each placement.",
        converter=options.whole_number,
    ),
]
_Covariances = Annotated[
    str | None,
    options.option(
        "--covariances FILE",
        options.CHANNELS,
        "A .npy file of shape (BS, UE, BS antenna, BS antenna) in physical gains, in place of the "
        "drawn placement. A first axis may count the setups. Or the book's, as workspace.mat:R.",
    ),
]
_Out = Annotated[
    str | None,
    options.option(
        "--out DIR",
        options.OUTPUT,
        "A folder for results.nc, CSV summaries, plots and checkpoints. The same command resumes "
        "an interrupted run, and more --setups or further --schemes extend a finished one.",
    ),
]
_BatchSize = Annotated[
    int | None,
    options.option(
        "--batch-size N",
        options.COMPUTING,
        "The setups in a checkpoint file or a cluster's task.",
        converter=options.whole_number,
    ),
]
_CiWidth = Annotated[
    float | None,
    options.option(
        "--ci-width WIDTH",
        options.EXPERIMENT,
        "Stop once every sum-group rate's 95% interval is narrower than this, end to end, in "
        "bps/Hz. --setups is then the cap, by default 1000.",
        converter=options.real_number,
    ),
]
_Keep = Annotated[
    str | None,
    options.option(
        "--keep covariances",
        options.OUTPUT,
        "Also save the channels' and the errors' covariances. Needs --out.",
    ),
]


def ergodic(
    scenario: options.ScenarioFile = None,
    /,
    *,
    overrides: options.Overrides = (),
    over: options.Over = (),
    schemes: _Schemes = None,
    link: _Link = "downlink",
    bound: _Bound = "hardening",
    setups: _Setups = None,
    realizations: _Realizations = DEFAULT_REALIZATIONS,
    seed: options.Seed = 0,
    ci_width: _CiWidth = None,
    covariances: _Covariances = None,
    channels: _Gains = (),
    layout: options.Layout = None,
    variable: options.Variable = None,
    gain_db: options.GainDb = 0.0,
    out: _Out = None,
    overwrite: options.Overwrite = False,
    keep: _Keep = None,
    mat: options.Mat = False,
    plot_format: options.PlotFormat = "png",
    as_json: options.Json = False,
    batch_size: _BatchSize = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Ergodic rates of the downlink or the uplink, as the cell-free book computes them.

    For example:
      cfjax ergodic examples/cell-free-book.toml --out book
      cfjax ergodic examples/cell-free-book.toml --link uplink --schemes p-mmse,p-mmse+max-min
      cfjax ergodic --schemes mr,mr+max-min --set bs_antennas=4 --setups 100
      cfjax ergodic --over bs_antennas=1,2,4 --schemes lp-mmse,p-mmse --out antennas
    """
    from cfjax._src.scenario.files import load_scenario

    values, network = options.swept_values(over, overrides), load_scenario(scenario, overrides)
    options.require_folder(out, overwrite, keep, mat)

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
