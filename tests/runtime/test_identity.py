"""A digest changes with every operation and constant, and says where it cannot tell."""

import secrets

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.extend.core import Primitive

import cfjax
from cfjax._src import foreign_code
from cfjax._src.runtime.identity import PARTIAL, traced
from tests.small import SMALL

X = np.ones(4, "f")


def table(value):
    """Too large to show in a program's text, with the value where a shortened text has dots."""
    return np.where(np.arange(5000) == 2500, value, 1).astype("f")


def with_derivative(value):
    function = jax.custom_jvp(lambda x: x)
    function.defjvp(lambda primals, tangents: (primals[0], value * tangents[0]))
    return jax.grad(lambda x: function(x).sum())


FORMS = {
    "literal": lambda c: lambda x: x * (1 + 1e-6 * c),
    "array": lambda c: lambda x: x[0] * table(c),
    "device array": lambda c: (lambda t: lambda x: x[0] * t)(jnp.asarray(table(c))),
    "in a jit": lambda c: jax.jit(lambda x: x[0] * table(c)),
    "in a loop": lambda c: (
        lambda x: jax.lax.fori_loop(0, 2, lambda i, y: y @ table(c) + y, table(1))
    ),
    "in a branch": lambda c: lambda x: jax.lax.cond(x[0] > 0, lambda: table(1), lambda: table(c)),
    "in a checkpoint": lambda c: jax.checkpoint(lambda x: x[0] * table(c)),
    "in a solver": lambda c: lambda x: jnp.linalg.solve(jnp.diag(x) + c, jax.nn.relu(x)),
    "key": lambda c: (lambda key: lambda x: jax.random.normal(key, x.shape))(jax.random.key(c)),
    "parameter": lambda c: lambda x: x**c,
    "wiring": lambda c: lambda x: (lambda a, b: a - b if c == 2 else b - a)(jnp.sin(x), jnp.cos(x)),
    "name of a result": lambda c: lambda x: {str(c): x},
    "derivative": with_derivative,
    "optimizer": lambda c: lambda x: optax.adam(c).update(x, optax.adam(c).init(x))[0],
    "sorted search": lambda c: lambda x: jnp.searchsorted(table(c), x),
    "training": lambda c: (
        lambda x: cfjax.train(
            SMALL, "br", x[0] * np.ones((4, 6, 5, 2), "F"), jax.random.key(0), [c], 2
        )
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_equal_code_is_one_object_and_changed_code_has_another_digest(form):
    first, same, changed = (traced(FORMS[form](value), X) for value in (2, 2, 3))
    assert same is first and changed.digest != first.digest
    assert not first.digest.endswith(PARTIAL)


@pytest.mark.parametrize("name", ["gb-learned", "centralized", "max-min-sinr", "rzf"])
def test_all_that_the_built_in_schemes_use_has_a_whole_digest(name):
    def trained(channel):
        return cfjax.train(SMALL, name, channel, jax.random.key(0), iterations=2)

    assert not traced(trained, np.ones((4, 6, 5, 2), "F")).digest.endswith(PARTIAL)


def own_primitive(x):
    primitive = Primitive("sin")
    primitive.def_abstract_eval(lambda x: x)
    return primitive.bind(x)


def own_batching(x):
    function = jax.custom_batching.custom_vmap(lambda x: x)
    function.def_vmap(lambda size, batched, x: (x, True))
    return function(x)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jax.pure_callback(np.sin, x, x),
        lambda x: jax.jit(lambda x: jax.experimental.io_callback(np.sin, x, x))(x),
        lambda x: jax.ffi.ffi_call("elsewhere", x)(x),
        (lambda cell: lambda x: x * cell[...])(jax.new_ref(jnp.ones(4))),
        own_primitive,
        own_batching,
    ],
    ids=["callback", "in a jit", "library", "mutable array", "primitive", "batching rule"],
)
def test_code_that_runs_later_is_never_taken_for_the_same(function):
    first, again = traced(function, X), traced(function, X)
    assert first.digest.endswith(PARTIAL) and again is not first


def test_what_a_callback_closes_over_leaves_the_digest_alone():
    def digest():
        return traced(lambda x: eqx.error_if(x, x[0] < 0, secrets.token_hex(8)), X).digest

    assert digest() == digest()


def test_the_rest_of_such_code_still_counts():
    def digest(factor):
        return traced(lambda x: jax.pure_callback(np.sin, x, x) * factor, X).digest

    assert digest(2) == digest(2) != digest(3)


@pytest.mark.parametrize("lacking", [False, True], ids=["this JAX", "one without contexts"])
def test_a_jitted_helper_is_traced_with_todays_globals(lacking, monkeypatch):
    if lacking:
        cleared = []
        monkeypatch.setattr(foreign_code, "_GENERATION", None)
        # The real one would make every later test compile its operations again.
        monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(helper.clear_cache()))
    factors = [2]
    helper = jax.jit(lambda x: x * factors[0])
    before, factors[0] = traced(helper, X), 3
    assert traced(helper, X).digest != before.digest
