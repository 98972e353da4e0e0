"""For `cfjax inspect`: covariances, clusters and positions, which lie beside channels and gains."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.stored import Values, counted
from cfjax._src.formats.tables import Table
from cfjax._src.imported.contents import Entry
from cfjax._src.imported.covariances import are_covariances, axes_order
from cfjax._src.imported.guesses import Guess
from cfjax._src.scenario.keys import read_entries
from cfjax._src.scenario.scenario import Scenario

_POSITIONS = re.compile(r"pos|coord|location|(?<![a-z])(?:locs?|xy)(?![a-z])", re.IGNORECASE)
_OWNERS = {"bs": r"(?<![a-z])(?:ap|bs|gnb|site)", "ue": r"(?<![a-z])(?:ue|user)"}
# No physical gain is as large, so such covariances are over the noise.
_LARGEST_GAIN = 1e-3


class Command(NamedTuple):
    words: list[str]
    keys: dict[str, object]
    """For --set."""
    meaning: str
    notes: Sequence[str] = ()
    links: tuple[int, ...] | None = None
    """The BSs and UEs of given channels, gains or covariances."""


def group_size(users: int) -> int:
    return next((size for size in (4, 2, 3) if users % size == 0 and users > size), 1)


def with_meaning(entry: Entry) -> Entry:
    """Marked if it holds covariances, clusters or positions, judged by its values and its name."""
    stored, finite = entry.stored, entry.finite
    if stored.containers or not finite.any():
        return entry
    if _covariance_shape(entry):
        return entry._replace(meaning="covariances")
    if len(stored.shape) == 2 and not stored.is_complex and _are_switches(finite):
        return entry._replace(meaning="clusters" if min(stored.shape) > 1 else "")
    largest, is_vector = np.abs(finite).max(), finite.size == max(stored.shape, default=1)
    named = _POSITIONS.search(entry.name) and largest > 0.05 and len(stored.shape) <= 2
    if named or (stored.is_complex and is_vector and largest > 10):
        return entry._replace(meaning="positions")
    return entry


def _covariance_shape(entry: Entry) -> tuple[int, int, int] | None:
    """B, K and M, if a corner of the array holds covariances."""
    stored, shape = entry.stored, entry.stored.shape
    if len(shape) not in (4, 5):
        return None
    corner = stored.open()((slice(8),) * len(shape))
    order = axes_order(corner, stored.matlab)
    stations, users, antennas, columns = (shape[at] for at in order[-4:])
    fits = antennas == columns and are_covariances(corner.transpose(order))
    return (stations, users, antennas) if fits else None


def book_guesses(found: list[Entry]) -> list[Guess]:
    """In a workspace of the cell-free book's code, each variable's meaning is known."""
    by_name = {entry.stored.name: entry for entry in found}
    gains, covariances = by_name.get("gainOverNoisedB"), by_name.get("R")
    sizes = covariances and _covariance_shape(covariances)
    offered = []
    if gains and len(gains.stored.shape) in (2, 3):
        stations, users, *setups = gains.stored.shape
        keys = {"group_size": 1, "ue_antennas": 1} | ({"bs_antennas": sizes[2]} if sizes else {})
        layout = f"gains-db:bs,ue{',drop' * len(setups)},unit=noise"
        offered.append(Guess("gainOverNoisedB", layout, keys))
    elif covariances and sizes and np.abs(covariances.finite).max() > _LARGEST_GAIN:
        stations, users, _ = sizes
    else:
        return []
    # MATLAB drops the last axis of a single UE.
    shape = (*by_name["H"].stored.shape, 1)[:3] if "H" in by_name else ()
    if shape[2:] == (users,) and shape[0] % stations == 0:
        layout = f"bjornson:bs_antennas={shape[0] // stations}"
        offered.append(Guess("H", layout, {"group_size": 1}))
    return offered


def array_commands(text: str, found: list[Entry]) -> list[Command]:
    commands = []
    covariances = [entry for entry in found if entry.meaning == "covariances"]
    # The book's B and C are those of the estimate and of its error.
    for entry in [each for each in covariances if each.stored.name == "R"] or covariances:
        stations, users, antennas = _covariance_shape(entry) or (0, 0, 0)
        keys: dict[str, object] = {"group_size": 1}
        meaning = f"covariances of {counted(stations, 'BS')} with {counted(antennas, 'antenna')} "
        meaning += f"and {counted(users, 'UE')}"
        in_book = any(each.stored.name == "gainOverNoisedB" for each in found)
        if in_book or np.abs(entry.finite).max() > _LARGEST_GAIN:
            keys |= {"bs_noise_dbm": 0, "ue_noise_dbm": 0}
            meaning += ", over the noise in mW"
        words = ["ergodic", "--covariances", _reference(text, entry)]
        commands.append(Command(words, keys, meaning, links=(stations, users)))
    files = {
        f"{owner}_positions_m": _reference(text, entry)
        for entry in reversed(found)
        for owner in _owners(entry.name)
        if entry.meaning == "positions"
        and _list_command({"bs_positions_m": _reference(text, entry)})
    }
    if len(set(files.values())) == 2:
        return commands + _list_command(dict(sorted(files.items())))
    return commands + [each for item in files.items() for each in _list_command(dict([item]))]


def table_commands(text: str, table: Table, obstacles: list[str]) -> list[Command]:
    """Without headings, numbers that are all negative or tiny are gains, and 0 and 1 clusters."""
    with contextlib.suppress(InputError):
        values = table.values()[0]
        bare = not any(column.heading for column in table.columns)
        if abs(values).max() < 0.05 or (bare and (values.real.max() <= 0 or _are_switches(values))):
            return []
    keys = [f"{owner}_positions_m" for owner in _owners(table.name)]
    # Two columns that are no matrix were most likely meant as positions.
    refusals: list[str] = []
    commands = [each for key in keys for each in _list_command({key: text}, refusals)]
    if obstacles and len(table.columns) == 2:
        obstacles[:0] = refusals
    return commands


def _are_switches(values: Values) -> bool:
    return bool(np.isin(values, (0, 1)).all())


def with_clusters(text: str, found: list[Entry], commands: list[Command]) -> list[Command]:
    """The commands, and each one again with any clusters that fit it."""
    more = []
    for entry in found:
        if entry.meaning != "clusters":
            continue
        file = _reference(text, entry)
        keys: dict[str, object] = {"group_size": 1, "clusters": file}
        fitting = [each for each in commands if each.links == entry.stored.shape]
        alone = _list_command({"clusters": file})
        meaning = f"; served by the clusters {entry.name}"
        more += [
            each._replace(keys=each.keys | keys, meaning=each.meaning + meaning)
            for each in fitting * len(alone)
        ] or alone
    return commands + more


def _owners(name: str) -> list[str]:
    named = [owner for owner, word in _OWNERS.items() if re.search(word, name, re.IGNORECASE)]
    return named or list(_OWNERS)


def _reference(text: str, entry: Entry) -> str:
    return f"{text}:{entry.stored.name}" if entry.stored.name else text


def _list_command(files: dict[str, str], refusals: list[str] | None = None) -> list[Command]:
    """The one that sets these keys from files, or none if they do not read so."""
    notes: dict[str, list[str]] = {}
    keys: dict[str, Any] = dict(files)
    sizes = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CfjaxWarning)
            values = read_entries(files.items(), notes)
            for key, rows in values.items():
                sizes.append(counted(len(rows), "UE" if key == "ue_positions_m" else "BS"))
                if key == "clusters":
                    keys |= {"base_stations": len(rows), "groups": len(rows[0])}
                    sizes.append(counted(len(rows[0]), "group"))
                elif key == "ue_positions_m":
                    keys["group_size"] = group_size(len(rows))
            Scenario(**(keys | values))
    except InputError as error:
        if refusals is not None:
            refusals.append(str(error))
        return []
    meaning = f"{'clusters' if 'clusters' in files else 'positions'} of {' and '.join(sizes)}"
    remarks = [*itertools.chain(*notes.values()), *(str(each.message) for each in caught)]
    return [Command(["run"], keys, meaning, remarks)]
