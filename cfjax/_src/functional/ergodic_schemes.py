"""From what a user names or passes to the ergodic scheme that runs."""

from collections.abc import Iterable
from typing import Any

from cfjax._src.arguments import between_commas, short_repr
from cfjax._src.ergodic import names
from cfjax._src.ergodic.scheme import BuiltIn, ErgodicScheme
from cfjax._src.errors import InputError
from cfjax._src.schemes.loading import load_scheme, names_own_code
from cfjax._src.training.checks import check_module

ErgodicSchemeLike = str | ErgodicScheme


def resolve(scheme: Any, link: str) -> ErgodicScheme:
    if isinstance(scheme, str) and not names_own_code(scheme):
        return BuiltIn(names.recipe_of(scheme, link).name)
    scheme = load_scheme(scheme, ErgodicScheme) if isinstance(scheme, str) else scheme
    if isinstance(scheme, type) and issubclass(scheme, ErgodicScheme):
        raise InputError(f"Pass an instance of the scheme: {scheme.__name__}().")
    if not isinstance(scheme, ErgodicScheme):
        raise InputError(
            f"An ergodic scheme is a name or a cfjax.ErgodicScheme, not {short_repr(scheme)}."
        )
    check_module(scheme, ErgodicScheme)
    if names.built_in(scheme.name):
        raise InputError(f"{scheme.name} is the name of a built-in scheme. Give yours another.")
    if not isinstance(scheme.base, str):
        raise InputError(f"The base of {scheme.name} must be the name of a built-in scheme.")
    names.recipe_of(scheme.base, link)
    return scheme


def resolve_all(schemes: Any, link: str) -> tuple[ErgodicScheme, ...]:
    """None means the book's six, and a string may hold several names between commas."""
    given = names.DEFAULT_SCHEMES if schemes is None else between_commas(schemes)
    found = tuple(
        resolve(each, link) for each in (given if isinstance(given, Iterable) else [given])
    )
    labels = [each.name for each in found]
    if not labels:
        raise InputError(f"No scheme is given. Choose from {', '.join(names.DEFAULT_SCHEMES)}.")
    if repeated := next((name for name in labels if labels.count(name) > 1), None):
        raise InputError(f"The scheme {repeated} is given twice. Keep one.")
    return found
