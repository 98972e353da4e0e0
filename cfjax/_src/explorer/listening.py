"""The panel's warnings, which would otherwise print under whichever cell ran last.

`warnings.catch_warnings` acts on all threads. It would take the warnings of a cell that runs
meanwhile, overrule that cell's filters, and undo those that it sets.
"""

import contextlib
import dataclasses
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from cfjax._src.errors import CfjaxWarning

_HEARD: dict[str, list[str]] = {}
"""By the name of the thread that listens. The name of each of its pools' threads begins with it."""


@dataclasses.dataclass(frozen=True)
class _Router:
    usual: Callable[..., None]

    def __call__(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        heard = _HEARD.get(threading.current_thread().name.partition("/")[0])
        if category is CfjaxWarning and heard is not None:
            heard.append(str(message))
        else:
            self.usual(message, category, *where, **more)


@contextlib.contextmanager
def listening() -> Iterator[list[str]]:
    """Collects cfjax's warnings from this thread and its pools."""
    if not isinstance(warnings.showwarning, _Router):
        warnings.showwarning = _Router(warnings.showwarning)
    name = threading.current_thread().name
    heard = _HEARD[name] = []
    _forget_shown()
    try:
        yield heard
    finally:
        del _HEARD[name]
        _forget_shown()


def _forget_shown() -> None:
    """Python shows a warning just once, until a filter is added. This one changes nothing else."""
    warnings.simplefilter("default", CfjaxWarning, append=True)
