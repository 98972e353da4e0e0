"""How schemes and axes look: the paper's markers and dashes, in colour-blind-safe colours."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.colors import hsv_to_rgb, to_rgba_array

from cfjax._src.arguments import printable
from cfjax._src.ergodic.names import built_in, label_of
from cfjax._src.schemes.names import LABELS

# Okabe and Ito's palette. A scheme gets the hue nearest to the one that it has in the paper.
BLACK, ORANGE, SKY, GREEN = "#000000", "#E69F00", "#56B4E9", "#009E73"
BLUE, VERMILION, PURPLE, GREY = "#0072B2", "#D55E00", "#CC79A7", "#777777"
# The palette has no ninth hue for the default run.
RED = "#B2182B"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "h", "p")
BAND_OPACITY = 0.18
# From Paul Tol's muted palette, so that a user's scheme never looks like a built-in one.
_OWN_COLOURS = ("#882255", "#999933", "#332288", "#44AA99", "#AA4499")
_GROUP_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY, *_OWN_COLOURS[:3])
_OWN_DASHES = (0, (5, 1.2, 1, 1.2, 1, 1.2))
_FIVE_SPOKES = (5, 2, 0)  # What pgfplots calls a star.


@dataclasses.dataclass(frozen=True)
class Style:
    label: str
    colour: str
    marker: Any
    dashes: Any
    filled: bool = False

    def line(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        return {
            "label": self.label,
            "color": self.colour,
            "marker": self.marker,
            "linestyle": self.dashes,
            "linewidth": 1.5,
            "markersize": 6,
            "markerfacecolor": "auto" if self.filled else "none",
        }


_LOOKS = {
    "centralized": (BLACK, "s", "--"),
    "centralized-minmax": (GREY, "o", "--"),
    "centralized-minmax-subgradient": (GREY, "v", ":"),
    "local-mf": (VERMILION, "d", "--"),
    "local-mmse": (GREEN, "^", "--"),
    "br": (PURPLE, _FIVE_SPOKES, "-"),
    "br-gs": (SKY, "o", "-"),
    "gb": (BLUE, "x", "-"),
    "br-unicast": (PURPLE, _FIVE_SPOKES, ":"),
    "gb-unicast": (BLUE, "x", ":"),
    "gb-residual": (ORANGE, "v", "-."),
    "gb-learned": (RED, "P", "-"),
    "br-gs-residual": (SKY, "D", "-."),
    "centralized-rate": (BLACK, "p", "-."),
    "rzf": (GREY, "h", "-."),
    "centralized-wmmse": (BLACK, "D", ":"),
    "max-min-sinr": (GREY, "<", "-"),
    "mr": (VERMILION, "d", ":"),
    "mr-normalized": (PURPLE, "d", ":"),
    "l-mmse": (GREEN, "^", "--"),
    "lp-mmse": (ORANGE, "v", "--"),
    "mmse": (BLACK, "s", "-"),
    "p-mmse": (BLUE, "x", "-"),
    "p-rzf": (SKY, "h", "-"),
    "team-mmse": (PURPLE, "p", "--"),
    "stripe-mmse": (GREY, "P", "-"),
}
# An ergodic scheme with options keeps its direction's colour, unless that tells nothing.
_RULES = {
    "fractional": ("#117733", "<", (0, (6, 2))),
    "max-min": (RED, "o", "-."),
    "sum-rate": ("#6699CC", "D", (0, (2, 1))),
}


Looks = dict[str, Style]
"""By scheme."""


def styles(schemes: Iterable[str]) -> Looks:
    """A built-in scheme looks the same in every plot. Users' own take the next free look."""
    spare = zip(
        itertools.cycle(_OWN_COLOURS), itertools.cycle(MARKERS[3:]), itertools.repeat(_OWN_DASHES)
    )
    names = list(map(str, schemes))
    by_rule = len({each.direction for each in map(built_in, names) if each}) == 1
    return {
        x: Style(literal(LABELS.get(x) or label_of(x)), *(_look(x, by_rule) or next(spare)))
        for x in names
    }


def _look(name: str, by_rule: bool) -> tuple | None:
    if (recipe := built_in(name)) is None:
        return _LOOKS.get(name)
    colour, marker, dashes = _RULES.get(recipe.rule, _LOOKS[recipe.direction])
    colour = colour if by_rule else _LOOKS[recipe.direction][0]
    return (colour, marker, dashes) if recipe.lsfd else (colour, marker, (0, (1, 3)), True)


def group_colours(count: int) -> Float[np.ndarray, "count 3"]:
    """All differ, and none depends on the count. After the palette, each hue fills a wide gap."""
    order = np.arange(count)
    further = np.stack([order * 0.618034 % 1, np.full(count, 0.8), 0.95 - 0.25 * (order % 3)], 1)
    return np.concatenate([to_rgba_array(_GROUP_COLOURS)[:, :3], hsv_to_rgb(further)])[:count]


def literal(text: object) -> str:
    """Text that matplotlib shows as it is, and never reads as a formula."""
    return printable(str(text)).replace("$", r"\$")
