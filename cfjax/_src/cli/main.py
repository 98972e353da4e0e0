"""The `cfjax` command: parse, run one command, and turn a failure into a line and a status."""

import sys
from collections.abc import Sequence
from importlib import metadata

from cyclopts import App, CycloptsError, Parameter

from cfjax._src.cli import cache, process, terminal
from cfjax._src.errors import InputError

FAILURE, BAD_INPUT = 1, 2


def _version() -> str:
    try:
        return f"cfjax {metadata.version('cfjax')}"
    except metadata.PackageNotFoundError:
        return "cfjax (not installed)"


def application() -> App:
    """A command returns None, or its exit status."""
    app = App(
        name="cfjax",
        help="Simulate distributed multi-group multicast precoding in cell-free massive MIMO.",
        version=_version,
        help_format="plaintext",
        default_parameter=Parameter(negative=()),
    )
    for order, name in enumerate(("run", "sweep", "plot", "init", "tune", "verify", "reproduce")):
        app.command(f"cfjax._src.cli.{name}:{name}", name=name, sort_key=order)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0, 1 for a failure, 2 for bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    with process.forgiving_streams(), process.plain_warnings():
        try:
            return _execute(words)
        except (InputError, CycloptsError) as error:
            terminal.note(f"Error: {error}")
            return BAD_INPUT


def _execute(words: list[str]) -> int:
    command, bound, _ = application().parse_args(words, print_error=False, exit_on_error=False)
    with process.exit_on_signals(lambda: "Interrupted."), cache.compilation_cache():
        return command(*bound.args, **bound.kwargs) or 0
