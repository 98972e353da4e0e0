"""`cfjax ergodic`."""

import os
from pathlib import Path
from typing import Annotated

from cfjax._src.cli import options, terminal
from cfjax._src.ergodic.names import DEFAULT_REALIZATIONS, DEFAULT_SCHEMES, DEFAULT_SETUPS, RECIPES
from cfjax._src.errors import InputError

_Schemes = Annotated[
    str | None,
    options.option(
        "--schemes A,B",
        options.EXPERIMENT,
        f"Names between commas. Default: {', '.join(DEFAULT_SCHEMES)}. "
        f"Others: {', '.join(name for name in RECIPES if name not in DEFAULT_SCHEMES)}.",
    ),
]
_Setups = Annotated[
    int | None,
    options.option(
        "--setups N",
        options.EXPERIMENT,
        f"Placements of the network. Default: {DEFAULT_SETUPS}, or as many as --covariances holds.",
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
        "drawn placement. A first axis may count the setups.",
    ),
]
_Out = Annotated[
    str | None,
    options.option(
        "--out DIR", options.OUTPUT, "A folder for results.nc, CSV summaries and plots."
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
    schemes: _Schemes = None,
    setups: _Setups = None,
    realizations: _Realizations = DEFAULT_REALIZATIONS,
    seed: options.Seed = 0,
    covariances: _Covariances = None,
    out: _Out = None,
    overwrite: options.Overwrite = False,
    keep: _Keep = None,
    mat: options.Mat = False,
    plot_format: options.PlotFormat = "png",
    as_json: options.Json = False,
) -> None:
    """Score MMSE-estimated precoders by the hardening bound, as the cell-free book does.

    For example:
      cfjax ergodic examples/cell-free-book.toml --out book
      cfjax ergodic --schemes mr,mr-max-min --set bs_antennas=4 --setups 100
    """
    from cfjax._src.formats.paths import checked_path
    from cfjax._src.scenario.files import load_scenario

    network = load_scenario(scenario, overrides)
    options.require_folder(out, overwrite, keep, mat)
    target = None if out is None else checked_path("--out", out)

    from cfjax._src.campaigns.checkpoint.outputs import remove_outputs
    from cfjax._src.cli import folder, output
    from cfjax._src.ergodic import run
    from cfjax._src.results.storage import RESULTS_FILE, save_results

    replaces = target is not None and _holds_results(target, overwrite)
    sizes = {"setups": setups, "realizations": realizations, "covariances": covariances}
    results = run.ergodic(network, schemes, **sizes, seed=seed, keep=keep, progress=True)  # type: ignore[arg-type]
    runs = output.present(results, as_json)
    if target is None:
        terminal.note(output.NOTHING_SAVED)
        return
    if replaces:
        remove_outputs(target)
    save_results(results, target / RESULTS_FILE)
    folder.announce(target, [RESULTS_FILE, *folder.fill(target, results, runs, plot_format, mat)])


def _holds_results(target: Path, overwrite: bool) -> bool:
    """Refuse a folder that cannot take the results, before they are computed."""
    from cfjax._src.campaigns.checkpoint.outputs import require_no_clash
    from cfjax._src.formats.paths import quoted
    from cfjax._src.results.storage import CHECKPOINT_FOLDER, RESULTS_FILE

    if os.path.lexists(target / CHECKPOINT_FOLDER):
        raise InputError(f"{quoted(target)} belongs to a run or a sweep. Choose another folder.")
    require_no_clash(target, overwrite=True)
    if (taken := os.path.lexists(target / RESULTS_FILE)) and not overwrite:
        raise InputError(f"{quoted(target)} holds results. Choose another, or add --overwrite.")
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {quoted(target)}: {error.strerror}.") from None
    return taken
