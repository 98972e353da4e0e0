"""A file's contents, and the commands that read it: those guesses that do open."""

import contextlib
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cfjax._src.errors import CfjaxWarning, InputError
from cfjax._src.formats.stored import counted
from cfjax._src.formats.tables import Table
from cfjax._src.imported import workspaces
from cfjax._src.imported.contents import Entry, entries
from cfjax._src.imported.guesses import Guess, guesses
from cfjax._src.imported.layouts import parse_layout
from cfjax._src.imported.opening import File, arrange_arrays, read_files, selected_arrays
from cfjax._src.imported.source import ChannelSource
from cfjax._src.imported.stacking import complex_from_parts
from cfjax._src.imported.survey import sizes_of, survey
from cfjax._src.imported.workspaces import Command
from cfjax._src.scenario.labels import stated_role
from cfjax._src.scenario.scenario import Scenario

_MOST_COMMANDS = 8
# Up to this size, a guess is checked as a run would check it.
_SURVEYED_ENTRIES = 2**18


class Inspection(NamedTuple):
    title: str
    entries: list[Entry]
    commands: list[Command]
    obstacle: str
    """Why the likeliest guess failed, if it did."""


def inspect_file(text: str) -> Inspection:
    with warnings.catch_warnings():
        # Guesses would repeat them, and each command has its own notes.
        warnings.simplefilter("ignore", CfjaxWarning)
        files = read_files(text, "*")
        title, contents, *_ = files[0]
        if len(files) > 1:
            title += f", the first of {counted(len(files), 'file')}"
        if not contents:
            raise InputError(f"{title} holds no arrays. Save or copy it again.")
        found, obstacles = entries(contents)
        found = [workspaces.with_meaning(entry) for entry in found]
        if isinstance(contents, Table):
            others = workspaces.table_commands(text, contents, obstacles)
        else:
            others = workspaces.array_commands(text, found)
        candidates = [entry for entry in found if not entry.meaning]
        commands: list[Command] = []
        for guess in workspaces.book_guesses(found) or _guesses(files, candidates):
            try:
                commands.append(_command(text, files, guess))
            except InputError as error:
                obstacles.append(str(error))
            if len(commands) == _MOST_COMMANDS:
                break
        if len(files) == 1:
            commands = workspaces.with_clusters(text, found, [*commands, *others])
    if isinstance(contents, Table) and not commands:
        title = "\n".join([title, *contents.notes])
    return Inspection(title, found, commands, next(iter(obstacles), ""))


def _guesses(files: list[File], found: list[Entry]) -> Iterator[Guess]:
    for entry, variable in _candidates(found):
        stored = entry.stored
        guess = next(guesses(entry, tuple(files[0].match.indices)), None)
        # Only the chosen array knows its delays, and whether its links differ in their paths.
        with contextlib.suppress(InputError):
            name = variable or (guess.variable if guess else stored.name or None)
            picked = selected_arrays(files, name, None, "")[0]
            stored = stored._replace(delays=picked.delays, path_axis=picked.path_axis)
        indexed = (*files[0].match.indices, *re.findall(r"\{(\w+)\}", variable or ""))
        for guess in guesses(entry._replace(stored=stored), indexed):
            yield guess._replace(variable=variable or guess.variable)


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
        both = real._replace(stored=complex_from_parts(real.stored, imaginary.stored))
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


def _command(text: str, files: list[File], guess: Guess) -> Command:
    layout = None if guess.layout is None else parse_layout(guess.layout)
    parts = arrange_arrays(selected_arrays(files, guess.variable, layout, Path(text).name), layout)
    source = ChannelSource(parts, 0.0, load=False)
    if math.prod(source.shape) <= _SURVEYED_ENTRIES:
        survey(ChannelSource(parts, 0.0), Scenario())
    words = ["run", "--channels", text]
    words += ["--variable", guess.variable] if guess.variable else []
    words += ["--layout", guess.layout] if guess.layout else []
    keys: dict[str, object] = {"group_size": workspaces.group_size(source.shape[2])}
    if source.is_pool:
        keys = dict.fromkeys(["groups", "group_size"], 2 if source.shape[2] >= 8 else 1)
    meaning, placements = sizes_of(source), source._order.placements
    if placements < source.shape[0]:
        meaning += f"; {counted(placements, 'placement')}"
    if layout and layout.missing is not None:
        meaning += f"; {layout.missing:g} marks a link without a path"
    if count := re.search(r"(subcarriers=512|bs_antennas=1)\b", guess.layout or ""):
        meaning += f"; put in your own {count[1].partition('=')[0]}"
    links = None if source.is_pool else source.shape[1:3]
    return Command(words, keys | dict(guess.keys), meaning, source.notes, links)
