"""Room on Python's stack for deep calls, such as imports and JAX's tracing.

CPython keeps its frames in pieces of 16 KiB. A loop that happens to sit at the end of one maps and
unmaps the next for every call (python/cpython#142183). That slows imports and traces.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


def on_large_stack(function: Callable[..., Result], *arguments: Any) -> Result:
    return function(*arguments)


# Such a frame gets a piece of 512 KiB, and leaves half of it to the frames after it.
on_large_stack.__code__ = on_large_stack.__code__.replace(co_stacksize=1 << 15)
