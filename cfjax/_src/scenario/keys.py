"""Every scenario key with its default and range, and the reading of one key's value."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from cfjax._src.arguments import canonical_name, known_name, short_repr
from cfjax._src.errors import InputError
from cfjax._src.scenario import limits
from cfjax._src.scenario.lists import loaded
from cfjax._src.scenario.traced import as_array, is_traced, stand_in
from cfjax._src.scenario.values import as_pairs, read_numbers, unquoted

_Users = Annotated[int, Field(ge=1, le=limits.MAX_USERS)]
_Group = Annotated[int, Field(ge=0, lt=limits.MAX_USERS)]
_Weight = Annotated[float, Field(ge=1e-9, le=1e9)]
_Side = Annotated[float, Field(ge=1e-3, le=1e6)]
_Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
_Positions = tuple[tuple[_Coordinate, _Coordinate], ...] | None
_Power = Annotated[float, Field(ge=-300, le=300)]
_Powers = _Power | tuple[_Power, ...]
_Offset = Annotated[float, Field(ge=-100, le=100)]
_Length = Annotated[int, Field(ge=1, le=limits.MAX_PILOT_LENGTH)] | None
_Matrix = tuple[tuple[complex, ...], ...] | None
_Switches = tuple[tuple[Annotated[int, Field(ge=0, le=1)], ...], ...] | None

# What a key takes, where that is more than one number.
_FORMS = {
    "group_size": "a whole number, or a list of one per group",
    "ue_groups": "a list of one whole number per UE",
    "ue_weights": "a list of one number per UE",
    "clusters": "a matrix of 0 and 1 with one row per BS and one column per group",
    "bs_power_dbm": "one real number, or a list of one per BS",
    "ue_power_dbm": "one real number, or a list of one per UE",
    "wrap_around": "true or false",
    "area_m": "a side length or [width, height]",
    "bs_positions_m": "a list of [x, y] pairs, or of x + iy",
    "ue_positions_m": "a list of [x, y] pairs, or of x + iy",
} | dict.fromkeys(
    ("ul_pilots", "ul1_pilots", "ul2_pilots", "dl_pilots"),
    "a matrix with one row per symbol and one column per pilot",
)
_RUN_OPTIONS = (
    *("drops", "iterations", "seed", "schemes", "steps", "precision", "ci_width", "keep", "out"),
    *("batch_size", "channels", "layout", "variable", "gain_db"),
)
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def _key(default: Any, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, **bounds)


class Keys(BaseModel):
    """The fields of a Scenario. The descriptions are the comments of `cfjax init`."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    base_stations: int = _key(25, "number of BSs", ge=1, le=limits.MAX_BASE_STATIONS)
    bs_antennas: int = _key(8, "antennas per BS", ge=1, le=limits.MAX_BS_ANTENNAS)
    ue_antennas: int = _key(2, "antennas per UE", ge=1, le=limits.MAX_UE_ANTENNAS)
    groups: _Users = _key(8, "number of multicast groups")
    group_size: _Users | tuple[_Users, ...] = _key(4, "UEs per group, or a list of sizes")
    ue_groups: tuple[_Group, ...] | None = _key(None, "each UE's group, counted from 0")
    grouping: Literal["order", "location"] = _key("order", '"location" groups nearby UEs')
    ue_weights: tuple[_Weight, ...] | None = _key(None, "each UE's weight in the sum MSE")
    cluster_size: int | None = _key(None, "BSs that serve each group; unset: all", ge=1)
    clustering: Literal["strongest", "pilot"] = _key(
        "strongest", 'by cluster_size, or "pilot": a BS serves one group per pilot'
    )
    clusters: _Switches = _key(None, "your own: a row per BS, with 1 for the groups it serves")

    bs_power_dbm: _Powers = _key(30, 'power limit of a BS, or a list; "1 W" works too')
    ue_power_dbm: _Powers = _key(20, "power limit of a UE, or a list")
    bs_noise_dbm: _Power = _key(-95, "noise power per BS antenna")
    ue_noise_dbm: _Power = _key(-95, "noise power per UE antenna")

    block_size: int = _key(1000, "symbols for training and data together", ge=1, le=10**9)
    csi: Literal["pilots", "perfect"] = _key("pilots", '"perfect" removes the training noise')
    estimator: Literal["least-squares", "mmse"] = _key(
        "least-squares", 'of the centralized schemes; "mmse" uses the covariances'
    )
    pilots: Literal["orthogonal", "reused", "assigned", "random"] = _key(
        "orthogonal", '"reused", "assigned" and "random" allow short pilots'
    )
    ul_pilot_length: _Length = _key(None, "unset: one symbol per UE antenna in the network")
    ul1_pilot_length: _Length = _key(None, "unset: one symbol per UE")
    ul2_pilot_length: _Length = _key(None, "unset: one symbol per group")
    dl_pilot_length: _Length = _key(None, "DL and UL-3; unset: max(groups, 2 * ue_antennas)")
    ul_pilots: _Matrix = _key(None, "your own pilots, a column per UE antenna")
    ul1_pilots: _Matrix = _key(None, "your own pilots, a column per UE")
    ul2_pilots: _Matrix = _key(None, "your own pilots, a column per group")
    dl_pilots: _Matrix = _key(None, "your own pilots, a column per group")
    pilot_power_offset_db: _Offset = _key(0, "extra power of all training")
    group_pilot_power_offset_db: _Offset = _key(0, "extra power of group-specific training")

    spacing_m: _Side = _key(100, "distance between neighbouring BSs of the grid")
    height_m: float = _key(10, "height of the BSs above the UEs", ge=0, le=1e6)
    bs_layout: Literal["grid", "random"] = _key("grid", '"random" places BSs anew in each drop')
    area_m: _Side | tuple[_Side, _Side] | None = _key(None, "unset: what the BSs span")
    wrap_around: bool = _key(False, "join the area's opposite edges")
    bs_positions_m: _Positions = _key(None, "fixed [x, y] of each BS")
    ue_positions_m: _Positions = _key(None, "fixed [x, y] of each UE")

    path_loss: Literal["paper", "urban-micro"] = _key(
        "paper", 'preset of the next three keys, or "urban-micro"'
    )
    gain_at_1m_db: float | None = _key(None, "unset: the preset's", ge=-300, le=100)
    path_loss_exponent: float | None = _key(None, "unset: the preset's", ge=0, le=10)
    shadowing_db: float | None = _key(None, "standard deviation; unset: the preset's", ge=0, le=30)
    shadowing_decorrelation_m: float = _key(
        9, "distance at which two UEs' shadowing has correlation 1/2", ge=0, le=1e6
    )
    angular_spread_deg: float | None = _key(
        None, "standard deviation at the BS; unset: no correlation", ge=0, le=104
    )
    angular_distribution: Literal["uniform", "gaussian"] = _key(
        "uniform", 'the one-ring model, or "gaussian"'
    )
    elevation_spread_deg: float | None = _key(
        None, "the same in elevation; unset: paths are horizontal", ge=0, le=104
    )
    rician_k_db: _Offset | None = _key(None, "K-factor; unset: Rayleigh fading")

    ageing_correlation: float = _key(1, "of the fading, one iteration apart", ge=0, le=1)
    calibration_amplitude_db: float = _key(0, "standard deviation per antenna", ge=0, le=10)
    calibration_phase_deg: float = _key(0, "standard deviation per antenna", ge=0, le=360)
    calibration_error_at: Literal["both", "bs", "ue"] = _key("both", 'or only "bs" or "ue"')


def default(key: str) -> Any:
    return Keys.model_fields[key].default


def read_key(name: Any) -> str:
    if isinstance(name, str) and (option := canonical_name(name).lstrip("_")) in _RUN_OPTIONS:
        raise InputError(
            f"{option} is an option of the run, not a scenario key. Give it as "
            f"--{option.replace('_', '-')} on the command line, or to "
            f"{'open_channels' if option in _RUN_OPTIONS[-3:] else 'simulate'} in Python."
        )
    return known_name(name, Keys.model_fields, "scenario key", "`cfjax init` lists the keys.")


def read_entries(
    entries: Iterable[tuple[Any, Any]],
    notes: dict[str, list[str]] | None = None,
    folder: Path = Path(),
) -> dict[str, Any]:
    """Check each entry alone, and give it its proper key, type and unit.

    Files are found from `folder`, and `notes` gains, by key, what their tables set aside.
    """
    values = {}
    for name, value in entries:
        key = read_key(name)
        if key in values:
            raise InputError(f"{key} is given twice. Keep one.")
        if notes is not None:
            notes[key] = []
        values[key] = read_value(key, loaded(key, value, folder, notes[key] if notes else None))
    return values


def read_value(key: str, value: Any) -> Any:
    if is_traced(value):
        read_value(key, stand_in(key, value))
        return as_array(value, complex if key.endswith("_pilots") else float)
    annotation, value = Keys.model_fields[key].annotation, loaded(key, value, Path())
    word = unquoted(value) if isinstance(value, str) else value
    unset = value is None or (isinstance(word, str) and word.lower() in ("none", "null"))
    if unset and default(key) is None:
        return None
    if get_origin(annotation) is Literal:
        return known_name(word, get_args(annotation), key)
    if annotation is bool:  # pydantic knows yes, on and 1.
        numbers = value.item() if getattr(value, "size", 0) == 1 else word
    else:
        numbers = read_numbers(key, value)
    if key.endswith("_positions_m"):
        numbers = as_pairs(numbers)
    if isinstance(numbers, tuple) and not numbers:
        raise InputError(f"{key} is an empty list. Fill it, or leave the key out.")
    try:
        checked = _adapter(key).validate_python(numbers)
    except ValidationError as error:
        raise _explained(key, numbers, error) from None
    if type(checked) is int and isinstance(word, str) and word.endswith(".000"):
        raise InputError(
            f"{key}: {short_repr(word)} is ambiguous. Write the count without a point."
        )
    return checked


@cache
def _adapter(key: str) -> TypeAdapter[Any]:
    return TypeAdapter(Keys.model_fields[key].rebuild_annotation())


def _explained(key: str, value: Any, error: ValidationError) -> InputError:
    problems = error.errors()
    for problem in problems:
        for name, bound in problem.get("ctx", {}).items():
            if name in _BOUNDS:
                return InputError(
                    f"{key} must be {_BOUNDS[name]} {bound:g}, not {short_repr(problem['input'])}."
                )
    whole = problems[0]["type"].startswith("int")
    form = _FORMS.get(key, "one whole number" if whole else "one real number")
    return InputError(f"{key} must be {form}, not {short_repr(value)}.")
