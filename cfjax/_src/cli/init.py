"""`cfjax init`."""

import os
import shlex
import sys
from typing import Annotated

from cyclopts import Parameter

from cfjax._src.cli import options, terminal
from cfjax._src.errors import InputError

_File = Annotated[
    str, Parameter(help="The file to write, or - to print it.", allow_leading_hyphen=True)
]


def init(file: _File = "scenario.toml", /, *, overwrite: options.Overwrite = False) -> None:
    """Write a scenario file that lists and explains every key."""
    from cfjax._src.formats.atomic import write_bytes
    from cfjax._src.formats.paths import checked_path, quoted
    from cfjax._src.scenario.files import template

    if file == "-":
        sys.stdout.write(template())
        return
    if file.startswith("-"):
        raise InputError(f"Unknown option: {file}. See `cfjax init --help`.")
    path = checked_path("The scenario file", file)
    if os.path.isdir(path) or file.endswith(("/", os.sep)):
        path /= "scenario.toml"
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{quoted(path)} exists. Name another file, or add --overwrite.")
    write_bytes(path, template().encode())
    terminal.note(f"Wrote {quoted(path)}. Edit it, then: cfjax run {shlex.quote(str(path))}")
