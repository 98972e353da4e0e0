"""The public description of a network."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats import markup
from cfjax._src.formats.text import PathLike
from cfjax._src.scenario import grouping
from cfjax._src.scenario.checks import check, warn_if_tiny
from cfjax._src.scenario.keys import Keys, default, read_entries, read_value
from cfjax._src.scenario.traced import differs, is_traced, stand_in
from cfjax._src.scenario.values import FORMAT_VERSION, without_version

Value: TypeAlias = ArrayLike | PathLike | Sequence[Any] | None
_MAIN_KEYS = (
    *("base_stations", "bs_antennas", "ue_antennas", "groups", "group_size"),
    *("bs_power_dbm", "ue_power_dbm", "bs_noise_dbm", "ue_noise_dbm", "block_size"),
)


class Scenario(Keys):
    """A network, its propagation and its training, in physical units.

    B BSs with M antennas each serve G multicast groups, of K UEs in all with N antennas each. The
    defaults are the paper's. A scenario is immutable and hashable. Under `jax.grad` or `jax.vmap`,
    the keys with continuous values take traced ones; such a scenario is for the pure functions
    alone.

    Args:
        **keys: Any key of docs/scenario.md or of `cfjax init`. Its name ends in its unit, and a
            text may give another: `bs_power_dbm="1 W"`. A list may be an array, a DataFrame, or
            a file such as `"ues.csv"` or `"workspace.mat:D"`. The most used keys are:

            - `base_stations`, `bs_antennas`, `ue_antennas`: B, M and N.
            - `groups`, `group_size`: G, and the UEs in each group as one number or (G,).
            - `bs_power_dbm`, `ue_power_dbm`: Power limits, as one number or as (B,) and (K,).
            - `bs_noise_dbm`, `ue_noise_dbm`: Noise power per antenna.
            - `bs_positions_m`, `ue_positions_m`: (B, 2) and (K, 2), or vectors of x + iy.
            - `clusters`: (B, G), with 1 where the BS serves the group.
            - `block_size`: Symbols for training and data together.

    Raises:
        InputError: A key is unknown, or a value is out of range or contradicts another.

    Example:
        >>> scenario = Scenario(group_size=[2, 3], bs_power_dbm="100 mW")
        >>> scenario
        Scenario(groups=2, group_size=(2, 3), bs_power_dbm=20.0)
        >>> scenario.replace(group_size=2).group_of_ue
        (0, 0, 1, 1)
    """

    # By key, what its table set aside. It is no part of a scenario's identity.
    _notes: dict[str, list[str]] = PrivateAttr(default_factory=dict)

    def __init__(self, /, **keys: Value) -> None:
        notes: dict[str, list[str]] = {}
        given = read_entries(keys.items(), notes)
        traced = {key: value for key, value in given.items() if is_traced(value)}
        given |= {key: read_value(key, stand_in(key, value)) for key, value in traced.items()}
        if "ue_positions_m" in traced and given.get("grouping") == "location":
            raise InputError("Groups by location need concrete ue_positions_m. Give ue_groups.")
        super().__init__(**given)
        # Implied sizes go past pydantic, so that model_fields_set stays what the user gave.
        vars(self).update(grouping.implied_groups(given))
        if self.bs_positions_m is not None and "base_stations" not in given:
            vars(self)["base_stations"] = len(self.bs_positions_m)
        check(self)
        if not traced:
            warn_if_tiny(self)
        self._notes.update(notes)
        vars(self).update(traced)

    @property
    def users(self) -> int:
        """The number of UEs."""
        return sum(grouping.group_sizes(self))

    @property
    def group_of_ue(self) -> tuple[int, ...]:
        """Each UE's group, counted from 0. It is the same in every drop."""
        return grouping.group_of_ue(self)

    def replace(self, /, **changes: Value) -> Self:
        """A validated copy with some keys changed. A new list brings its own count with it."""
        notes = dict(self._notes)
        copy = type(self)(**overridden(given_keys(self), read_entries(changes.items(), notes)))
        copy._notes.update(notes)
        return copy

    def to_json(self) -> str:
        """Every key as JSON, which later releases can read. Equal scenarios give equal text."""
        require_concrete(self)
        return json.dumps(
            {"format_version": FORMAT_VERSION, **vars(self)},
            default=lambda number: f"{number.real + 0}{number.imag + 0:+}j",
        )

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """The scenario that `to_json` wrote."""
        try:
            stored = json.loads(text)
        except (ValueError, RecursionError):
            stored = None
        if not isinstance(stored, dict):
            raise InputError(f"{short_repr(text)} is not a scenario written by Scenario.to_json.")
        values = read_entries(without_version(stored).items())
        return cls(**{key: value for key, value in values.items() if value != default(key)})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """The same as `replace`: pydantic's own copy would skip the checks."""
        return self.replace(**(update or {}))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Scenario cannot change. Use scenario.replace({name}=...).")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario) or traced_keys(self) or traced_keys(other):
            return self is other
        return vars(self) == vars(other)

    def __hash__(self) -> int:
        require_concrete(self)
        return hash(frozenset(vars(self).items()))

    def __repr__(self) -> str:
        changed = (
            f"{key}={_abridged(value)}"
            for key, value in vars(self).items()
            if differs(value, default(key))
        )
        return f"Scenario({', '.join(changed)})"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        """The main keys, and every other that is not the paper's."""
        rows = []
        for key, value in vars(self).items():
            if (changed := differs(value, default(key))) or key in _MAIN_KEYS:
                usual = repr(default(key)) if changed else ""
                rows.append([key, _abridged(value), usual, str(Keys.model_fields[key].description)])
        return markup.table(["key", "value", "default", "meaning"], rows)


def _abridged(value: Any) -> str:
    text = "<traced>" if is_traced(value) else repr(value)
    if len(text) <= 120:
        return text
    return f"<{len(value)} {'rows' if isinstance(value[0], tuple) else 'values'}>"


def table_notes(scenario: Scenario) -> dict[str, str]:
    """A result's attribute on what the tables of its lists set aside, if they did."""
    lines = [note for notes in scenario._notes.values() for note in notes]
    return {"table_notes": "\n".join(lines)} if lines else {}


def traced_keys(scenario: Scenario) -> list[str]:
    return [
        key
        for key, value in vars(scenario).items()
        if not isinstance(value, tuple) and is_traced(value)
    ]


def require_concrete(scenario: Scenario) -> None:
    if traced := traced_keys(scenario):
        raise InputError(
            f"JAX is tracing {', '.join(traced)}, so this scenario can only be passed to "
            "draw_channel, train and the metrics, and not as a static argument."
        )


def given_keys(scenario: Scenario) -> dict[str, Any]:
    """The keys that the user set, or that follow from those."""
    return {
        key: value
        for key, value in vars(scenario).items()
        if key in scenario.model_fields_set or differs(value, default(key))
    }


def overridden(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply checked changes, and forget the older counts that a new list settles."""
    settled: set[str] = set()
    for key, value in changes.items():
        if isinstance(value, tuple) or is_traced(value):
            settled.update(_SETTLES.get(key, ()))
    return {key: value for key, value in values.items() if key not in settled} | dict(changes)


_SETTLES = {
    "group_size": ("groups",),
    "ue_groups": ("groups", "group_size"),
    "bs_positions_m": ("base_stations",),
}
