"""`draw_covariances` and `ergodic_rates` inside a user's own `jit`, `vmap` and `grad`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cfjax
from tests.ergodic.test_reference import quick_jit
from tests.ergodic.test_uplink import DRAWS, GAINS, RUNS, SCENARIO, WATTS, agree, literal_sinr
from tests.small import thorough

COVARIANCES = (1e-12 * GAINS[..., None, None] * np.eye(2)).astype(np.complex64)


def test_rates_in_single_precision_agree_with_explicit_pilots():
    scenario, rng = SCENARIO.replace(rician_k_db=10 * np.log10(4)), np.random.default_rng(2)

    def rates(key):
        covariances = cfjax.draw_covariances(scenario, key)
        return cfjax.ergodic_rates(
            scenario, "lp-mmse", covariances, key, link="uplink", realizations=DRAWS
        )

    found = quick_jit(jax.vmap(rates))(jax.random.split(jax.random.key(0), RUNS))
    assert found.dtype == jnp.float32
    agree(np.asarray(found), [literal_sinr("lp-mmse", rng, 4) for _ in range(RUNS)])


def test_a_line_of_sight_is_not_guessed():
    scenario, key = SCENARIO.replace(rician_k_db=3), jax.random.key(0)
    correlated = COVARIANCES @ np.array([[1, 0.9], [0.9, 1]], np.complex64)

    def rates(covariances, scenario=scenario):
        return cfjax.ergodic_rates(scenario, "mr", covariances, key)

    with pytest.raises(cfjax.InputError, match="does not tell where"):
        cfjax.ergodic(scenario, "mr", covariances=correlated)
    with pytest.raises(cfjax.InputError, match="does not tell where"):
        jax.eval_shape(lambda x: rates(x, scenario.replace(angular_spread_deg=10)), correlated)
    traced = quick_jit(rates)
    assert np.isnan(traced(correlated)).all() and np.isnan(traced(COVARIANCES)).all()


@pytest.mark.parametrize(
    ("name", "link", "shape"), [("mr", "downlink", (4, 3)), thorough("p-mmse", "uplink", (3,))]
)
def test_derivatives_agree_with_differences(name, link, shape):
    """With a dead link, and with covariances whose eigenvalues all repeat."""
    rng, alive = np.random.default_rng(3), np.arange(12).reshape(4, 3, 1, 1) != 2
    change = rng.normal(size=(4, 3, 2, 2, 2)) @ [1, 1j]
    powers, tilt = rng.uniform(0.01, 0.1, shape), rng.normal(size=shape)

    def total(by):
        scenario = SCENARIO.replace(bs_noise_dbm=-90 + by[0])
        covariances = 1e-12 * GAINS[..., None, None] * alive * (np.eye(2) + by[1] * change)
        given = {"link": link, "powers": powers * (1 + by[2] * tilt), "realizations": 20}
        return cfjax.ergodic_rates(scenario, name, covariances, jax.random.key(0), **given).sum()

    with jax.enable_x64(True):
        both = quick_jit(jax.value_and_grad(total))
        differences = [(both(step)[0] - both(-step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
        np.testing.assert_allclose(both(np.zeros(3))[1], differences, 1e-5)


def test_given_powers_replace_the_rule_and_a_silent_ue_has_a_slope():
    results = cfjax.ergodic(SCENARIO, "mr+fractional", link="uplink", setups=1).squeeze()

    def rates(powers):
        given = {"link": "uplink", "powers": powers}
        return cfjax.ergodic_rates(SCENARIO, "mr+max-min", COVARIANCES, jax.random.key(0), **given)

    both = quick_jit(lambda powers: jax.jvp(rates, [powers], [jnp.array([1.0, 0, 0])]))
    np.testing.assert_allclose(both(results.ue_power.values)[0], results.ue_rate, 1e-4)
    silent, slopes = both(WATTS * [0, 1, 1])
    assert silent[0] == 0
    assert float(slopes[0]) == pytest.approx(float(both(WATTS * [1e-6, 1, 1])[0][0]) / 1e-7, 1e-2)


@pytest.mark.thorough
def test_kept_combiners_give_the_rates_of_max_min_for_its_powers():
    class Kept(cfjax.ErgodicScheme):
        name, base, keeps_combiners = "kept", "mr", True

    results = cfjax.ergodic(SCENARIO, "mr+max-min", link="uplink", setups=1).squeeze()
    given = {"link": "uplink", "powers": results.ue_power.values}
    rates = quick_jit(lambda key: cfjax.ergodic_rates(SCENARIO, Kept(), COVARIANCES, key, **given))
    np.testing.assert_allclose(rates(jax.random.key(0)), results.ue_rate, 1e-4)


def test_a_rule_that_stops_short_has_no_slope_of_zero():
    class Short(cfjax.ErgodicScheme):
        name, base = "short", "mr"

        def powers(self, setup, bound):
            return setup.serving, False

    def total(scale):
        return cfjax.ergodic_rates(SCENARIO, Short(), scale * COVARIANCES, jax.random.key(0)).sum()

    assert np.isnan(quick_jit(jax.value_and_grad(total))(1.0)).all()


def test_the_books_units_draw_a_warning():
    with pytest.warns(cfjax.CfjaxWarning, match="physical gains"):
        given = SCENARIO, "mr", 1e10 * COVARIANCES
        jax.eval_shape(lambda key: cfjax.ergodic_rates(*given, key), jax.random.key(0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"powers": np.ones(3)}, r"of shape \(BS, group\) = \(4, 3\)"),
        ({"powers": -np.ones(3), "link": "uplink"}, "in W"),
        ({"covariances": COVARIANCES[None]}, "use jax.vmap"),
        ({"covariances": COVARIANCES[:3]}, "base_stations is 4"),
        ({"covariances": -COVARIANCES}, "not positive semidefinite"),
        ({"scheme": ["mr"]}, "a name or a cfjax.ErgodicScheme"),
    ],
)
def test_bad_input(arguments, message):
    usual = {"scheme": "mr", "covariances": COVARIANCES, "key": jax.random.key(0)}
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.ergodic_rates(
            SCENARIO.replace(bs_positions_m=None, base_stations=4), **usual | arguments
        )
