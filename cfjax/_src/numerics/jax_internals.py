"""The less stable parts of JAX that have no plain path. Without one, cfjax stops with a message."""

import jax

from cfjax._src.errors import InputError

__all__ = ["Jaxpr", "Literal", "Primitive", "ad", "batching", "eval_jaxpr", "mlir", "unmapped_aval"]

try:
    from jax.core import eval_jaxpr
    from jax.extend.core import Jaxpr, Literal, Primitive, unmapped_aval
    from jax.interpreters import ad, batching, mlir

    _NEEDED = (
        *(ad.primitive_jvps, ad.primitive_transposes, ad.Zero, ad.is_undefined_primal),
        *(ad.instantiate_zeros, batching.primitive_batchers, mlir.register_lowering),
        *(mlir.lower_fun, jax.core.Tracer),
    )
except (ImportError, AttributeError) as error:
    raise InputError(
        f"cfjax cannot run on JAX {jax.__version__}: {str(error).partition(' (')[0]}. Upgrade "
        "cfjax, or install a JAX that it is tested on: pip install 'jax<0.13'."
    ) from None
