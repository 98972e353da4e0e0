"""The options that commands share, each with its flag and its help.

A command annotates its parameters with these types and gives the defaults:

    def tune(scenario: options.ScenarioFile = None, /, *, overrides: options.Overrides = (),
             seed: options.Seed = 0, as_json: options.Json = False) -> None: ...

Values stay text until the library reads them, so that the command line and Python accept the same
and give the same messages.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter, Token

from cfjax._src.errors import InputError
from cfjax._src.schemes.names import DEFAULT_SCHEMES, LABELS

if TYPE_CHECKING:
    from cfjax._src.imported.source import ChannelSource

EXPERIMENT = Group("Experiment", sort_key=1)
CHANNELS = Group("Your own channels", sort_key=2)
OUTPUT = Group("Output", sort_key=3)
COMPUTING = Group("Computing", sort_key=4)


def whole_number(_: Any, tokens: Sequence[Token]) -> int:
    """Take 1000, 1_000 and 1e3. The parser's own reader would round 1.000 to 1."""
    text = tokens[0].value.strip()
    if re.fullmatch(r"[+-]?(\d[\d_]{0,40}|\d{1,20}(\.\d{1,20})?[eE]\+?\d\d?)", text):
        number = Decimal(text)
        if number == int(number):
            return int(number)
    raise ValueError(f"write a whole number such as 1000, not {text[:50]!r}.")


def iteration_count(hint: Any, tokens: Sequence[Token]) -> int | str:
    if (text := tokens[0].value.strip()).lower() == "peak":
        return "peak"
    try:
        return whole_number(hint, tokens)
    except ValueError:
        raise ValueError(f"write a whole number such as 30, or peak, not {text[:50]!r}.") from None


def real_number(_: Any, tokens: Sequence[Token]) -> float:
    """Read it as a scenario's value, so that --gain-db takes '−10 dB'."""
    from cfjax._src.scenario.values import read_numbers

    key = (tokens[0].keyword or "").lstrip("-").replace("-", "_")
    try:
        number = read_numbers(key, tokens[0].value)
    except InputError as error:
        raise ValueError(str(error).removeprefix(f"{key}: ").replace(key, "it", 1)) from None
    if isinstance(number, tuple):
        raise ValueError("write one number, not a list.")
    return float(number)


def option(name: str, group: Group, text: str, **more: Any) -> Parameter:
    """`name` is the flag, and then any word that stands for its value: "--drops N"."""
    flag, _, value = name.partition(" ")
    return Parameter(name=flag, metavar=value or None, group=group, help=text, negative=(), **more)


ScenarioFile = Annotated[
    str | None,
    Parameter(help="A TOML file, as `cfjax init` writes it. Default: the paper's scenario."),
]
Overrides = Annotated[
    Sequence[str],
    option(
        "--set KEY=VALUE",
        EXPERIMENT,
        "Change one scenario key, as in bs_antennas=4 or 'bs_power_dbm=1 W'. "
        "Repeat it for more. `cfjax init` lists the keys.",
        show_default=False,
    ),
]
Over = Annotated[
    Sequence[str],
    option(
        "--over KEY=V1,V2",
        EXPERIMENT,
        "A scenario key and its values, as in bs_antennas=4,8,16. "
        "Repeat it for every combination of several keys.",
        show_default=False,
    ),
]
_OTHER_SCHEMES = [name for name in LABELS if name not in DEFAULT_SCHEMES]
Schemes = Annotated[
    str | None,
    option(
        "--schemes A,B",
        EXPERIMENT,
        f"Names between commas. Default: {', '.join(DEFAULT_SCHEMES)}. "
        f"Others: {', '.join(_OTHER_SCHEMES)}. Your own: mine.py:Mine or package.module:Mine.",
    ),
]
Drops = Annotated[
    int | None,
    option(
        "--drops N",
        EXPERIMENT,
        "Random networks to average over. Default: 1000, or as many as --channels holds.",
        converter=whole_number,
    ),
]
Iterations = Annotated[
    Any,
    option(
        "--iterations N",
        EXPERIMENT,
        "Training iterations, or peak: each scheme then stops a margin past its own peak.",
        converter=iteration_count,
    ),
]
Seed = Annotated[
    int, option("--seed N", EXPERIMENT, "Seed of all randomness.", converter=whole_number)
]
StepsFile = Annotated[
    str | None,
    option(
        "--steps FILE",
        EXPERIMENT,
        "A TOML file of step sizes, such as gb = [0.3, 0.2]. Default: a short search finds them.",
    ),
]
CiWidth = Annotated[
    float | None,
    option(
        "--ci-width WIDTH",
        EXPERIMENT,
        "Stop once every peak's 95% interval is narrower than this, end to end, in bps/Hz. "
        "--drops is then the cap.",
        converter=real_number,
    ),
]

Channels = Annotated[
    Sequence[str],
    option(
        "--channels FILE",
        CHANNELS,
        "A .npy, .npz, .mat, HDF5, NetCDF or CSV file, which also sets the network's size. "
        "For several, repeat it or quote a pattern: 'bs*.npy', 'ue{ue}.npy'. "
        "`cfjax inspect FILE` suggests the other options.",
        show_default=False,
    ),
]
Layout = Annotated[
    str | None,
    option(
        "--layout NAME",
        CHANNELS,
        "What the axes mean: native, sionna, sionna-ofdm, sionna-cir (these also with -uplink), "
        "deepmimo:subcarriers=S, bjornson:bs_antennas=M, gains:bs,ue, gains-db:bs,ue, "
        "path-loss-db:bs,ue, or your own order, as in downlink:drop,ue,bs,bs_antenna or "
        "downlink:position,bs. Add missing=0 or missing=nan if that marks a link without a path.",
    ),
]
Variable = Annotated[
    str | None,
    option(
        "--variable NAME",
        CHANNELS,
        "Which array of the file, or column of the table, to read. "
        "An index can name its axis: 'H{bs,ue}', 'ap(bs).H'.",
    ),
]
GainDb = Annotated[
    float,
    option(
        "--gain-db DB",
        CHANNELS,
        "An offset added to every link's power gain.",
        converter=real_number,
        allow_leading_hyphen=True,
        show_default=False,
    ),
]

OutFolder = Annotated[
    str | None,
    option(
        "--out DIR",
        OUTPUT,
        "A folder for results.nc, CSV summaries, plots and checkpoints. The same command resumes "
        "an interrupted run, and more --drops or further --schemes extend a finished one.",
    ),
]
Overwrite = Annotated[
    bool,
    option("--overwrite", OUTPUT, "Replace what is saved there already.", show_default=False),
]
Json = Annotated[
    bool, option("--json", OUTPUT, "Print only JSON to standard output.", show_default=False)
]
Keep = Annotated[
    str | None,
    option(
        "--keep A,B", OUTPUT, "Also save any of precoders,combiners,channels,peak. Needs --out."
    ),
]
Mat = Annotated[
    bool,
    option("--mat", OUTPUT, "Also write results.mat, for MATLAB. Needs --out.", show_default=False),
]
Extension = Literal["png", "pdf", "svg"]
PlotFormat = Annotated[Extension, option("--format NAME", OUTPUT, "The plots' file format.")]
PlotStyle = Annotated[
    Literal["screen", "column"],
    option("--style NAME", OUTPUT, "column gives plots 3.5 inches wide, for a two-column paper."),
]
Latex = Annotated[
    bool,
    option("--latex", OUTPUT, "Also write the table as summary.tex.", show_default=False),
]

Precision = Annotated[str, option("--precision NAME", COMPUTING, "single or double.")]
BatchSize = Annotated[
    int | None,
    option(
        "--batch-size N",
        COMPUTING,
        "The most drops to compute at once. Default: what suits the device.",
        converter=whole_number,
    ),
]
Scheduler = Annotated[
    str | None,
    option(
        "--scheduler ADDRESS", COMPUTING, "The address of a Dask scheduler, to run on its workers."
    ),
]


def require_folder(out: str | None, overwrite: bool, keep: str | None, mat: bool) -> None:
    for flag, given in {"--overwrite": overwrite, "--keep": keep, "--mat": mat}.items():
        if given and out is None:
            raise InputError(f"{flag} needs a folder for the results. Add --out DIR.")


def opened_channels(
    channels: Sequence[str], layout: str | None, variable: str | None, gain_db: float
) -> "ChannelSource | None":
    """What the four channel options describe, for the library's `channels` argument."""
    if not channels:
        given = {"--layout": layout, "--variable": variable, "--gain-db": gain_db}
        if stray := next((flag for flag, value in given.items() if value), None):
            raise InputError(f"{stray} describes a channel file. Give one with --channels FILE.")
        return None
    from cfjax._src.imported.opening import open_channels

    return open_channels(list(channels), layout=layout, variable=variable, gain_db=gain_db)


def swept_values(over: Sequence[str], overrides: Sequence[str]) -> dict[str, list[Any]]:
    from cfjax._src.arguments import canonical_name, short_repr
    from cfjax._src.scenario.files import parse_values
    from cfjax._src.scenario.keys import read_key

    values: dict[str, list[Any]] = {}
    for text in over:
        name, equals, listed = text.partition("=")
        if not equals:
            raise InputError(
                f"--over needs KEY=V1,V2, such as bs_antennas=4,8,16, not {short_repr(text)}."
            )
        if (key := read_key(name)) in values:
            raise InputError(f"--over names {key} twice. List all its values once: {key}=V1,V2.")
        if key in (canonical_name(override.partition("=")[0]) for override in overrides):
            raise InputError(f"{key} is in both --set and --over. Keep one.")
        values[key] = parse_values(key, listed)
    return values
