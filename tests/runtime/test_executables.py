"""A stored executable spares the tracing. Whatever is wrong with one only costs a compilation."""

import gc
import pickle
import sys

import jax
import numpy as np
import pytest

import cfjax
from cfjax._src.runtime import cache, compilation


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """Call it to run a program as a new process would, and count what that compiles."""
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    compile_, made = compilation._compile, []
    monkeypatch.setattr(compilation, "_compile", lambda *given: made.append(1) or compile_(*given))

    def run(factor=2, size=3):
        made.clear()
        with monkeypatch.context() as patch:
            patch.setattr(compilation, "_executable", compilation.Executable)
            found = compilation.call(scaled, jax.devices()[0], np.ones(size, "f"), factor)
        assert found.keys() == {"scaled"} and found["scaled"].tolist() == [factor] * size
        return len(made)

    return run


def scaled(array, factor):
    return {"scaled": array * factor}


def test_only_the_same_program_of_the_same_installation_is_reused(compilations, monkeypatch):
    assert [compilations(), compilations(), compilations(3), compilations(size=4)] == [1, 0, 1, 1]
    monkeypatch.setenv("CFJAX_TRANSLATE", "off")
    assert compilations() == 1
    monkeypatch.setattr("cfjax._src.runtime.installation.SOURCE", "another release")
    assert [compilations(), compilations()] == [1, 0]


def test_a_stored_program_is_not_traced(compilations, monkeypatch):
    compilations()
    monkeypatch.setattr(compilation.Executable, "_traced", lambda _: pytest.fail("traced"))
    assert compilations() == 0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda entry, other: entry.write_bytes(entry.read_bytes()[:-9]),
        lambda entry, other: entry.write_bytes(other.read_bytes()),
        # These have a sound checksum. The last loads, and fails only when it is called.
        lambda entry, other: cache.write(entry, pickle.dumps((b"code", None, None))),
        lambda entry, other: cache.write(entry, b'[1, {"scaled": 0}]\nno code'),
        lambda entry, other: cache.write(entry, cache.read(other)),
    ],
    ids=["cut", "swapped", "older form", "not loadable", "not callable"],
)
def test_a_bad_entry_is_replaced(compilations, tmp_path, spoil):
    compilations(size=4)
    (other,) = tmp_path.glob("cfjax-*")
    compilations()
    (entry,) = set(tmp_path.glob("cfjax-*")) - {other}
    spoil(entry, other)
    assert [compilations(), compilations()] == [1, 0]


def test_a_jax_that_cannot_store_executables_compiles_them(compilations, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    assert [compilations(), compilations()] == [1, 1]


def test_a_program_with_a_callback_is_never_stored(compilations, tmp_path):
    def doubled(x):
        return jax.pure_callback(lambda x: 2 * x, x, x, vmap_method="sequential")

    assert cfjax.map_drops(doubled, np.ones(1)) == 2
    assert not list(tmp_path.glob("cfjax-*"))


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(compilations, collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert compilations() == 1 and gc.isenabled() == collecting
        with pytest.raises(TypeError):
            compilations(factor=None)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
