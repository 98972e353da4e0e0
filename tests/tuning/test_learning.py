"""The tuner's logic, on made-up rates whose best settings are known in closed form."""

import types
from concurrent.futures import Future

import numpy as np
import pytest

import cfjax
from cfjax._src.runtime.progress import silent
from cfjax._src.schemes.registry import BUILT_IN
from cfjax._src.training import schedules
from cfjax._src.tuning.goal import Goal
from cfjax._src.tuning.holding_out import Split
from cfjax._src.tuning.steps import learn_steps

pytestmark = pytest.mark.filterwarnings("error")


class Bowl:
    """Iteration i ≥ 2 adds gain / i² · exp(−d²) to the rate, with d the miss of its settings."""

    def __init__(self, best_step, gain=100.0):
        self.best_step, self.gain = best_step, gain
        self.experiment = types.SimpleNamespace(scenario=cfjax.Scenario(), seed=0, iterations=30)
        self.split, self.unrolled = Split(), []

    def terms(self, settings):
        i = np.arange(1, len(settings["step"]) + 1)
        misses = {"step": np.log((settings["step"] + 1e-12) / self.best_step(i))}
        if "momentum" in settings:
            misses["momentum"] = settings["momentum"] + 0.3
        return (i > 1) * self.gain / i**2 * np.exp(-sum(d**2 for d in misses.values())), misses

    def rates(self, candidates, purpose, indices, iterations):
        settings = [schedules.by_iteration(self.scheme, each, iterations) for each in candidates]
        rates = np.array([1 + self.terms(each)[0].cumsum() for each in settings])
        return np.repeat(rates[:, None], len(indices), 1)

    def submit(self, settings, objective, purpose, indices):
        self.unrolled.append(objective.horizon)
        weights = np.pad(objective.worth, (0, 30))[:30]
        rates, slopes = self.gradients(indices, settings, weights)
        done = Future()
        done.set_result((rates, dict(zip(settings, slopes.swapaxes(0, 1), strict=True))))
        return [done]

    def gradients(self, indices, settings, weights):
        terms, misses = self.terms(settings)
        pull = -2 * terms * weights[::-1].cumsum()[::-1]
        slopes = np.array([pull * misses.get(name, 0) for name in settings])
        slopes[list(settings).index("step")] /= settings["step"]
        count = len(indices)
        return np.tile(1 + terms.cumsum(), (count, 1)), np.tile(slopes, (count, 1, 1))


def learned(runner, start, scheme="gb", iterations=4, block_size=1000):
    runner.scheme, runner.steps = BUILT_IN[scheme], {"step": start}
    runner.goal = Goal.of(runner.scheme, cfjax.Scenario(block_size=block_size), iterations)
    return learn_steps(runner, 120, silent)


BEST = [1 / 2, 1 / 3, 1 / 4]


def test_finds_the_best_steps_and_a_negative_momentum():
    result = learned(Bowl(lambda i: 1 / i), (0.2,), "gb-residual")
    assert result.improved
    np.testing.assert_allclose(result.best["step"][:3], BEST, rtol=0.01)
    np.testing.assert_allclose(result.best["momentum"][:3], -0.3, atol=0.01)
    assert result.best["pilot_gain"][:3] == (1, 1, 1)


def test_the_tail_goes_on_falling_after_the_last_learned_step():
    runner = Bowl(lambda i: 1 / i)
    steps = learned(runner, (0.5,)).best["step"]
    assert len(steps) > 3
    assert (np.diff(steps) < 0).all()
    candidates = [{"step": steps}, {"step": steps[:3]}]
    with_tail, repeating = runner.rates(candidates, None, [0], 30)[:, 0, -1]
    assert with_tail > repeating


@pytest.mark.parametrize("scheme", ["br", "br-gs", "br-unicast"])
def test_best_response_steps_stop_at_one(scheme):
    steps = learned(Bowl(lambda i: 2 + 0 * i), (0.7,), scheme).best["step"]
    assert steps[:3] == (1, 1, 1)
    assert 0 < min(steps) <= max(steps) <= 1


def test_a_step_of_zero_is_a_valid_start():
    steps = learned(Bowl(lambda i: np.where(i > 2, 1e-3, 0.5)), (0.5, 0.0)).best["step"]
    np.testing.assert_allclose(steps[:3], [0.5, 1e-3, 1e-3], rtol=0.01)


def test_unrolls_one_past_the_peak_and_further_only_while_the_peak_moves_on():
    runner = Bowl(lambda i: 0.1 + 0 * i)
    start = (0.1, 0.5)
    result = learned(runner, start, iterations=None, block_size=4000)

    def peak(lists):
        rates = runner.rates([lists], None, [0], 30)[0, 0]
        return (rates * (1 - 24 * np.arange(1, 31) / 4000)).argmax() + 1

    assert runner.unrolled[0] == peak({"step": start}) + 1
    assert peak(result.best) == peak({"step": (0.1,)}) > runner.unrolled[0]


def test_a_start_that_cannot_be_beaten_comes_back_unchanged():
    class Misleading(Bowl):
        def gradients(self, *arguments):
            rates, slopes = super().gradients(*arguments)
            return rates, -slopes

    result = learned(Misleading(lambda i: 1 / i), (0.41, 0.3))
    assert not result.improved
    assert result.best == {"step": (0.41, 0.3)}


def test_exploding_and_broken_gradients_are_counted_and_do_not_take_over():
    class Wild(Bowl):
        def gradients(self, *arguments):
            rates, slopes = super().gradients(*arguments)
            slopes[0], slopes[1], slopes[2] = np.nan, np.inf, 1e20
            return rates, slopes

    result = learned(Wild(lambda i: 1 / i), (0.2,))
    np.testing.assert_allclose(result.best["step"][:3], BEST, rtol=0.02)
    assert (result.gradients, result.skipped, result.clipped) == (120 * 16, 240, 120)


def test_without_finite_derivatives_it_warns_and_takes_differences():
    class Kinked(Bowl):
        def gradients(self, *arguments):
            rates, slopes = super().gradients(*arguments)
            return rates, slopes * np.nan

    with pytest.warns(cfjax.CfjaxWarning, match="gb is tuned by finite differences"):
        result = learned(Kinked(lambda i: 1 / i), (0.2,))
    np.testing.assert_allclose(result.best["step"][:3], BEST, rtol=0.02)


def test_a_drop_that_breaks_down_scores_nothing():
    assert Goal.mean_rates(np.array([[2.0, 4.0], [4.0, np.nan]])).tolist() == [3, 2]


@pytest.mark.parametrize("count", [5, 100])
def test_held_out_channels_are_never_learned_from(count):
    split = Split(open=18, period=24)
    learning, judging = split.learning(count, seed=3), split.judging(count)
    assert len(set(learning)) == len(set(judging)) == count
    assert (learning % 24).max() < 18 <= (judging % 24).min()
