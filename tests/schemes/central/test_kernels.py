"""The packed Hermitian kernels against NumPy and LAPACK."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from cfjax._src.numerics.gram import packed_gram, row_products
from cfjax._src.numerics.hermitian import inverse_factor, solve_symmetric
from cfjax._src.numerics.pair import Pair
from tests.schemes.central.harness import gaussian, quick_jit

SIZE = 12
_factor = quick_jit(lambda packed: inverse_factor(packed).to_complex())


def factor_of(matrix, double):
    with jax.enable_x64(double):
        return np.asarray(_factor(matrix.real + matrix.imag), complex)


def with_spectrum(eigenvalues, seed=0):
    basis = np.linalg.qr(gaussian(np.random.default_rng(seed), SIZE, SIZE))[0]
    return (basis * eigenvalues) @ basis.conj().T


def test_gram_matrix():
    rng = np.random.default_rng(0)
    matrix, weights = gaussian(rng, 7, 4), rng.uniform(size=7)
    expected = (matrix.conj().T * weights) @ matrix
    packed = quick_jit(packed_gram)(Pair.of(jnp.asarray(matrix)), Pair.of(matrix.T), weights)
    np.testing.assert_allclose(packed, expected.real + expected.imag, atol=1e-5)


@pytest.mark.parametrize("count", [1, 16, 25])
def test_row_products(count):
    rows = np.random.default_rng(0).standard_normal((count, 7))
    np.testing.assert_allclose(quick_jit(row_products)(rows), rows @ rows.T, atol=1e-5)


@pytest.mark.parametrize(("double", "condition"), [(False, 10), (False, 1e5), (True, 1e12)])
@pytest.mark.parametrize("spread", [1, 1e8])
def test_inverse_factor_matches_cholesky(double, condition, spread):
    scales = np.geomspace(1, spread, SIZE)
    matrix = with_spectrum(np.geomspace(1, condition, SIZE)) * np.outer(scales, scales)
    error = scipy.linalg.cholesky(matrix) @ factor_of(matrix, double) - np.eye(SIZE)
    assert np.abs(error).max() < 4 * condition * np.finfo(float if double else np.float32).eps


@pytest.mark.parametrize("rank", [1, 5, 11])
def test_singular_matrix_still_inverts_its_range(rank):
    for seed in range(100):
        matrix = with_spectrum(np.arange(SIZE) < rank, seed)
        whitened = matrix @ factor_of(matrix, double=False)
        np.testing.assert_allclose(whitened @ whitened.conj().T, matrix, atol=1e-4)


def test_real_solve():
    matrix, vector = with_spectrum(np.geomspace(1, 100, SIZE)).real, np.arange(SIZE, dtype=float)
    expected = np.linalg.solve(matrix, vector)
    np.testing.assert_allclose(quick_jit(solve_symmetric)(matrix, vector), expected, atol=1e-5)


def test_batched_derivatives_pass_through_the_solve():
    matrix = with_spectrum(np.geomspace(1, 100, SIZE)).real
    vectors = np.random.default_rng(1).standard_normal((3, SIZE))
    slope = jax.grad(lambda matrix, vector: vector @ solve_symmetric(matrix, vector))
    solutions = np.linalg.solve(matrix, vectors.T).T
    np.testing.assert_allclose(
        jax.jit(jax.vmap(slope, (None, 0)))(matrix, vectors),
        -solutions[:, :, None] * solutions[:, None],
        atol=1e-5,
    )
