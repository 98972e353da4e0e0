"""The public shape annotations are true. Everything is only traced, so nothing compiles."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from beartype.door import die_if_unbearable
from beartype.roar import BeartypeDoorHintViolation
from jaxtyping import Array, Complex, Float, jaxtyped

import cfjax
from tests.small import SMALL
from tests.test_docstrings import members

# No two are equal, so a swapped axis cannot pass.
SIZES = {"B": 4, "K": 6, "M": 5, "N": 2, "G": 3, "T": 7, "ul2_length": 8, "iterations": 9}
SCENARIO = SMALL.replace(dl_pilot_length=7, ul2_pilot_length=8)
CLUSTERED = SCENARIO.replace(cluster_size=2, pilots="random", ue_weights=[1, 2, 3, 1, 2, 3])


def check(hints, values):
    """Each axis of `SIZES` must have that size, and any other one size throughout."""
    with jaxtyped("context"):
        assert isinstance(np.empty(tuple(SIZES.values())), Float[np.ndarray, " ".join(SIZES)])
        for name, hint in hints.items():
            die_if_unbearable(values[name], hint, exception_prefix=f"{name}: ")


def check_fields(instance):
    hints = inspect.get_annotations(type(instance))
    hints = {name: hint for name, hint in hints.items() if not name.startswith("_")}
    check(hints, {name: getattr(instance, name) for name in hints})


class Calls:
    """Calls a function, checks its arguments, defaults and result, and remembers it."""

    def __init__(self):
        self.checked = set()

    def __call__(self, function, *arguments, **keywords):
        function = getattr(function, "fget", function)
        bound = inspect.signature(function).bind(*arguments, **keywords)
        bound.apply_defaults()
        result = function(*arguments, **keywords)
        check(inspect.get_annotations(function), bound.arguments | {"return": result})
        self.checked.add(function)
        return result

    def missed(self, functions):
        return [name for name, each in functions.items() if each not in self.checked]


def trace(scenario, scheme):
    def trained(key):
        return cfjax.train(scenario, scheme, cfjax.draw_channel(scenario, key), key, iterations=9)

    jax.eval_shape(trained, jax.random.key(0))


def test_the_public_functions():
    call = Calls()

    def use_all(key):
        channel = call(cfjax.draw_channel, SCENARIO, key)
        state = call(cfjax.init_training, SCENARIO, "gb", channel, key)
        check_fields(state)
        check_fields(call(cfjax.train_step, SCENARIO, "gb", channel, state, 0.3))
        trained = call(cfjax.train, SCENARIO, "gb", channel, key, {"step": [0.3]}, iterations=9)
        check_fields(trained)
        for score in cfjax.mse, cfjax.sinr, cfjax.ue_rates, cfjax.sum_mse, cfjax.sum_group_rate:
            call(score, SCENARIO, channel, trained.precoders, trained.combiners)
        single = SCENARIO.replace(ue_antennas=1)
        covariances = call(cfjax.draw_covariances, single, key)
        call(cfjax.ergodic_rates, single, "mr", covariances, key, powers=jnp.ones((4, 3)))
        rows, right = channel[0, :, :, 0], trained.precoders[0]
        call(cfjax.normalized, right, 1)
        call(cfjax.solve_hermitian, rows.T @ rows.conj(), right.T)
        call(cfjax.solve_hermitian, jnp.eye(5), jnp.ones(5))
        call(cfjax.solve_power_limited, rows, right)
        call(cfjax.solve_power_limited, rows, right, weights=jnp.ones(6), anchor=right)

    def objective(*link):
        call(cfjax.sum_mse, *link)
        call.checked.add(cfjax.alignment)
        raise RuntimeError("Stop before compiling")

    jax.eval_shape(use_all, jax.random.key(0))
    with pytest.raises(cfjax.InputError, match="Stop before compiling"):
        cfjax.alignment(SCENARIO, "local-mf", objective=objective)
    functions = {name: getattr(cfjax, name) for name in cfjax.__all__ if name.islower()}
    shaped = {
        name: each for name, each in functions.items() if "Array, '" in str(inspect.signature(each))
    }
    assert "sinr" in shaped
    assert call.missed(shaped) == []


@pytest.mark.parametrize("scenario", [SCENARIO, CLUSTERED], ids=["plain", "clustered"])
def test_what_a_distributed_scheme_is_handed(scenario):
    call, base, view = Calls(), cfjax.Scheme, cfjax.Terminal

    def check_terminal(terminal):
        check_fields(terminal)
        for member in view.combined, view.responses, view.fitted_combiner:
            call(member, terminal)
        call(view.regularized_combiner, terminal, 1)
        call(view.spread, terminal, terminal.group)
        call(view.spread, terminal, terminal.responses[0])

    class Checking(cfjax.Scheme):
        name, uplink, step_range = "checking", ("ul1", "ul2", "ul3"), None

        def init(self, precoders):
            return call(base.init, self, precoders)

        def first_update(self, station, memory):
            return call(base.first_update, self, station, memory)

        def update(self, station, memory, step):
            check_fields(station)
            shapes = {name: each.shape for name, each in station.estimates.items()}
            assert shapes == {"ul1": (6, 5), "ul2": (3, 5), "ul3": (3, 5)}
            result = call(cfjax.Station.group_channels, station), memory
            check(inspect.get_annotations(base.update), locals() | {"return": result})
            call.checked.add(base.update)
            return result

        def ue_init(self, terminal):
            check_fields(terminal)
            return call(base.ue_init, self, terminal)

        def ue_send(self, terminal, memory):
            call(base.ue_send, self, terminal, memory)
            signal = cfjax.Signal(terminal.uplink_pilot, terminal.combiner, 1)
            check_fields(signal)
            return {"ul2": signal}, memory

        def feedback(self, combined, pilot, combiner):
            return call(base.feedback, self, combined, pilot, combiner)

        def ue_update(self, terminal, memory):
            check_terminal(terminal)
            return call(base.ue_update, self, terminal, memory)

        def ue_data_combiner(self, terminal, memory):
            return call(base.ue_data_combiner, self, terminal, memory)

    trace(scenario, Checking())
    assert call.missed(members(base) | members(view) | members(cfjax.Station)) == []


@pytest.mark.parametrize("scenario", [SCENARIO, CLUSTERED], ids=["plain", "clustered"])
def test_what_a_central_scheme_is_handed(scenario):
    call, view = Calls(), cfjax.Knowledge

    class Checking(cfjax.CentralScheme):
        name = "checking"

        def update(self, knowledge, precoders, state):
            check_fields(knowledge)
            hints = inspect.get_annotations(cfjax.CentralScheme.update)
            check(hints, locals() | {"return": (precoders, state)})
            for member in view.channel, view.error_covariance, view.serving:
                call(member, knowledge)
            call(view.rates, knowledge, call(view.feasible, knowledge, precoders))
            combiners = call(view.mmse_combiners, knowledge, precoders)
            call(view.effective_channels, knowledge, combiners)
            call(view.matched_filter, knowledge, combiners, knowledge.weights)
            call(view.zero_forcing, knowledge, combiners, 1)
            start = call(view.first_multipliers, knowledge, knowledge.weights)
            check_fields(call(view.minimize_mse, knowledge, combiners, start)[1])
            return call(view.raise_worst_sinr, knowledge, precoders, 2, start)[0], state

    trace(scenario, Checking())
    assert call.missed(members(view)) == []


@pytest.mark.parametrize("central", [False, True])
def test_what_an_ergodic_scheme_is_handed(central):
    call, kind, scenario = Calls(), cfjax.ErgodicScheme, SMALL.replace(ue_antennas=1)

    class Checking(kind):
        name, base = "checking", "mmse" if central else "mr"

        def powers(self, setup, bound):
            check_fields(setup)
            check_fields(bound)
            errors = call(cfjax.Setup.error_covariances, setup)
            call(cfjax.Setup.covariances, setup)
            assert setup.at(jnp.int32(1)).gains.shape == (1, 3)
            call(kind.direction, self, setup, errors[..., 0].mT, call(kind.prepare, self, setup))
            call(cfjax.Setup.mean, setup, jnp.abs)
            powers = call(
                cfjax.HardeningBound.feasible, bound, call(kind.powers, self, setup, bound)[0]
            )
            call(cfjax.HardeningBound.sinr, bound, powers)
            return powers

    def rates(key):
        return cfjax.ergodic_rates(scenario, Checking(), cfjax.draw_covariances(scenario, key), key)

    jax.eval_shape(rates, jax.random.key(0))
    assert call.missed(members(kind) | members(cfjax.Setup) | members(cfjax.HardeningBound)) == [
        "at"
    ]


def swapped(precoders: Complex[Array, "B G M"]) -> Complex[Array, "B M G"]:
    return precoders


def misnamed(precoders: Complex[Array, "B K M"]) -> Complex[Array, "B K M"]:
    return precoders


def not_real(precoders: Complex[Array, "B G M"]) -> Float[Array, "B G M"]:
    return precoders


@pytest.mark.parametrize("function", [swapped, misnamed, not_real])
def test_a_wrong_annotation_fails(function):
    with pytest.raises(BeartypeDoorHintViolation):
        Calls()(function, jnp.zeros((4, 3, 5), complex))
