"""From what a user names or passes to the ergodic scheme that runs."""

from typing import Any

from cfjax._src.ergodic import names
from cfjax._src.ergodic.scheme import BuiltIn, ErgodicScheme
from cfjax._src.errors import InputError
from cfjax._src.schemes.loading import each_once, instance_of, names_own_code
from cfjax._src.training.checks import check_module

ErgodicSchemeLike = str | ErgodicScheme


def resolve(scheme: Any, link: str) -> ErgodicScheme:
    if isinstance(scheme, str) and not names_own_code(scheme):
        return BuiltIn(names.recipe_of(scheme, link).name)
    expected = "An ergodic scheme is a name or a cfjax.ErgodicScheme"
    scheme = instance_of(ErgodicScheme, scheme, expected)
    check_module(scheme, ErgodicScheme)
    if names.built_in(scheme.name):
        raise InputError(f"{scheme.name} is the name of a built-in scheme. Give yours another.")
    if not isinstance(scheme.base, str):
        raise InputError(f"The base of {scheme.name} must be the name of a built-in scheme.")
    names.recipe_of(scheme.base, link)
    return scheme


def resolve_all(schemes: Any, link: str) -> tuple[ErgodicScheme, ...]:
    return each_once(schemes, lambda x: resolve(x, link), names.DEFAULT_SCHEMES, names.DIRECTIONS)
