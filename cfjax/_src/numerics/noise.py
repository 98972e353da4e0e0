"""Circular Gaussian noise, drawn several times faster than `jax.random.normal` on a CPU.

The bits are JAX's own Threefry-2x32, written without a loop so that XLA makes one vectorised
kernel of it. Box and Muller's method then turns each pair of words into one complex sample.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.pair import Pair

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_KEY_PARITY = np.uint32(0x1BD11BDA)
# Taylor series of sin(πx): six terms reach float32 precision for |x| ≤ 1/2.
_SINE_SERIES = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(6)]

Words = UInt32[Array, "..."]


@jax.jit
def threefry(key: PRNGKeyArray, first: Words, second: Words) -> tuple[Words, Words]:
    """Encrypt counters of two words with the 20-round Threefry-2x32 cipher."""
    words = jax.random.key_data(key)
    schedule = (words[0], words[1], words[0] ^ words[1] ^ _KEY_PARITY)
    first, second = first + schedule[0], second + schedule[1]
    for block in range(5):
        for rotation in _ROTATIONS[4 * (block % 2) :][:4]:
            first = first + second
            second = first ^ (
                (second << np.uint32(rotation)) | (second >> np.uint32(32 - rotation))
            )
        first = first + schedule[(block + 1) % 3]
        second = second + schedule[(block + 2) % 3] + np.uint32(block + 1)
    return first, second


def fold_in(key: PRNGKeyArray, number: ArrayLike) -> PRNGKeyArray:
    """The same key as `jax.random.fold_in` gives, at a fraction of its compile time."""
    first, second = threefry(key, jnp.uint32(0), jnp.asarray(number).astype(jnp.uint32))
    # Stacking would compile the cipher twice.
    words = barrier(jnp.where(np.array([True, False]), first, second), on="all")
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def complex_normal(
    key: PRNGKeyArray,
    shape: Sequence[int],
    dtype: DTypeLike,
    stream: ArrayLike = 0,
    skipped: ArrayLike | None = None,
) -> Pair:
    """Independent CN(0, 1) samples. Each `stream` of one key is an independent draw.

    They are drawn in float32 whatever the dtype, so that both precisions see the same noise.
    `skipped` leaves out so many first samples of the stream.
    """
    counter = jax.lax.iota(jnp.uint32, math.prod(shape))
    if skipped is not None:
        counter += jnp.asarray(skipped).astype(jnp.uint32)
    first, second = threefry(key, counter, jnp.asarray(stream).astype(jnp.uint32))
    # One complex array carries both words out of one kernel. Without the barriers XLA would repeat
    # the cipher in every consumer, and its long chain would stall behind the logarithm's.
    words = jax.lax.complex(_signed(first >> np.uint32(1)), _signed(second))
    words = barrier(words)
    radius = barrier(jnp.sqrt(-jnp.log((words.real + 0.5) * 2.0**-31)))
    polar = barrier(jax.lax.complex(radius, words.imag), on="accelerators")
    radius, half_turns = polar.real, polar.imag * 2.0**-31
    from_axis = 0.5 - jnp.abs(half_turns)
    sine = _sine(jnp.copysign(0.5 - jnp.abs(from_axis), half_turns))
    samples = barrier(Pair(radius * _sine(from_axis), radius * sine))
    return samples.astype(dtype).reshape(*shape)


def with_noise(
    signal: Pair, variance: Float[Array, ""], key: PRNGKeyArray, stream: ArrayLike
) -> Pair:
    """The signal plus independent CN(0, variance) samples."""
    noise = complex_normal(key, signal.shape, signal.dtype, stream)
    return barrier(signal + noise * jnp.sqrt(variance))


def uniform(
    key: PRNGKeyArray, count: int, dtype: DTypeLike, stream: int
) -> Float[Array, "count 2"]:
    """Points of the unit square."""
    words = threefry(key, jax.lax.iota(jnp.uint32, count), jnp.uint32(stream))
    bits = jnp.stack(words, axis=1) >> np.uint32(8)
    return barrier(bits.astype(jnp.float32) * 2.0**-24).astype(dtype)


def _signed(words: Words) -> Float[Array, "..."]:
    return jax.lax.bitcast_convert_type(words, jnp.int32).astype(jnp.float32)


def _sine(half_turns: Float[Array, "..."]) -> Float[Array, "..."]:
    square = half_turns * half_turns
    total = jnp.full_like(square, _SINE_SERIES[-1])
    for coefficient in reversed(_SINE_SERIES[:-1]):
        total = total * square + coefficient
    return total * half_turns
