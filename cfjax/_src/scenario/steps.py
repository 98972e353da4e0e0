"""Steps files: for each scheme, its step sizes and other schedules from iteration 2 on.

A scheme with learned weights has them there too.
"""

import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cfjax._src.arguments import canonical_name, known_name, printable, short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.text import PathLike, errors_about, read_toml
from cfjax._src.scenario.lists import loaded
from cfjax._src.scenario.values import FORMAT_VERSION, decimal_comma, read_numbers, without_version

Steps = dict[str, dict[str, tuple[float, ...]]]

WEIGHTS = "weights."
"""Begins the name of a list that holds one of a scheme's arrays, and no schedule."""

_LARGEST = float(np.finfo(np.float32).max)


def load_steps(path: PathLike) -> Steps:
    """The schedules of a file. `check_steps` then matches their names to the schemes."""
    with errors_about(path):
        tables = without_version(read_toml(path))
        if not tables:
            raise InputError("holds no steps. Write one list per scheme: gb = [0.3, 0.2].")
        folder = Path(os.path.expanduser(path)).parent
        return {name: _schedules(name, table, folder) for name, table in tables.items()}


def check_steps(mapping: Mapping[str, Any], known_scheme_names: Collection[str]) -> Steps:
    """Schedules by scheme and name. A plain list or a single number is the scheme's `step`."""
    if not isinstance(mapping, Mapping):
        raise InputError(
            f'steps must map schemes to lists, such as {{"gb": [0.3, 0.2]}}, not '
            f"{short_repr(mapping)}."
        )
    steps: Steps = {}
    for name, table in without_version(mapping).items():
        scheme = known_name(name, known_scheme_names, "scheme in the steps")
        if scheme in steps:
            raise InputError(f"The steps of {printable(scheme)} are given twice. Keep one.")
        steps[scheme] = _schedules(scheme, table)
        for stray in known_scheme_names:
            if canonical_name(stray) in steps[scheme]:
                raise InputError(
                    f"{printable(stray)} stands inside the table of {printable(scheme)}. "
                    "Move it above the first [table] heading."
                )
    return steps


def _schedules(scheme: str, table: Any, folder: Path = Path()) -> dict[str, tuple[float, ...]]:
    scheme = printable(scheme[:60])
    if not isinstance(table, Mapping):
        table = {"step": table}
    if not table:
        raise InputError(f"The table of {scheme} is empty. Give it step = [...], or remove it.")
    schedules = {}
    for spelling, values in table.items():
        name = canonical_name(str(spelling))
        label = f"{scheme}.{printable(name[:60])}"
        if name in schedules:
            raise InputError(f"{label} is given twice. Keep one.")
        schedules[name] = _schedule(label, loaded(label, values, folder), signed=name != "step")
    return schedules


def _schedule(label: str, values: Any, signed: bool) -> tuple[float, ...]:
    # [0,3] is valid TOML for two steps, but whoever types it most likely means 0.3.
    if isinstance(values, str) and re.search(r"(?<![\w.])(?<![eE][-+])\d++,\d++(?![.])", values):
        raise decimal_comma(label, values)
    numbers = read_numbers(label, values)
    numbers = numbers if isinstance(numbers, tuple) else (numbers,)
    if not numbers or not all(isinstance(number, int | float) for number in numbers):
        raise InputError(f"{label} must be a flat list of real numbers, not {short_repr(numbers)}.")
    if not signed and min(numbers) < 0:
        raise InputError(f"{label} must be at least 0, not {min(numbers)}.")
    if max(map(abs, numbers)) > _LARGEST:
        raise InputError(f"{label} holds a number too large for single precision.")
    return tuple(map(float, numbers))


def format_steps(steps: Mapping[str, Any], comment: str = "") -> str:
    """The text of a steps file that reads back as exactly these values."""
    lines = [f"# {printable(line)}".rstrip() for line in comment.splitlines()]
    tables = []
    checked = {scheme: _schedules(scheme, table) for scheme, table in steps.items()}
    if any(name.startswith(WEIGHTS) for table in checked.values() for name in table):
        lines.append(f"format_version = {FORMAT_VERSION}")
    for scheme, schedules in checked.items():
        if list(schedules) == ["step"]:
            lines.append(f"{_key(scheme)} = {list(schedules['step'])}")
        else:
            tables += ["", f"[{_key(scheme)}]"]
            tables += [f"{_key(name)} = {list(values)}" for name, values in schedules.items()]
    # Tables come last, or the plain lists after one would belong to it.
    return "\n".join(lines + tables).lstrip("\n") + "\n"


def _key(name: str) -> str:
    bare = re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name)
    return name if bare else json.dumps(name, ensure_ascii=False)
