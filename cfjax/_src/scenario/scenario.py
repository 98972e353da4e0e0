"""The public description of a network."""

import json
from collections.abc import Mapping
from typing import Any, Self

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.scenario import grouping
from cfjax._src.scenario.checks import check
from cfjax._src.scenario.keys import Keys, default, read_entries, read_value
from cfjax._src.scenario.traced import differs, is_traced, stand_in
from cfjax._src.scenario.values import FORMAT_VERSION, without_version


class Scenario(Keys):
    """A network, its propagation and its training, in physical units.

    The defaults are the paper's, and docs/scenario.md lists every key. A scenario is immutable
    and hashable. A bad value raises `InputError`. Under `jax.grad` or `jax.vmap`, the keys with
    continuous values take traced ones; such a scenario is for the pure functions alone.

    >>> scenario = Scenario(group_size=[2, 3], bs_power_dbm="100 mW")
    >>> scenario
    Scenario(groups=2, group_size=(2, 3), bs_power_dbm=20.0)
    >>> scenario.replace(group_size=2).group_of_ue
    (0, 0, 1, 1)
    """

    def __init__(self, /, **keys: Any) -> None:
        given = read_entries(keys.items())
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
        vars(self).update(traced)

    @property
    def users(self) -> int:
        """The number of UEs."""
        return sum(grouping.group_sizes(self))

    @property
    def group_of_ue(self) -> tuple[int, ...]:
        """Each UE's group, counted from 0. It is the same in every drop."""
        return grouping.group_of_ue(self)

    def replace(self, /, **changes: Any) -> Self:
        """A validated copy with some keys changed. A new list brings its own count with it."""
        return type(self)(**overridden(given_keys(self), read_entries(changes.items())))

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


def _abridged(value: Any) -> str:
    text = "<traced>" if is_traced(value) else repr(value)
    if len(text) <= 120:
        return text
    return f"<{len(value)} {'rows' if isinstance(value[0], tuple) else 'values'}>"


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
