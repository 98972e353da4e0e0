"""Sums over a leading axis, in a form that XLA's CPU backend vectorises along the last one."""

import functools
import operator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cfjax._src.numerics.primitives import primitive, result_types

Values = TypeVar("Values")

# LLVM vectorises around a reduction only if it can unroll it, so the blocks are short.
BLOCK = 8
# Longer sums are left to XLA, to bound the compile time.
_LONGEST = 16 * BLOCK


def short_sum(values: Values, axis: int = 0) -> Values:
    """Sum one axis of an array, or of both parts of a `Pair`."""
    return jax.tree.map(lambda part: _sum(part, axis=axis % part.ndim), values)


def _plain(values: Array, axis: int) -> Array:
    return jax.lax.reduce_sum(values, (axis,))


def _in_blocks(values: Array, axis: int) -> Array:
    length = values.shape[axis]
    if not 0 < length <= _LONGEST:
        return _plain(values, axis)
    blocks = (
        jax.lax.slice_in_dim(values, start, min(start + BLOCK, length), axis=axis)
        for start in range(0, length, BLOCK)
    )
    # Without compiler options XLA hands a plain sum to a library that is many times slower on
    # these shapes. It does not take a − (−b) for one.
    zero = np.zeros((), values.dtype)
    sums = (jax.lax.reduce(block, zero, lambda a, b: a - (-b), (axis,)) for block in blocks)
    return functools.reduce(operator.add, sums)


def _batched(values: tuple[Array], axes: tuple[int], axis: int) -> tuple[Array, int]:
    axis += axes[0] <= axis
    return _sum(*values, axis=axis), axes[0] - (axis < axes[0])


def _spread(cotangent: Array, values: Any, axis: int) -> list[Array]:
    return [jnp.broadcast_to(jnp.expand_dims(cotangent, axis), values.aval.shape)]


_sum = primitive(
    "cfjax_sum",
    _plain,
    on_cpu=_in_blocks,
    batched=_batched,
    shapes=lambda values, axis: result_types(_plain, values, axis=axis)[0],
    transposed=_spread,
)
