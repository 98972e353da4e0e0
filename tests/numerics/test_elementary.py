"""The operations that hide the speed tricks, against NumPy, and that they are hidden."""

import re
from pathlib import Path

import numpy as np

from cfjax._src.numerics import elementary
from cfjax._src.numerics.gram import gram_in_lanes, packed_gram
from cfjax._src.numerics.pair import Pair
from tests.schemes.central.harness import gaussian, quick_jit


def test_they_are_what_their_names_say():
    random = np.random.default_rng(0)
    z, (x, y) = gaussian(random, 9, 3, 2), random.normal(size=(2, 5))
    sets = np.array([[1, 0, 0, 1, 1], [0, 1, 1, 0, 0]])
    gram = np.einsum("jml,jnl->mnl", z, z.conj())
    by_batch = z.conj().swapaxes(1, 2) @ z
    cases = [
        (elementary.weighted_sum, (x, y), x @ y),
        (elementary.largest, (x,), max(x)),
        (elementary.smallest_of_each, (x, sets), [x[row > 0].min() for row in sets]),
        (elementary.outer, (x, y[:2]), np.outer(x, y[:2])),
        (elementary.ratio_or_zero, (x, y * sets[0]), x / y * sets[0]),
        (elementary.angle, (x, y), np.angle(x + 1j * y)),
        (elementary.phasor, (x, y), y * np.exp(1j * x)),
        (elementary.amplitude_of, (x,), 10 ** (x / 20)),
        (elementary.scaled, (Pair(z.real, z.imag), x[:2]), z * x[:2]),
        (elementary.summed, (Pair(z.real, z.imag),), z.sum(0)),
        (elementary.transposed, (Pair(z.real, z.imag),), z.T),
        (gram_in_lanes, (Pair(z.real, z.imag),), gram),
        (packed_gram, (Pair(z.real, z.imag),), by_batch.real + by_batch.imag),
    ]
    for operation, arguments, expected in cases:
        found = quick_jit(operation)(*arguments)
        found = np.asarray(found.real) + 1j * np.asarray(found.imag)
        np.testing.assert_allclose(found, expected, atol=1e-5, err_msg=operation.__name__)


def test_the_radio_never_speaks_to_the_compiler():
    source = Path(elementary.__file__).parents[1]
    folders = ("air", "channels", "ergodic", "schemes", "training", "verification")
    pages = [page for folder in folders for page in (source / folder).rglob("*.py")]
    trick = re.compile(r"\b(barrier|row_major)\b")
    assert pages and [page.name for page in pages if trick.search(page.read_text("utf-8"))] == []
