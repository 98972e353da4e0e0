"""The likely ways to read an array, judged by its shape, names and values."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cfjax._src.formats.numbers import words
from cfjax._src.imported.contents import Entry
from cfjax._src.imported.delays import DELAYS
from cfjax._src.imported.patterns import SUBSCRIPT
from cfjax._src.imported.tables import LOSS_WORDS
from cfjax._src.imported.variables import name_without_parts, with_axes
from cfjax._src.scenario.labels import stated_role

_MOST_UES = 32
_BY_RANK = {
    2: ("downlink:ue,bs", "downlink:bs,ue"),
    3: ("downlink:drop,ue,bs", "downlink:bs,ue,bs_antenna", "bjornson:bs_antennas=1"),
    4: ("uplink:bs,ue,bs_antenna,ue_antenna", "downlink:drop,ue,bs,bs_antenna"),
    5: ("native",),
    6: ("sionna", "sionna-uplink"),
    7: ("sionna-ofdm", "sionna-ofdm-uplink"),
}
# The axes that an array inside a container most likely has, in their order.
_INNER = ("bs", "ue", "bs_antenna", "ue_antenna", "frequency", "time")
_INNER_OF_LINK = ("ue_antenna", "bs_antenna", "frequency", "time")


class Guess(NamedTuple):
    variable: str | None
    layout: str | None
    keys: Mapping[str, object] = {}
    """Of the scenario, where the file tells them."""


def guesses(entry: Entry, indexed: tuple[str, ...] = ()) -> Iterator[Guess]:
    """The likeliest first. `indexed` has the axes that a pattern of files names."""
    stored = entry.stored
    if not entry.sample.size or DELAYS.search(stored.name):
        return
    for roles in _index_roles(entry, indexed):
        variable = with_axes(stored, roles) if roles else name_without_parts(stored.name)
        if "+" in stored.name and not re.search("[a-zA-Z]", variable):
            variable = stored.name
        for layout in _layouts(entry, (*indexed, *roles)):
            yield Guess(variable or None, layout)


def _index_roles(entry: Entry, taken: tuple[str, ...]) -> list[tuple[str, ...]]:
    name = name_without_parts(entry.stored.name)
    hints: list[str | None] = []
    for found in SUBSCRIPT.finditer(name) if entry.stored.containers else ():
        owner = re.split(r"[.})]", name[: found.start()])[-1]
        hints += [None] * (found[1].count(",") + 1) if "," in found[1] else [stated_role(owner)]
    if not hints:
        return [()]
    orders = [("bs", "ue"), ("ue", "bs"), ("drop", "bs", "ue")]
    if name.endswith(".coeff"):  # QuaDRiGa counts receivers first.
        orders[:2] = orders[1::-1]
    if len(hints) == 1 and len(entry.stored.shape) > 3:
        orders.reverse()
    options = []
    for order in orders[: 2 if len(hints) == 2 else 3]:
        free = iter(role for role in (*order, "drop", "batch") if role not in (*hints, *taken))
        options.append(tuple(hint or next(free, "time") for hint in hints))
    return list(dict.fromkeys(options))


def _layouts(entry: Entry, indexed: tuple[str, ...]) -> list[str | None]:
    stored = entry.stored
    shape = stored.shape if not indexed or max(stored.shape, default=1) > 1 else ()
    stated = [stated_role(name) for name in stored.dimensions]
    if not stored.is_complex:
        return _real_layouts(entry, shape, indexed, stated)
    if stated and all(stated):
        return [None]
    if any(stated):
        spare = iter(role for role in _INNER if role not in (*stated, *indexed))
        return ["uplink:" + ",".join(role or next(spare, "time") for role in stated)]
    if stored.delays and len(shape) > (4 if stored.matlab else 5):
        batch = "-batch" * (len(shape) == 7)
        return [f"sionna-cir{batch}", f"sionna-cir{batch}-uplink"]
    if stored.path_axis is not None:
        return [_with_paths(len(shape), stored.path_axis, indexed)]
    if indexed:
        return [_inside(shape, indexed)]
    pools: list[str | None] = []
    if 2 <= len(shape) <= 4:
        rest = {2: "bs", 3: "bs,bs_antenna", 4: "ue_antenna,bs_antenna,frequency,subcarriers=512"}
        pools = [f"downlink:position,{rest[len(shape)]}"]
    usual: list[str | None] = list(_BY_RANK.get(len(shape), ()))
    if len(shape) == 4:
        usual.append("deepmimo:subcarriers=512")
    if len(shape) == 2 and shape[0] < shape[1]:
        usual.reverse()
    if np.isnan(entry.sample).any():
        return pools or usual
    # A map has many positions.
    pools = pools if shape and shape[0] > _MOST_UES else []
    return [*usual, *pools]


def _with_paths(rank: int, path_axis: int, indexed: tuple[str, ...]) -> str:
    nodes = [role for role in ("ue", "bs") if role not in indexed]
    before = [*nodes, *("ue_antenna", "bs_antenna")[max(0, 2 + len(nodes) - path_axis) :]]
    axes = ["drop"] * (path_axis - len(before)) + before[:path_axis]
    return "downlink:" + ",".join([*axes, "path", *["time"] * (rank - path_axis - 1)])


def _inside(shape: tuple[int, ...], indexed: tuple[str, ...]) -> str:
    if {"bs", "ue"} <= set(indexed) and len(shape) >= 2 and shape[0] > shape[1]:
        return "uplink:" + ",".join(_INNER[2:][: len(shape)])
    if {"bs", "ue"} <= set(indexed):
        return ":".join(filter(None, ["downlink", ",".join(_INNER_OF_LINK[: len(shape)])]))
    taken = {*indexed, *["ue"] * ("position" in indexed)}
    return "uplink:" + ",".join([role for role in _INNER if role not in taken][: len(shape)])


def _real_layouts(
    entry: Entry, shape: tuple[int, ...], indexed: tuple[str, ...], stated: list[str | None]
) -> list[str | None]:
    finite = entry.finite
    if "re_im" in stated:
        return [None]
    if len(shape) > 3 and 2 in (shape[0], shape[-1]) and (finite < 0).any() and not indexed:
        side = "first" if shape[0] == 2 else "last"
        named = _BY_RANK.get(len(shape) - 1, ())
        return [f"{each}{',' if ':' in each else ':'}re_im={side}" for each in named]
    name = f"{entry.name} {entry.stored.heading}"
    if not finite.any() or re.search("pos|coord|loc|dist", entry.name, re.IGNORECASE):
        return []
    over_noise, typical = ",unit=noise" * ("noise" in name.lower()), np.median(finite[finite != 0])
    unnamed = not (entry.stored.name or set(words(entry.stored.heading)) - {"db", "ue", "ap", "bs"})
    if over_noise:
        kind = "gains-db" if "db" in name.lower() or finite.min() < 0 else "gains"
    elif finite.min() >= 0 and finite.max() < 1 and (typical < 0.01 or not unnamed):
        kind = "gains"
    elif typical < -10:
        kind = "gains-db"
    elif 30 < typical < 200 and (LOSS_WORDS & set(words(name)) or (unnamed and finite.max() < 250)):
        kind = "path-loss-db"
    else:
        return []
    settings = over_noise + ",missing=0" * bool(
        kind != "gains" and not (over_noise or finite.all())
    )
    if stated and all(stated):
        return [f"{kind}:{','.join(map(str, stated))}{settings}"]
    missing = [role for role in ("bs", "ue") if role not in indexed]
    if indexed:
        orders = [missing] if shape else [[]]
    elif len(shape) == 2 and min(shape) > 1:
        orders = [missing, missing[::-1]]
        if np.isnan(entry.sample).any():
            marked = [[*order, "missing=nan"] for order in orders]
            orders = [*marked, ["position", "bs"]][:: -1 if shape[0] > _MOST_UES else 1]
    elif len(shape) == 3:
        orders = [["drop", *missing], [*missing, "drop"]][:: -1 if entry.stored.matlab else 1]
        is_map = "map" in f"{entry.stored.file} {name}".lower() or np.isnan(entry.sample).any()
        orders.insert(0 if is_map else 2, ["bs", "position", "position"])
    else:
        orders = []
    return [f"{kind}:{','.join(order)}{settings}".rstrip(":") for order in orders]
