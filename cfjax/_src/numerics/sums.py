"""Sums over a leading axis, in a form that XLA's CPU backend vectorises along the last one."""

import functools
import operator
from typing import TypeVar

from jaxtyping import Array

from cfjax._src.numerics.pair import Pair

Values = TypeVar("Values", Array, Pair)


def short_sum(values: Values, axis: int = 0, block: int = 16) -> Values:
    """Sum an axis of up to a few hundred entries.

    LLVM vectorises around a reduction only if it can unroll it, which it does up to 16 terms.
    """
    before = (slice(None),) * axis
    blocks = (
        values[(*before, slice(start, start + block))].sum(axis)
        for start in range(0, values.shape[axis], block)
    )
    return functools.reduce(operator.add, blocks)
