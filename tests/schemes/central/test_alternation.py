"""The two MSE designs against CVXPY, the paper's formulas and awkward networks."""

import numpy as np
import pytest

from benchmarks.baseline.centralized import design
from cfjax._src.errors import InputError
from cfjax._src.schemes.central.centralized import (
    Centralized,
    CentralizedMinMax,
    CentralizedSubgradient,
)
from tests.schemes.central import harness
from tests.schemes.central.harness import ITERATIONS, draw, mmse, powers, rate, run

both = pytest.mark.parametrize(
    ("scheme", "minmax"), [(Centralized(), False), (CentralizedMinMax(), True)], ids=["sum", "max"]
)


def assert_optimal(drop, history, iterations, minmax):
    for index in iterations:
        combiners = mmse(drop, history[index - 1])
        reached = harness.objective(drop, combiners, history[index], minmax)
        assert reached == pytest.approx(harness.cvxpy_optimum(drop, combiners, minmax), rel=1e-3)
        assert powers(history[index]).max() <= 1 + 1e-5


def literal_alternation(drop, minmax):
    """Algorithm 1, with the duals found by plain multiplicative updates."""
    members = drop.membership
    start = 1 / (members.sum(1) @ members) if minmax else drop.weights
    precoders = np.einsum("gk,bkmn,kn->bgm", members * start, drop.channel, drop.combiners)
    history = [precoders / np.sqrt(powers(precoders))[:, None, None]]
    prices = np.ones(len(precoders))
    for _ in range(ITERATIONS - 1):
        combiners = mmse(drop, history[-1])
        shares = start
        for _ in range(5000):
            previous = precoders
            precoders = harness.lagrangian_minimizer(drop, combiners, prices, shares)
            prices = np.maximum(prices * np.sqrt(powers(precoders)), 1e-12)
            if minmax:
                shares = np.maximum(shares * harness.mse(drop, combiners, precoders) ** 0.3, 1e-12)
                shares /= (members @ shares) @ members
            if np.abs(precoders - previous).max() < 1e-10:
                break
        history.append(precoders)
    return np.array(history)


@both
def test_steps_match_cvxpy_from_low_to_high_snr(scheme, minmax):
    drops = [draw(0, -15), draw(1, 5), draw(2, 20), draw(3, 35)]
    histories, converged, _ = run(scheme, drops)
    assert converged.all()
    for drop, history in zip(drops, histories, strict=True):
        assert_optimal(drop, history, [1, ITERATIONS - 1], minmax)


@both
@pytest.mark.parametrize("gain", [40, 50, 60])
def test_steps_match_cvxpy_with_a_slack_bs(scheme, minmax, gain):
    drops = [draw(seed, -5) for seed in range(4)]
    for drop in drops:
        drop.channel[0] *= gain
    histories, converged, duals = run(scheme, drops)
    slack = (powers(histories[:, 1:, 0]) < 0.9) & (powers(histories[:, 1:]).max(-1) > 0.99)
    assert converged.all() and slack.any()
    for index, iteration in np.argwhere(slack)[:4] + np.array([0, 1]):
        assert_optimal(drops[index], histories[index], [iteration], minmax)
        assert duals.power[index, iteration, 0] < 0.1 * duals.power[index, iteration].max()


@both
def test_double_precision_follows_the_literal_form(scheme, minmax):
    drops = [draw(seed, -5) for seed in range(4)]
    histories, converged, duals = run(scheme, drops, double=True)
    assert converged.all()
    np.testing.assert_allclose(histories[0], literal_alternation(drops[0], minmax), atol=1e-5)
    for drop, history, prices, shares in zip(drops, histories, *duals, strict=True):
        combiners = mmse(drop, history[-2])
        formula = harness.lagrangian_minimizer(drop, combiners, prices[-1], shares[-1])
        np.testing.assert_allclose(history[-1], formula, atol=1e-6)
        if minmax:
            np.testing.assert_allclose(drop.membership @ shares[-1], 1, rtol=1e-12)


@both
@pytest.mark.parametrize("snr_db", [-20, 0, 20, 40])
def test_single_precision_agrees_with_double(scheme, minmax, snr_db):
    drops = [draw(seed, snr_db) for seed in range(4)]
    rates = []
    for double in False, True:
        histories, converged, _ = run(scheme, drops, double)
        assert converged.all()
        rates.append(np.mean(list(map(rate, drops, histories[:, -1]))))
    assert rates[0] == pytest.approx(rates[1], rel=5e-3)


@both
def test_silent_parts_and_neighbours_in_a_tile_do_no_harm(scheme, minmax):
    drops = [draw(seed, 10) for seed in range(4)]
    alone = run(scheme, drops)[0][0]
    drops[1].channel[2], drops[1].channel[:, 1], drops[1].weights[3:5] = 0, 0, 0
    drops[2].channel[:] = 0
    drops[3].weights[:] = 0
    histories, converged, _ = run(scheme, drops)
    assert converged.all() and np.isfinite(histories).all()
    np.testing.assert_array_equal(histories[0], alone)
    assert not histories[1, :, 2].any() and not histories[2].any()
    assert_optimal(drops[1], histories[1], [2], minmax)


@both
@pytest.mark.thorough
def test_clusters_with_more_ues_than_antennas(scheme, minmax):
    serving = np.array([[1.0, 1, 0], [0, 1, 1], [1, 0, 0]])
    drops = [
        draw(4, snr_db, stations=3, antennas=1, ue_antennas=4)._replace(serving=serving)
        for snr_db in (0, 20, 40)
    ]
    histories, converged, _ = run(scheme, drops)
    assert converged.all()
    assert not histories[:, :, serving.T == 0].any()
    for drop, history in zip(drops, histories, strict=True):
        assert_optimal(drop, history, [ITERATIONS - 1], minmax)


@both
def test_one_link_reaches_its_capacity(scheme, minmax):
    drop = draw(0, 10, stations=1, antennas=1, ue_antennas=1, groups=[0])
    reached = rate(drop, run(scheme, [drop])[0][0, -1])
    assert reached == pytest.approx(np.log2(1 + np.abs(drop.channel.item()) ** 2), rel=1e-3)


@pytest.mark.thorough
def test_subgradient_converges_at_low_snr_and_says_when_it_does_not():
    drops = [draw(0, -10), draw(2, 35)]
    histories, converged, _ = run(CentralizedSubgradient(), drops)
    assert converged[0].all() and not converged[1].all()
    assert_optimal(drops[0], histories[0], [1, ITERATIONS - 1], minmax=True)
    assert powers(histories).max() <= 1 + 1e-5


def test_an_unknown_objective_is_refused():
    class Bisection(Centralized):
        objective = "bisection"

    with pytest.raises(InputError, match="worst-subgradient"):
        run(Bisection(), [draw(0)])


def test_benchmark_baseline_does_the_same_job():
    drops = [draw(seed, 15)._replace(weights=np.ones(6)) for seed in range(4)]
    for drop, history in zip(drops, run(Centralized(), drops)[0], strict=True):
        baseline = list(design(drop.channel, drop.groups, drop.combiners, ITERATIONS))
        np.testing.assert_allclose(history, baseline, atol=5e-3)
