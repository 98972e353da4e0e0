"""A batching rule that keeps a CPU's work in its cache, whoever calls `vmap`."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax._src.numerics.jax_internals import (
    Jaxpr,
    Primitive,
    ad,
    batching,
    eval_jaxpr,
    mlir,
    unmapped_aval,
)
from cfjax._src.numerics.lapack import matrix_by_matrix, may_deadlock
from cfjax._src.numerics.layout import barrier

Flat = Callable[..., list[Array]]


def composed(second: Callable[[Any], Any], first: Callable[[], Any]) -> Any:
    """`second(first())`, with the first's work done once, and not again in each of its uses."""
    return second(barrier(first()))


def in_tiles(function: Callable[[], Any], tile: int) -> Any:
    """`function()`. Under `vmap`, a CPU takes `tile` entries of the batch at a time.

    Other devices take the whole batch at once. So does a derivative, unless it calls LAPACK.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)()
    if program.effects:
        results = eval_jaxpr(program.jaxpr, program.consts)
    else:
        work = _Work(program.jaxpr.replace(constvars=[], invars=program.jaxpr.constvars), tile)
        results = _TILES.bind(*program.consts, work=work)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


@dataclasses.dataclass(frozen=True, eq=False)
class _Work:
    program: Jaxpr
    tile: int
    levels: tuple[tuple[int, tuple[bool, ...]], ...] = ()
    """For each `vmap` from the innermost on: its size, and which arguments it maps."""

    def applied(self, function: Flat, arrays: list[Array], like: list[int | None]) -> list[Array]:
        """Another function of one entry, with each array mapped like that argument, or always."""
        levels = tuple(
            (size, tuple(index is None or mapped[index] for index in like))
            for size, mapped in self.levels
        )
        depths = [sum(mapped[place] for _, mapped in levels) for place in range(len(arrays))]
        shapes = (
            jax.ShapeDtypeStruct(x.shape[d:], x.dtype) for x, d in zip(arrays, depths, strict=True)
        )
        closed = jax.make_jaxpr(function)(*shapes)
        inner, constants = closed.jaxpr, (False,) * len(closed.consts)
        program = inner.replace(constvars=[], invars=[*inner.constvars, *inner.invars])
        levels = tuple((size, constants + mapped) for size, mapped in levels)
        return _TILES.bind(*closed.consts, *arrays, work=_Work(program, self.tile, levels))

    def one(self, *arrays: Array) -> list[Array]:
        return eval_jaxpr(self.program, [], *arrays)

    def at_once(self, *arrays: Array) -> list[Array]:
        function: Flat = self.one
        for size, mapped in self.levels:
            function = _vectorised(function, mapped, size)
        return function(*arrays)

    def by_tile(self, *arrays: Array) -> list[Array]:
        function: Flat = self.one
        room = self.tile
        for size, mapped in self.levels:
            if size <= room:
                function = _vectorised(function, mapped, size)
            else:
                function = functools.partial(_looped, function, mapped, size, room)
            room = max(room // max(size, 1), 1)
        return matrix_by_matrix(function)(*arrays)


def _vectorised(function: Flat, mapped: tuple[bool, ...], size: int) -> Flat:
    if size != 1:
        return jax.vmap(function, tuple(0 if each else None for each in mapped), axis_size=size)

    # Under vmap a branch would run both ways, and a loop would have to mask its state.
    def alone(*arrays: Array) -> list[Array]:
        own = [array[0] if each else array for array, each in zip(arrays, mapped, strict=True)]
        return [result[None] for result in function(*own)]

    return alone


def _looped(
    function: Flat, mapped: tuple[bool, ...], size: int, tile: int, *arrays: Array
) -> list[Array]:
    def one_tile(start: Array) -> list[Array]:
        # Fused into its consumers, the slicing would stop them from vectorising.
        own = [
            barrier(jax.lax.dynamic_slice_in_dim(array, start, tile)) if each else array
            for array, each in zip(arrays, mapped, strict=True)
        ]
        return _vectorised(function, mapped, tile)(*own)

    # The last tile overlaps the one before it, so that one program serves all.
    starts = jnp.minimum(jnp.arange(0, size, tile), size - tile)
    whole, rest = divmod(size, tile)

    def joined(tiles: Array) -> Array:
        first = tiles[:whole].reshape(whole * tile, *tiles.shape[2:])
        return jnp.concatenate([first, tiles[whole, tile - rest :]]) if rest else first

    return [joined(tiles) for tiles in jax.lax.map(one_tile, starts)]


def _shapes(*_: Any, work: _Work) -> list[Any]:
    shapes = [result.aval for result in work.program.outvars]
    for size, _mapped in work.levels:
        shapes = [unmapped_aval(size, 0, shape) for shape in shapes]
    return shapes


def _run(*arrays: Array, work: _Work) -> list[Array]:
    if jax.config.values["jax_disable_jit"] or not (work.levels or may_deadlock(work.program)):
        return work.at_once(*arrays)
    return jax.jit(functools.partial(_TILES.bind, work=work))(*arrays)


def _batched(arrays: list[Array], axes: list[int | None], work: _Work) -> tuple[list, list[int]]:
    arrays = [
        array if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(arrays, axes, strict=True)
    ]
    mapped = tuple(axis is not None for axis in axes)
    level = len(arrays[mapped.index(True)]), mapped
    results = _TILES.bind(*arrays, work=dataclasses.replace(work, levels=(*work.levels, level)))
    return results, [0] * len(results)


def _in_some(function: Flat, arrays: Sequence[Any], places: list[int]) -> Flat:
    """The function of the arguments in these places alone."""

    def partial(*values: Array) -> list[Array]:
        return function(
            *(dict(enumerate(arrays)) | dict(zip(places, values, strict=True))).values()
        )

    return partial


def _differentiated(primals: list[Array], tangents: list[Any], work: _Work) -> tuple[list, list]:
    moving = [index for index, each in enumerate(tangents) if type(each) is not ad.Zero]
    changes, count = [tangents[index] for index in moving], len(primals)
    if not may_deadlock(work.program):
        return jax.jvp(
            _in_some(work.at_once, primals, moving), [primals[i] for i in moving], changes
        )

    # The derivative is work of its own, so that LAPACK gets single matrices there too.
    def linear(*arrays: Array) -> list[Array]:
        function = _in_some(work.one, arrays[:count], moving)
        found = jax.jvp(function, [arrays[index] for index in moving], [*arrays[count:]])[1]
        return [each for each in found if each.dtype != jax.dtypes.float0]

    results = _TILES.bind(*primals, work=work)
    found = iter(work.applied(linear, [*primals, *changes], [*range(count), *moving]))
    return results, [
        next(found)
        if jnp.issubdtype(each.dtype, jnp.inexact)
        else ad.Zero(jax.typeof(each).to_tangent_aval())
        for each in results
    ]


def _transposed(cotangents: list[Any], *arrays: Any, work: _Work) -> list[Any]:
    linear = [index for index, each in enumerate(arrays) if ad.is_undefined_primal(each)]
    known = [index for index in range(len(arrays)) if index not in linear]

    def pulled_back(*given: Array) -> list[Array]:
        shapes: list[Any] = [each.aval for each in work.program.invars]
        values = dict(zip(known, given, strict=False))
        full = [
            values[i] if i in values else jnp.zeros(x.shape, x.dtype) for i, x in enumerate(shapes)
        ]
        pull = jax.vjp(_in_some(work.one, full, linear), *(full[index] for index in linear))[1]
        return list(pull(list(given[len(known) :])))

    given = [*(arrays[index] for index in known), *map(ad.instantiate_zeros, cotangents)]
    found = work.applied(pulled_back, given, [*known, *[None] * len(cotangents)])
    results: list[Any] = [None] * len(arrays)
    for index, each in zip(linear, found, strict=True):
        # The outermost vmap has the first axis. What a vmap shares adds up over it.
        shared = [axis for axis, (_, mapped) in enumerate(work.levels[::-1]) if not mapped[index]]
        results[index] = each.sum(shared)
    return results


_TILES: Primitive = Primitive("cfjax_tiles")
_TILES.multiple_results = True
_TILES.def_impl(_run)
_TILES.def_abstract_eval(_shapes)
batching.primitive_batchers[_TILES] = _batched
ad.primitive_jvps[_TILES] = _differentiated
ad.primitive_transposes[_TILES] = _transposed
mlir.register_lowering(_TILES, mlir.lower_fun(lambda *a, work: work.by_tile(*a)), platform="cpu")
mlir.register_lowering(_TILES, mlir.lower_fun(lambda *a, work: work.at_once(*a)))
