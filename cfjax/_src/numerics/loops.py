"""Loops whose passes are so short that starting their kernels costs more than running them."""

from collections.abc import Callable

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

# Later releases find these loops by themselves.
_NEEDS_MARKING = jax.__version_info__ < (0, 11)


def as_one_kernel(loop: Callable[[], Array]) -> Array:
    """The result of `loop()`, which a CPU compiles whole. It must hold no optimization barrier."""
    if not _NEEDS_MARKING:
        return loop()

    def marked() -> Array:
        return set_xla_metadata(jax.jit(loop)(), xla_cpu_small_call="true", inlineable="false")

    return jax.lax.platform_dependent(cpu=marked, default=loop)
