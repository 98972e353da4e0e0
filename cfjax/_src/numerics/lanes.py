"""Many small problems side by side along the last axis, where SIMD lanes run.

A lane is one problem, such as one BS's in one drop. How many drops run together is not decided
here: this file takes whatever lanes `vmap` brings, and only picks the vector width to walk them in.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax._src.numerics.broadcasting import broadcasting
from cfjax._src.numerics.layout import barrier, row_major
from cfjax._src.numerics.loops import loop_in_one_kernel, unrolled
from cfjax._src.numerics.primitives import primitive, result_types

# Lanes in one pass: whole SIMD vectors, and few enough to stay in a core's first cache.
_SIMD_WIDTHS = (80, 64, 48, 96, 112)


def across_lanes(like: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `vmap` lengthen the last axis of a function's arrays instead of adding an axis.

    Every argument and result must end in the same axis, along which the function treats the
    entries independently. `like` takes the same arguments and returns arrays like the results, so
    that the function is traced only once, when its device and its lanes are known. It then has no
    derivative: give it a custom one.
    """

    def decorated(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        @functools.partial(jax.jit, inline=True)
        def wrapped(*arguments: Any) -> Any:
            leaves, structure = jax.tree.flatten(arguments)
            results = _lanes(*leaves, work=_Work(function, like, structure))
            return jax.tree.unflatten(jax.tree.structure(like(*arguments)), results)

        return wrapped

    return decorated


@dataclasses.dataclass(frozen=True)
class _Work:
    function: Callable[..., Any]
    like: Callable[..., Any]
    structure: Any

    @broadcasting
    def __call__(self, *leaves: Array) -> list[Array]:
        return jax.tree.leaves(self.function(*jax.tree.unflatten(self.structure, leaves)))

    def blanks(self, *leaves: Array) -> list[Array]:
        return jax.tree.leaves(self.like(*jax.tree.unflatten(self.structure, leaves)))


def _on_cpu(*leaves: Array, work: _Work) -> list[Array]:
    lanes = leaves[0].shape[-1]
    fitting = [width for width in _SIMD_WIDTHS if width <= lanes]
    width = min(fitting, key=lambda width: -lanes % width, default=lanes)

    def chunk(index: Array, results: list[Array], leaves: tuple[Array, ...]) -> list[Array]:
        # The last chunk overlaps the one before it.
        start = jnp.minimum(index * width, lanes - width)
        own = barrier([jax.lax.dynamic_slice_in_dim(each, start, width, -1) for each in leaves])
        return [
            jax.lax.dynamic_update_slice_in_dim(whole, part, start, -1)
            for whole, part in zip(results, barrier(work(*own)), strict=True)
        ]

    def blanks(leaves: tuple[Array, ...]) -> list[Array]:
        return [jnp.zeros_like(each) for each in work.blanks(*leaves)]

    return loop_in_one_kernel(-(-lanes // width), chunk, blanks, leaves)


def _elsewhere(*leaves: Array, work: _Work) -> list[Array]:
    with unrolled():
        return work(*leaves)


def _batched(leaves: list[Array], axes: list[int | None], work: _Work) -> tuple[list, list[int]]:
    size = next(
        leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None
    )

    def fold(array: Array, axis: int | None) -> Array:
        if axis is None:
            array, axis = jnp.broadcast_to(array, (size, *array.shape)), 0
        array = jnp.moveaxis(array, axis, -2)
        stored = row_major(array) if 1 not in array.shape[-2:] else array
        return stored.reshape(*array.shape[:-2], -1)

    def unfold(array: Array) -> Array:
        array = array.reshape(*array.shape[:-1], size, -1)
        return row_major(array) if 1 not in array.shape[-2:] else array

    results = _lanes(*map(fold, leaves, axes), work=work)
    return [unfold(each) for each in results], [each.ndim - 1 for each in results]


_lanes = primitive(
    "cfjax_lanes",
    _elsewhere,
    on_cpu=_on_cpu,
    batched=_batched,
    shapes=lambda *leaves, work: result_types(work.blanks, *leaves),
)
