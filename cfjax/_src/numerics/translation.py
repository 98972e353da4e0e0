"""Run ordinary complex code for one BS or one UE in the fast form, for all of them at once.

The code is traced once. Each operation is then replayed with real and imaginary parts apart and
with the BSs or UEs along the last axis, where SIMD lanes run. `vmap` would leave the parts
interleaved and move that axis to the front.

This is only an optimisation. An operation without a rule goes through `vmap`, and so does the
whole function if it has effects, if translating fails, or if CFJAX_TRANSLATE is off.
"""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax._src.errors import InputError
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.primitives import warn_of_plain_path
from cfjax._src.numerics.translation_rules import Value, apart, is_complex, joined, rule_for


def is_translating() -> bool:
    """False where the environment has CFJAX_TRANSLATE=off. Programs differ with it."""
    setting = os.environ.get("CFJAX_TRANSLATE", "").strip().lower() or "on"
    if setting not in ("on", "off"):
        raise InputError(f"CFJAX_TRANSLATE is {setting!r}. Set it to on or off.")
    return setting == "on"


def in_lanes(
    function: Callable[[Any, Any], Any], shared: Any, own: Any, lanes: int, shortcuts: bool = False
) -> Any:
    """`function(shared, own)` for each entry of the last axis of `own`'s arrays.

    The function sees a complex array where an argument holds a `Pair`. Its results get the same
    last axis, and its complex ones become `Pair`s. `shortcuts` is for cfjax's own code: it allows
    formulas that differ from JAX's at infinities and in the sign of a zero.
    """
    plainly = functools.partial(_vectorised, function, (None, -1), lanes, shared, own)
    if not is_translating():
        return plainly()
    values = [Value(apart(leaf), False) for leaf in jax.tree.leaves(shared, _is_pair)]
    values += [Value(apart(leaf), True) for leaf in jax.tree.leaves(own, _is_pair)]
    seen = jax.tree.unflatten(jax.tree.structure((shared, own), _is_pair), map(_as_seen, values))
    # The function's own errors arise here, and reach its author.
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*seen)

    def result(value: Value, shape: Any) -> Array | Pair:
        data = value.spread(shape.shape, lanes)
        return Pair.of(data) if is_complex(shape) and not _is_pair(data) else data

    try:
        if not _has_effects(program):
            found = _evaluated(program, values, lanes, shortcuts)
            results = map(result, found, jax.tree.leaves(shapes))
            return jax.tree.unflatten(jax.tree.structure(shapes), results)
    except Exception as error:
        # If `vmap` fails too, the fault is not the translator's, and there is nothing to warn of.
        results = plainly()
        warn_of_plain_path("translate a scheme to its fast form", error)
        return results
    return plainly()


def _as_seen(value: Value) -> jax.ShapeDtypeStruct:
    shape, dtype = value.data.shape, value.data.dtype
    dtype = jnp.result_type(dtype, 1j) if _is_pair(value.data) else dtype
    return jax.ShapeDtypeStruct(shape[:-1] if value.laned else shape, dtype)


def _has_effects(program: Any) -> bool:
    """Such as printing, or writing to a ref. Those of a local ref show only in the equations."""
    return any(
        equation.effects
        or (equation.primitive.name == "jit" and _has_effects(equation.params["jaxpr"]))
        for equation in program.jaxpr.eqns
    )


def _evaluated(
    program: Any, arguments: Sequence[Value], lanes: int, shortcuts: bool
) -> list[Value]:
    inner = program.jaxpr
    constants = [Value(apart(constant), False) for constant in program.consts]
    known = dict(zip([*inner.constvars, *inner.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> Value:
        if hasattr(atom, "val"):
            return Value(apart(jnp.asarray(atom.val, atom.aval.dtype)), False)
        return known[atom]

    for equation in inner.eqns:
        values = [read(atom) for atom in equation.invars]
        with equation.ctx.manager:
            if equation.primitive.name == "jit":
                results = _evaluated(equation.params["jaxpr"], values, lanes, shortcuts)
            elif rule := rule_for(equation, values, shortcuts):
                results = [_checked(rule(equation, values, lanes), equation)]
            else:
                results = _without_rule(equation, values, lanes)
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in inner.outvars]


def _checked(value: Value, equation: Any) -> Value:
    """A newer JAX may mean something else by an operation of the same name."""
    found, wanted = _as_seen(value), equation.outvars[0].aval
    if found.shape != wanted.shape or found.dtype not in (wanted.dtype, _real(wanted.dtype)):
        raise TypeError(f"the rule for {equation.primitive.name} gives {found}, not {wanted}")
    return value


def _without_rule(equation: Any, values: Sequence[Value], lanes: int) -> list[Value]:
    primitive, operands = equation.primitive, [value.data for value in values]

    def plain(*operands: Any) -> list[Array]:
        whole = map(joined, operands, equation.invars)
        results = primitive.bind(*whole, **primitive.get_bind_params(equation.params))
        return list(results) if primitive.multiple_results else [results]

    if not any(value.laned for value in values):
        return [Value(apart(each), False) for each in plain(*operands)]
    axes = tuple(-1 if value.laned else None for value in values)
    return [Value(each, True) for each in _vectorised(plain, axes, lanes, *operands)]


def _vectorised(function: Callable[..., Any], axes: tuple, lanes: int, *arguments: Any) -> Any:
    # Joined and split inside `vmap`, so that only real arrays are transposed: the XLA of JAX 0.12.1
    # reads the bits of a transposed complex constant in the wrong order.
    def of_parts(*parts: Any) -> Any:
        return jax.tree.map(apart, function(*jax.tree.map(joined, parts, is_leaf=_is_pair)))

    return jax.vmap(of_parts, axes, -1, axis_size=lanes)(*arguments)


def _real(dtype: Any) -> Any:
    return jnp.finfo(dtype).dtype if jnp.issubdtype(dtype, jnp.complexfloating) else dtype


def _is_pair(node: Any) -> bool:
    return isinstance(node, Pair)
