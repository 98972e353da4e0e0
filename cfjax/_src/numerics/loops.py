"""Loops whose passes are so short that starting their kernels costs more than running them.

A CPU compiles such a loop as one kernel. A GPU gets it unrolled, so that its passes can fuse.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax._src.numerics.layout import marked

# Longer loops stay loops, to bound the compile time.
_LONGEST_UNROLLED = 20
_UNROLLING = contextvars.ContextVar("unrolling", default=False)


def loop_in_one_kernel(
    count: int, step: Callable[[Any, Any, Any], Any], start: Callable[[Any], Any], inputs: Any
) -> Any:
    """For a CPU: `count` passes of `step(index, state, inputs)`, from the state `start(inputs)`.

    Neither function may close over an array, and matrix products in them would be slow. It has no
    reverse-mode derivative.
    """

    def loop(inputs: Any) -> Any:
        # XLA aborts on a kernel that has no use for an input. So this zero depends on them all.
        firsts = (leaf.ravel()[0] for leaf in jax.tree.leaves(inputs))
        zero = jnp.minimum(sum(jnp.isnan(first).astype(jnp.int32) for first in firsts), 0)
        return jax.lax.fori_loop(
            zero, jnp.int32(count), lambda *now: step(now[0], now[1], inputs), start(inputs)
        )

    leaves, structure = jax.tree.flatten(jax.jit(loop)(inputs))
    leaves[0] = marked(leaves[0], xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(structure, leaves)


@contextlib.contextmanager
def unrolled() -> Iterator[None]:
    """While code for a GPU is traced."""
    token = _UNROLLING.set(True)
    try:
        yield
    finally:
        _UNROLLING.reset(token)


def is_unrolling() -> bool:
    return _UNROLLING.get()


def short_scan(
    step: Callable[[Any, Any], Any], start: Any, rows: Any, reverse: bool = False
) -> Any:
    """`jax.lax.scan`, unrolled where that suits the device."""
    length = len(jax.tree.leaves(rows)[0])
    if not (is_unrolling() and 0 < length <= _LONGEST_UNROLLED):
        return jax.lax.scan(step, start, rows, reverse=reverse)
    outputs = []
    for index in range(length)[:: -1 if reverse else 1]:
        start, output = step(start, jax.tree.map(lambda row, index=index: row[index], rows))
        outputs.append(output)
    return start, jax.tree.map(lambda *each: jnp.stack(each[:: -1 if reverse else 1]), *outputs)


def mapped_like(start: Any, array: Array) -> Any:
    """The same start of a loop, whose floats a `vmap` maps wherever it maps the array.

    Otherwise JAX finds that out by batching the loop's body again and again.
    """
    either = jnp.isnan(array.ravel()[0])
    return jax.tree.map(
        lambda leaf: jax.lax.select(either, leaf, leaf) if eqx.is_inexact_array(leaf) else leaf,
        start,
    )
