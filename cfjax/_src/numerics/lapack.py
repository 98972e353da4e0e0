"""Give LAPACK one matrix at a time, so that it cannot deadlock.

Before JAX 0.12, a CPU kernel for a batch of matrices queues its shares on XLA's thread pool and
waits for them, while it holds a thread of that same pool. Once every thread holds such a kernel,
none is left for the shares. A single matrix is never shared out.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array

from cfjax._src.errors import InputError

_DEADLOCKS = jax.__version_info__ < (0, 12)
_ROUTINES = {name.removesuffix("_p") for name in vars(jax.lax.linalg) if name.endswith("_p")}
_ROUTINES = (_ROUTINES | {"geqrf", "geqp3"}) - {"lu_pivots_to_permutation"}


def may_deadlock(program: Jaxpr) -> bool:
    """Whether it calls LAPACK under a JAX that shares batches out."""
    return _DEADLOCKS and (
        any(equation.primitive.name in _ROUTINES for equation in program.eqns)
        or any(map(may_deadlock, subjaxprs(program)))
    )


def matrix_by_matrix(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of arrays. Apply this last: its result has no `vmap` and no derivative."""
    if not _DEADLOCKS:
        return function

    @functools.wraps(function)
    def rewritten(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = jaxpr_as_fun(_rewritten(program))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return rewritten


def _rewritten(value: Any) -> Any:
    """A program, or a parameter that may hold some. What needs no change stays the same object."""
    if isinstance(value, Jaxpr):
        equations = [_rewritten_equation(each) for each in value.eqns]
        return value if _same(equations, value.eqns) else value.replace(eqns=equations)
    if isinstance(value, ClosedJaxpr):
        inner = _rewritten(value.jaxpr)
        return value if inner is value.jaxpr else ClosedJaxpr(inner, value.consts)
    if isinstance(value, tuple | list) and not _same(parts := [*map(_rewritten, value)], value):
        return getattr(type(value), "_make", type(value))(parts)
    return value


def _rewritten_equation(equation: JaxprEqn) -> JaxprEqn:
    if equation.primitive.name in _ROUTINES:
        batch = max((each.aval.shape[:-2] for each in equation.invars), key=len)  # type: ignore[attr-defined]
        if math.prod(batch) > 1:
            return equation.replace(primitive=_IN_TURN, params={"call": _Call(equation, batch)})
    parameters = {name: _rewritten(value) for name, value in equation.params.items()}
    unchanged = _same(parameters.values(), equation.params.values())
    return equation if unchanged else equation.replace(params=parameters)


def _same(new: Any, old: Any) -> bool:
    return all(one is other for one, other in zip(new, old, strict=True))


class _Call:
    def __init__(self, equation: JaxprEqn, batch: tuple[int, ...]) -> None:
        self.equation, self.batch = equation, batch

    def __call__(self, *operands: Array) -> list[Array]:
        routine, batch = self.equation.primitive, self.batch
        flat = [each.reshape(math.prod(batch), *each.shape[len(batch) :]) for each in operands]
        results = jax.lax.map(lambda one: routine.bind(*one, **self.equation.params), flat)
        return [each.reshape(*batch, *each.shape[1:]) for each in jax.tree.leaves(results)]


# A newer JAX needs none of this, so it may drop these names.
if _DEADLOCKS:
    try:
        from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, jaxpr_as_fun, subjaxprs
        from jax.interpreters.mlir import lower_fun, register_lowering
    except ImportError as error:
        raise InputError(
            f"cfjax cannot run on JAX {jax.__version__} ({error}). Upgrade JAX and cfjax."
        ) from None
    _IN_TURN = Primitive("cfjax_matrix_by_matrix")
    _IN_TURN.multiple_results = True
    _IN_TURN.def_abstract_eval(lambda *_, call: [each.aval for each in call.equation.outvars])
    register_lowering(_IN_TURN, lower_fun(lambda *operands, call: call(*operands)))
