"""Batching for solvers whose number of steps differs from one problem to the next."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def in_turn_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `vmap` loop over the batch on a CPU, and vectorise as usual on other devices.

    In a loop no problem waits for a slower one, and each stays in the core's cache. Whatever
    varies along the batch must be an argument. The result has no reverse-mode derivative.
    """
    traced_once = jax.jit(function)
    wrapped = jax.custom_batching.custom_vmap(traced_once)

    @wrapped.def_vmap
    def rule(size: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
        def spread(array: Array, is_batched: bool) -> Array:
            return array if is_batched else jnp.broadcast_to(array, (size, *array.shape))

        def apply(problem: list[Any]) -> Any:
            # Fused into its consumers, the loop's slicing would stop them from vectorising.
            return traced_once(*jax.lax.optimization_barrier(problem))

        results = jax.lax.platform_dependent(
            jax.tree.map(spread, list(arguments), batched),
            cpu=lambda problems: jax.lax.map(apply, problems),
            default=jax.vmap(apply),
        )
        return results, jax.tree.map(lambda _: True, results)

    return wrapped
