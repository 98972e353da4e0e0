"""What each axis of a user's array means, in which direction, and in which unit."""

import re
from typing import NamedTuple

from cfjax._src.arguments import canonical_name, known_name, plain_characters
from cfjax._src.errors import InputError
from cfjax._src.formats.stored import shortened
from cfjax._src.formats.tables import heading_key
from cfjax._src.scenario.labels import DROP_AXES, NETWORK_AXES, PARTS_AXIS, ROLES

Axes = tuple[tuple[str, ...], ...]

_GAIN_KINDS = ("gains", "gains-db", "path-loss-db")
_KINDS = ("uplink", "downlink", *_GAIN_KINDS)
_COUNTS = ("bs_antennas", "ue_antennas", "subcarriers")
_BY_HEADING = set(ROLES) - {PARTS_AXIS}
_EXAMPLE = "downlink:drop,ue,ue_antenna,bs,bs_antenna"

# Sionna's uplink is the plain transpose of its downlink, so both hold the entries of y = h x from
# BS to UE and differ only in the order of the axes.
NAMED = {
    "native": "uplink:drop,bs,ue,bs_antenna,ue_antenna",
    "sionna": "downlink:ue,ue_antenna,bs,bs_antenna,time,frequency",
    "sionna-uplink": "downlink:bs,bs_antenna,ue,ue_antenna,time,frequency",
    "sionna-ofdm": "downlink:batch,ue,ue_antenna,bs,bs_antenna,time,frequency",
    "sionna-ofdm-uplink": "downlink:batch,bs,bs_antenna,ue,ue_antenna,time,frequency",
    "sionna-cir": "downlink:ue,ue_antenna,bs,bs_antenna,path,time",
    "sionna-cir-uplink": "downlink:bs,bs_antenna,ue,ue_antenna,path,time",
    "sionna-cir-batch": "downlink:batch,ue,ue_antenna,bs,bs_antenna,path,time",
    "sionna-cir-batch-uplink": "downlink:batch,bs,bs_antenna,ue,ue_antenna,path,time",
    "deepmimo": "downlink:ue,ue_antenna,bs_antenna,frequency",
    "bjornson": "uplink:bs+bs_antenna,realization,ue,unit=noise",
}
_FAMILIES = ", ".join(name for name in NAMED if not name.endswith(("uplink", "batch")))


class Layout(NamedTuple):
    """Each entry of `axes` is one axis of the array: a role, or two merged, the slower first."""

    text: str
    name: str
    downlink: bool
    axes: Axes
    counts: dict[str, int]
    noise_normalised: bool
    columns: dict[str, str]
    """By axis, the heading of the table's column that identifies it."""
    missing: float | None
    """The value that marks a link without a path."""

    @property
    def gains(self) -> bool:
        """Whether the entries are large-scale power gains, and not amplitudes."""
        return self.name in _GAIN_KINDS

    @property
    def roles(self) -> list[str]:
        return [role for axis in self.axes for role in axis]

    def renamed(self, name: str) -> str:
        """Its text with another kind, for advice."""
        return shortened(name + self.text.removeprefix(self.name), 200)


def kind_of_axis(role: str) -> str:
    """A file may call an axis by any name of the same kind."""
    return "drop" if role in DROP_AXES else "ue" if role == "position" else role


def layout_advice(axes: int, matlab: bool) -> str:
    """The sentence that offers the layouts which fit an array of so many axes."""
    fitting, longer = [], []
    for name, text in NAMED.items():
        items = [item for item in _split(text)[1] if "=" not in item]
        if len(items) == axes:
            fitting.append(f"{name} ({', '.join(items)})")
        elif matlab and len(items) > axes and "cir" not in name and "uplink" not in name:
            longer.append(name)
    named = f"None of {_FAMILIES} has {axes} axes"
    if fitting:
        named = f"With {axes} axes it may be {' or '.join(fitting)}"
    if longer:
        named += f". If MATLAB dropped last axes of length 1, it may be {', '.join(longer)}"
    return f"{named}. For any other order, name the direction and the axes, as in {_EXAMPLE}."


def parse_layout(text: str) -> Layout:
    """Read `NAME`, `NAME:key=value,...` or `DIRECTION:axis,...,key=value,...`."""
    typed, items = _split(text)
    advice = (
        f"Use one of {_FAMILIES}, or gains:bs,ue, gains-db:bs,ue or path-loss-db:bs,ue, or name "
        f"the link direction (uplink or downlink) and the axes, as in {_EXAMPLE}."
    )
    name = known_name(typed, [*NAMED, *_KINDS], "layout", advice)
    spelled = f"{name}:{','.join(items)}" if items else name
    direction = name
    if name in NAMED:
        if any("=" not in item for item in items):
            raise InputError(
                f"Layout {name} takes only key=value settings, as in deepmimo:subcarriers=512 "
                f"or bjornson:bs_antennas=4. Got '{shortened(spelled)}'."
            )
        direction, preset = _split(NAMED[name])
        items = preset + items

    pairs = [item.partition("=")[::2] for item in items]
    columns = {key: value for key, value in pairs if value and key in _BY_HEADING}
    axes = [_parse_axis(key) for key, value in pairs if not value or key in columns]
    settings = _parse_settings(
        [(key, value) for key, value in pairs if value and key not in columns]
    )
    if PARTS_AXIS in settings:
        axes.insert(0 if settings[PARTS_AXIS] == "first" else len(axes), (PARTS_AXIS,))
    counts = {key: int(value) for key, value in settings.items() if key in _COUNTS}
    missing = float(settings["missing"]) if "missing" in settings else None
    downlink, over_noise = direction == "downlink", "unit" in settings
    layout = Layout(spelled, name, downlink, tuple(axes), counts, over_noise, columns, missing)
    check_axes(layout)
    return layout


def _split(text: str) -> tuple[str, list[str]]:
    name, _, rest = re.sub("[()]", "", plain_characters(text).lower()).partition(":")
    items = []
    for item in rest.split(","):
        key, equals, value = item.partition("=")
        key = re.sub(r"_*\+_*", "+", canonical_name(key).strip("_"))
        items.append(key + equals + (heading_key(value) if key in _BY_HEADING else value.strip()))
    return canonical_name(name).replace("ö", "o").strip("_"), list(filter(None, items))


def axis_role(word: str, kind: str = "layout axis") -> str:
    return known_name(word.replace("realisation", "realization"), ROLES, kind)


def _parse_axis(item: str) -> tuple[str, ...]:
    roles = tuple(map(axis_role, item.split("+")))
    if len(roles) > 1 and sorted(roles) not in (["bs", "bs_antenna"], ["ue", "ue_antenna"]):
        raise InputError(
            f"The layout merges {shortened(item)}. Only bs and bs_antenna, or ue and ue_antenna, "
            "can share an axis."
        )
    return roles


def _parse_settings(pairs: list[tuple[str, str]]) -> dict[str, str]:
    count = ("[1-9][0-9]{0,8}", "a positive whole number")
    rules = dict.fromkeys(_COUNTS, count)
    rules |= {PARTS_AXIS: ("first|last", "first or last"), "unit": ("noise", "noise")}
    rules["missing"] = (r"nan|[+-]?(?:inf|\d+\.?\d*(?:e[+-]?\d+)?)", "a number, or nan")
    settings: dict[str, str] = {}
    for typed, value in pairs:
        key = known_name(typed, rules, "layout setting")
        if not re.fullmatch(rules[key][0], value):
            raise InputError(f"The layout's {key} must be {rules[key][1]}.")
        if settings.setdefault(key, value) != value:
            raise InputError(f"The layout sets {key} twice. Keep one value.")
    return settings


def check_axes(layout: Layout) -> None:
    if {"ue", "position"} <= set(layout.roles):
        raise InputError("The UEs are taken from the positions. Name position or ue, not both.")
    extra = set(layout.roles) - {"bs", "ue", "position", *DROP_AXES} | set(layout.counts)
    if layout.gains and extra:
        raise InputError(
            f"Large-scale gains are one number per BS and UE, so their layout takes no "
            f"{min(extra)}. The scenario's bs_antennas and ue_antennas give the antennas."
        )
    for role in (*NETWORK_AXES, "path", PARTS_AXIS):
        if layout.roles.count(role) > 1:
            raise InputError(
                f"The layout names the axis {role} twice. Only drops and positions may repeat."
            )
    start = shortened(layout.text, 200) + ("," if ":" in layout.text else ":")
    for node in ("bs", "ue"):
        key = f"{node}_antennas"
        if any(len(axis) > 1 and node in axis for axis in layout.axes) and key not in layout.counts:
            raise InputError(
                f"This layout keeps {node.upper()}s and their antennas on one axis. Give the "
                f"antennas per {node.upper()}, as in {start}{key}=4."
            )
    if layout.name == "deepmimo" and "subcarriers" not in layout.counts:
        raise InputError(
            "DeepMIMO divides the power by its total number of subcarriers, which the array does "
            f"not record. Give it (ofdm.subcarriers, 512 by default): {start}subcarriers=512."
        )
