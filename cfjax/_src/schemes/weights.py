"""A scheme's weights: its fields that hold real or complex arrays, by name.

A steps file holds each as a flat list, next to the scheme's steps.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from cfjax._src.arguments import canonical_name, printable
from cfjax._src.errors import InputError
from cfjax._src.scenario.steps import WEIGHTS
from cfjax._src.training.central import AnyScheme

Weights = dict[str, Any]
"""Real arrays. A complex field has a last axis for its real and imaginary parts."""
Kind = TypeVar("Kind", bound=AnyScheme)


def _named(scheme: AnyScheme) -> Iterator[tuple[str | None, Any]]:
    """Every leaf, with a name if it is a weight."""
    taken: set[str] = set()
    for path, leaf in jax.tree.leaves_with_path(scheme):
        if not (eqx.is_inexact_array(leaf) and leaf.size):
            yield None, leaf
            continue
        name = WEIGHTS + canonical_name(jax.tree_util.keystr(path, simple=True, separator="."))
        # Files ignore case, so fields such as W and w need telling apart.
        while name in taken:
            name += "+"
        taken.add(name)
        yield name, leaf


def weights_of(scheme: AnyScheme) -> Weights:
    arrays = {name: np.asarray(leaf) for name, leaf in _named(scheme) if name}
    return {
        name: np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array
        for name, array in arrays.items()
    }


def replaced(scheme: Kind, weights: Weights) -> Kind:
    """The scheme with these weights, which JAX may be tracing."""

    def new(name: str | None, leaf: Any) -> Any:
        if name not in weights:
            return leaf
        array = weights[name]
        return array[..., 0] + 1j * array[..., 1] if jnp.iscomplexobj(leaf) else array

    return jax.tree.unflatten(jax.tree.structure(scheme), [new(*each) for each in _named(scheme)])


def as_lists(scheme: AnyScheme) -> dict[str, tuple[float, ...]]:
    """In the fewest digits that read back as the same arrays."""
    return {
        name: tuple(float(str(value)) for value in array.ravel())
        for name, array in weights_of(scheme).items()
    }


def from_lists(scheme: Kind, lists: Mapping[str, Sequence[float]]) -> Kind:
    """The scheme with the weights among `lists`: all of its own, or none."""
    given = {name: values for name, values in lists.items() if name.startswith(WEIGHTS)}
    if not given:
        return scheme
    own = weights_of(scheme)
    for name in own | given:
        sizes = len(given.get(name, ())), own[name].size if name in own else 0
        if sizes[0] != sizes[1]:
            raise InputError(
                f"The weights given for {scheme.name} belong to another version of it: "
                f"{printable(name[:80])} has {sizes[0]:,} numbers there and {sizes[1]:,} in the "
                "scheme. Tune it again."
            )
    return replaced(
        scheme,
        {name: np.array(given[name], like.dtype).reshape(like.shape) for name, like in own.items()},
    )


def digest(scheme: AnyScheme) -> str | None:
    """Tells sets of weights apart. None for a scheme that has none."""
    arrays = weights_of(scheme).values()
    content = b"".join(np.asarray(array, "<f8").tobytes() for array in arrays)
    return hashlib.sha256(content).hexdigest()[:16] if arrays else None
