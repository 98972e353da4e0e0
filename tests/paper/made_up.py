"""Rates from a formula, so that figures and claims are tested without compiling anything."""

import numpy as np
import xarray as xr

# scheme: the final rate, and the pilots of an iteration in multiples of (K, G)
MODEL = {
    "centralized": (70, 0, 0),
    "centralized-minmax": (72, 0, 0),
    "local-mf": (30, 0, 2),
    "local-mmse": (40, 1, 1),
    "br": (60, 1, 2),
    "br-gs": (50, 0, 3),
    "gb": (80, 0, 3),
    "gb-residual": (75, 0, 2),
    "br-unicast": (35, 3, 0),
    "gb-unicast": (45, 3, 0),
}


def results_of(scenario, schemes, drops, iterations, seed=0):
    """Scheme s reaches level · (1 − 0.6^i), times a factor of the drop that all schemes share."""
    steps = np.arange(1, (15 if iterations == "peak" else iterations) + 1)
    level, per_ue, per_group = np.transpose([MODEL[name] for name in schemes])
    level = level * (scenario.bs_antennas / 8 * 32 / scenario.users) ** 0.25
    luck = 1 + 0.05 * np.random.default_rng(seed).standard_normal(drops)
    rate = level[:, None, None] * luck[:, None] * (1 - 0.6**steps)
    pilots = (per_ue * scenario.users + per_group * scenario.groups)[:, None] * steps
    flags = np.ones((len(schemes), drops), bool)
    last = {}
    if iterations == "peak":
        last = {"last_iteration": ("scheme", np.resize([12, 15], len(schemes)))}
        rate[::2, :, 12:] = np.nan
    return xr.Dataset(
        {
            "sum_group_rate": (("scheme", "drop", "iteration"), rate),
            "pilot_symbols": (("scheme", "iteration"), pilots),
            "finite": (("scheme", "drop"), flags),
            "converged": (("scheme", "drop"), flags.copy()),
            **last,
        },
        {
            "scheme": list(schemes),
            "drop": np.arange(drops),
            "iteration": steps,
            "group": np.arange(scenario.groups),
        },
        {"seed": seed},
    )
