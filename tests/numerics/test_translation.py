"""The fast form of ordinary complex code gives what `vmap` gives, and the same derivatives."""

import threading
import warnings

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest

import cfjax
from cfjax._src.numerics import primitives, translation, translation_rules
from cfjax._src.numerics.pair import Pair
from cfjax._src.numerics.translation import in_lanes
from tests.schemes.central.harness import gaussian, quick_jit
from tests.small import SMALL

LANES = 7
# Each takes a matrix (3, 4) that all lanes share, and a lane's own matrix (4, 5) and vector (4,).
FUNCTIONS = {
    "arithmetic": lambda s, m, v: [
        2 - m * v[:, None].conj() + 1j,
        -m / 3,
        m / v[0],
        1 / m,
        v**2,
        v**3,
        m.real - m,
        abs(m) ** 2,
        abs(v),
        abs(1e-170 * v) * 1e170,
        jnp.square(abs(v)),
        (v.real + 0j) * v.imag,
        abs(v.real + 0j),
        v / (v.real + 0j),
        (v.real + 0j).imag,
        m**0.5,
    ],
    "products": lambda s, m, v: [
        s @ m,
        m.T @ s.T,
        s.real @ m,
        s @ m.real,
        s @ v,
        v @ m,
        m.conj().T @ m,
        jnp.vdot(v, v),
        jnp.outer(v, m[0]),
        jnp.einsum("ij,i->ij", m, v),
        jnp.einsum("ai,ij->iaj", s, m),
        s.real @ v.real,
        jnp.einsum("ij,ij", m, m),
    ],
    "moves": lambda s, m, v: [
        m.T.reshape(2, 10),
        m[1:, ::2],
        m[::-1],
        jnp.stack([v, s[0], v.real], 1),
        jnp.concatenate([s.T, m], 1),
        jnp.broadcast_to(v, (2, 4)),
        jnp.pad(v, 1),
        m.at[0].set(0),
        m[jnp.argmax(v.real)],
        jnp.split(v, 2)[1],
        s,
        1.5,
    ],
    "reductions": lambda s, m, v: [
        m.sum(),
        m.sum(1),
        m.mean(0),
        jnp.linalg.norm(m),
        abs(m).max(),
        jnp.cumsum(v),
        (v.real > 0).sum(),
        jnp.trace(m),
        jnp.sort(v.real),
        m[None].sum((2, 0)),
    ],
    "choices": lambda s, m, v: [
        jnp.where(v.real > 0, v, 0),
        jnp.where(s[0].real > 0, 1, v),
        v == v[0],
        jax.nn.softplus(v.real),
        jax.nn.relu(v.imag),
        jnp.exp(v),
        jnp.clip(v.real, 0, 1),
        jax.lax.stop_gradient(v) * v,
        jax.lax.cond(v[0].real > 0, lambda: v, lambda: s[0]),
        (v.real > 0) * v,
        jax.lax.fori_loop(0, 3, lambda _, x: x * v, v),
    ],
    "libraries": lambda s, m, v: [
        jnp.linalg.solve(m @ m.conj().T, v),
        jnp.fft.fft(v),
        jax.random.normal(jax.random.fold_in(jax.random.key(0), (v.real > 0).sum()), (2,)),
    ],
}


@jax.custom_vjp
def halved_gradient(values):
    return values


halved_gradient.defvjp(lambda values: (values, None), lambda _, change: (change.conj() / 2,))


def written(values):
    ref = jax.new_ref(jnp.zeros_like(values))
    ref[1] = values[0] ** 2
    return ref[...]


FUNCTIONS["custom derivatives"] = lambda s, m, v: [halved_gradient(s @ v)]
FUNCTIONS["refs"] = lambda s, m, v: [jax.jit(written)(v) * s[0]]


@pytest.mark.parametrize(
    ("name", "shortcuts"),
    [*((name, False) for name in FUNCTIONS), ("arithmetic", True), ("products", True)],
)
def test_values_and_gradients_equal_those_of_vmap(name, shortcuts):
    random, function = np.random.default_rng(0), FUNCTIONS[name]
    arrays = [gaussian(random, *shape) for shape in [(3, 4), (4, 5, LANES), (4, LANES)]]

    def in_fast_form(shared, *own):
        results = in_lanes(
            lambda s, own: function(s, *own),
            Pair.of(shared),
            [*map(Pair.of, own)],
            LANES,
            shortcuts,
        )
        return [each.to_complex() if isinstance(each, Pair) else each for each in results]

    def both(form):
        def total(arrays):
            results = form(*arrays)
            return sum(
                jnp.sin(each.real + 2 * each.imag).sum() for each in results if each.dtype != bool
            ), results

        return jax.grad(total, has_aux=True)(arrays)

    with jax.enable_x64(True):
        found, expected = quick_jit(
            lambda: [both(in_fast_form), both(jax.vmap(function, (None, -1, -1), -1))]
        )()
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-12, strict=True)


def translated(function, values):
    """For a function of one lane's entries, with the lanes first as `vmap` has them."""
    own = jax.tree.map(lambda part: jnp.moveaxis(part, 0, -1), translation.apart(values))
    result = in_lanes(lambda _, one: function(one), None, own, len(values))
    return translation.joined(jax.tree.map(lambda part: jnp.moveaxis(part, -1, 0), result))


def test_an_iterative_solver_has_the_gradient_of_the_direct_one():
    """A linear score has a constant cotangent, which XLA folds at compile time."""
    random = np.random.default_rng(1)
    channels, right, score = (
        gaussian(random, *shape).astype(np.complex64) for shape in [(3, 4, 3), (3,), (3, 3)]
    )

    def gradient(solve, mapped):
        def solved(one):
            return solve(one.T @ one.conj() + jnp.eye(3), right)

        total = jax.grad(lambda values: (mapped(solved, values) * score).sum().real)
        return quick_jit(total)(channels)

    found = gradient(lambda *given: jax.scipy.sparse.linalg.cg(*given, maxiter=6)[0], translated)
    np.testing.assert_allclose(found, gradient(jnp.linalg.solve, jax.lax.map), atol=1e-4)


def test_an_effect_happens_once_in_each_lane():
    heard = []

    def noted(value):
        jax.debug.callback(lambda value: heard.append(float(value)), value)
        return value

    quick_jit(lambda values: translated(noted, values))(np.arange(3.0))
    jax.effects_barrier()
    assert sorted(heard) == [0, 1, 2]


def test_a_parameter_that_no_rule_knows_is_left_to_jax():
    newer = jax.extend.core.Primitive("transpose")
    newer.def_impl(lambda array, permutation, negated: -array.swapaxes(-1, -2))
    newer.def_abstract_eval(lambda array, **_: array)
    jax.interpreters.batching.primitive_batchers[newer] = lambda arrays, axes, **given: (
        newer.bind(jnp.moveaxis(arrays[0], axes[0], 0), **given),
        0,
    )
    values = np.arange(12.0, dtype=np.float32).reshape(3, 2, 2)
    found = translated(lambda one: newer.bind(one, permutation=(1, 0), negated=True), values)
    np.testing.assert_array_equal(found, -values.swapaxes(1, 2))


def raising(*_):
    raise KeyError("a parameter that has gone")


def misshapen(equation, values, lanes):
    return values[0]


@pytest.mark.parametrize("rule", [raising, misshapen])
def test_a_failing_rule_gives_plain_vmap_and_one_warning(rule, monkeypatch):
    monkeypatch.setitem(translation_rules.RULES, "reduce_sum", (rule, "axes"))
    monkeypatch.setattr(primitives, "_WARNED", threading.Lock())
    values = gaussian(np.random.default_rng(2), 3, 4).astype(np.complex64)
    with pytest.warns(cfjax.CfjaxWarning, match="plain JAX") as caught:
        for _ in range(2):
            np.testing.assert_allclose(translated(jnp.sum, values), values.sum(1), rtol=1e-6)
    assert len(caught) == 1


def traced(scheme):
    channel = jax.ShapeDtypeStruct((4, 6, 5, 2), np.complex64)
    key = jax.random.key(0)
    return jax.make_jaxpr(lambda h: cfjax.train(SMALL, scheme, h, key, 0.1, 2))(channel)


def test_the_setting_is_read_at_each_use(monkeypatch):
    asked, rule_for = [], translation.rule_for
    monkeypatch.setattr(translation, "rule_for", lambda *a: asked.append(a) or rule_for(*a))
    for setting in "on", "off", "on":
        monkeypatch.setenv("CFJAX_TRANSLATE", setting)
        asked.clear()
        traced("gb")
        assert bool(asked) == translation.is_translating() == (setting == "on")
    monkeypatch.setenv("CFJAX_TRANSLATE", "of")
    with pytest.raises(cfjax.InputError, match="on or off"):
        traced("gb")


def test_a_users_error_is_the_same_either_way(monkeypatch):
    class Branching(cfjax.Scheme):
        name, uplink = "branching", ("ul2",)

        def update(self, station, memory, step):
            return station.precoders * (2 if station.precoders[0, 0] else 1), memory

    messages = set()
    for setting in "on", "off":
        monkeypatch.setenv("CFJAX_TRANSLATE", setting)
        with warnings.catch_warnings(action="error"), pytest.raises(cfjax.InputError) as caught:
            traced(Branching())
        messages.add(str(caught.value))
    assert len(messages) == 1 and "Branching.update failed in line" in messages.pop()


def test_a_scheme_can_mask_an_antenna_with_infinity():
    class Weakest(cfjax.Scheme):
        """Switches off the weakest antenna but the first."""

        name, uplink = "weakest", ("ul2",)

        def update(self, station, memory, step):
            heard = station.group_channels
            off = jnp.argmin(abs(heard[0].at[0].set(jnp.inf)))
            return heard.at[:, off].set(0), memory

    channel = 1e-5 * gaussian(np.random.default_rng(3), 4, 6, 5, 2).astype(np.complex64)
    trained = quick_jit(lambda h: cfjax.train(SMALL, Weakest(), h, jax.random.key(0), 1.0, 2))
    silent = np.asarray(trained(channel).precoders[:, 0] == 0)
    assert (silent.sum(1) == 1).all() and not silent[:, 0].any()


def test_a_jax_without_get_bind_params_gives_plain_vmap(monkeypatch):
    class Bare(jax.extend.core.Primitive):
        get_bind_params = property()

    doubled = Bare("doubled")
    doubled.def_impl(lambda array: 2 * array)
    doubled.def_abstract_eval(lambda array: array)
    jax.interpreters.batching.defvectorized(doubled)
    monkeypatch.setattr(primitives, "_WARNED", threading.Lock())
    with pytest.warns(cfjax.CfjaxWarning, match="get_bind_params"):
        np.testing.assert_array_equal(translated(doubled.bind, np.arange(3.0)), [0, 2, 4])
