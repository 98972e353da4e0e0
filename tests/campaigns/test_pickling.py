"""A scheme from a notebook reaches a worker with all its fields."""

import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest

import cfjax

_WORKER = """
import pickle, sys, jax
scheme = pickle.load(sys.stdin.buffer)
scheme = jax.tree.map(lambda leaf: 2 * leaf, scheme)
print(scheme.name, scheme.update(None, None, 0), len(jax.tree.leaves(scheme)))
"""


def test_fields_survive_with_their_values_and_kinds():
    pytest.importorskip("cloudpickle", reason="needs the cluster extra")
    from cfjax._src.campaigns.pickling import pickled

    class Inner(eqx.Module):
        table: jax.Array

    class Base(cfjax.Scheme):
        name, uplink = "mine", ("ul2",)
        inner: Inner
        gain: float = 1.0

    class Mine(Base):
        size: int = eqx.field(static=True, default=1)

        def update(self, station, memory, step):
            return self.inner.table.tolist(), self.gain, self.size

    sent = pickled(Mine(Inner(np.ones(1)), 3.0, 5))
    printed = subprocess.check_output([sys.executable, "-c", _WORKER], input=sent)
    assert printed.decode().strip() == "mine ([2.0], 6.0, 5) 2"
