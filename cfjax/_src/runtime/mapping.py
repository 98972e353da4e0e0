"""`map_drops`: any pure function of one drop, on the threads and devices that `simulate` uses."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from cfjax._src import foreign_code
from cfjax._src.arguments import short_repr, whole_number
from cfjax._src.errors import InputError
from cfjax._src.machine.memory import require_memory
from cfjax._src.numerics.tile_size import Work, cpu_tile
from cfjax._src.runtime import compilation, identity
from cfjax._src.runtime.devices import Footprint, capacity_for
from cfjax._src.runtime.pool import Pool, gathered
from cfjax._src.runtime.programs import Program
from cfjax._src.runtime.progress import Progress, counter, reporting


def map_drops(
    function: Callable[[PyTree], PyTree],
    keys: PyTree,
    *,
    batch_size: int | None = None,
    progress: bool | Progress | None = None,
) -> PyTree:
    """What `jax.jit(jax.vmap(function))(keys)` gives, but on every core or device, in tiles.

    The memory in use is that of the results and of a few tiles. The function is traced in every
    call, and compiled again only if it has changed, through a global, a file or a helper too.

    Args:
        function: A pure JAX function of one drop's key, which returns any pytree of arrays.
        keys: Such as `jax.random.split(key, 1000)`, or any pytree of arrays with the drops first.
        batch_size: The most drops to compute at once. By default it suits the device.
        progress: True for a bar, or a function of (stage, done, total).

    Returns:
        The function's results as NumPy arrays, each with the drops first.

    Example:
        >>> keys = jax.random.split(jax.random.key(0), 1000)
        >>> cfjax.map_drops(lambda key: jax.random.normal(key, (3,)), keys).shape
        (1000, 3)
    """
    if not callable(function):
        raise InputError(f"map_drops takes a function first, not {short_repr(function)}.")
    if batch_size is not None:
        batch_size = whole_number("batch_size", batch_size, 1, 2**31)
    leaves, structure = jax.tree.flatten(keys)
    rows, count = [_on_host(leaf) for leaf in leaves], _count(leaves)
    precision = "double" if jax.config.values["jax_enable_x64"] else "single"
    layout: list[Any] = []

    def flat(*arrays: jax.Array) -> list[jax.Array]:
        drop = jax.tree.unflatten(structure, map(_as_key, arrays, map(_generator, leaves)))
        found, tree = jax.tree.flatten(foreign_code.call("The function", function, drop))
        for leaf in found:
            if not isinstance(leaf, int | float | complex) and not hasattr(leaf, "dtype"):
                raise InputError(f"The function may return only arrays, not {type(leaf).__name__}.")
        layout[:] = tree, list(map(_generator, found))
        return list(map(_as_words, found))

    with compilation.jax_settings(precision):
        work = identity.traced(flat, *(row[0] for row in rows))
    result_bytes = sum(map(_bytes, work.results))
    on_host = result_bytes + sum(row[0].nbytes for row in rows)
    sizes = capacity_for(_footprint(work.program, on_host), batch_size, count)
    fix = "Use fewer drops, or return less of each."
    require_memory(count * result_bytes, "The result", fix)
    results = [np.empty((count, *each.shape), each.dtype) for each in work.results]

    def program(rows: list[np.ndarray]) -> Program:
        own = (np.asarray(row, jax.dtypes.canonicalize_dtype(row.dtype)) for row in rows)
        return Program(work, (), tuple(own))

    def compute(device: Any, rows: list[np.ndarray]) -> list[np.ndarray]:
        return list(map(np.asarray, program(rows)(device)))

    starts = range(0, count, sizes.batch)
    batches = ([row[start : start + sizes.batch] for row in rows] for start in starts)
    with reporting(progress) as report, Pool(sizes, precision) as pool:
        advance = counter(report, "Drops", count)
        gathered(pool.prepare(lambda device, tile: program(tile).compile(device), rows))
        for start, parts in zip(starts, pool.stream(compute, batches), strict=True):
            for whole, part in zip(results, parts, strict=True):
                whole[start : start + sizes.batch] = part
            advance(min(sizes.batch, count - start))
    return jax.tree.unflatten(layout[0], map(_as_key, results, layout[1]))


def _footprint(program: Any, on_host: int) -> Footprint:
    sizes = sorted(_array_sizes(program), reverse=True) or [0]
    # XLA fuses most arrays away and reuses the memory of the rest.
    return Footprint(sum(sizes[:32]) + on_host, 3 * on_host, cpu_tile(Work.UNKNOWN, sizes[0]))


def _array_sizes(value: Any) -> Iterator[int]:
    """Of all that a program computes, in its loops and calls too."""
    value = getattr(value, "program", value)
    for equation in getattr(getattr(value, "jaxpr", value), "eqns", ()):
        if equation.primitive.name != "broadcast_in_dim":
            yield from (_bytes(each.aval) for each in equation.outvars)
        for parameter in equation.params.values():
            for each in parameter if isinstance(parameter, tuple) else [parameter]:
                yield from _array_sizes(each)


def _bytes(shape: Any) -> int:
    return math.prod(shape.shape) * shape.dtype.itemsize if hasattr(shape, "dtype") else 0


def _count(leaves: list[Any]) -> int:
    shapes = [leaf.shape for leaf in leaves]
    counts = {shape[0] if shape else 0 for shape in shapes}
    if len(counts) != 1 or 0 in counts:
        raise InputError(
            "keys must hold one or more drops along the first axis of every array, as "
            f"jax.random.split(key, 1000) does. Its shapes are {short_repr(shapes)}."
        )
    return counts.pop()


def _on_host(leaf: Any) -> Any:
    if isinstance(leaf, jax.core.Tracer):
        raise InputError("map_drops runs its own programs, so call it outside jit, vmap and grad.")
    if not isinstance(leaf, jax.Array | np.ndarray) or leaf.dtype == object:
        raise InputError(
            "keys must be an array with the drops first, or a pytree of such, but holds "
            f"{short_repr(leaf)}. Try jax.random.split(jax.random.key(0), 1000)."
        )
    return np.asarray(_as_words(leaf))


def _generator(leaf: Any) -> Any:
    """Of an array of keys. None for any other."""
    is_key = hasattr(leaf, "dtype") and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return jax.random.key_impl(leaf) if is_key else None


def _as_words(leaf: Any) -> Any:
    """NumPy has no type for keys, so they travel as their words."""
    return leaf if _generator(leaf) is None else jax.random.key_data(leaf)


def _as_key(words: Any, generator: Any) -> Any:
    return words if generator is None else jax.random.wrap_key_data(words, impl=generator)
