"""What makes two runs the same experiment: all that decides a drop's result, given its index.

The number of drops, the batch size, the device and the library versions are no part of it.
Nor is the list of schemes: each scheme's steps and code count on their own.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cfjax._src.arguments import printable
from cfjax._src.campaigns.checkpoint import own_code
from cfjax._src.campaigns.checkpoint.records import checksum
from cfjax._src.experiments.capacity import capacity
from cfjax._src.experiments.experiment import Experiment
from cfjax._src.experiments.runner import Runner
from cfjax._src.scenario.keys import Keys, default
from cfjax._src.scenario.scenario import Scenario

Identity = dict[str, Any]
_LONGEST_TEXT = 100


def identify(points: Sequence[Experiment], swept: Mapping[str, Sequence[Any]]) -> Identity:
    """As JSON holds it. `swept` has each key's labels."""
    first = points[0]
    identity = {
        "swept": {key: list(labels) for key, labels in swept.items()},
        "scenarios": [_changed_keys(point.scenario) for point in points],
        "schemes": first.names,
        **_own_code(first),
        "iterations": first.iterations,
        "seed": first.seed,
        "precision": first.precision,
        "steps": first.steps,
        "keep": first.keep,
        "channels": None if first.survey is None else first.survey.digest,
        "drop_order": None if first.channels is None else first.channels.outline,
    }
    return json.loads(json.dumps(identity))


def differences(stored: Identity, current: Identity) -> Iterator[str]:
    """A phrase for each way in which the folder's experiment differs from the requested one."""
    if list(stored["swept"].items()) != list(current["swept"].items()):
        yield _contrast("the sweep", stored["swept"] or None, current["swept"] or None)
    else:
        pairs = zip(stored["scenarios"], current["scenarios"], strict=True)
        before, now = next(((one, other) for one, other in pairs if one != other), ({}, {}))
        for key in before | now:
            usual = default(key) if key in Keys.model_fields else None
            if before.get(key, usual) != now.get(key, usual):
                yield _contrast(key, before.get(key, usual), now.get(key, usual))
    for name in "iterations", "seed", "precision", "keep":
        if stored[name] != current[name]:
            yield _contrast(name, stored[name], current[name])
    if stored["channels"] != current["channels"]:
        if stored["channels"] and current["channels"]:
            yield "the channels have other values, another layout or another gain offset"
        else:
            kinds = ("given" if each["channels"] else "drawn" for each in (stored, current))
            yield "the channels are {} there and {} here".format(*kinds)
    elif stored.get("drop_order", current["drop_order"]) != current["drop_order"]:
        yield "the layout has other axes of placements, which changes the order of the drops"
    # Own code is tried at the experiment's sizes, so it cannot be compared if those differ.
    comparable = all(
        stored[name] == current[name] for name in ("scenarios", "iterations", "precision")
    )
    for scheme in (name for name in current["schemes"] if name in stored["schemes"]):
        steps = [each["steps"].get(scheme) for each in (stored, current)]
        if steps[0] != steps[1]:
            yield _contrast(f"the choice of steps for {scheme}", *map(_shown_steps, steps))
        code = [each["own_code"].get(scheme, {"settings": None}) for each in (stored, current)]
        if comparable and not own_code.same_code(*code):
            yield f"the code or the parameters of {scheme} have changed"
    there, here = (each.get("functions", {}) for each in (stored, current))
    for name in there | here:
        if name not in there or name not in here:
            yield f"{name} is only {'there' if name in there else 'here'}"
        elif comparable and not own_code.same_code(there[name], here[name]):
            yield f"the code or the parameters of {name} have changed"


def _changed_keys(scenario: Scenario) -> dict[str, Any]:
    """Defaults are left out, so a key that a later release adds makes no difference."""
    values = json.loads(scenario.to_json())
    changed = {key: values[key] for key, value in vars(scenario).items() if value != default(key)}
    for key, value in changed.items():
        if len(text := json.dumps(value)) > _LONGEST_TEXT:
            changed[key] = f"a list with checksum {checksum(text)}"
    return changed


def _own_code(experiment: Experiment) -> dict[str, Any]:
    try:
        functions = own_code.of_functions(experiment)
        return {"own_code": own_code.of_schemes(experiment)} | (
            {"functions": functions} if functions else {}
        )
    except Exception:
        # The real program has the checks that explain a faulty scheme.
        with Runner(experiment, capacity(experiment)) as runner:
            runner.compile()
        raise


def _shown_steps(lists: dict[str, Any] | None) -> Any:
    if lists is None:
        return "the default"
    return lists["step"] if list(lists) == ["step"] else lists


def _contrast(name: str, stored: Any, current: Any) -> str:
    def text(value: Any) -> str:
        full = "none" if value in (None, []) else str(value).replace("'", "")
        return printable(full if len(full) <= _LONGEST_TEXT else f"{full[:_LONGEST_TEXT]}...")

    return f"{name} is {text(stored)} there and {text(current)} here"
