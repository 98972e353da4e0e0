"""Which UE belongs to which group."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.scenario.keys import Keys


def group_sizes(keys: Keys) -> tuple[int, ...]:
    size = keys.group_size
    return size if isinstance(size, tuple) else (size,) * keys.groups


def group_of_ue(keys: Keys) -> tuple[int, ...]:
    if keys.ue_groups is not None:
        return keys.ue_groups
    sizes = group_sizes(keys)
    # Randomly placed UEs are numbered after they are grouped, so they too are in order.
    if keys.grouping == "order" or keys.ue_positions_m is None:
        return tuple(np.repeat(np.arange(len(sizes)), sizes).tolist())
    positions = np.array(keys.ue_positions_m)
    assigned = np.full(len(positions), -1)
    for group, size in enumerate(sizes):
        assigned = gather_group(positions, assigned, group, size)
    return tuple(assigned.tolist())


def gather_group(positions: Any, assigned: Any, group: Any, size: Any) -> Any:
    """Give `group` the outermost free UE and its nearest free neighbours. Free UEs hold -1.

    Working inwards leaves no distant stragglers for the last group. Takes NumPy or JAX arrays.
    """
    xp = positions.__array_namespace__()
    free = assigned < 0
    centre = xp.where(free[:, None], positions, 0).sum(0) / free.sum().astype(positions.dtype)
    outermost = xp.where(free, ((positions - centre[None]) ** 2).sum(1), -1).argmax()
    distance = xp.where(free, ((positions - positions[outermost][None]) ** 2).sum(1), xp.inf)
    return xp.where(distance.argsort(stable=True).argsort() < size, group, assigned)


def implied_groups(given: Mapping[str, Any]) -> dict[str, Any]:
    """`groups` and `group_size`, where the other keys that were given fix them."""
    size = given.get("group_size")
    if given.get("ue_groups") is not None:
        source, sizes = "ue_groups", tuple(np.bincount(given["ue_groups"]).tolist())
        if 0 in sizes:
            raise InputError(
                f"ue_groups puts no UE in group {sizes.index(0)}. "
                "Number the groups from 0, without gaps."
            )
        if size is not None and sizes != (
            size if isinstance(size, tuple) else (size,) * len(sizes)
        ):
            raise InputError(
                f"group_size is {short_repr(size)}, but ue_groups makes groups of "
                f"{short_repr(sizes)}. Keep one of the two keys."
            )
    elif isinstance(size, tuple):
        source, sizes = "group_size", size
    elif given.get("ue_positions_m") is not None:
        return completed_groups(given, len(given["ue_positions_m"]))
    else:
        return {}
    if given.get("groups", len(sizes)) != len(sizes):
        raise InputError(
            f"groups is {given['groups']}, but {source} describes {len(sizes)}. "
            f"Leave groups out, or change {source}."
        )
    return {"groups": len(sizes), "group_size": size or sizes}


def completed_groups(given: Mapping[str, Any], users: int) -> dict[str, int]:
    """If only one of `groups` and `group_size` was given, the other that makes `users` UEs."""
    for key, other in ("groups", "group_size"), ("group_size", "groups"):
        if isinstance(given.get(key), int) and other not in given and users % given[key] == 0:
            return {other: users // given[key]}
    return {}


def check_users(keys: Keys, users: int, source: str) -> None:
    """Refuse groups that do not hold exactly the `users` UEs of `source`."""
    held = sum(group_sizes(keys))
    if held == users:
        return
    if keys.ue_groups is not None:
        raise InputError(f"There are {users} UEs in {source}, but {held} in ue_groups.")
    size = next(size for size in (4, 3, 2, 1) if users % size == 0)
    raise InputError(
        f"There are {users} UEs in {source}, but groups = {keys.groups} and group_size = "
        f"{short_repr(keys.group_size)} make {held}. Set them to fit, such as "
        f"groups = {users // size} and group_size = {size}."
    )
