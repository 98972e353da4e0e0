"""How the engine reports its progress, and a bar that shows it."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from cfjax._src.arguments import printable, short_repr
from cfjax._src.errors import InputError

Progress = Callable[[str, int, int], None]
"""Called with the stage, the units done and the units in all. Any thread may call it."""


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing."""


def counter(progress: Progress, stage: str, total: int, done: int = 0) -> Callable[..., None]:
    """Report the start of a stage, and return a function that advances it."""
    lock = threading.Lock()

    def advance(units: int = 1) -> None:
        nonlocal done
        with lock:
            done += units
            progress(stage, done, total)

    if total:
        progress(stage, done, total)
    return advance


def reporting(progress: Any) -> contextlib.AbstractContextManager[Progress]:
    """What a user's `progress` argument stands for."""
    if progress is None or progress is False:
        return contextlib.nullcontext(silent)
    if progress is True:
        return bar()
    if not callable(progress):
        raise InputError(
            "progress must be True, False or a function of (stage, done, total), "
            f"not {short_repr(progress)}."
        )
    return contextlib.nullcontext(progress)


@contextlib.contextmanager
def bar(console: Any = None) -> Iterator[Progress]:
    """A bar for each stage, on standard error or in Jupyter. A log file gets plain lines."""
    from rich import progress as bars
    from rich.console import Console

    console = console or Console(stderr=True)
    if not (console.is_jupyter or console.is_interactive):
        yield _lines(console)
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    tasks: dict[str, bars.TaskID] = {}
    lock = threading.Lock()
    with bars.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4
    ) as display:

        def show(stage: str, done: int, total: int) -> None:
            with lock:
                if stage not in tasks:
                    tasks[stage] = display.add_task(printable(stage), total=total, completed=done)
                elif done == 0:
                    display.reset(tasks[stage], total=total)
                display.update(tasks[stage], completed=done, total=total, visible=done < total)
            # Jupyter has no thread that redraws.
            if console.is_jupyter:
                display.refresh()

        yield show


def _lines(console: Any) -> Progress:
    """A line for every tenth of a stage."""
    tenths: dict[str, int] = {}

    def show(stage: str, done: int, total: int) -> None:
        tenth = 10 * done // max(total, 1)
        if tenth > tenths.get(stage, -1):
            tenths[stage] = tenth
            console.out(f"{printable(stage)}: {done:,} of {total:,}", highlight=False)

    return show
