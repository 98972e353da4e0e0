"""How a command behaves as a process: closed pipes, warnings and signals."""

import atexit
import contextlib
import gc
import os
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from cfjax._src.cli import terminal
from cfjax._src.errors import CfjaxWarning

_ERASE_LINE_AND_SHOW_CURSOR = "\r\x1b[2K\x1b[?25h"


def collect_garbage_rarely() -> None:
    """Imports and tracing make many lasting objects, and the collector would visit them in vain."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


def skip_dask_arrays(words: Sequence[str]) -> None:
    """Where Dask is installed, xarray spends a second on importing its arrays just to know them.

    A scheduler's address or a user's own code, which both hold a colon, may need them.
    """
    if not any(":" in word for word in words):
        sys.modules.setdefault("dask.array", None)  # type: ignore[arg-type]


class _PipeSafeStream:
    """A stream that outlives its reader, so that `cfjax run --out DIR | head` still fills DIR."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
            self._stream.flush()
        except OSError as error:
            # Python flushes again at exit, and would report the same failure with a traceback.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if not isinstance(error, BrokenPipeError):
                raise
        return len(text)


@contextlib.contextmanager
def pipe_safe_streams() -> Iterator[None]:
    with (
        open(os.devnull, "w") as nowhere,
        contextlib.redirect_stdout(_PipeSafeStream(sys.stdout or nowhere)),  # type: ignore[type-var]
        contextlib.redirect_stderr(_PipeSafeStream(sys.stderr or nowhere)),  # type: ignore[type-var]
    ):
        yield


@contextlib.contextmanager
def plots_without_display() -> Iterator[None]:
    """A notebook's shell passes on a backend of matplotlib that this Python may not have."""
    before, os.environ["MPLBACKEND"] = os.environ.get("MPLBACKEND"), "agg"
    try:
        yield
    finally:
        del os.environ["MPLBACKEND"]
        os.environ.update({} if before is None else {"MPLBACKEND": before})


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning once, without the file and the line that raised it."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = str(message)
        if text not in seen:
            seen.add(text)
            terminal.note(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", CfjaxWarning)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def exit_on_signals(message: str) -> Iterator[None]:
    """End the process at once on Ctrl-C or SIGTERM.

    An exception would have to wait for every compilation under way, and nothing needs unwinding:
    results and checkpoints are written atomically. Python runs a handler only when the main thread
    is back from compiled code, so another thread listens for the signal.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not signal.SIG_IGN
    ]
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    stream = sys.stderr

    def listen() -> None:
        with receiver:
            while received := receiver.recv(1):
                if received[0] in numbers:
                    _exit_now(stream, message, 128 + received[0])

    listener = threading.Thread(target=listen, name="cfjax-signals", daemon=True)
    listener.start()
    descriptor = signal.set_wakeup_fd(sender.fileno())
    handlers = {number: signal.signal(number, lambda *_: None) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(descriptor)
        sender.shutdown(socket.SHUT_WR)
        listener.join()
        sender.close()


def _exit_now(stream: TextIO, message: str, status: int) -> None:
    try:
        stream.write(f"{_ERASE_LINE_AND_SHOW_CURSOR if stream.isatty() else ''}{message}\n")
    finally:
        os._exit(status)
