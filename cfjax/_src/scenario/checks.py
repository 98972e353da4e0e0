"""Checks of keys against each other."""

import numpy as np

from cfjax._src.errors import InputError, warn
from cfjax._src.scenario import limits
from cfjax._src.scenario.grouping import check_users, group_sizes
from cfjax._src.scenario.keys import Keys
from cfjax._src.scenario.layout import layout

RESOURCES = ("ul", "ul1", "ul2", "dl")
_SMALLEST_NETWORK_M = 5
_OWNERS = {"ul": "UE antennas", "ul1": "UEs", "ul2": "groups", "dl": "groups"}


def pilot_count(keys: Keys, resource: str) -> int:
    """How many pilots a training resource has."""
    users = sum(group_sizes(keys))
    return {"UE antennas": users * keys.ue_antennas, "UEs": users, "groups": keys.groups}[
        _OWNERS[resource]
    ]


def check(keys: Keys) -> None:
    _check_size(keys)
    _check_network(keys)
    _check_clusters(keys)
    _check_geometry(keys)
    for resource in RESOURCES:
        _check_pilots(keys, resource)


def _check_size(keys: Keys) -> None:
    users = sum(group_sizes(keys))
    if users > limits.MAX_USERS:
        raise InputError(
            f"groups and group_size make {users:,} UEs; the limit is {limits.MAX_USERS:,}."
        )
    entries = keys.base_stations * keys.bs_antennas * users * keys.ue_antennas
    if entries > limits.MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"One drop's channel would have {entries:,} entries and take {entries / 2**27:,.1f} "
            f"GiB; the limit is {limits.MAX_CHANNEL_ENTRIES / 2**27:g} GiB. Lower base_stations, "
            "bs_antennas, ue_antennas, groups or group_size."
        )


def _check_network(keys: Keys) -> None:
    for key in "ue_positions_m", "ue_weights", "ue_power_dbm":
        if isinstance(values := getattr(keys, key), tuple):
            check_users(keys, len(values), key)
    if isinstance(keys.bs_power_dbm, tuple) and len(keys.bs_power_dbm) != keys.base_stations:
        raise InputError(
            f"bs_power_dbm has {len(keys.bs_power_dbm)} values, but base_stations is "
            f"{keys.base_stations}. Give one number, or one for each BS and set base_stations."
        )
    if keys.ue_groups is not None and keys.grouping == "location":
        raise InputError('ue_groups and grouping = "location" both set the groups. Keep one.')


def _check_clusters(keys: Keys) -> None:
    by_pilot = keys.clustering == "pilot"
    rules = {"cluster_size": keys.cluster_size, 'clustering = "pilot"': by_pilot}
    given = [name for name, value in (rules | {"clusters": keys.clusters}).items() if value]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} both set the clusters. Keep one.")
    if by_pilot and (keys.pilots == "random" or keys.ul2_pilots is not None):
        raise InputError(
            'clustering = "pilot" needs groups that share orthogonal pilots. Set pilots to '
            '"assigned" or "reused", without ul2_pilots.'
        )
    if (rows := keys.clusters) is not None:
        # Given channels may yet set the sizes that the user has left open.
        settled = keys.model_fields_set
        if "base_stations" in settled and {"groups", "ue_groups"} & settled:
            check_cluster_shape(keys)
        elif len(set(map(len, rows))) > 1:
            raise InputError("The rows of clusters differ in length. Give a column per group.")
        if not (served := np.any(rows, axis=0)).all():
            raise InputError(f"No BS serves group {served.argmin()}: its column of clusters is 0.")
    if (keys.cluster_size or 0) > keys.base_stations:
        raise InputError(
            f"cluster_size is {keys.cluster_size}, more than base_stations = {keys.base_stations}."
        )


def check_cluster_shape(keys: Keys) -> None:
    if (rows := keys.clusters) is None:
        return
    widths, needed = set(map(len, rows)), (keys.base_stations, keys.groups)
    if (len(rows), *widths) != needed:
        raise InputError(
            f"clusters needs a row for each of the {needed[0]} BSs and a column for each of "
            f"the {needed[1]} groups, but has {len(rows)} rows of "
            f"{' or '.join(map(str, sorted(widths)))}. "
            + ("Transpose it." if (*widths, len(rows)) == needed else "Make the sizes agree.")
        )


def warn_if_tiny(keys: Keys) -> None:
    """Kilometres or degrees that pass for metres make a network of a few metres at most."""
    spans = {}
    if keys.bs_positions_m is not None:
        spans["bs_positions_m"] = np.ptp(keys.bs_positions_m, axis=0).max()
    elif keys.area_m is None:
        spans["spacing_m"] = layout(keys).sides.max()
    if keys.area_m is not None:
        spans["area_m"] = np.max(keys.area_m)
    if (ues := keys.ue_positions_m) is not None:
        # UEs may well stand together, though hardly within centimetres or all at the origin.
        span = np.ptp(ues, axis=0).max()
        spans["ue_positions_m"] = span * (span < 0.5 or np.abs(ues).max() < _SMALLEST_NETWORK_M)
    for key, span in spans.items():
        if 0 < span < _SMALLEST_NETWORK_M:
            warn(
                f"By {key}, the network is only {span:.3g} m wide. If the numbers are in km, say "
                'so, as in "0.5 km" or a heading x (km). If they are degrees of latitude and '
                "longitude, project them to metres."
            )


def _check_geometry(keys: Keys) -> None:
    if keys.bs_positions_m is not None:
        count = len(keys.bs_positions_m)
        if count > limits.MAX_BASE_STATIONS:
            raise InputError(
                f"bs_positions_m has {count:,} BSs; the limit is {limits.MAX_BASE_STATIONS:,}."
            )
        if count != keys.base_stations:
            raise InputError(
                f"base_stations is {keys.base_stations}, but bs_positions_m has {count} BSs. "
                "Leave base_stations out."
            )
        if keys.bs_layout == "random":
            raise InputError('bs_positions_m and bs_layout = "random" both place BSs. Keep one.')
    if keys.elevation_spread_deg is not None and keys.angular_spread_deg is None:
        raise InputError("elevation_spread_deg needs angular_spread_deg, which may be 0.")
    layout(keys)


def _check_pilots(keys: Keys, resource: str) -> None:
    source = f"{resource}_pilot_length"
    length, count = getattr(keys, source), pilot_count(keys, resource)
    if getattr(keys, f"{resource}_pilots") is not None:
        rows = _check_own_pilots(keys, resource)
        if length not in (None, rows):
            raise InputError(
                f"{source} is {length}, but {resource}_pilots has {rows} rows. Leave {source} out."
            )
        source, length = f"The length of {resource}_pilots", rows
    elif length is not None and length < count and keys.pilots == "orthogonal":
        raise InputError(
            f"{source} is {length}, but orthogonal pilots for {count} {_OWNERS[resource]} need "
            f'{count} symbols. Lengthen it, or set pilots to "reused", "assigned" or '
            '"random".'
        )
    if resource == "dl" and length is not None and length <= keys.ue_antennas:
        raise InputError(
            f"{source} is {length}, but must exceed ue_antennas = {keys.ue_antennas}: a UE's "
            "combiner would otherwise fit the noise exactly, and training would stop."
        )


def _check_own_pilots(keys: Keys, resource: str) -> int:
    """Return their length."""
    key, count = f"{resource}_pilots", pilot_count(keys, resource)
    rows = getattr(keys, key)
    if wrong := {len(row) for row in rows} - {count}:
        raise InputError(
            f"{key} needs a row per symbol and a column for each of the {count} "
            f"{_OWNERS[resource]}, but has a row of {min(wrong)}."
            + (" Transpose it." if len(rows) == count else "")
        )
    if len(rows) > limits.MAX_PILOT_LENGTH:
        raise InputError(f"{key} has more than {limits.MAX_PILOT_LENGTH:,} rows, the limit.")
    norms = np.linalg.norm(rows, axis=0)
    if not norms.all():
        raise InputError(f"Column {norms.argmin()} of {key} is zero, so it trains nothing.")
    if norms.max() > 1.01 * norms.min():
        warn(f"The columns of {key} differ in power. Each is scaled to the same power.")
    return len(rows)
