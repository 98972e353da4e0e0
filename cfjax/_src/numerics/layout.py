"""Control over where XLA's CPU backend ends a kernel, and how it stores an array.

These are primitives, so they cost little to trace and need no compiler option: they hold under a
user's own `jit`. Other devices keep their compiler's choices.
"""

from typing import Any, Literal, TypeVar

import jax
from jaxtyping import Array

from cfjax._src.numerics.primitives import hint, primitive

Arrays = TypeVar("Arrays")
Devices = Literal["cpu", "accelerators", "all"]

# JAX 0.10 drops optimization barriers before it fuses, but it keeps a call that is marked so.
_DROPS_BARRIERS = jax.__version_info__ < (0, 11)


def barrier(arrays: Arrays, on: Devices = "cpu") -> Arrays:
    """The same values, computed once and stored."""
    return jax.tree.map(lambda array: _barrier(array, on=on, ordered=False), arrays)


def row_major(arrays: Arrays) -> Arrays:
    """The same values, stored in the order of their axes.

    It makes a transposition a copy of its own. Fused with a reshape it would move one entry at a
    time, and fused into a small matrix product it would make that several times slower.
    """
    return jax.tree.map(lambda array: _barrier(array, on="cpu", ordered=True), arrays)


@hint
def marked(array: Array, **attributes: str) -> Array:
    """With attributes for XLA on the operation that made it."""
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(array, **attributes)


@hint
def _in_order(array: Array) -> Array:
    from jax.experimental.layout import Layout, with_layout_constraint

    return with_layout_constraint(array, Layout(major_to_minor=tuple(range(array.ndim))))


def _on_cpu(array: Array, on: Devices, ordered: bool) -> Array:
    if on == "accelerators":
        return array
    array = _in_order(array) if ordered else array
    if _DROPS_BARRIERS:
        return marked(_same(array), inlineable="false")
    return jax.lax.optimization_barrier(array)


def _elsewhere(array: Array, on: Devices, ordered: bool) -> Array:
    return array if on == "cpu" else jax.lax.optimization_barrier(array)


@jax.jit
def _same(array: Array) -> Array:
    return array


def _batched(arrays: tuple[Array], axes: tuple[int], **options: Any) -> tuple[Array, int]:
    if options["ordered"]:
        arrays, axes = (jax.numpy.moveaxis(arrays[0], axes[0], 0),), (0,)
    return _barrier(*arrays, **options), axes[0]


_barrier: Any = primitive(
    "cfjax_barrier",
    _elsewhere,
    on_cpu=_on_cpu,
    batched=_batched,
    shapes=lambda array, **_: array,
    transposed=lambda cotangent, _, **options: [_barrier(cotangent, **options)],
)
