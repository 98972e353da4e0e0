"""`cfjax.map_drops`, and how it notices that a user's code has changed."""

import collections
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cfjax
from cfjax._src.runtime import compilation

Draw = collections.namedtuple("Draw", "values key count")
SETTINGS = types.SimpleNamespace(scale=1.0, table=np.ones(3), names={"a": [1]})


def helper(x):
    return x * SETTINGS.scale * SETTINGS.table.sum() * len(SETTINGS.names["a"])


@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
def test_it_gives_what_vmap_gives_for_any_pytrees(make_key):
    def one(drop):
        values = jax.random.normal(drop["key"], (2, 3), complex) * drop["scale"]
        return Draw(values, jax.random.fold_in(drop["key"], 1), 3)

    drops = {"key": jax.random.split(make_key(0), 37), "scale": np.arange(37.0)}
    seen = []
    found = cfjax.map_drops(one, drops, batch_size=8, progress=lambda *stage: seen.append(stage))
    expected = jax.jit(jax.vmap(one))(drops)
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-5)
    assert isinstance(found.values, np.ndarray) and (found.key == expected.key).all()
    assert found.count.tolist() == [3] * 37
    assert seen == [("Drops", done, 37) for done in (0, 8, 16, 24, 32, 37)]


def test_it_follows_the_callers_precision():
    with jax.enable_x64(True):
        assert cfjax.map_drops(lambda x: x + 1e-12, np.ones(2))[0] == 1 + 1e-12


def test_a_change_anywhere_in_reach_is_noticed_and_nothing_else_compiles(monkeypatch):
    def mapped():
        return cfjax.map_drops(lambda x: helper(x), np.ones(1))[0]

    assert mapped() == 3
    with monkeypatch.context() as patch:
        patch.setattr(compilation.Executable, "__init__", lambda *_: pytest.fail("compiled again"))
        assert mapped() == 3
    monkeypatch.setattr(SETTINGS, "scale", 2.0)
    assert mapped() == 6
    monkeypatch.setattr(SETTINGS, "table", np.ones(3))
    SETTINGS.table[0] = 2
    assert mapped() == 8
    monkeypatch.setitem(SETTINGS.names, "a", [1, 1])
    assert mapped() == 16
    monkeypatch.setitem(globals(), "helper", jnp.negative)
    assert mapped() == -1


def test_code_that_reads_a_file_is_traced_each_time(tmp_path):
    def one(x):
        return x * np.load(tmp_path / "factor.npy")

    for factor in 2.0, 3.0:
        np.save(tmp_path / "factor.npy", factor)
        assert cfjax.map_drops(one, np.ones(1)) == factor


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (np.ones(2), jnp.sin, "a function first"),
        (jnp.sin, 1000, r"Try jax\.random\.split"),
        (jnp.sin, np.ones(()), "along the first axis"),
        (sum, [np.ones(2), np.ones(3)], "along the first axis"),
        (lambda x: "text", np.ones(2), "only arrays, not str"),
        (lambda x: float(x), np.ones(2), r"line \d+ of test_mapping.py: it needs the value"),
        (lambda x: jnp.full((10**4, 10**4), x), np.ones(10**6), "GB of memory"),
    ],
)
def test_mistakes_are_named(function, keys, message):
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.map_drops(function, keys)


def test_two_programs_that_differ_only_in_the_input_that_they_read():
    drops = {"a": np.ones(2), "b": np.zeros(2)}
    assert cfjax.map_drops(lambda drop: 2 * drop["a"], drops).tolist() == [2, 2]
    assert cfjax.map_drops(lambda drop: 2 * drop["b"], drops).tolist() == [0, 0]


def test_an_array_that_is_overwritten_does_not_spoil_the_program_made_from_it():
    def mapped():
        return cfjax.map_drops(lambda index: jnp.asarray(table)[index], np.arange(1))[0]

    table = np.full(4096, 7, "f")
    assert mapped() == 7
    table[:] = 8
    assert mapped() == 8
    table = np.full(4096, 7, "f")
    assert mapped() == 7


def body(carry, _):
    return carry * SETTINGS.scale, None


def test_a_change_in_a_loops_body_is_noticed(monkeypatch):
    for scale in 1.0, 3.0:
        monkeypatch.setattr(SETTINGS, "scale", scale)
        assert cfjax.map_drops(lambda x: jax.lax.scan(body, x, length=2)[0], np.ones(1)) == scale**2


def test_numpys_random_numbers_are_warned_of():
    with pytest.warns(cfjax.CfjaxWarning, match="all drops get the same numbers"):
        cfjax.map_drops(lambda x: x * np.random.normal(), np.ones(1))
