"""The `cfjax` command: parse, run one command, and turn a failure into a line and a status."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from inspect import cleandoc
from typing import Any

from cyclopts import App, CycloptsError, Parameter, UnusedCliTokensError

from cfjax._src.cli import process, terminal
from cfjax._src.cli.benchmark import benchmark
from cfjax._src.cli.ergodic import ergodic
from cfjax._src.cli.init import init
from cfjax._src.cli.inspect import inspect
from cfjax._src.cli.plot import plot
from cfjax._src.cli.reproduce import reproduce
from cfjax._src.cli.request import Request
from cfjax._src.cli.run import run
from cfjax._src.cli.sweep import sweep
from cfjax._src.cli.tune import tune
from cfjax._src.cli.verify import verify
from cfjax._src.errors import InputError
from cfjax._src.machine.stack import on_large_stack

FAILURE, BAD_INPUT = 1, 2
_COMMANDS: Sequence[Callable[..., int | None]] = (
    run,
    sweep,
    ergodic,
    plot,
    init,
    inspect,
    tune,
    verify,
    reproduce,
    benchmark,
)
_RESUMING = (run, sweep, ergodic, reproduce)
_HELP = """Simulate distributed multi-group multicast precoding in cell-free massive MIMO.

Start with `cfjax run --out results`, the paper's main comparison.
`cfjax COMMAND --help` lists a command's options."""


def _version() -> str:
    try:
        return f"cfjax {metadata.version('cfjax')}"
    except metadata.PackageNotFoundError:
        return "cfjax (not installed)"


def application() -> App:
    """A command returns None, or its exit status."""
    app = App(
        name="cfjax",
        help=_HELP,
        version=_version,
        help_format="plaintext",
        default_parameter=Parameter(negative=()),
    )
    for each in *_COMMANDS, Request:  # Plain help would keep the line ends of an option's text.
        each.__doc__ = re.sub(r"\n {8}", " ", cleandoc(each.__doc__ or ""))
    for order, command in enumerate(_COMMANDS):
        app.command(command, sort_key=order)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0, 1 for a failure, 2 for bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        process.collect_garbage_rarely()
        process.skip_dask_arrays(words)
    with process.pipe_safe_streams(), process.plain_warnings():
        try:
            return on_large_stack(_execute, words)
        except CycloptsError as error:
            message, status = _misuse(error), BAD_INPUT
        except InputError as error:
            message, status = str(error), BAD_INPUT
        except MemoryError:
            message, status = "Out of memory. Try fewer --drops, or a lower --batch-size.", FAILURE
        except OSError as error:
            message, status = str(error), FAILURE
        terminal.note(f"Error: {message}")
        return status


def _execute(words: list[str]) -> int:
    command, bound, _ = application().parse_args(words, print_error=False, exit_on_error=False)
    bound.apply_defaults()
    message = _how_to_resume(bound.arguments) if command in _RESUMING else "Interrupted."
    with process.exit_on_signals(message), process.plots_without_display():
        return command(*bound.args, **bound.kwargs) or 0


def _how_to_resume(arguments: Mapping[str, Any]) -> str:
    given = vars(arguments["request"]) if "request" in arguments else arguments
    if given.get("out") is None:
        return "Interrupted, and nothing was saved. With --out DIR, the same command resumes a run."
    without = ", without --overwrite," if given.get("overwrite") else ""
    return f"Interrupted. Run the same command{without} to resume from the last finished batch."


def _misuse(error: CycloptsError) -> str:
    message = str(error)
    if isinstance(error, UnusedCliTokensError):
        message = (
            f"Unexpected argument {(error.unused_tokens or [''])[0][:50]!r}. An option takes one "
            "value: write lists without spaces, and quote patterns and values with units."
        )
    command = " ".join(["cfjax", *(error.command_chain or ())])
    return f"{message}\nSee `{command} --help`."
