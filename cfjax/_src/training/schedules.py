"""A scheme's settings for each iteration, from the lists of a steps file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from cfjax._src.arguments import known_name
from cfjax._src.errors import InputError
from cfjax._src.training.central import AnyScheme, CentralScheme

Lists = dict[str, tuple[float, ...]]
"""One scheme's lists by the name of the setting, from iteration 2 on."""


def neutral_settings(scheme: AnyScheme) -> Mapping[str, float]:
    return {} if isinstance(scheme, CentralScheme) else scheme.step_settings


def step_bounds(scheme: AnyScheme, mean_weight: Any) -> tuple[float, float] | None:
    """Of the search for default steps. None for a scheme that needs no search."""
    if isinstance(scheme, CentralScheme) or not scheme.step_settings:
        return None
    return scheme.step_range(mean_weight) if callable(scheme.step_range) else scheme.step_range


def checked_names(scheme: AnyScheme, lists: Mapping[str, Any]) -> dict[str, Any]:
    known = neutral_settings(scheme)
    if lists and not known:
        raise InputError(f"{scheme.name} takes no steps. Remove them.")
    return {known_name(name, known, f"setting of {scheme.name}"): lists[name] for name in lists}


def positions(listed: int, iterations: int) -> Int[np.ndarray, " iterations"]:
    """Each iteration's place in a list. The last value repeats; iteration 1 ignores its own."""
    return np.clip(np.arange(iterations) - 1, 0, listed - 1)


def by_iteration(
    scheme: AnyScheme, lists: Mapping[str, Sequence[float]], iterations: int
) -> dict[str, np.ndarray]:
    """An array for every setting of the scheme. Those without a list are neutral."""
    complete = {name: lists.get(name, [value]) for name, value in neutral_settings(scheme).items()}
    return {
        name: np.asarray(values, float)[positions(len(values), iterations)]
        for name, values in complete.items()
    }


def falling(first: float, ratio: float, floor: float, longest: int = 200) -> tuple[float, ...]:
    """max(first · ratio^n, floor) to four digits, up to the value that repeats."""
    steps = [float(f"{max(first * ratio**count, floor):.4g}") for count in range(longest)]
    return tuple(steps[: steps.index(steps[-1]) + 1])
