"""Schemes of any kind as users give them: in lists, as objects, or as `mine.py:Mine`."""

import importlib
import os
import re
import sys
import types
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from cfjax._src import foreign_code
from cfjax._src.arguments import between_commas, short_repr
from cfjax._src.errors import InputError
from cfjax._src.formats.paths import checked_path, quoted
from cfjax._src.scenario.values import unquoted

_MODULE = "_cfjax_own_scheme"


def names_own_code(text: str) -> bool:
    return ":" in text or unquoted(text).endswith(".py")


def each_once(
    schemes: Any, resolve: Callable[[Any], Any], usual: Sequence[str], known: Iterable[str]
) -> tuple:
    """None means the `usual` ones, and a string may hold several names between commas."""
    given = usual if schemes is None else between_commas(schemes)
    resolved = tuple(map(resolve, given if isinstance(given, Iterable) else [given]))
    if not (names := [scheme.name for scheme in resolved]):
        raise InputError(f"No scheme is given. Choose from {', '.join(known)}.")
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"The scheme {repeated} is given twice. Keep one, or rename one.")
    return resolved


def instance_of(kind: Any, scheme: Any, expected: str) -> Any:
    """A user's object, or the one that a text names. `expected` says what else would do."""
    scheme = _loaded(scheme, kind) if isinstance(scheme, str) else scheme
    if isinstance(scheme, type) and issubclass(scheme, kind):
        raise InputError(f"Pass an instance of the scheme: {scheme.__name__}().")
    if not isinstance(scheme, kind):
        raise InputError(f"{expected}, not {short_repr(scheme)}.")
    return scheme


def _loaded(text: str, kind: Any) -> Any:
    """The name may stand for a scheme, or for a class that needs no arguments."""
    text = unquoted(text)
    place, _, name = (f"{text}:" if text.endswith(".py") else text).rpartition(":")
    place, name = place.strip(), name.strip()
    if place.endswith(".py"):
        members = _run_file(checked_path("The scheme's file", place))
    elif re.fullmatch(r"\w+(\.\w+)*", place):
        members = _import(place)
    else:
        raise InputError(
            f"{short_repr(text)} must be of the form mine.py:Mine or package.module:Mine."
        )
    schemes = {key: value for key, value in members.items() if _is_own_scheme(value, kind)}
    if name not in schemes:
        advice = f"Choose from {', '.join(schemes)}." if schemes else "It defines none."
        wanted = (
            f"has no scheme {short_repr(name)}" if name else "needs a colon and a scheme's name"
        )
        raise InputError(f"{short_repr(place)} {wanted}. {advice}")
    found = schemes[name]
    return foreign_code.call(f"{name}()", found, source=place) if isinstance(found, type) else found


def _is_own_scheme(value: Any, kind: Any) -> bool:
    if isinstance(value, type):
        interfaces = "cfjax._src.training", "cfjax._src.ergodic"
        return issubclass(value, kind) and not value.__module__.startswith(interfaces)
    return isinstance(value, kind)


def _run_file(path: Path) -> dict[str, Any]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {quoted(path)}: {error.strerror}.") from None
    if source[:2] in (b"\xff\xfe", b"\xfe\xff"):
        source = source.decode("utf-16", "replace").encode()
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path.absolute())

    def run() -> None:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))

    _search(path.absolute().parent)
    # Dataclasses look their module up. Once it is gone again, Dask ships the code itself.
    sys.modules[_MODULE] = module
    try:
        foreign_code.call(f"Loading {quoted(path)}", run, source=str(path))
    finally:
        del sys.modules[_MODULE]
    return vars(module)


def _import(name: str) -> dict[str, Any]:
    _search(Path(os.getcwd()))
    return vars(foreign_code.call(f"Importing {name}", importlib.import_module, name, source=name))


def _search(folder: Path) -> None:
    """Let the user's code import its neighbours, without hiding any installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
