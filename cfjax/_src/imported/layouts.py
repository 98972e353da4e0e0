"""What each axis of a user's array means, in which direction, and in which unit."""

import dataclasses
import re

from cfjax._src.arguments import canonical_name, known_name
from cfjax._src.errors import InputError
from cfjax._src.formats.stored import shortened

NETWORK_AXES = ("bs", "ue", "bs_antenna", "ue_antenna")
# Every combination of indices along these is a placement: independent of the others.
PLACEMENT_AXES = ("drop", "batch")
# Every combination of indices along these is one drop.
DROP_AXES = (*PLACEMENT_AXES, "time", "frequency", "realization")
PARTS_AXIS = "re_im"
ROLES = (*NETWORK_AXES, *DROP_AXES, "position", "path", PARTS_AXIS)

Axes = tuple[tuple[str, ...], ...]

_KINDS = ("uplink", "downlink", "gains", "gains-db")
_COUNTS = ("bs_antennas", "ue_antennas", "subcarriers")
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


@dataclasses.dataclass(frozen=True)
class Layout:
    """Each entry of `axes` is one axis of the array: a role, or two merged, the slower first."""

    text: str
    name: str
    downlink: bool
    axes: Axes
    counts: dict[str, int]
    noise_normalised: bool

    @property
    def gains(self) -> bool:
        """Whether the entries are large-scale power gains, and not amplitudes."""
        return self.name.startswith("gains")

    @property
    def roles(self) -> list[str]:
        return [role for axis in self.axes for role in axis]

    @property
    def axis_names(self) -> str:
        return ", ".join("+".join(axis) for axis in self.axes)


def choices(axes: int, matlab: bool) -> str:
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
        f"Use one of {_FAMILIES}, or gains:bs,ue, or name the link direction (uplink or downlink) "
        f"and the axes, as in {_EXAMPLE}."
    )
    name = known_name(typed, [*NAMED, *_KINDS], "layout", advice)
    shown = f"{name}:{','.join(items)}" if items else name
    direction = name
    if name in NAMED:
        if any("=" not in item for item in items):
            raise InputError(
                f"Layout {name} takes only key=value settings, as in deepmimo:subcarriers=512 "
                f"or bjornson:bs_antennas=4. Got '{shortened(shown)}'."
            )
        direction, preset = _split(NAMED[name])
        items = preset + items

    axes = [_parse_axis(item) for item in items if "=" not in item]
    settings = _parse_settings([item for item in items if "=" in item])
    if PARTS_AXIS in settings:
        axes.insert(0 if settings[PARTS_AXIS] == "first" else len(axes), (PARTS_AXIS,))
    counts = {key: int(value) for key, value in settings.items() if key in _COUNTS}
    layout = Layout(shown, name, direction == "downlink", tuple(axes), counts, "unit" in settings)
    check_axes(layout)
    return layout


def _split(text: str) -> tuple[str, list[str]]:
    plain = re.sub(r"_*([:,+=])_*", r"\1", re.sub("[()]", "", canonical_name(text)))
    name, _, rest = plain.replace("ö", "o").partition(":")
    return name, [item for item in rest.split(",") if item]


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


def _parse_settings(items: list[str]) -> dict[str, str]:
    count = ("[1-9][0-9]{0,8}", "a positive whole number")
    rules = dict.fromkeys(_COUNTS, count)
    rules |= {PARTS_AXIS: ("first|last", "first or last"), "unit": ("noise", "noise")}
    settings: dict[str, str] = {}
    for item in items:
        typed, _, value = item.partition("=")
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
    for role in (*NETWORK_AXES, "position", "path", PARTS_AXIS):
        if layout.roles.count(role) > 1:
            raise InputError(f"The layout names the axis {role} twice. Only drop axes may repeat.")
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
