"""Complex arrays held as two real ones.

XLA's CPU backend vectorises interleaved complex numbers poorly, so the fast path keeps the real
and imaginary parts apart. The operators let formulas read as they do on paper.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Complex, Float

from cfjax._src.numerics.layout import barrier

Axis = int | tuple[int, ...] | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Pair:
    """A complex array. Annotate its shape as `Float[Pair, "rows columns"]`.

    The other operand of an operator is a Pair or a real array.
    """

    real: Float[Array, "..."]
    imag: Float[Array, "..."]

    # Makes `numpy_array * pair` reach __rmul__.
    __array_ufunc__ = None

    @staticmethod
    def of(array: ArrayLike) -> "Pair":
        return Pair(jnp.real(array), jnp.imag(array))

    @staticmethod
    def zeros(shape: Sequence[int], dtype: DTypeLike) -> "Pair":
        return Pair(jnp.zeros(shape, dtype), jnp.zeros(shape, dtype))

    def to_complex(self) -> Complex[Array, "..."]:
        return jax.lax.complex(self.real, self.imag)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    @property
    def dtype(self) -> Any:
        return self.real.dtype

    def map(self, function: Callable[[Array], Array]) -> "Pair":
        """Apply a real-linear function, such as a slice or a sum."""
        return Pair(function(self.real), function(self.imag))

    def __getitem__(self, index: Any) -> "Pair":
        return Pair(self.real[index], self.imag[index])

    def __neg__(self) -> "Pair":
        return Pair(-self.real, -self.imag)

    def __add__(self, other: "Pair | ArrayLike") -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real + other.real, self.imag + other.imag)
        real = self.real + other
        return Pair(real, jnp.broadcast_to(self.imag, real.shape))

    def __sub__(self, other: "Pair | Array | float") -> "Pair":
        return self + -other

    def __rsub__(self, other: ArrayLike) -> "Pair":
        return -self + other

    def __mul__(self, other: "Pair | ArrayLike") -> "Pair":
        if isinstance(other, Pair):
            return Pair(
                self.real * other.real - self.imag * other.imag,
                self.real * other.imag + self.imag * other.real,
            )
        return Pair(self.real * other, self.imag * other)

    def __truediv__(self, other: Array | float) -> "Pair":
        return self * (1 / other)

    __radd__ = __add__
    __rmul__ = __mul__

    def conj(self) -> "Pair":
        return Pair(self.real, -self.imag)

    def abs2(self) -> Float[Array, "..."]:
        """The squared magnitude of each entry."""
        return self.real * self.real + self.imag * self.imag

    def sum(self, axis: Axis = None) -> "Pair":
        return self.map(lambda part: part.sum(axis))

    def reshape(self, *shape: int) -> "Pair":
        return self.map(lambda part: part.reshape(shape))

    def transpose(self, *axes: int) -> "Pair":
        return self.map(lambda part: part.transpose(axes or None))

    def astype(self, dtype: DTypeLike) -> "Pair":
        return self.map(lambda part: part.astype(dtype))


def where(condition: ArrayLike, chosen: Pair, other: Pair) -> Pair:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def concatenate(pairs: Sequence[Pair], axis: int = 0) -> Pair:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis), *pairs)


def real_form(matrix: Float[Pair, "rows *columns"]) -> Float[Array, "2 rows 2 *columns"]:
    """[[A, −B], [B, A]] for A + iB. Concatenation would take three kernels, and slower ones."""
    shape = (2, 1, 2) + (1,) * (len(matrix.shape) - 1)
    one, unit = (
        np.array(block, matrix.dtype).reshape(shape)
        for block in ([[1, 0], [0, 1]], [[0, -1], [1, 0]])
    )
    matrix = barrier(matrix)[None, :, None]
    return barrier(matrix.real * one + matrix.imag * unit)


def real_vector(pair: Pair) -> Float[Array, " parts"]:
    """All real parts, and then all imaginary ones."""
    pair = barrier(pair)  # Fused with the flattening, its work would go an entry at a time.
    return barrier(jnp.concatenate(barrier([pair.real.ravel(), pair.imag.ravel()])))


def real_matmul(left: Array, right: Array) -> Array:
    """A matrix product in full precision: GPUs and TPUs otherwise round float32 inputs."""
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)


def matmul(left: Float[Pair, "rows inner"], right: Float[Pair, "inner columns"]) -> Pair:
    """The complex product. `left` is the operand that gets copied, so put the smaller one there."""
    rows = left.shape[0]
    stacked = jnp.concatenate([left.real, left.imag])
    by_real, by_imag = real_matmul(stacked, right.real), real_matmul(stacked, right.imag)
    return Pair(by_real[:rows] - by_imag[rows:], by_real[rows:] + by_imag[:rows])


def matmul_conjugate(
    left: Float[Pair, "rows ..."], right: Float[Array, "inner parts"]
) -> Float[Pair, "rows columns"]:
    """A conj(B), for a B that is stored as its real columns and then its imaginary ones."""
    rows = left.shape[0]
    stacked = real_vector(left).reshape(2 * rows, -1)
    products = real_matmul(stacked, right).reshape(2, rows, 2, -1)
    return Pair(products[0, :, 0] + products[1, :, 1], products[1, :, 0] - products[0, :, 1])
