"""A file's contents, and those guesses at how to read it that do open."""

import dataclasses
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.stored import Stored, counted, shortened
from cfjax._src.imported.contents import Entry, entries
from cfjax._src.imported.fitting import stated_role
from cfjax._src.imported.guesses import Guess, guesses
from cfjax._src.imported.layouts import parse_layout
from cfjax._src.imported.opening import arranged, arrays_in, chosen, files
from cfjax._src.imported.source import ChannelSource
from cfjax._src.imported.stacking import joined
from cfjax._src.imported.survey import sizes_of

_MOST_READINGS = 8


class Reading(NamedTuple):
    options: list[str]
    meaning: str


class Inspection(NamedTuple):
    title: str
    entries: list[Entry]
    readings: list[Reading]
    obstacle: str
    """Why the likeliest guess failed, if it did."""


def inspected(text: str) -> Inspection:
    listed = [(path, match, arrays_in(path, "*")) for path, match in files(text)]
    path, match, arrays = listed[0]
    title = shortened(path.name)
    if len(listed) > 1:
        title += f", the first of {counted(len(listed), 'file')}"
    if not arrays:
        raise InputError(f"{title} holds no arrays. Save or copy it again.")
    found = entries(arrays)

    def picked(variable: str | None) -> list[Stored]:
        return chosen(listed, variable, Path(text).name)

    readings, obstacles = [], []
    for entry, variable in _candidates(found):
        try:
            delays = (
                picked(entry.stored.name or None)[0].delays if not entry.stored.containers else ""
            )
        except InputError:
            delays = ""
        entry = entry._replace(stored=dataclasses.replace(entry.stored, delays=delays))
        for guess in guesses(entry, (*match.indices, *_roles_in(variable))):
            guess = guess._replace(variable=variable or guess.variable)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", CfjaxWarning)
                    layout = None if guess.layout is None else parse_layout(guess.layout)
                    parts = arranged(picked(guess.variable), layout)
                    readings.append(_reading(guess, ChannelSource(parts, 0.0, load=False)))
            except InputError as error:
                obstacles.append(str(error))
            if len(readings) == _MOST_READINGS:
                return Inspection(title, found, readings, "")
    return Inspection(title, found, readings, next(iter(obstacles), ""))


def _candidates(found: list[Entry]) -> list[tuple[Entry, str | None]]:
    """The likeliest channels first, each with its variable if that is not simply its name."""
    by_name = {entry.stored.name: entry for entry in found}
    candidates: dict[str, tuple[Entry, str | None]] = {}
    real, imaginary = by_name.get("arr_0"), by_name.get("arr_1")
    if (
        real
        and imaginary
        and real.kind == imaginary.kind == "real"
        and real.shape == imaginary.shape
    ):
        # What numpy.savez(file, *paths.cfr(...)) leaves.
        both = real._replace(stored=joined(real.stored, imaginary.stored))
        candidates["arr"] = both, both.stored.name
    for name, entry in by_name.items():
        pattern = name if entry.stored.containers else re.sub("([A-Za-z]+)_?[0-9]+", _indexed, name)
        candidates.setdefault(pattern, (entry, pattern if pattern != name else None))
    return sorted(
        candidates.values(),
        key=lambda each: (not each[0].stored.is_complex, -len(each[0].stored.shape)),
    )


def _indexed(numbered: re.Match[str]) -> str:
    """ue{ue} for ue3."""
    role = stated_role(numbered[1])
    return f"{numbered[0].rstrip('0123456789')}{{{role}}}" if role else numbered[0]


def _roles_in(variable: str | None) -> list[str]:
    return re.findall(r"\{(\w+)\}", variable or "")


def _reading(guess: Guess, source: ChannelSource) -> Reading:
    options = ["--variable", guess.variable] if guess.variable else []
    options += ["--layout", guess.layout] if guess.layout else []
    users = source.shape[2]
    if source.is_pool:
        size = 2 if users >= 8 else 1
        options += ["--set", f"groups={size}", "--set", f"group_size={size}"]
    else:
        size = next((size for size in (4, 2, 3) if users % size == 0 and users > size), 1)
        options += ["--set", f"group_size={size}"]
    meaning, placements = sizes_of(source), source._order.placements
    if placements < source.shape[0]:
        meaning += f"; {counted(placements, 'placement')}"
    if count := re.search(r"(subcarriers|bs_antennas)=\d+", guess.layout or ""):
        meaning += f"; put in your own {count[1]}"
    return Reading(options, meaning)
