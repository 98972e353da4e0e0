"""What makes two runs the same experiment: all that decides a drop's result, given its index.

The number of drops, the batch size, the device and the library versions are no part of it.
Nor is the list of schemes: each scheme's steps and settings count on their own. A user's code is
compared batch by batch, in campaigns/same_code.py.
"""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from cfjax._src.arguments import printable
from cfjax._src.campaigns.checkpoint.folder import Request
from cfjax._src.campaigns.checkpoint.records import checksum
from cfjax._src.campaigns.checkpoint.scheme_records import Description
from cfjax._src.results.grid import Labels
from cfjax._src.scenario.keys import Keys, default
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.schemes.registry import is_built_in
from cfjax._src.schemes.trained.optimized import Optimized
from cfjax._src.schemes.weights import digest
from cfjax._src.studies.experiment import PEAK, Experiment
from cfjax._src.training.central import AnyScheme, CentralScheme
from cfjax._src.training.schedules import step_bounds
from cfjax._src.training.scheme import Scheme

_LONGEST_TEXT = 100


def request_for(labels: Labels, scenarios: Sequence[Scenario], **parts: Any) -> Request:
    swept = {key: list(values) for key, values in labels.items()}
    common = {"swept": swept, "scenarios": list(map(_changed_keys, scenarios))}
    return Request(
        json.loads(json.dumps(common | {"own_code": {}, "steps": {}} | parts)), differences
    )


def simulation_request(points: Sequence[Experiment], labels: Labels) -> Request:
    first = points[0]
    functions = ["the channel model"] * bool(first.model)
    functions += [f"the metric {name}" for name in first.metrics]
    settings = {scheme.name: _settings(scheme) for scheme in first.schemes}
    return request_for(
        labels,
        [point.scenario for point in points],
        schemes=first.names,
        own_code={name: {"settings": each} for name, each in settings.items() if each},
        functions={name: {} for name in functions},
        iterations=PEAK if first.to_peak else first.iterations,
        seed=first.seed,
        precision=first.precision,
        steps=first.steps,
        keep=first.keep,
        channels=None if first.survey is None else first.survey.digest,
        drop_order=None if first.channels is None else first.channels.outline,
    )


def _settings(scheme: AnyScheme) -> str | None:
    """What no trace shows: a built-in scheme's weights, or what decides its steps and pilots."""
    if is_built_in(scheme):
        return digest(scheme)
    if isinstance(scheme, CentralScheme):
        return json.dumps([scheme.perfect_csi], default=float)
    if isinstance(scheme, Optimized):
        return json.dumps([type(scheme.base).__name__])
    further = [dict(scheme.step_settings), scheme.stream_per_ue]
    further = [] if further == [Scheme.step_settings, False] else further
    return json.dumps([scheme.uplink, step_bounds(scheme, 1.0), *further], default=float)


def differences(stored: Description, current: Description) -> Iterator[str]:
    """A phrase for each way in which the folder's experiment differs from the requested one."""
    if ("realizations" in stored) != ("realizations" in current):
        kinds = ("ergodic" if "realizations" in each else "trained" for each in (stored, current))
        yield "the rates are {} there and {} here".format(*kinds)
        return
    if list(stored["swept"].items()) != list(current["swept"].items()):
        yield _contrast("the sweep", stored["swept"] or None, current["swept"] or None)
    else:
        pairs = zip(stored["scenarios"], current["scenarios"], strict=True)
        before, now = next(((one, other) for one, other in pairs if one != other), ({}, {}))
        for key in before | now:
            usual = default(key) if key in Keys.model_fields else None
            if before.get(key, usual) != now.get(key, usual):
                yield _contrast(key, before.get(key, usual), now.get(key, usual))
    for name in "iterations", "realizations", "seed", "precision", "keep":
        if stored.get(name) != current.get(name):
            yield _contrast(name, stored[name], current[name])
    for name, usual in ("link", "downlink"), ("bound", "hardening"):
        if stored.get(name, usual) != current.get(name, usual):
            yield _contrast(f"the {name}", stored.get(name, usual), current.get(name, usual))
    if stored["channels"] != current["channels"]:
        if stored["channels"] and current["channels"]:
            yield "the channels have other values, another layout or another gain offset"
        else:
            kinds = ("given" if each["channels"] else "drawn" for each in (stored, current))
            yield "the channels are {} there and {} here".format(*kinds)
    elif stored.get("drop_order", current["drop_order"]) != current["drop_order"]:
        yield "the layout has other axes of placements, which changes the order of the drops"
    for scheme in (name for name in current["schemes"] if name in stored["schemes"]):
        steps = [each["steps"].get(scheme) for each in (stored, current)]
        if steps[0] != steps[1]:
            yield _contrast(f"the choice of steps for {scheme}", *map(_steps_as_given, steps))
        settings = [each["own_code"].get(scheme, {}).get("settings") for each in (stored, current)]
        if settings[0] != settings[1]:
            yield f"the code or the parameters of {scheme} have changed"
    there, here = (each.get("functions", {}) for each in (stored, current))
    for name in sorted(there.keys() ^ here.keys()):
        yield f"{name} is only {'there' if name in there else 'here'}"


def _changed_keys(scenario: Scenario) -> dict[str, Any]:
    """Defaults are left out, so a key that a later release adds makes no difference."""
    values = json.loads(scenario.to_json())
    changed = {key: values[key] for key, value in vars(scenario).items() if value != default(key)}
    for key, value in changed.items():
        if len(text := json.dumps(value)) > _LONGEST_TEXT:
            changed[key] = f"a list with checksum {checksum(text)}"
    return changed


def _steps_as_given(lists: dict[str, Any] | None) -> Any:
    if lists is None:
        return "the default"
    return lists["step"] if list(lists) == ["step"] else lists


def _contrast(name: str, stored: Any, current: Any) -> str:
    def text(value: Any) -> str:
        full = "none" if value in (None, []) else str(value).replace("'", "")
        return printable(full if len(full) <= _LONGEST_TEXT else f"{full[:_LONGEST_TEXT]}...")

    return f"{name} is {text(stored)} there and {text(current)} here"
