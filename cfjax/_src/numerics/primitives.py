"""The speed tricks' ties to the less stable parts of JAX, and the plain path where those fail."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax

from cfjax._src.errors import warn

# Taken by the first warning, so that a process gives only one.
_WARNED = threading.Lock()


def warn_of_plain_path(what: str, error: Exception) -> None:
    if _WARNED.acquire(blocking=False):
        reason = f"{type(error).__name__}: {error}".partition("\n")[0][:200]
        warn(
            f"cfjax cannot {what} under JAX {jax.__version__} ({reason}). It uses plain JAX in "
            "its place, which gives the same results more slowly."
        )


def primitive(
    name: str,
    plain: Callable[..., Any],
    *,
    on_cpu: Callable[..., Any],
    batched: Callable[..., Any],
    shapes: Callable[..., Any],
    transposed: Callable[..., Any] | None = None,
) -> Callable[..., Any]:
    """`plain(*arrays, **options)` as one operation, which a CPU compiles as `on_cpu`.

    `batched` is its rule for `vmap`, and `shapes` gives the types of its results. A linear function
    gives one array, and has the rule `transposed`. Any other gives a list, and has no derivative.
    """
    try:
        from jax.extend.core import Primitive
        from jax.interpreters import ad, batching, mlir

        made = Primitive(name)
        made.multiple_results = many = transposed is None
        made.def_impl(plain)
        made.def_abstract_eval(shapes)
        batching.primitive_batchers[made] = batched
        mlir.register_lowering(made, mlir.lower_fun(on_cpu, many), platform="cpu")
        mlir.register_lowering(made, mlir.lower_fun(plain, many))
        if transposed:
            ad.deflinear2(made, transposed)
    except (ImportError, AttributeError, TypeError) as error:
        warn_of_plain_path("define its own operations", error)
        return plain
    return made.bind


@functools.lru_cache(maxsize=1024)
def result_types(function: Callable[..., Any], *types: Any, **options: Any) -> list[Any]:
    return jax.make_jaxpr(functools.partial(function, **options))(*types).out_avals


def hint(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that returns its first argument with advice to XLA, which may be left out."""

    @functools.wraps(function)
    def if_possible(array: Any, **advice: Any) -> Any:
        try:
            return function(array, **advice)
        except (ImportError, AttributeError, TypeError) as error:
            warn_of_plain_path("advise the compiler", error)
            return array

    return if_possible
