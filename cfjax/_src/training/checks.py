"""The mistakes in a scheme's class that show before it runs."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import equinox as eqx
import jax

from cfjax._src.arguments import short_repr
from cfjax._src.errors import InputError
from cfjax._src.training.central import AnyScheme, CentralScheme
from cfjax._src.training.schedules import step_bounds
from cfjax._src.training.scheme import Scheme, overrides, resources_of
from cfjax._src.training.spelling import check_spelling

_UPLINKS = ("ul1", "ul2", "ul3", "ul2-ul3")


def check_module(scheme: Any, base: type) -> None:
    """Its name, its fields and the spelling of its members."""
    name, label = scheme.name, type(scheme).__name__
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 100):
        raise InputError(f"A scheme's name must be one short line of text, not {short_repr(name)}.")
    for path, leaf in jax.tree.leaves_with_path(scheme):
        if not eqx.is_array(leaf) and not isinstance(leaf, Hashable):
            raise InputError(
                f"{label}{jax.tree_util.keystr(path)} is a {type(leaf).__name__}, which JAX "
                "cannot compile for. Use an array, a number, a string or a tuple."
            )
    check_spelling(type(scheme), base)


def check_scheme(scheme: AnyScheme) -> None:
    check_module(scheme, Scheme if isinstance(scheme, Scheme) else CentralScheme)
    if isinstance(scheme, Scheme):
        _check_uplink(scheme)
        _check_steps(scheme)
    elif not any(overrides(scheme, method, CentralScheme) for method in ("design", "update")):
        raise InputError(f"{type(scheme).__name__} needs a method design(self, knowledge).")


def _check_uplink(scheme: Scheme) -> None:
    uplink, label = scheme.uplink, type(scheme).__name__
    known = isinstance(uplink, tuple | list) and all(name in _UPLINKS for name in uplink)
    if not known or not uplink or len(set(sent := resources_of(scheme))) < len(sent):
        raise InputError(
            f"{label}.uplink is {short_repr(uplink)}. Give a tuple of different resources from "
            f'{_UPLINKS}, such as ("ul2",).'
        )
    if sent == ["ul3"] and not any(overrides(scheme, hook) for hook in ("feedback", "ue_send")):
        raise InputError(
            f'{label} sends only "ul3", which is silent in iteration 1. Add "ul1" or "ul2" to '
            "its uplink, or write a feedback method that sends the pilot."
        )
    if overrides(scheme, "feedback") and "ul3" not in sent:
        raise InputError(f'{label}.feedback would never be sent. Add "ul3" to its uplink.')


def _check_steps(scheme: Scheme) -> None:
    label, settings = type(scheme).__name__, scheme.step_settings
    if not (
        isinstance(settings, Mapping)
        and (not settings or "step" in settings)
        and all(str(name).isidentifier() and _is_number(value) for name, value in settings.items())
    ):
        raise InputError(
            f'{label}.step_settings must be empty, or map names to numbers and hold "step", '
            'as in {"step": 1.0, "momentum": 0.0}.'
        )
    if (bounds := step_bounds(scheme, 1.0)) is not None and not _is_range(bounds):
        raise InputError(f"{label}.step_range must be None or (low, high) with 0 < low ≤ high.")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and abs(float(value)) < 1e30


def _is_range(bounds: Any) -> bool:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        return False
    return all(map(_is_number, bounds)) and 0 < bounds[0] <= bounds[1]
