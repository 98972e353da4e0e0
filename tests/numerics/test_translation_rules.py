"""Each rule against plain JAX, in values and gradients, on ordinary and on awkward numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from cfjax._src.numerics import translation
from cfjax._src.numerics.layout import barrier
from cfjax._src.numerics.sums import short_sum
from cfjax._src.numerics.translation_rules import RULES, SHORTCUTS, apart, joined
from tests.schemes.central.harness import quick_jit

LANES = 48
ZEROS = [0.0, -0.0, 1.0, -1.0]
AWKWARD = [*ZEROS, np.inf, -np.inf, np.nan, 3e38, -1e25, 1e-25, -2e-38]


def on_reals(operation):
    return lambda s, z: operation(z.real)


def on_two_reals(operation):
    return lambda s, z: operation(z.real, s.imag)


def on_truths(operation):
    return lambda s, z: operation(z.real > 0, s.imag > 0)


# Each takes a complex (2, 3) that all lanes share, and a lane's own. These must agree in each
# entry, down to NaNs and the signs of zeros.
ENTRY_BY_ENTRY = {
    **{name: on_reals(getattr(lax, name)) for name in ("expm1", "log1p", "is_finite")},
    **{name: on_reals(getattr(lax, name)) for name in ("tanh", "logistic", "sin", "cos", "exp")},
    **{name: on_two_reals(getattr(lax, name)) for name in ("max", "min", "complex")},
    **{name: on_two_reals(getattr(lax, name)) for name in ("lt", "le", "gt", "ge", "ne")},
    "rsqrt": lambda s, z: lax.rsqrt(abs(z.real)),
    "pow": lambda s, z: abs(z.real) ** s.imag,
    "and": on_truths(lax.bitwise_and),
    "or": on_truths(lax.bitwise_or),
    "not": lambda s, z: ~(z.real > 0),
    "eq": lambda s, z: z == s,
    "add": lambda s, z: z.conj() + 1,
    "sub": lambda s, z: z.real - s,
    "mul": lambda s, z: [-2 * z, z * (z.imag > 0), 2 * z.real.astype(z.dtype)],
    "div": lambda s, z: [s / z, z / z.real],
    "neg": lambda s, z: -z.real.astype(z.dtype),
    "abs": lambda s, z: abs(z),
    "sign": lambda s, z: jnp.sign(z),
    "clamp": lambda s, z: lax.clamp(-abs(s.real), z.real, abs(z.imag)),
    "square": lambda s, z: jnp.square(z),
    "integer_pow": lambda s, z: [abs(z) ** 2, z.real**-3],
    "sqrt": lambda s, z: jnp.sqrt(-abs(z).astype(z.dtype)),
    "log": lambda s, z: jnp.log(z),
    "atan2": lambda s, z: jnp.angle(z),
    "real": lambda s, z: z.real,
    "imag": lambda s, z: z.real.astype(z.dtype).conj().imag,
    "conj": lambda s, z: z.conj(),
    "select_n": lambda s, z: jnp.where(z[0, 0].real > 0, z, s),
    "stop_gradient": lambda s, z: lax.stop_gradient(z),
    "convert_element_type": lambda s, z: [z.astype(bool), z.real.astype(int).astype(z.dtype)],
    "cfjax_barrier": lambda s, z: barrier(z),
    "broadcast_in_dim": lambda s, z: lax.broadcast_in_dim(z, (2, 2, 3), (0, 2)),
    "slice": lambda s, z: lax.slice(z, (1, 0), (2, 3), (1, 2)),
    "reshape": lambda s, z: [z.reshape(3, 2), lax.reshape(z, (6,), (1, 0))],
    "squeeze": lambda s, z: z[1],
    "transpose": lambda s, z: z.T,
    "concatenate": lambda s, z: jnp.concatenate([z.real, s, z], 1),
    "stack": lambda s, z: jnp.stack([s, z], 2),
}
# These add in another order.
SUMS = {
    "reduce_sum": lambda s, z: [z.sum(), z.real.sum(0), z.real.astype(jnp.float16).sum(1)],
    "cfjax_sum": lambda s, z: short_sum(z, 1),
    "dot_general": lambda s, z: [
        *(s @ z.T, z @ s.real.T, z.T @ z.real),
        jnp.einsum("ij,ij->i", s, z),
        jnp.tensordot(z[0], s[0], 0),
    ],
}
CASES = ENTRY_BY_ENTRY | SUMS


def drawn(random, choices, *shape):
    """Half of the real and of the imaginary parts are Gaussian, and the others from `choices`."""
    parts = random.normal(size=(*shape, 2))
    if choices:
        parts = np.where(
            random.random(parts.shape) < 0.5, parts, random.choice(choices, parts.shape)
        )
    return parts.astype(np.float32).view(np.complex64)[..., 0]


def in_both_forms(case, shortcuts):
    """A program that gives the translated values and gradients, and those of `vmap`."""

    def translated(shared, own):
        found = translation.in_lanes(case, apart(shared), apart(own), LANES, shortcuts)
        return [*map(joined, found)] if isinstance(found, list) else joined(found)

    def with_gradient(form, shared, own, seeds):
        values, pull = jax.vjp(form, shared, own)

        def change(value):
            if not jnp.issubdtype(value.dtype, jnp.inexact):
                return np.zeros(value.shape, jax.dtypes.float0)
            own = seeds[: value.size].reshape(value.shape)
            return own if jnp.iscomplexobj(value) else own.real.astype(value.dtype)

        return jax.tree.leaves(values), pull(jax.tree.map(change, values))

    forms = translated, jax.vmap(case, (None, -1), -1)
    return quick_jit(lambda *arrays: [with_gradient(form, *arrays) for form in forms])


def parts(array):
    return np.stack([np.real(array), np.imag(array)]).astype(float)


def assert_alike(found, expected, floor):
    """Within rounding, relative to each entry or to `floor`, and with the same non-finite parts."""
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    rounding = 1e-3 if found.dtype == np.float16 else 1e-5
    found, expected = parts(found), parts(expected)
    size = np.maximum(np.nan_to_num(abs(expected), posinf=0).max(0), floor)
    size = np.where(size > 0, size, 1e-37)
    np.testing.assert_allclose(found / size, expected / size, rtol=0, atol=rounding)


def check(name, shortcuts, pools, monkeypatch):
    used, rule_for = set(), translation.rule_for

    def noting(equation, *others):
        if rule := rule_for(equation, *others):
            used.add(equation.primitive.name)
        return rule

    monkeypatch.setattr(translation, "rule_for", noting)
    program, random = in_both_forms(CASES[name], shortcuts), np.random.default_rng(0)
    seeds = drawn(random, [], 18 * LANES)
    for choices in pools:
        shared, own = drawn(random, ZEROS, 2, 3), drawn(random, choices, 2, 3, LANES)
        (values, gradients), (expected, wanted) = program(shared, own, seeds)
        # A sum's rounding goes with its terms.
        terms = np.nan_to_num(abs(parts(own)), posinf=0).max((0, 1, 2)) + 1
        for one, other in zip(values, expected, strict=True):
            if name in SUMS:
                # Whether a complex product's infinity turns into NaN is up to the library.
                one, other = (np.where(np.isfinite(x), x, np.nan) for x in (one, other))
            assert_alike(one, other, terms if name in SUMS else 0)
            if name in ENTRY_BY_ENTRY and not shortcuts:
                zeros = parts(other) == 0
                assert (np.signbit(parts(one)) == np.signbit(parts(other)))[zeros].all()
        # JAX's own gradient can be NaN from 0 · ∞ where the translated one has no such term.
        for one, other, floor in zip(gradients, wanted, (10 * terms.max(), terms), strict=True):
            finite = np.isfinite(other)
            assert finite.all() or choices
            assert_alike(np.where(finite, one, 0), np.where(finite, other, 0), floor)
    # Before JAX had an operation for stacking, it concatenated.
    assert name in used or (name == "stack" and not hasattr(lax, "stack"))


def test_every_rule_has_a_case():
    assert set(SHORTCUTS) <= set(RULES) == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_a_rule_equals_plain_jax(name, monkeypatch):
    extreme = [[1e18, -1e18, 1e-25], [*ZEROS, *[0.5] * 20, np.inf, np.nan]]
    check(name, False, [[], ZEROS, *(extreme if name in SUMS else [AWKWARD] * 4)], monkeypatch)


@pytest.mark.parametrize("name", [*SHORTCUTS, "integer_pow", "convert_element_type"])
def test_a_shortcut_equals_plain_jax_on_finite_numbers(name, monkeypatch):
    check(name, True, [[], [1e-6, -1e6]], monkeypatch)
