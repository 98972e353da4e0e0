"""The ergodic schemes' names: a direction, then options joined by "+". It imports no JAX."""

from typing import NamedTuple

from cfjax._src.arguments import canonical_name, known_name, plain_characters, short_repr
from cfjax._src.errors import InputError

LINKS, BOUNDS = ("downlink", "uplink"), ("hardening", "instantaneous")
DIRECTIONS = {
    "mr": "MR",
    "l-mmse": "L-MMSE",
    "lp-mmse": "LP-MMSE",
    "mmse": "MMSE",
    "p-mmse": "P-MMSE",
    "p-rzf": "P-RZF",
    "mr-normalized": "Normalised MR",
    "team-mmse": "Team MMSE",
    "stripe-mmse": "Stripe MMSE",
}
OPTIONS = {
    "no-lsfd": "no LSFD",
    "fractional": "fractional power",
    "max-min": "max-min power",
    "sum-rate": "sum-rate power",
}
LOCAL, CENTRALIZED = ("mr", "l-mmse", "lp-mmse", "mr-normalized"), ("mmse", "p-mmse", "p-rzf")
SYNONYMS = {"mr-max-min": "mr+max-min", "mr-normalized-max-min": "mr-normalized+max-min"}
DEFAULT_SCHEMES = tuple(DIRECTIONS)[:6]
DEFAULT_SETUPS, DEFAULT_REALIZATIONS = 20, 500


class Recipe(NamedTuple):
    name: str
    """As given, in the usual spelling."""
    direction: str
    lsfd: bool
    rule: str
    """Of the powers. Empty for the link's default."""

    @property
    def is_local(self) -> bool:
        """Whether each BS's directions are independent of the others', and can be weighted."""
        return self.direction in LOCAL


def recipe_of(name: str, link: str = "uplink") -> Recipe:
    """The uplink has every name that the downlink has."""
    first, *rest = plain_characters(name).split("+")
    advice = f"Choose from {', '.join(DIRECTIONS)}, and add any options with +."
    first = known_name(first, [*DIRECTIONS, *SYNONYMS], "ergodic scheme", advice)
    direction, *options = SYNONYMS.get(first, first).split("+")
    if link == "downlink" and direction not in LOCAL + CENTRALIZED:
        raise InputError(
            f'{direction} is a combiner. Use link="uplink" (--link uplink), or choose from '
            f"{', '.join(LOCAL + CENTRALIZED)}."
        )
    rules = [*["fractional"] * (link == "uplink"), "max-min", "sum-rate"]
    plain = ["no-lsfd"] * (link == "uplink" and direction in LOCAL)
    rest = [canonical_name(word).replace("_", "-") for word in rest]
    options += rest
    chosen = [word for word in options if word in rules]
    if len(chosen) > 1 or sorted(options) not in (chosen, sorted(chosen + plain)):
        raise InputError(
            f"{short_repr(name)} is no scheme of the {link}. There, {direction} takes "
            f"{'+no-lsfd, and ' * len(plain)}one of +{', +'.join(rules)}."
        )
    return Recipe("+".join([first, *rest]), direction, "no-lsfd" not in options, "".join(chosen))


def built_in(name: str) -> Recipe | None:
    """None for the name of a user's scheme."""
    try:
        return recipe if (recipe := recipe_of(name)).name == name else None
    except InputError:
        return None


def label_of(name: str) -> str:
    if (recipe := built_in(name)) is None:
        return name
    options = ["no-lsfd"] * (not recipe.lsfd) + [recipe.rule] * bool(recipe.rule)
    return ", ".join([DIRECTIONS[recipe.direction], *map(OPTIONS.__getitem__, options)])
