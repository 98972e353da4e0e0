"""`map_drops`: any pure function of one drop, on the threads and devices that `simulate` uses."""

import dataclasses
import functools
import math
import uuid
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cfjax._src import foreign_code
from cfjax._src.arguments import short_repr, whole_number
from cfjax._src.errors import InputError
from cfjax._src.machine.memory import require_memory
from cfjax._src.runtime import compilation
from cfjax._src.runtime.devices import Footprint, capacity_for, cpu_tile
from cfjax._src.runtime.pool import Pool
from cfjax._src.runtime.progress import Progress, counter, reporting
from cfjax._src.runtime.snapshot import snapshot

_LARGEST_CPU_TILE = 1024


def map_drops(
    function: Callable[[Any], Any],
    keys: Any,
    *,
    batch_size: int | None = None,
    progress: bool | Progress | None = None,
) -> Any:
    """What `jax.jit(jax.vmap(function))(keys)` gives, but on every core or device, in tiles.

    The memory in use is that of the results and of a few tiles. The function is compiled once,
    and again if a global, a closure or a helper that it uses has changed.

    Args:
        function: A pure JAX function of one drop's key, which returns any pytree of arrays.
        keys: Such as `jax.random.split(key, 1000)`, or any pytree of arrays with the drops first.
        batch_size: The most drops to compute at once. By default it suits the device.
        progress: True for a bar, or a function of (stage, done, total).

    Returns:
        The function's results as NumPy arrays, each with the drops first.
    """
    if not callable(function):
        raise InputError(f"map_drops takes a function first, not {short_repr(function)}.")
    if batch_size is not None:
        batch_size = whole_number("batch_size", batch_size, 1, 2**31)
    leaves, structure = jax.tree.flatten(keys)
    rows, count = [_on_host(leaf) for leaf in leaves], _count(leaves)
    precision = "double" if jax.config.values["jax_enable_x64"] else "single"
    shapes = tuple(
        jax.ShapeDtypeStruct(leaf.shape[1:], jax.dtypes.canonicalize_dtype(leaf.dtype, True))
        for leaf in leaves
    )
    with compilation.jax_settings(precision):
        work = _traced(
            _Code(function, snapshot(function) or uuid.uuid4()), structure, shapes, precision
        )
    sizes = capacity_for(work.footprint, batch_size, count)
    stored = jax.tree.leaves(jax.eval_shape(without_keys, work.results))
    fix = "Use fewer drops, or return less of each."
    require_memory(count * sum(map(_bytes, stored)), "The result", fix)
    results = [np.empty((count, *each.shape), each.dtype) for each in stored]

    def compute(device: Any, rows: list[np.ndarray]) -> list[np.ndarray]:
        rows = [np.asarray(row, jax.dtypes.canonicalize_dtype(row.dtype)) for row in rows]
        return list(map(np.asarray, compilation.call(_mapped_tile, device, work, rows)))

    def compile_only(device: Any, rows: list[np.ndarray]) -> None:
        rows = [np.asarray(row, jax.dtypes.canonicalize_dtype(row.dtype)) for row in rows]
        compilation.compiled(_mapped_tile, device, work, rows)

    starts = range(0, count, sizes.batch)
    batches = ([row[start : start + sizes.batch] for row in rows] for start in starts)
    with reporting(progress) as report, Pool(sizes, precision) as pool:
        advance = counter(report, "Drops", count)
        for task in pool.prepare(compile_only, rows):
            task.result()
        for start, parts in zip(starts, pool.stream(compute, batches), strict=True):
            for whole, part in zip(results, parts, strict=True):
                whole[start : start + sizes.batch] = part
            advance(min(sizes.batch, count - start))
    finished = map(_as_key_if, results, jax.tree.leaves(work.results))
    return jax.tree.unflatten(jax.tree.structure(work.results), finished)


@dataclasses.dataclass(frozen=True)
class _Code:
    function: Callable[[Any], Any] = dataclasses.field(compare=False)
    state: Hashable


@dataclasses.dataclass(frozen=True, eq=False)
class _Work:
    program: Any
    results: Any
    footprint: Footprint


@functools.lru_cache(maxsize=16)
def _traced(code: _Code, structure: Any, shapes: tuple, precision: str) -> _Work:
    def flat(*leaves: Any) -> Any:
        drop = jax.tree.unflatten(structure, leaves)
        results = foreign_code.call("The function", code.function, drop)
        for leaf in jax.tree.leaves(results):
            if not isinstance(leaf, int | float | complex) and not hasattr(leaf, "dtype"):
                raise InputError(f"The function may return only arrays, not {type(leaf).__name__}.")
        return results

    program, results = jax.make_jaxpr(flat, return_shape=True)(*shapes)
    on_host = sum(map(_bytes, [*shapes, *jax.tree.leaves(results)]))
    sizes = sorted(_array_sizes(program), reverse=True) or [0]
    # XLA fuses most arrays away and reuses the memory of the rest.
    footprint = Footprint(
        sum(sizes[:32]) + on_host, 3 * on_host, cpu_tile(sizes[0], _LARGEST_CPU_TILE)
    )
    return _Work(program, results, footprint)


def _mapped_tile(work: _Work, rows: list[jax.Array]) -> list[jax.Array]:
    def one(*leaves: jax.Array) -> list[jax.Array]:
        arguments = map(_as_key_if, leaves, work.program.in_avals)
        return without_keys(
            jax.core.eval_jaxpr(work.program.jaxpr, work.program.consts, *arguments)
        )

    return jax.vmap(one)(*rows)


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
    return np.asarray(without_keys(leaf))


def _is_key(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jax.dtypes.prng_key)


def without_keys(tree: Any) -> Any:
    """NumPy has no type for keys, so they travel as their words."""
    return jax.tree.map(
        lambda x: jax.random.key_data(x) if hasattr(x, "dtype") and _is_key(x) else x, tree
    )


def _as_key_if(array: Any, like: Any) -> Any:
    return jax.random.wrap_key_data(array, dtype=like.dtype) if _is_key(like) else array
