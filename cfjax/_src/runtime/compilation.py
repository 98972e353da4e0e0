"""Compile each program once per device, and call it from any thread with little overhead.

A program is known by its function and its static arguments. That is sound because the function is
cfjax's own, and a user's code enters only as a `Traced`.
"""

import contextlib
import functools
import gc
import json
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from cfjax._src.numerics.lapack import matrix_by_matrix
from cfjax._src.numerics.translation import is_translating
from cfjax._src.runtime import executables, identity

# Threads already give each core a tile of its own, which beats splitting each small operation.
# YNNPACK's fusions and 256-bit vectors are slower on these shapes, and level 2 only compiles for
# longer. The order of least memory reuses buffers while they are in the cache. Each is a tuning
# alone: no kernel's form depends on one.
_CPU_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# XLA's older emitters, while it has them, compile in 0.6 of the time. Trained schemes run as fast
# with them, and centralized ones up to a fifth slower. They round the noise otherwise from one
# program to the next, which would show in double precision.
_QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_IN_PYTHON = threading.RLock()


@contextlib.contextmanager
def jax_settings(precision: str) -> Iterator[None]:
    """The settings that the programs need, for this thread only."""
    with (
        jax.enable_x64(precision == "double"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),
    ):
        yield


def compiler_options(platform: str, quickly: bool) -> dict[str, Any]:
    quickly = quickly and not jax.config.jax_enable_x64  # type: ignore[attr-defined]
    return _CPU_OPTIONS | (_QUICK_OPTIONS if quickly else {}) if platform == "cpu" else {}


def is_out_of_memory(error: BaseException) -> bool:
    text = str(error).lower() if isinstance(error, jax.errors.JaxRuntimeError) else ""
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    """One thread at a time, since several only fight for the GIL while none can start compiling.

    The garbage collector would spend a third of the time on objects that are all still in use.
    """
    with _IN_PYTHON:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()


def _compile(lowered: jax.stages.Lowered, device: Any, quickly: bool) -> jax.stages.Compiled:
    """With the tuned options that this release of XLA still knows."""
    options = compiler_options(device.platform, quickly)
    while True:
        try:
            return lowered.compile(options)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if not (refused := [name for name in options if name in str(error)]):
                raise
            del options[refused[0]]


class Executable:
    """Threads that need the same one wait for one compilation."""

    def __init__(self, signature: tuple, device: Any, quickly: bool, *_settings: bool) -> None:
        self._signature, self._device, self._quickly = signature, device, quickly
        self._compiling = threading.Lock()
        self._compiled: jax.stages.Compiled | None = None
        self._loaded = False
        self._trace: tuple[Any, str] | None = None
        self._shapes: Any = None
        self._structure: Any = None

    def __call__(self, *arrays: Any) -> Any:
        compiled, loaded = self.prepare()
        try:
            return jax.tree.unflatten(self._structure, jax.block_until_ready(compiled(*arrays)))
        except Exception as error:
            if not loaded or is_out_of_memory(error):
                raise
        # Whatever is wrong with a stored executable, a new one takes its place.
        with self._compiling:
            if self._loaded:
                self._make()
        return self(*arrays)

    def prepare(self) -> tuple[Any, bool]:
        """Load or compile it. Also returns whether it was loaded."""
        with self._compiling:
            if self._compiled is None and not self._load():
                self._make()
            return self._compiled, self._loaded

    def shapes(self) -> Any:
        """Of the results. This traces the function, but compiles nothing."""
        if self._shapes is None:
            self._traced()
        return self._shapes

    def _load(self) -> bool:
        inputs = sum(is_array for is_array, _ in self._signature[1])
        if (found := executables.load(self._description(), self._device, inputs)) is None:
            return False
        self._compiled, outline = found
        self._loaded = True
        self._structure = jax.tree.structure(self.shapes() if outline is None else outline)
        return True

    def _make(self) -> None:
        with _tracing():
            trace, suffix = self._traced()
            lowered = trace.lower()
        self._compiled, self._loaded = _compile(lowered, self._device, self._quickly), False
        self._structure, self._trace = jax.tree.structure(self._shapes), None
        outline = _outline(self._shapes)
        executables.store(self._description(), self._device, self._compiled, outline, suffix)

    def _traced(self) -> tuple[Any, str]:
        with _tracing():
            if self._trace is not None:
                return self._trace
            function, shapes = identity.of_arrays(_applied, self._signature)
            structures = []

            def flat(*arrays: jax.Array) -> list[jax.Array]:
                leaves, structure = jax.tree.flatten(function(*arrays))
                structures.append(structure)
                return leaves

            flat.__name__ += (suffix := executables.unique_suffix())
            sharding = jax.device_put(np.zeros((), np.float32), self._device).sharding
            program = matrix_by_matrix(flat) if self._device.platform == "cpu" else flat
            shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding) for x in shapes]
            trace = jax.jit(program, out_shardings=sharding, keep_unused=True).trace(*shapes)
            results = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in trace.out_info]
            self._shapes, self._trace = jax.tree.unflatten(structures[0], results), (trace, suffix)
            return trace, suffix

    def _description(self) -> str:
        structure, leaves = self._signature
        named = [
            f"{leaf.__module__}.{leaf.__qualname__}"
            if isinstance(leaf, types.FunctionType)
            else leaf
            for _, leaf in leaves
        ]
        return repr((structure, named, compiler_options(self._device.platform, self._quickly)))


def _applied(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def _outline(results: Any) -> Any:
    """Their structure as JSON holds it. None unless it is only lists and dicts."""
    with contextlib.suppress(TypeError, ValueError):
        outline = json.loads(json.dumps(jax.tree.map(lambda _: 0, results)))
        if jax.tree.structure(outline) == jax.tree.structure(results):  # type: ignore[operator]
            return outline
    return None


_executable = functools.lru_cache(maxsize=128)(Executable)
_LOOKUP = threading.Lock()


def executable(
    function: Callable[..., Any], device: Any, *arguments: Any, quickly: bool = False
) -> Executable:
    """For arrays like those among the arguments. What is not an array is static."""
    signature = identity.signature((function, *arguments))
    settings = jax.config.jax_enable_x64, is_translating()  # type: ignore[attr-defined]
    with _LOOKUP:
        return _executable(signature, device, quickly, *settings)


def call(function: Callable[..., Any], device: Any, *arguments: Any, quickly: bool = False) -> Any:
    return executable(function, device, *arguments, quickly=quickly)(*identity.arrays_of(arguments))
