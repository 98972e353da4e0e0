"""How the engine reports its progress, without knowing of terminals."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the stage, the units done and the units in all. Any thread may call it."""


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing."""


def counter(progress: Progress, stage: str, total: int, done: int = 0) -> Callable[..., None]:
    """Report the start of a stage, and return a function that advances it."""
    parts = [done]

    def advance(units: int = 1) -> None:
        parts.append(units)
        progress(stage, sum(parts), total)

    if total:
        progress(stage, done, total)
    return advance
