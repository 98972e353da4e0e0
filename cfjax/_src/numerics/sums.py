"""Sums over a leading axis, in a form that XLA's CPU backend vectorises along the last one."""

import functools
import operator
from typing import TypeVar

from jaxtyping import Array

from cfjax._src.numerics.pair import Pair

Values = TypeVar("Values", Array, Pair)

# Longer sums are left to XLA, to bound the compile time.
_MOST_BLOCKS = 16


def short_sum(values: Values, axis: int = 0, block: int = 8) -> Values:
    """Sum an axis in blocks.

    LLVM vectorises around a reduction only if it can unroll it, so the blocks are short.
    """
    if values.shape[axis] > _MOST_BLOCKS * block:
        return values.sum(axis)
    before: tuple[slice, ...] = (slice(None),) * axis
    blocks = (
        values[(*before, slice(start, start + block))].sum(axis)
        for start in range(0, values.shape[axis], block)
    )
    return functools.reduce(operator.add, blocks)
