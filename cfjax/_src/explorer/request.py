"""What the panel is asked to show, and the Python that computes the same."""

import dataclasses
import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any, Self

from cfjax._src.arguments import between_commas, whole_number
from cfjax._src.campaigns.campaign import MAX_DROPS
from cfjax._src.imported.source import ChannelSource
from cfjax._src.scenario.scenario import Scenario, given_keys
from cfjax._src.schemes.registry import BUILT_IN, SchemeLike, resolve_all
from cfjax._src.studies.planning import checked_scenario, fitted, opened

# They are quick enough for a slider, and span the range from no cooperation to the best.
_SCHEMES = ("gb", "gb-learned", "local-mmse")
_DROPS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    scenario: Scenario
    schemes: Mapping[str, SchemeLike]
    """By name. "mine.py:Mine" stays text, so that each run reads the file as it is then."""
    drops: int
    channels: Any
    """As the user gave them."""
    source: Any
    """The same, opened."""

    @classmethod
    def of(cls, scenario: Any, schemes: Any, drops: Any, channels: Any) -> Self:
        given = _SCHEMES if schemes is None else between_commas(schemes)
        given = list(given) if isinstance(given, Iterable) else [given]
        named = {
            scheme.name: scheme.name if scheme is BUILT_IN.get(scheme.name) else each
            for each, scheme in zip(given, resolve_all(given), strict=True)
        }
        source, most = opened(channels), _DROPS
        if isinstance(source, ChannelSource) and source.kind != "gains" and not source.is_pool:
            most = min(most, source.shape[0])
        drops = whole_number("drops", most if drops is None else drops, 1, MAX_DROPS)
        return cls(fitted(checked_scenario(scenario), source), named, drops, channels, source)

    def at(self, scenario: Any) -> Self:
        return dataclasses.replace(self, scenario=fitted(checked_scenario(scenario), self.source))

    def code(self, panel: object, variables: Mapping[str, Any]) -> str:
        """A user's own objects go by their names among the notebook's `variables`."""
        names = {id(value): name for name, value in list(variables.items()) if name[0] != "_"}
        owner, imports = names.get(id(panel), "panel"), {"import cfjax": None}

        def spelled(value: Any, otherwise: str) -> str:
            if isinstance(value, str | os.PathLike):
                return repr(os.fspath(value))
            kind = type(value)
            if dataclasses.is_dataclass(kind) and not dataclasses.fields(kind):
                module = sys.modules.get(kind.__module__)
                if id(kind) in names:
                    return f"{names[id(kind)]}()"
                if getattr(module, kind.__name__, None) is kind:
                    imports[f"from {kind.__module__} import {kind.__name__}"] = None
                    return f"{kind.__name__}()"
            return names.get(id(value), f"{owner}.{otherwise}")

        schemes = ", ".join(spelled(x, f"schemes[{name!r}]") for name, x in self.schemes.items())
        given = "" if self.channels is None else f", channels={spelled(self.channels, 'channels')}"
        keys = ", ".join(f"{key}={value!r}" for key, value in given_keys(self.scenario).items())
        # It assigns nothing but `results`, which could otherwise replace what it refers to.
        arguments = f"    cfjax.Scenario({keys}),\n    [{schemes}],\n    drops={self.drops}{given},"
        return "\n".join([*imports, "", "results = cfjax.simulate(", arguments, ")", ""])
