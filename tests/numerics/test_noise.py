import jax
import jax.extend.random
import numpy as np
import pytest
from scipy import stats

from cfjax._src.numerics.noise import complex_normal, fold_in, threefry

COUNT = 1 << 20
KEY = jax.random.key(7)


@jax.jit
def samples(key, stream):
    return complex_normal(key, (COUNT,), np.float32, stream).to_complex()


def test_the_cipher_and_the_keys_are_those_of_jax():
    counters = np.random.default_rng(0).integers(0, 2**32, (2, 64), np.uint32)
    expected = jax.extend.random.threefry_2x32(jax.random.key_data(KEY), counters.ravel())
    np.testing.assert_array_equal(np.ravel(threefry(KEY, *counters)), expected)
    assert jax.jit(fold_in)(KEY, 12345) == jax.random.fold_in(KEY, 12345)


def test_the_samples_are_box_and_mullers():
    first, second = map(np.asarray, threefry(KEY, np.arange(COUNT, dtype=np.uint32), np.uint32(3)))
    uniform = ((first >> 1) + 0.5) / 2**31
    expected = np.sqrt(-np.log(uniform)) * np.exp(1j * np.pi * second.view(np.int32) / 2**31)
    # A float32 near 1 resolves the smallest radii only roughly.
    np.testing.assert_allclose(samples(KEY, 3)[uniform < 0.99], expected[uniform < 0.99], atol=3e-6)


def test_the_distribution_is_circular_gaussian():
    draws = np.asarray(samples(KEY, 0), complex)
    for part in draws.real, draws.imag, (draws * np.exp(0.7j)).real:
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 1e-3
    assert np.mean(abs(draws) ** 2) == pytest.approx(1, abs=4 / np.sqrt(COUNT))
    expected_in_tail = COUNT * np.exp(-9)
    assert abs(np.sum(abs(draws) > 3) - expected_in_tail) < 4 * np.sqrt(expected_in_tail)


def test_streams_keys_and_neighbours_are_uncorrelated():
    draws = np.asarray(samples(KEY, 0), complex)
    for other in samples(KEY, 1), samples(jax.random.key(8), 0), np.roll(draws, 1), draws.conj():
        assert abs(np.vdot(draws, other)) / COUNT < 5 / np.sqrt(COUNT)
