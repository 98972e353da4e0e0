"""Many small problems side by side along the last axis, where SIMD lanes run."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.layout import Layout, with_layout_constraint
from jaxtyping import Array


def across_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `vmap` lengthen the last axis of a function's arrays instead of adding an axis.

    Every argument and result must end in the same axis, along which the function treats the
    entries independently. The result has no reverse-mode derivative; give it a custom one.
    """
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
        def fold(array: Array, is_batched: bool) -> Array:
            if not is_batched:
                array = jnp.broadcast_to(array, (size, *array.shape))
            return _apart(jnp.moveaxis(array, 0, -2)).reshape(*array.shape[1:-1], -1)

        def unfold(array: Array) -> Array:
            return jnp.moveaxis(_apart(array.reshape(*array.shape[:-1], size, -1)), -2, 0)

        results = wrapped(*jax.tree.map(fold, list(arguments), batched))
        return jax.tree.map(unfold, results), jax.tree.map(lambda _: True, results)

    return wrapped


def _apart(array: Array) -> Array:
    """Keep a transposition apart from a reshape: fused, they would move one entry at a time."""
    row_major = Layout(major_to_minor=tuple(range(array.ndim)))
    return jax.lax.optimization_barrier(with_layout_constraint(array, row_major))
