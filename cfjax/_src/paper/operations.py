"""Count the arithmetic of a precoder update in the program that JAX traces. Nothing compiles."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cfjax._src.air.network import Network
from cfjax._src.air.power import limit_power
from cfjax._src.channels.drawing import Propagation, draw_drop
from cfjax._src.scenario.scenario import Scenario
from cfjax._src.training import central_loop, loop
from cfjax._src.training.central import AnyScheme, CentralScheme, resources_for
from cfjax._src.training.hooks import AtStations

_ELEMENTWISE = {"add", "add_any", "sub", "mul", "div", "sqrt", "rsqrt", "square", "integer_pow"}
_ELEMENTWISE |= {"pow", "exp", "log", "log1p", "expm1"}
_REDUCTIONS = {"reduce_sum", "reduce_prod", "cfjax_sum"}
# Library routines hide their arithmetic.
_OPAQUE = {"cholesky", "triangular_solve", "lu", "qr", "geqrf", "eigh", "svd", "ffi_call"}


class Count(NamedTuple):
    """Real floating-point operations."""

    total: int
    """With one pass through each loop that runs until it converges."""
    per_pass: int
    """What one more pass through those loops adds."""


def count(function: Callable[..., Any], *arguments: Any) -> Count:
    program = jax.make_jaxpr(function)(*arguments)
    once = _operations(program, passes=1)
    return Count(once, _operations(program, passes=2) - once)


def _operations(program: Any, passes: int) -> int:
    return sum(_of_equation(each, passes) for each in getattr(program, "jaxpr", program).eqns)


def _of_equation(equation: Any, passes: int) -> int:
    name, parameters = equation.primitive.name, equation.params
    if name in _OPAQUE:
        raise NotImplementedError(f"The operations inside {name} cannot be counted.")
    if name == "cfjax_lanes":
        shapes = (
            jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in equation.invars
        )
        return _operations(jax.make_jaxpr(parameters["work"])(*shapes), passes)
    if inner := [_operations(program, passes) for program in _programs(parameters.values())]:
        repeats = {"scan": parameters.get("length"), "while": passes}.get(name, 1)
        return max(inner) if name == "cond" else repeats * sum(inner)
    if name not in (*_ELEMENTWISE, *_REDUCTIONS, "dot_general"):
        return 0
    given, result = equation.invars[0].aval, equation.outvars[0].aval
    if not jnp.issubdtype(result.dtype, jnp.inexact):
        return 0
    # Complex operations remain where CFJAX_TRANSLATE is off.
    product, total = (6, 2) if jnp.issubdtype(result.dtype, jnp.complexfloating) else (1, 1)
    if name == "dot_general":
        (contracted, _), _ = parameters["dimension_numbers"]
        return (product + total) * result.size * math.prod(given.shape[axis] for axis in contracted)
    if name in _REDUCTIONS:
        return total * (given.size - result.size)
    return result.size * (total if name in ("add", "add_any", "sub") else product)


def _programs(values: Any) -> Iterator[Any]:
    for value in values:
        if hasattr(getattr(value, "jaxpr", value), "eqns"):
            yield value
        elif type(value) in (tuple, list):
            yield from _programs(value)


def network_shapes(scheme: AnyScheme, scenario: Scenario) -> Network:
    """A drop of this scenario, with shapes in place of its arrays."""

    def build(propagation: Propagation) -> Network:
        key = jax.random.key(0, impl="threefry2x32")
        return Network.of(draw_drop(propagation, key), resources, key)

    resources = resources_for(scheme, scenario, np.float32)
    return jax.eval_shape(build, Propagation.of(scenario, np.float32))


def of_update(scheme: AnyScheme, network: Network) -> Count:
    """One iteration's way from channel estimates to precoders, for all BSs together."""
    if isinstance(scheme, CentralScheme):
        knowledge = jax.eval_shape(
            lambda network: central_loop.central_knowledge(network, 2), network
        )
        design = jax.eval_shape(lambda known: central_loop.central_start(scheme, known), knowledge)
        return count(lambda *given: central_loop.central_update(scheme, *given), knowledge, *design)

    settings = {name: jnp.float32(value) for name, value in scheme.step_settings.items()}

    def hear(network: Network) -> tuple:
        state = loop.start(scheme, network)
        return loop.listen(scheme, network, state, settings)[0], state.memory

    def update(stations: AtStations, memory: Any) -> Any:
        step = jnp.float32(1)
        return limit_power(
            stations.each(lambda one, kept: scheme.update(one, kept, step)[0], memory, True)
        )

    return count(update, *jax.eval_shape(hear, network))
