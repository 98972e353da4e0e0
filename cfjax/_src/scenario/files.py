"""Scenario files, and the KEY=VALUE texts of the command line."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cfjax._src.arguments import plain_characters, short_repr
from cfjax._src.errors import InputError, warn
from cfjax._src.formats.text import PathLike, errors_about, read_toml
from cfjax._src.scenario.checks import RESOURCES
from cfjax._src.scenario.keys import Keys, read_entries, read_key, read_value
from cfjax._src.scenario.scenario import Scenario, overridden
from cfjax._src.scenario.values import FORMAT_VERSION, split_list, without_version

_HEADINGS = {
    "base_stations": "Network",
    "bs_power_dbm": "Power and noise",
    "block_size": "Training",
    "spacing_m": "Geometry",
    "path_loss": "Propagation",
    "ageing_correlation": "Impairments",
}
_EXAMPLES = {
    "ue_groups": "[0, 0, 1, 1, 1]",
    "ue_weights": "[1, 1, 2, 2, 2]",
    "cluster_size": "8",
    "clusters": '"clusters.csv"',
    "ul_pilot_length": "128",
    "ul1_pilot_length": "64",
    "ul2_pilot_length": "16",
    "dl_pilot_length": "16",
    **{f"{resource}_pilots": f'"{resource}.npy"' for resource in RESOURCES},
    "area_m": "[500, 500]",
    "bs_positions_m": "[[0, 0], [100, 0]]",
    "ue_positions_m": '"ues.csv"',
    "gain_at_1m_db": "-48",
    "path_loss_exponent": "3",
    "shadowing_db": "4",
    "angular_spread_deg": "15",
    "elevation_spread_deg": "15",
    "rician_k_db": "5",
}


def load_scenario(path: PathLike | None, overrides: Sequence[str] = ()) -> Scenario:
    """Read a scenario from a TOML file, as the command line does.

    Args:
        path: A file of top-level keys, as `cfjax init` writes it, or None for the paper's
            scenario. Files of lists are found relative to it.
        overrides: Texts of the form `KEY=VALUE`, as after `--set`. They replace the file's values,
            and the last one of a key wins. A value is in the unit that ends its key, unless it
            names another.

    Returns:
        The checked `Scenario`.

    Raises:
        InputError: The file cannot be read, a key is unknown, or a value does not fit.

    Example:
        >>> load_scenario(None, ["bs_antennas=4", "ue_power_dbm=10 mW", "spacing_m=0.2 km"])
        Scenario(bs_antennas=4, ue_power_dbm=10.0, spacing_m=200.0)
    """
    values = {}
    notes: dict[str, list[str]] = {}
    if path is not None:
        with errors_about(path):
            document = read_toml(path)
            if not document:
                warn("The scenario file sets no key, so the paper's defaults apply.")
            entries = without_version(document)
            if table := next((key for key in entries if isinstance(entries[key], dict)), None):
                raise InputError(
                    f"{short_repr(table)} is a table, but scenario keys go at the top level. "
                    "Remove the table's heading."
                )
            folder = Path(os.path.expanduser(path)).parent
            values = read_entries(entries.items(), notes, folder)
    changes: dict[str, Any] = {}
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise InputError(
                f"Expected KEY=VALUE, such as bs_antennas=4, not {short_repr(override)}."
            )
        changes |= read_entries([(key, text)], notes)
    scenario = Scenario(**overridden(values, changes))
    scenario._notes.update(notes)
    return scenario


def parse_values(key: str, text: str) -> list[Any]:
    """The values of `V1,V2,...` for one key, in its unit. A list as a value takes brackets."""
    key = read_key(key)
    parts = split_list(key, plain_characters(text))
    if not parts:
        raise InputError(f"{key} has no values. Write {key}=V1,V2.")
    values = [read_value(key, part) for part in parts]
    if len(set(values)) < len(values):
        raise InputError(f"{key} has the same value twice in {short_repr(text)}. Keep one.")
    return values


def template() -> str:
    """A scenario file with every key commented out, which therefore gives the paper's."""
    lines = [
        "# A cfjax scenario. Remove the # before a key to change it.",
        "# The values shown are the defaults, which are the paper's, or examples (e.g.) for keys",
        "# that are unset by default.",
        "",
        f"format_version = {FORMAT_VERSION}",
    ]
    for key, field in Keys.model_fields.items():
        if key in _HEADINGS:
            lines += ["", f"## {_HEADINGS[key]}"]
        value = _EXAMPLES[key] if field.default is None else json.dumps(field.default)
        note = "e.g.; " if field.default is None else ""
        lines.append(f"{f'# {key} = {value}':<38}  # {note}{field.description}")
    return "\n".join(lines) + "\n"
