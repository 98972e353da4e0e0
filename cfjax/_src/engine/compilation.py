"""Compile each program once per device, and call it from any thread with little overhead."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from cfjax._src.engine.executables import stored_or_made
from cfjax._src.engine.programs import draw_tile, train_tile
from cfjax._src.schemes.registry import is_built_in

# Threads already give each core a tile of its own, which beats splitting each small operation.
# YNNPACK's fusions and 256-bit vectors are slower on these shapes, and level 2 only compiles for
# longer.
_CPU_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,
}
# JAX 0.10 drops optimization barriers before it fuses. Kept, they break its small loops.
_AGAINST_BARRIERS = "cse_barrier_expander,small-while-loop-hoisting"


@contextlib.contextmanager
def jax_settings(precision: str) -> Iterator[None]:
    """The settings that the programs need, for this thread only."""
    with jax.enable_x64(precision == "double"), jax.numpy_rank_promotion("allow"):
        yield


@functools.cache
def compiler_options(platform: str) -> dict[str, Any]:
    """The tuned options that this release of XLA still knows."""
    if platform != "cpu":
        return {}
    number = jax.ShapeDtypeStruct(
        (8,), np.float32, sharding=_on(jax.local_devices(backend="cpu")[0])
    )
    probe = jax.jit(lambda x: jax.lax.sin(jax.lax.optimization_barrier(x * x + x)) * x).lower(
        number
    )

    def kernels(options: dict[str, Any]) -> int:
        try:
            return (probe.compile(options).as_text() or "").count(" fusion(")
        except (jax.errors.JaxRuntimeError, ValueError):
            return 0

    options = dict(_CPU_OPTIONS)
    if not (count := kernels(options)):
        options = {name: value for name, value in options.items() if kernels({name: value})}
    if count == 1:
        options["xla_disable_hlo_passes"] = (
            f"{options['xla_disable_hlo_passes']},{_AGAINST_BARRIERS}"
        )
    return options


class _Program:
    """Threads that need the same program wait for one compilation."""

    def __init__(
        self, function: Callable[..., Any], structure: Any, leaves: tuple, device: Any
    ) -> None:
        self._recipe = function, structure, leaves, device
        self._lock = threading.Lock()
        self._compiled: jax.stages.Compiled | None = None

    def compiled(self) -> jax.stages.Compiled:
        with self._lock:
            if self._compiled is None:
                self._compiled = _obtain(*self._recipe)
            return self._compiled


def _obtain(
    function: Callable[..., Any], structure: Any, leaves: tuple, device: Any
) -> jax.stages.Compiled:
    make = functools.partial(_compile, function, structure, leaves, device)
    arguments = jax.tree.unflatten(structure, [leaf for _, leaf in leaves])
    own_code = function is draw_tile or (function is train_tile and is_built_in(arguments[0]))
    if not own_code:
        return make("")
    options = compiler_options(device.platform)
    description = repr((function.__name__, structure, leaves, options, jax.config.jax_enable_x64))
    return stored_or_made(description, device, make)


def _compile(
    function: Callable[..., Any], structure: Any, leaves: tuple, device: Any, suffix: str
) -> jax.stages.Compiled:
    def of_arrays(*arrays: jax.Array) -> Any:
        remaining = iter(arrays)
        filled = [next(remaining) if is_array else leaf for is_array, leaf in leaves]
        return function(*jax.tree.unflatten(structure, filled))

    of_arrays.__name__ = function.__name__ + suffix
    sharding = _on(device)
    shapes = [jax.ShapeDtypeStruct(*leaf, sharding=sharding) for array, leaf in leaves if array]
    lowered = jax.jit(of_arrays, out_shardings=sharding).lower(*shapes)
    return lowered.compile(compiler_options(device.platform))


@functools.lru_cache(maxsize=128)
def _program(*recipe_and_precision: Any) -> _Program:
    return _Program(*recipe_and_precision[:-1])


_LOOKUP = threading.Lock()


def compiled(
    function: Callable[..., Any], device: Any, *arguments: Any
) -> tuple[jax.stages.Compiled, list[Any]]:
    """The executable for these arguments, and its inputs. What is not an array is static."""
    leaves, structure = jax.tree.flatten(arguments)
    signature = tuple(
        (True, (leaf.shape, leaf.dtype)) if eqx.is_array(leaf) else (False, leaf) for leaf in leaves
    )
    with _LOOKUP:
        program = _program(function, structure, signature, device, jax.config.jax_enable_x64)
    return program.compiled(), [leaf for leaf in leaves if eqx.is_array(leaf)]


def call(function: Callable[..., Any], device: Any, *arguments: Any) -> Any:
    executable, inputs = compiled(function, device, *arguments)
    return executable(*inputs)


def _on(device: Any) -> jax.sharding.Sharding:
    return jax.device_put(np.zeros((), np.float32), device).sharding
