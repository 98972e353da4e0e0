"""The fading of one setup and its estimates, drawn as often as they are needed and never stored."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int, UInt32

from cfjax._src.numerics.blocks import on_columns
from cfjax._src.numerics.noise import complex_normal, fold_in
from cfjax._src.numerics.pair import Pair, real_matmul

Channels = Complex[Array, "B M K"]
Columns = Complex[Array, "B M G"]
"""Estimates or directions: at each BS, a column for each group."""

_BY_STATION = ("covariances", "roots", "direct", "filters", "estimated", "errors")


class Realizations(eqx.Module):
    """f_g is the sum of group g's channels. Matrices are blocks as numerics/blocks.py has them."""

    covariances: Complex[Array, "B K m m"]
    roots: Complex[Array, "B K m m"]
    """L with L Lᴴ the covariance of the scattered part."""
    direct: Complex[Array, "B K M"] | None
    """The line of sight, which gets a new phase in each realization."""
    filters: Complex[Array, "B G m m"]
    """From what a BS hears on a group's pilot to the estimate of f_g."""
    estimated: Complex[Array, "B G m m"]
    """The covariance of that estimate."""
    errors: Complex[Array, "B G m m"]
    """And of its error."""
    pilots: Int[Array, " G"]
    arrivals: Float[Array, "K G"]
    """The amplitude with which each UE is heard on each group's pilot."""
    pilot_noise: Float[Array, ""]
    key: UInt32[Array, " 2"]
    count: Int[Array, ""] | int
    """An array spares a compilation for each count, and an int allows reverse derivatives."""
    first_station: Int[Array, ""] | int
    antennas: int = eqx.field(static=True)
    pilot_length: int = eqx.field(static=True)
    at_once: int = eqx.field(static=True)

    def at(self, station: Int[Array, ""]) -> "Realizations":
        """The same draws, of this BS alone."""
        parts = {name: getattr(self, name) for name in _BY_STATION}
        parts = jax.tree.map(lambda each: each[station][None], parts)
        return dataclasses.replace(self, first_station=self.first_station + station, **parts)

    def drawn(self, index: Int[Array, ""]) -> tuple[Channels, Columns]:
        """The true channels, and the linear MMSE estimates of the groups' sums."""
        key, users = jax.random.wrap_key_data(self.key, impl="threefry2x32"), len(self.arrivals)

        def white(key: Array, stream: Array, columns: int, rows: int = self.antennas) -> Pair:
            shape, skipped = (len(self.roots), columns, rows), self.first_station * columns * rows
            return complex_normal(key, shape, self.arrivals.dtype, stream, skipped).transpose(
                0, 2, 1
            )

        channels = on_columns(self.roots, white(key, 2 * index, users))
        if self.direct is not None:
            turns = white(fold_in(key, 0), index, users, 1)
            turns = Pair.of(jnp.exp(1j * jnp.arctan2(turns.imag, turns.real)))
            channels += Pair.of(self.direct.swapaxes(1, 2)) * turns
        heard = channels.map(lambda part: real_matmul(part, self.arrivals))
        noise = white(key, 2 * index + 1, self.pilot_length)[:, :, self.pilots]
        estimates = on_columns(self.filters, heard + noise * jnp.sqrt(self.pilot_noise))
        return channels.to_complex(), estimates.to_complex()

    def mean(self, function: Callable[[Channels, Columns], Any]) -> Any:
        def summed(wanted: Array, *drawn: Array) -> Any:
            found = jax.vmap(function)(*drawn)
            return jax.tree.map(lambda each: (each.T * wanted).T.sum(0), found)

        return self.mean_of_sums(summed)

    def mean_of_sums(self, summed: Callable[[Array, Array, Array], Any]) -> Any:
        """`summed` takes weights of 0 or 1, channels and estimates, with several draws in front."""

        # A derivative draws again, so its memory does not grow with the count.
        @jax.checkpoint
        def some(step: Array) -> Any:
            indices = step * self.at_once + jnp.arange(self.at_once)
            wanted = (indices < self.count).astype(self.arrivals.dtype)
            return summed(wanted, *jax.vmap(self.drawn)(indices))

        # Traced once, for its shapes and for the loop.
        step_sums = jax.jit(some)
        totals = jax.lax.fori_loop(
            0,
            -(-self.count // self.at_once),
            lambda step, totals: jax.tree.map(jnp.add, totals, step_sums(jnp.int32(step))),
            jax.tree.map(jnp.zeros_like, step_sums.eval_shape(jnp.int32(0))),
        )
        return jax.tree.map(lambda total: total / self.count, totals)
