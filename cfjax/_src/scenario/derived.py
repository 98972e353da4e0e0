"""What follows from a scenario, for the layers above. None of it is public."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from cfjax._src.errors import InputError
from cfjax._src.scenario.checks import check_cluster_shape, pilot_count
from cfjax._src.scenario.grouping import check_users, completed_groups
from cfjax._src.scenario.keys import Keys, default
from cfjax._src.scenario.scenario import Scenario, given_keys
from cfjax._src.scenario.traced import as_array, namespace


class PathLoss(NamedTuple):
    gain_at_1m_db: float
    path_loss_exponent: float
    shadowing_db: float


_PRESETS = {"paper": PathLoss(-48, 3, 0), "urban-micro": PathLoss(-30.5, 3.67, 4)}

# Keys that only shape drawn channels. Ageing needs the fading's statistics, which no file holds.
GAIN_KEYS = (
    *("grouping", "spacing_m", "height_m", "bs_layout", "area_m", "wrap_around"),
    *("bs_positions_m", "ue_positions_m", "path_loss", *PathLoss._fields),
    "shadowing_decorrelation_m",
)
FADING_KEYS = ("angular_spread_deg", "angular_distribution", "elevation_spread_deg", "rician_k_db")
_DRAWING_KEYS = (*GAIN_KEYS, *FADING_KEYS, "ageing_correlation")


def path_loss(scenario: Scenario) -> PathLoss:
    """The constants in force: the preset's, except where a key overrides one."""
    own = {key: getattr(scenario, key) for key in PathLoss._fields}
    return _PRESETS[scenario.path_loss]._replace(
        **{key: value for key, value in own.items() if value is not None}
    )


def channel_entries(scenario: Scenario) -> int:
    return scenario.base_stations * scenario.bs_antennas * scenario.users * scenario.ue_antennas


def has_clusters(scenario: Scenario) -> bool:
    return bool(scenario.cluster_size or scenario.clusters) or scenario.clustering == "pilot"


def own_clusters(scenario: Scenario) -> Bool[np.ndarray, "G B"] | None:
    """The user's clusters. Only now are the sizes settled, which given channels may have set."""
    check_cluster_shape(scenario)
    return None if scenario.clusters is None else np.array(scenario.clusters, bool).T


def budget_db(scenario: Scenario) -> Float[Any, " #B"]:
    """Each BS's power over a UE's noise: what turns a link's gain into its SNR."""
    return as_array(scenario.bs_power_dbm).reshape(-1) - scenario.ue_noise_dbm


def pilot_length(scenario: Scenario, resource: str) -> int:
    """The symbols of "ul", "ul1", "ul2" or "dl". UL-3 has the length of "dl"."""
    if (matrix := getattr(scenario, f"{resource}_pilots")) is not None:
        return len(matrix)
    shortest = 2 * scenario.ue_antennas if resource == "dl" else 1
    return getattr(scenario, f"{resource}_pilot_length") or max(
        pilot_count(scenario, resource), shortest
    )


def own_pilots(scenario: Scenario, resource: str) -> Complex[np.ndarray, "length count"] | None:
    """The user's pilots, each column scaled to a squared norm of `length`, as in the paper.

    In "ul", antenna n of UE k has column k * ue_antennas + n.
    """
    if (rows := getattr(scenario, f"{resource}_pilots")) is None:
        return None
    matrix = as_array(rows, complex)
    return matrix * len(rows) ** 0.5 / namespace(rows).linalg.norm(matrix, axis=0, keepdims=True)


def ue_weights(scenario: Scenario) -> Float[Any, " K"]:
    return as_array(np.ones(scenario.users) if scenario.ue_weights is None else scenario.ue_weights)


def for_channels(
    scenario: Scenario, shape: Sequence[int], usable: Collection[str] = ()
) -> Scenario:
    """The scenario with the sizes of given channels of shape (drops, B, K, M, N).

    `usable` lists the keys for drawing that still apply, because part of the channel is drawn.
    """
    _, base_stations, users, bs_antennas, ue_antennas = map(int, shape)
    given = given_keys(scenario)
    changed = [key for key in _DRAWING_KEYS if getattr(scenario, key) != default(key)]
    if unusable := [key for key in changed if key not in usable]:
        raise InputError(
            f"{', '.join(unusable)} cannot apply to given channels, only to those that cfjax "
            f"draws. Leave {'it' if len(unusable) == 1 else 'them'} out."
        )
    sizes = {"base_stations": base_stations, "bs_antennas": bs_antennas, "ue_antennas": ue_antennas}
    for key, size in sizes.items():
        if given.get(key, size) != size:
            raise InputError(
                f"{key} is {given[key]}, but the channels have {size}. "
                f"Leave {key} out, or check the order of the channels' axes."
            )
    if scenario.users != users:
        if scenario.clusters and not {"groups", "group_size"} & given.keys():
            given["groups"] = sizes["groups"] = len(scenario.clusters[0])
        sizes |= completed_groups(given, users)
        check_users(Keys.model_construct(None, **(given | sizes)), users, "the channels")
    fitted = scenario.replace(**sizes)
    check_cluster_shape(fitted)
    return fitted


def unicast(scenario: Scenario) -> Scenario:
    """The same UEs, each a group of its own: the training of the UE-specific schemes.

    Pilots that were per group become per UE. A chosen length keeps its symbols per pilot.
    Draw the drops from the original scenario, since its groups shape the clusters and the
    numbering by location.
    """
    users, groups = scenario.users, scenario.groups
    changes = {"groups": users, "group_size": 1, "ue_groups": None, "grouping": "order"}
    changes["clusters"] = None
    if users == groups:
        return scenario.replace(**changes)
    for resource in "ul2", "dl":
        if getattr(scenario, f"{resource}_pilots") is not None:
            raise InputError(
                f"{resource}_pilots has a pilot per group, but the unicast schemes need one per "
                "UE. Run them without it."
            )
        if (length := getattr(scenario, f"{resource}_pilot_length")) is not None:
            changes[f"{resource}_pilot_length"] = -(-length * users // groups)
    return scenario.replace(**changes)
