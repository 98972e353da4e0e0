"""Stop once the confidence intervals are narrow enough.

They are looked at only after fixed numbers of drops, and only over the drops up to there. So the
run ends at the same drop whatever the batch size, the cluster or the interruptions.
"""

import numbers
from collections.abc import Callable
from typing import Any

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError

# Fewer drops give too poor an estimate of the variance to stop on.
FEWEST_DROPS = 64
_GRAIN = 32
_LONGEST_LEAP = 4
_TRUST_IN_FORECAST = 0.9


def checked_width(width: Any) -> float | None:
    number = isinstance(width, numbers.Real) and not isinstance(width, bool)
    if width is not None and not (number and 0 < width < 1e300):
        raise InputError(f"ci_width must be a number of bps/Hz above 0, not {short_repr(width)}.")
    return None if width is None else float(width)


def looks(cap: int) -> list[int]:
    """64, 96, 128, ... in steps that grow to an eighth, and then the cap."""
    counts = [FEWEST_DROPS]
    while counts[-1] < cap:
        counts.append(counts[-1] + _GRAIN * max(1, counts[-1] // (8 * _GRAIN)))
    return [*counts[:-1], cap]


def run_until(
    target: float, cap: int, compute: Callable[[int], None], width_at: Callable[[int], float]
) -> tuple[int, float]:
    """The first look at which the width is at most the target, or else the cap, and that width."""
    counts, computed, forecast = looks(cap), 0, 0.0
    for count in counts:
        if count > computed:
            # Computing towards the forecast keeps a cluster busy between looks.
            computed = max(each for each in counts if each <= max(count, forecast))
            compute(computed)
        width = width_at(count)
        if width <= target:
            break
        excess = min(width / target, _LONGEST_LEAP)
        forecast = count * min(_TRUST_IN_FORECAST * excess**2, _LONGEST_LEAP)
    return count, width
