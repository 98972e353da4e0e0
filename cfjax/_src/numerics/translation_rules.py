"""JAX's operations on arrays that are held as `Pair`s, with one more axis of lanes at the end.

A rule moves entries, or applies JAX's own operation to each entry, or adds in another order. Only
the shortcuts have formulas of their own, and users' code never gets them. They save the built-in
schemes 2 to 5% of a CPU's time.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax._src.numerics.elementary import summed
from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.pair import Pair, real_matmul
from cfjax._src.numerics.sums import short_sum

# A larger product is quicker through the matrix library, one lane at a time.
_LARGEST_PRODUCT = 1 << 14


class Value(NamedTuple):
    data: Any
    """A `Pair`, or an array. The shortcuts hold a complex value as a real one where they can."""
    laned: bool
    """False if all lanes share it, so that it lacks their axis."""
    square: Any = None
    """Of a magnitude, so that |z|² takes no root."""

    def spread(self, shape: tuple[int, ...], lanes: int) -> Any:
        """Broadcast to `shape`, with an entry for each lane."""
        if self.laned and self.data.shape == (*shape, lanes):
            return self.data
        # Stored first, or XLA would compute it again for each entry that it is spread to.
        data = barrier(self.data) if self.laned else _each(lambda part: part[..., None], self.data)
        return _each(lambda part: jnp.broadcast_to(part, (*shape, lanes)), data)


Rule = Callable[[Any, Sequence[Value], int], Value]


def is_complex(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.complexfloating)


def apart(array: Any) -> Array | Pair:
    """A complex array as a `Pair`. Anything else passes."""
    array = array if isinstance(array, Pair) else jnp.asarray(array)
    return Pair.of(array) if is_complex(array) else array


def joined(data: Any, variable: Any = None) -> Array:
    """The ordinary array, in the type of a program's variable if one is given."""
    if isinstance(data, Pair):
        return data.to_complex()
    promoted = variable is not None and is_complex(variable.aval)
    return data.astype(variable.aval.dtype) if promoted else data


def rule_for(equation: Any, values: Sequence[Value], shortcuts: bool) -> Rule | None:
    """None leaves the operation to `vmap`, as for any parameter that no rule was written for."""
    name, types = equation.primitive.name, _types(equation)
    given = {key for key, value in equation.params.items() if value is not None}
    if name not in RULES or not given <= set(RULES[name][1].split()):
        return None
    if not all(jnp.issubdtype(each.dtype, jnp.number) or each.dtype == jnp.bool for each in types):
        return None
    if shortcuts and name == "convert_element_type" and is_complex(types[-1]):
        return _promoted
    if not any(value.laned for value in values):
        return None
    if name in ("dot_general", "reduce_sum") and not _may_reorder(equation):
        return None
    if shortcuts and values[0].square is not None and _squares(equation):
        return lambda *_: Value(values[0].square, True)
    if shortcuts and name in SHORTCUTS and any(map(is_complex, types)):
        # A complex divisor needs XLA's care for overflow.
        return _entrywise if name == "div" and isinstance(values[1].data, Pair) else _shortcut
    return RULES[name][0]


def _types(equation: Any) -> list[Any]:
    return [each.aval for each in (*equation.invars, *equation.outvars)]


def _squares(equation: Any) -> bool:
    return equation.primitive.name == "square" or equation.params.get("y") == 2


def _may_reorder(equation: Any) -> bool:
    """XLA adds half precision in single, and a user may ask for an algorithm that rounds more."""
    types, precision = _types(equation), equation.params.get("precision")
    kinds = {each.dtype.name for each in types}
    return (
        (kinds <= {"float32", "complex64"} or kinds <= {"float64", "complex128"})
        and is_complex(types[-1]) == any(map(is_complex, types[:-1]))
        and isinstance(precision, tuple | None)
        and 0 < math.prod(each.size for each in types) <= _LARGEST_PRODUCT**2
    )


def _each(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a real-linear function to the real parts and to the imaginary ones."""
    if not any(isinstance(operand, Pair) for operand in operands):
        return function(*operands)
    return jax.tree.map(function, *map(_as_pair, operands))


def _as_pair(data: Any) -> Pair:
    return data if isinstance(data, Pair) else Pair.of(data)


def _entrywise(equation: Any, values: Sequence[Value], lanes: int) -> Value:
    """XLA fuses the joining and the splitting away."""
    operands = (value.spread(equation.outvars[0].aval.shape, lanes) for value in values)
    whole = map(joined, operands, equation.invars)
    return Value(apart(equation.primitive.bind(*whole, **equation.params)), True)


def _moved(move: Callable[[Array, tuple[int, ...], dict[str, Any]], Array]) -> Rule:
    def rule(equation: Any, values: Sequence[Value], lanes: int) -> Value:
        shape = (*equation.outvars[0].aval.shape, lanes)
        return Value(_each(lambda part: move(part, shape, equation.params), values[0].data), True)

    return rule


@_moved
def _broadcast(part: Array, shape: tuple[int, ...], given: dict[str, Any]) -> Array:
    part = barrier(part) if math.prod(shape) > part.size else part
    return jax.lax.broadcast_in_dim(part, shape, (*given["broadcast_dimensions"], len(shape) - 1))


@_moved
def _sliced(part: Array, shape: tuple[int, ...], given: dict[str, Any]) -> Array:
    bounds = (*given["start_indices"], 0), (*given["limit_indices"], shape[-1])
    return jax.lax.slice(part, *bounds, given["strides"] and (*given["strides"], 1))


@_moved
def _reshaped(part: Array, shape: tuple[int, ...], given: dict[str, Any]) -> Array:
    return part.reshape(shape)


@_moved
def _transposed(part: Array, shape: tuple[int, ...], given: dict[str, Any]) -> Array:
    return part.transpose(*given["permutation"], len(shape) - 1)


def _side_by_side(equation: Any, values: Sequence[Value], lanes: int) -> Value:
    """Concatenating and stacking, whose one parameter is an axis that counts from the front."""
    shapes = (each.aval.shape for each in equation.invars)
    parts = [value.spread(shape, lanes) for value, shape in zip(values, shapes, strict=True)]
    return Value(_each(functools.partial(equation.primitive.bind, **equation.params), *parts), True)


def _summed(equation: Any, values: Sequence[Value], lanes: int) -> Value:
    data = values[0].data
    for done, axis in enumerate(sorted(equation.params["axes"])):
        data = summed(data, axis - done)
    return Value(data, True)


def _short_sum(equation: Any, values: Sequence[Value], lanes: int) -> Value:
    return Value(short_sum(values[0].data, equation.params["axis"]), True)


def _product(equation: Any, values: Sequence[Value], lanes: int) -> Value:
    """Both operands become (batch, contracted, free), and then lanes if they have them."""
    result, operands = equation.outvars[0].aval, []
    for value, contracted, batch in zip(values, *equation.params["dimension_numbers"], strict=True):
        sizes = value.data.shape
        leading = [math.prod(sizes[axis] for axis in axes) for axes in (batch, contracted)]
        arranged = _in_front(value.data, (*batch, *contracted))
        operands.append(arranged.reshape(*leading, -1, lanes if value.laned else 1))
    left, right = operands
    if left.shape[1] == 1:
        # With nothing to add it is XLA's multiplication, down to the sign of a zero.
        terms = joined(left)[:, 0, :, None] * joined(right)[:, 0, None]
        return Value(apart(terms).reshape(*result.shape, lanes), True)
    if left.shape[0] > 1 or all(value.laned for value in values):
        terms = _times(barrier(left)[:, :, :, None], barrier(right)[:, :, None])
        return Value(summed(terms, 1).reshape(*result.shape, lanes), True)

    # One matrix for all lanes, such as a layer's weights: a single product serves them all.
    matrix, columns = (right, left) if values[0].laned else (left, right)
    # Stored flat, so that a `vmap` moves whole rows to put its axis behind the first.
    matrix, columns = matrix[0, :, :, 0].transpose(), barrier(columns.reshape(columns.shape[1], -1))

    def by(part: Any) -> Any:
        return _each(functools.partial(real_matmul, part), columns)

    product = by(matrix.real)
    if isinstance(matrix, Pair):
        turned = by(matrix.imag)
        product = _plus(product, Pair(-turned.imag, turned.real))
    product = product.reshape(matrix.shape[0], -1, lanes)
    product = product.transpose(1, 0, 2) if values[0].laned else product
    return Value(product.reshape(*result.shape, lanes), True)


def _in_front(data: Any, axes: Sequence[int]) -> Any:
    return _each(lambda part: jnp.moveaxis(part, axes, range(len(axes))), data)


def _promoted(equation: Any, values: Sequence[Value], lanes: int) -> Value:
    """A real value stays real, which spares later products their zeros."""
    (value,) = values
    return Value(value.data.astype(jnp.finfo(equation.params["new_dtype"]).dtype), value.laned)


def _shortcut(equation: Any, values: Sequence[Value], lanes: int) -> Value:
    operands = [value.spread(equation.outvars[0].aval.shape, lanes) for value in values]
    name = equation.primitive.name
    square = _as_pair(operands[0]).abs2() if name == "abs" else None
    return Value(SHORTCUTS[name](*operands), True, square)


def _either_way(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: (
        operation(right, left) if isinstance(right, Pair) else operation(left, right)
    )


_plus, _times = _either_way(operator.add), _either_way(operator.mul)

SHORTCUTS: dict[str, Callable[..., Any]] = {
    "add": _plus,
    "sub": lambda left, right: _plus(left, -right),
    "mul": _times,
    "div": lambda left, right: _each(lambda part: part / right, left),
    "neg": operator.neg,
    "abs": lambda value: abs(joined(value)),
    "conj": lambda value: value.conj(),
    "real": lambda value: value.real,
    "imag": lambda value: value.imag,
    "complex": Pair,
    "select_n": lambda which, *cases: _each(functools.partial(jax.lax.select_n, which), *cases),
}
_ENTRYWISE = (
    *("add", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "clamp", "square", "pow"),
    *("sqrt", "rsqrt", "exp", "expm1", "log", "log1p", "tanh", "logistic", "sin", "cos", "atan2"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "is_finite", "select_n"),
    *("real", "imag", "complex", "stop_gradient"),
)
# Each operation's rule, and the parameters that it was written for.
RULES: dict[str, tuple[Rule, str]] = dict.fromkeys(_ENTRYWISE, (_entrywise, "")) | {
    "conj": (_entrywise, "input_dtype"),
    "integer_pow": (_entrywise, "y"),
    "convert_element_type": (_entrywise, "new_dtype weak_type"),
    "cfjax_barrier": (_entrywise, "on ordered"),
    "broadcast_in_dim": (_broadcast, "shape broadcast_dimensions"),
    "slice": (_sliced, "start_indices limit_indices strides"),
    "reshape": (_reshaped, "new_sizes"),
    "squeeze": (_reshaped, "dimensions"),
    "transpose": (_transposed, "permutation"),
    "concatenate": (_side_by_side, "dimension"),
    "stack": (_side_by_side, "axis"),
    "reduce_sum": (_summed, "axes"),
    "cfjax_sum": (_short_sum, "axis"),
    "dot_general": (_product, "dimension_numbers precision preferred_element_type"),
}
