"""A pure function of one drop, mapped over a tile of drops."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from cfjax._src.numerics.tiles import in_tiles
from cfjax._src.runtime import compilation
from cfjax._src.runtime.identity import Traces, arrays_of


class Program(NamedTuple):
    """`function(*shared, *one drop of by_drop)`, for each drop."""

    function: Callable[..., Any]
    """cfjax's own, or a `Traced`."""
    shared: tuple
    by_drop: tuple
    """Arrays with the drops first. To compile, their shapes are enough."""
    cpu_tile: int | None = None
    """The drops that a CPU takes at once, if not all."""
    quickly: bool = False
    """Whether it runs as fast when it is compiled the quicker way."""

    def __call__(self, device: Any) -> Any:
        return compilation.call(_over_drops, device, *self[:-1], quickly=self.quickly)

    def compile(self, device: Any) -> None:
        self._executable(device).prepare()

    def shapes(self, device: Any) -> Any:
        """Of the results."""
        return self._executable(device).shapes()

    def _executable(self, device: Any) -> compilation.Executable:
        return compilation.executable(_over_drops, device, *self[:-1], quickly=self.quickly)

    def traced(self, traces: Traces) -> "Program":
        """For a function that runs a user's code."""
        one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), self.by_drop)
        function = traces.of(self.function, self.function, *self.shared, *one)
        return Program(function, arrays_of(self.shared), arrays_of(self.by_drop), *self[3:])


def _over_drops(
    function: Callable[..., Any], shared: tuple, by_drop: tuple, cpu_tile: int | None
) -> Any:
    def one(*drop: Any) -> Any:
        if cpu_tile is None:
            return function(*shared, *drop)
        return in_tiles(lambda: function(*shared, *drop), cpu_tile)

    return jax.vmap(one)(*by_drop)
