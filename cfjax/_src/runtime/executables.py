"""Keep finished executables between processes. This changes none of JAX's settings.

JAX's own cache spares the compilation but not the tracing, which takes seconds for each scheme.
An executable is found here by a description of what went into it. It takes and returns flat
arrays. Whatever fails here, also a JAX that serialises otherwise, only costs a compilation.
"""

import contextlib
import json
import secrets
from typing import Any

import jax
import numpy as np

from cfjax._src.runtime import cache


def unique_suffix() -> str:
    """An executable that came out of JAX's cache is serialised without its machine code.

    A name that no program had before rules that out, and makes JAX's copy useless.
    """
    both = jax.config.values.get("jax_compilation_cache_dir") and cache.folder()
    return f"_{secrets.token_hex(8)}" if both else ""


def load(description: str, device: Any, inputs: int) -> tuple[jax.stages.Compiled, Any] | None:
    """The executable, and the outline of its results."""
    with contextlib.suppress(Exception):
        from jax.experimental.serialize_executable import deserialize_and_load

        header, code = cache.read(_entry(description, device)).split(b"\n", 1)
        outputs, outline = json.loads(header)
        if b"lapack_" in code:
            # JAX finds LAPACK's routines only while it lowers a call of one.
            jax.jit(jax.lax.linalg.cholesky).trace(np.ones((1, 1), "f")).lower(
                lowering_platforms=("cpu",)
            )
        trees = jax.tree.structure(((0,) * inputs, {})), jax.tree.structure([0] * outputs)
        place: dict[str, Any] = {"backend": device.client, "execution_devices": [device]}
        return deserialize_and_load(code, *trees, **place), outline
    return None


def store(
    description: str, device: Any, executable: jax.stages.Compiled, outline: Any, suffix: str
) -> None:
    """The program's name ends in `suffix`, from `unique_suffix`."""
    with contextlib.suppress(Exception):
        from jax.experimental.serialize_executable import serialize

        if suffix and (folder := cache.folder()):
            for copy in folder.glob(f"jit_*{suffix}-*"):
                copy.unlink()
        if (entry := _entry(description, device)) is not None:
            code, _, outputs = serialize(executable)
            cache.write(entry, json.dumps([outputs.num_leaves, outline]).encode() + b"\n" + code)


def _entry(description: str, device: Any) -> Any:
    return cache.entry(description, device.id, device.device_kind, device.client.platform_version)
