"""The kinds of options, and those that commands share.

A shared option has its help here. A command's own has only its kind, such as `Count`, and its help
is in the command's docstring.

Values stay text until the library reads them, so that the command line and Python accept the same
and give the same messages.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter, Token

from cfjax._src.errors import InputError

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


def option(value: str | None, group: Group, text: str = "", **more: Any) -> Parameter:
    """`value` is the word that stands for its value in the help."""
    if text:
        more["help"] = text
    return Parameter(metavar=value, group=group, **more)


def _switch(text: str, **more: Any) -> Parameter:
    return option(None, OUTPUT, text, show_default=False, **more)


COUNT = option("N", EXPERIMENT, converter=whole_number)
NAMES = option("A,B", EXPERIMENT)
Count = Annotated[int | None, COUNT]
Names = Annotated[str | None, NAMES]
File = Annotated[str | None, option("FILE", EXPERIMENT)]
Files = Annotated[Sequence[str], option("FILE", CHANNELS, show_default=False)]
Folder = Annotated[str | None, option("DIR", OUTPUT)]
Width = Annotated[float | None, option("WIDTH", EXPERIMENT, converter=real_number)]

ScenarioFile = Annotated[
    str | None,
    Parameter(help="A TOML file, as `cfjax init` writes it. Default: the paper's scenario."),
]
Overrides = Annotated[
    Sequence[str],
    option(
        "KEY=VALUE",
        EXPERIMENT,
        "Change one scenario key, as in bs_antennas=4 or 'bs_power_dbm=1 W'. "
        "Repeat it for more. `cfjax init` lists the keys.",
        name="--set",
        show_default=False,
    ),
]
Over = Annotated[
    Sequence[str],
    option(
        "KEY=V1,V2",
        EXPERIMENT,
        "A scenario key and its values, as in bs_antennas=4,8,16. "
        "Repeat it for every combination of several keys.",
        show_default=False,
    ),
]
Seed = Annotated[int, COUNT, Parameter(help="Seed of all randomness.")]
_STEPS = "A TOML file of step sizes, such as gb = [0.3, 0.2]. Default: a short search finds them."
StepsFile = Annotated[File, Parameter(help=_STEPS)]

Channels = Annotated[
    Files,
    Parameter(
        help="A .npy, .npz, .mat, HDF5, NetCDF or CSV file, which also sets the network's size. "
        "For several, repeat it or quote a pattern: 'bs*.npy', 'ue{ue}.npy'. "
        "`cfjax inspect FILE` suggests the other options."
    ),
]
Layout = Annotated[
    str | None,
    option(
        "NAME",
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
        "NAME",
        CHANNELS,
        "Which array of the file, or column of the table, to read. "
        "An index can name its axis: 'H{bs,ue}', 'ap(bs).H'.",
    ),
]
GainDb = Annotated[
    float,
    option("DB", CHANNELS, "An offset added to every link's power gain.", converter=real_number),
    Parameter(allow_leading_hyphen=True, show_default=False),
]

Overwrite = Annotated[bool, _switch("Replace what is saved there already.")]
Json = Annotated[bool, _switch("Print only JSON to standard output.", name="--json")]
Mat = Annotated[bool, _switch("Also write results.mat, for MATLAB.")]
Latex = Annotated[bool, _switch("Also write the table as summary.tex.")]
Extension = Literal["png", "pdf", "svg"]
PlotFormat = Annotated[
    Extension, option("NAME", OUTPUT, "The plots' file format.", name="--format")
]
PlotStyle = Annotated[
    Literal["screen", "column"],
    option("NAME", OUTPUT, "column gives plots 3.5 inches wide, for a two-column paper."),
]

Precision = Annotated[str, option("NAME", COMPUTING, "single or double.")]
_BATCH = "The most drops to compute at once. Default: what suits the device."
BatchSize = Annotated[int | None, option("N", COMPUTING, _BATCH, converter=whole_number)]
Scheduler = Annotated[
    str | None,
    option("ADDRESS", COMPUTING, "The address of a Dask scheduler, to run on its workers."),
]


def require_folder(out: str | None, **flags: Any) -> None:
    for flag, given in flags.items():
        if given and out is None:
            raise InputError(f"--{flag} needs a folder for the results. Add --out DIR.")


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
