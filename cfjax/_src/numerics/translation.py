"""Run ordinary complex code for one BS or one UE in the fast form, for all of them at once.

The code is traced once. Each operation is then replayed with real and imaginary parts apart and
with the BSs or UEs along the last axis, where SIMD lanes run. `vmap` would leave the parts
interleaved and move that axis to the front. An operation without a rule does go through `vmap`.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Literal
from jaxtyping import Array

from cfjax._src.errors import InputError
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.translation_rules import Value, has_rule, replayed


def is_translating() -> bool:
    """False where the environment has CFJAX_TRANSLATE=off. Programs differ with it."""
    setting = os.environ.get("CFJAX_TRANSLATE", "").strip().lower() or "on"
    if setting not in ("on", "off"):
        raise InputError(f"CFJAX_TRANSLATE is {setting!r}. Set it to on or off.")
    return setting == "on"


def in_lanes(function: Callable[[Any, Any], Any], shared: Any, own: Any, lanes: int) -> Any:
    """`function(shared, own)` for each entry of the last axis of `own`'s arrays.

    The function sees a complex array where an argument holds a `Pair`. Its results get the same
    last axis, and its complex ones become `Pair`s.
    """
    values = [Value(leaf, False) for leaf in _leaves(shared)]
    values += [Value(leaf, True) for leaf in _leaves(own)]

    def as_seen(value: Value) -> jax.ShapeDtypeStruct:
        shape, dtype = value.data.shape, value.data.dtype
        dtype = jnp.result_type(dtype, 1j) if isinstance(value.data, Pair) else dtype
        return jax.ShapeDtypeStruct(shape[:-1] if value.laned else shape, dtype)

    seen = jax.tree.unflatten(jax.tree.structure((shared, own), _is_pair), map(as_seen, values))
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*seen)

    def result(value: Value, shape: Any) -> Array | Pair:
        data = value.spread(shape.shape, lanes)
        return Pair.of(data) if _is_complex(shape) and not isinstance(data, Pair) else data

    results = map(result, _evaluated(program, values, lanes), jax.tree.leaves(shapes))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _evaluated(program: Any, arguments: Sequence[Value], lanes: int) -> list[Value]:
    inner = program.jaxpr
    constants = [Value(_apart(jnp.asarray(constant)), False) for constant in program.consts]
    known = dict(zip([*inner.constvars, *inner.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> Value:
        shape = atom.aval
        if isinstance(atom, Literal):
            return Value(_apart(jnp.asarray(atom.val, shape.dtype)), False)
        return known[atom]

    for equation in inner.eqns:
        values = [read(atom) for atom in equation.invars]
        with equation.ctx.manager:
            known.update(zip(equation.outvars, _applied(equation, values, lanes), strict=True))
    return [read(atom) for atom in inner.outvars]


def _applied(equation: JaxprEqn, values: list[Value], lanes: int) -> list[Value]:
    primitive, laned = equation.primitive, any(value.laned for value in values)
    if primitive.name == "jit":
        return _evaluated(equation.params["jaxpr"], values, lanes)
    if laned and has_rule(equation, values):
        return [replayed(equation, values, lanes)]

    def plain(*operands: Array) -> list[Array]:
        results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
        return list(results) if primitive.multiple_results else [results]

    operands = [
        _joined(value.data, atom.aval) for value, atom in zip(values, equation.invars, strict=True)
    ]
    if laned:
        results = jax.vmap(plain, [-1 if value.laned else None for value in values], -1)(*operands)
    elif primitive.name == "convert_element_type" and _is_promotion(equation):
        # It stays real, which spares later products their zeros.
        return [Value(operands[0].astype(jnp.finfo(equation.params["new_dtype"]).dtype), False)]
    else:
        results = plain(*operands)
    return [Value(_apart(result), laned) for result in results]


def _is_promotion(equation: JaxprEqn) -> bool:
    return _is_complex(equation.outvars[0].aval) and not _is_complex(equation.invars[0].aval)


def _apart(array: Any) -> Any:
    return Pair.of(array) if _is_complex(array) else array


def _joined(data: Any, shape: Any) -> Array:
    if isinstance(data, Pair):
        return data.to_complex()
    return data.astype(shape.dtype) if _is_complex(shape) else data


def _is_complex(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.complexfloating)


def _is_pair(node: Any) -> bool:
    return isinstance(node, Pair)


def _leaves(tree: Any) -> list[Any]:
    return jax.tree.leaves(tree, _is_pair)
