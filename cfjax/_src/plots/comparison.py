"""Several results on one axes: a scheme keeps its hue and its marker, and a result its dashes."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from cfjax._src.plots import canvas
from cfjax._src.plots.style import BLACK, COLOURS, MARKERS, Looks, Style, literal, styles

_DASHES = ("-", (0, (3.5, 1.5)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (9, 3)), (0, (2, 3.5)))
_SHADES = (0, 0.3, 0.55)
_MOST_ENTRIES = 8
_ATTRIBUTE = "_cfjax_drawn"


@dataclasses.dataclass
class Drawn:
    """What the calls so far have put on an axes. A later call must look different."""

    results: int = 0
    schemes: list[str] = dataclasses.field(default_factory=list)
    looks: list[Style] = dataclasses.field(default_factory=list)
    entries: canvas.Entries = dataclasses.field(default_factory=list)
    own_figure: bool = False
    style: str = "screen"
    first_artist: object = None
    """It is gone once the axes are cleared."""

    def remember(self, ax: Axes) -> None:
        self.first_artist = next(iter([*ax.lines, *ax.collections]), None)
        setattr(ax, _ATTRIBUTE, self)


def drawn_on(ax: Axes | None) -> Drawn:
    drawn = getattr(ax, _ATTRIBUTE, None)
    return drawn if ax and drawn and drawn.first_artist in ax.get_children() else Drawn()


def looks_of(schemes: Mapping[str, Sequence[str]], drawn: Drawn) -> list[Looks]:
    """For each result, from its label and its schemes. A lone result has the label ""."""
    usual = styles(dict.fromkeys(itertools.chain(drawn.schemes, *schemes.values())))
    if list(schemes) == [""] and set(drawn.schemes).isdisjoint(schemes[""]):
        return [{name: usual[name] for name in schemes[""]}]
    usual = dict(zip(usual, _with_own_markers(usual.values()), strict=True))
    taken, found = {(look.marker, look.dashes) for look in drawn.looks}, []
    for number, (label, names) in enumerate(schemes.items(), drawn.results):
        looks = {}
        for name in names:
            look = _variant(usual[name], number, label or f"result {number + 1}")
            if len(usual) == 1 and (number or len(schemes) > 1):
                colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
                look = dataclasses.replace(look, colour=colour, marker=marker)
            free = (each for each in (look.marker, *MARKERS) if (each, look.dashes) not in taken)
            looks[name] = dataclasses.replace(look, marker=next(free, look.marker))
            taken.add((looks[name].marker, look.dashes))
        found.append(looks)
    return found


def short_legend(entries: canvas.Entries, looks: Mapping[str, Looks], first: int) -> canvas.Entries:
    """A long legend explains the schemes and the results apart, and not each pair."""
    curves = [(name, look) for each in looks.values() for name, look in each.items()]
    schemes = dict(reversed(curves))
    usual = styles(dict(curves))
    consistent = all(look.marker == schemes[name].marker for name, look in curves)
    if len(curves) <= max(_MOST_ENTRIES, len(schemes) + len(looks)) or not consistent:
        return entries
    keys = [dataclasses.replace(schemes[name], label=usual[name].label) for name in usual]
    short: canvas.Entries = [(_handle(key, dashes="none"), key.label) for key in keys]
    for number, label in enumerate(looks, first):
        key = _variant(Style("", BLACK, "o", "-"), number, label)
        short.append((_handle(key, colour=BLACK), literal(label)))
    labels = {look.label for _, look in curves}
    return short + [entry for entry in entries if entry[1] not in labels]


def _handle(look: Style, **changes: Any) -> Line2D:
    return Line2D([], [], **dataclasses.replace(look, **changes).line())


def _variant(look: Style, number: int, label: str) -> Style:
    colour = np.array(to_rgb(look.colour))
    towards = 0.7 if colour.max() < 0.2 else 0.0
    shade = colour + _SHADES[number % len(_SHADES)] * (towards - colour)
    return Style(
        f"{look.label}, {literal(label)}",
        to_hex(tuple(shade)),
        look.marker,
        _DASHES[number % len(_DASHES)],
        filled=number % 2 == 1,
    )


def _with_own_markers(looks: Iterable[Style]) -> list[Style]:
    """Dashes no longer tell schemes apart, so their markers must."""
    looks, found = list(looks), list[Style]()
    spare = (each for each in MARKERS if each not in [look.marker for look in looks])
    for look in looks:
        repeated = look.marker in [each.marker for each in found]
        marker = next(spare, look.marker) if repeated else look.marker
        found.append(dataclasses.replace(look, marker=marker))
    return found
