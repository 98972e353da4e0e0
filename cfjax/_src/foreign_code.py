"""Calls into a user's code while a program is traced, with short errors for its mistakes."""

import contextlib
import inspect
import itertools
import random
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cfjax._src.arguments import printable
from cfjax._src.errors import InputError, warn

_NEEDS_A_VALUE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
_GENERATION = jax.make_user_context() if hasattr(jax, "make_user_context") else None
_GENERATIONS = itertools.count()
_TRACING = (
    "it needs the value of an array, which JAX does not know while it compiles. Use jax.numpy in "
    "place of numpy and math, jnp.where in place of if, and jax.lax loops in place of while."
)


def call(
    label: str, function: Callable[..., Any], *arguments: Any, source: str | None = None
) -> Any:
    """`function(*arguments)`. Its own exception stays attached as the cause, for debugging.

    `source` is the file whose line an error names, by default the function's own.
    """
    own = str(getattr(function, "__module__", "")).startswith("cfjax.")
    try:
        # GPUs would otherwise round the inputs of a plain `@` to TF32.
        with jax.default_matmul_precision("highest"):
            if own:
                return function(*arguments)
            generators = _global_generators()
            is_anew = _GENERATION is not None and _GENERATION.value is not None
            with contextlib.nullcontext() if is_anew or source else traced_anew():
                result = function(*arguments)
    except Exception as error:
        reason = str(error).strip().partition("\n")[0][:200]
        if isinstance(error, _NEEDS_A_VALUE):
            reason = _TRACING
        elif not isinstance(error, InputError):
            reason = f"{type(error).__name__}: {reason}"
        raise InputError(
            printable(f"{label} failed{_place(function, error, source)}: {reason}")
        ) from error
    if source is None and _global_generators() != generators:
        warn(
            f"{label} draws with numpy.random or random. That happens once, while JAX traces it, "
            "so all drops get the same numbers. Draw with jax.random and a key."
        )
    return result


def traced_anew() -> contextlib.AbstractContextManager:
    """JAX would reuse its trace of a loop's body or a jitted helper, with their old globals."""
    if _GENERATION is None:
        jax.clear_caches()
        return contextlib.nullcontext()
    return _GENERATION(next(_GENERATIONS))


def _global_generators() -> tuple:
    state: Any = np.random.get_state()
    return state[1].tobytes(), *state[2:], random.getstate()


def _place(function: Callable[..., Any], error: Exception, source: str | None) -> str:
    """The innermost line of the function's own file that led to the error."""
    function = inspect.unwrap(getattr(function, "__func__", function))
    source = source or getattr(getattr(function, "__code__", None), "co_filename", None)
    if source is not None and Path(source).is_relative_to(Path(__file__).parent):
        return ""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == source]
    return f" in line {lines[-1]} of {Path(str(source)).name}" if lines else ""


def checked_array(subject: str, value: Any, shape: tuple[int, ...]) -> jax.Array:
    found = getattr(value, "shape", None)
    if found != shape or not hasattr(value, "dtype"):
        given = type(value).__name__ if found is None else f"one of shape {found}"
        raise InputError(f"{subject} must be an array of shape {shape}, not {given}.")
    return jnp.asarray(value)


def first_memory(label: str, memory: Any, dtype: Any) -> Any:
    """The memory as arrays in the run's precision, whatever precision it was made in."""

    def converted(leaf: Any) -> jax.Array:
        if not isinstance(leaf, int | float | complex) and not hasattr(leaf, "dtype"):
            raise InputError(
                f"The memory from {label} may hold only arrays and numbers, "
                f"not {type(leaf).__name__}."
            )
        leaf = jnp.asarray(leaf)
        if jnp.iscomplexobj(leaf):
            return leaf.astype(jnp.result_type(dtype, 1j))
        return leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(converted, memory)


def next_memory(label: str, old: Any, new: Any) -> Any:
    """`new` in the types of `old`, which the training loop cannot change."""
    structure: Any = jax.tree.structure(old)
    if jax.tree.structure(new) != structure:
        raise InputError(
            f"The memory from {label} must have the structure of the one from init, "
            f"{_outline(old)}, not {_outline(new)}."
        )

    def converted(before: jax.Array, after: Any) -> jax.Array:
        after = jnp.asarray(after) if isinstance(after, int | float | complex) else after
        after = checked_array(f"Like the one from init, the memory of {label}", after, before.shape)
        if _breadth(after) > _breadth(before):
            raise InputError(
                f"The memory from {label} turns from {before.dtype} to {after.dtype}. "
                "Let init return that type too."
            )
        return after if after.dtype == before.dtype else after.astype(before.dtype)

    return jax.tree.map(converted, old, new)


def _breadth(array: jax.Array) -> int:
    """Casting to a narrower kind would silently drop a fraction or an imaginary part."""
    kinds = (jnp.number, jnp.inexact, jnp.complexfloating)
    return sum(bool(jnp.issubdtype(array.dtype, kind)) for kind in kinds)


def _outline(tree: Any) -> str:
    return str(jax.tree.map(lambda _: "array", tree)).replace("'array'", "array")[:100]
