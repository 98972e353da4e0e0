"""Control over where XLA's CPU backend copies an array."""

from typing import TypeVar

import jax
from jax.experimental.layout import Layout, with_layout_constraint
from jaxtyping import Array

Arrays = TypeVar("Arrays")


def row_major(arrays: Arrays) -> Arrays:
    """The same values, stored in the order of their axes.

    It makes a transposition a copy of its own. Fused with a reshape it would move one entry at a
    time, and fused into a small matrix product it would make that several times slower.
    """

    def stored(array: Array) -> Array:
        return with_layout_constraint(array, Layout(major_to_minor=tuple(range(array.ndim))))

    # Other devices keep their compiler's choice.
    arrays = jax.lax.platform_dependent(
        arrays, cpu=lambda arrays: jax.tree.map(stored, arrays), default=lambda arrays: arrays
    )
    return jax.lax.optimization_barrier(arrays)
