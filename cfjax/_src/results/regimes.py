"""Networks in which the schemes do not rank as a reader of the paper expects."""

import math
from typing import Any

import numpy as np
import xarray as xr

from cfjax._src.results.blocks import blocks_of, with_axes
from cfjax._src.results.samples import RUN_AXES, runs, scenario_of

_STALLING = (
    *("centralized", "centralized-minmax", "centralized-minmax-subgradient"),
    *("br", "br-gs", "gb"),
)
_HIGH_SINR_DB = 20


def regimes(*results: xr.Dataset) -> list[str]:
    """A sentence for each surprise that these runs or sweeps hold, with what to use instead."""
    filled = [run for each in results if each["sum_group_rate"].size for run in runs(each)]
    points = [
        (keys, _best_last_rate(run)) for run in filled if "groups" in (keys := scenario_of(run))
    ]
    schemes = [str(name) for name in results[0]["scheme"].values.flat]
    sentences = []

    def where(applies: list[bool]) -> str:
        return "" if all(applies) else " at some points"

    few = [keys["groups"] <= keys["ue_antennas"] for keys, _ in points]
    if any(few) and (stalling := [name for name in schemes if name in _STALLING]):
        sentences.append(
            f"With no more groups than UE antennas{where(few)}, each UE cancels the interference "
            f"by itself, and the MSE schemes ({', '.join(stalling)}) stall. The local schemes can "
            "then win, even over centralized with perfect CSI. Use local-mmse, gb-residual or "
            "gb-learned, and centralized-rate as the reference."
        )
    high = [
        rate >= keys["groups"] * math.log2(1 + 10 ** (_HIGH_SINR_DB / 10)) for keys, rate in points
    ]
    if any(high) and "centralized" in schemes:
        sentences.append(
            f"At this high SNR{where(high)}, centralized is no upper bound, even with perfect CSI: "
            "it stalls near zero forcing. The strongest reference is centralized-rate."
        )
    return sentences


def _best_last_rate(run: xr.Dataset) -> float:
    rates = with_axes(run[["sum_group_rate"]], RUN_AXES)
    if "last_iteration" not in run:
        rates = rates.isel(iteration=[-1])
    total: Any = 0
    for block in blocks_of(rates):
        values = block["sum_group_rate"].transpose(*RUN_AXES).values
        total += np.stack([np.nansum(values, 1), np.isfinite(values).sum(1)])
    # Each scheme's last mean of those that were computed.
    means = (sums[counts > 0] / counts[counts > 0] for sums, counts in zip(*total, strict=True))
    return float(max((each[-1] for each in means if len(each)), default=0))
