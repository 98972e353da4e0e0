"""Default steps, on made-up rates whose best schedule is known."""

import numpy as np
import pytest

import cfjax
from cfjax._src.runtime import cache
from cfjax._src.runtime.identity import PARTIAL
from cfjax._src.runtime.progress import silent
from cfjax._src.studies.planning import plan
from cfjax._src.studies.step_search import default_steps
from cfjax._src.training import schedules

pytestmark = pytest.mark.filterwarnings("error")
LONG_BLOCK = cfjax.Scenario(block_size=10**9)


class MadeUp:
    """`curve(log of the first step, iterations)` gives the rates."""

    def __init__(self, curve, scheme="gb", scenario=LONG_BLOCK, code="own" + PARTIAL, **options):
        self.curve, self.experiment = curve, plan(scenario, scheme, **options)
        self.code, self.cost = lambda _: {"the channel model": code}, 0

    def rates(self, pool, scheme, purpose, indices, candidates, iterations):
        self.cost += len(indices) * iterations
        firsts = [schedules.by_iteration(scheme, each, 2)["step"][1] for each in candidates]
        curves = np.array([self.curve(np.log(x), np.arange(1, iterations + 1)) for x in firsts])
        return curves[:, None].repeat(len(indices), 1)

    def first_step(self):
        (lists,) = default_steps(self, None, silent).values()
        return lists["step"][0]


def bump(x, at):
    return np.exp(-((x - np.log(at)) ** 2) / 4)


def test_the_steps_serve_the_iterations_that_were_asked_for():
    def curve(x, i):
        return np.where(i <= 12, 20 * bump(x, 0.1), 40 * bump(x, 2))

    assert MadeUp(curve, iterations=12).first_step() == pytest.approx(0.1, rel=0.1)
    assert MadeUp(curve, iterations=30).first_step() == pytest.approx(2, rel=0.3)


def test_with_peak_the_search_looks_as_far_as_the_peak_needs():
    def late(x, i):
        return np.where(i <= 40, i / 2 * bump(x, 0.1), 40 * bump(x, 2) * (i <= 60))

    def early(x, i):
        return 40 * bump(x, 0.3) * np.where(i == 7, 1, 0.5)

    assert MadeUp(late).first_step() == pytest.approx(0.1, rel=0.1)
    assert MadeUp(late, iterations="peak").first_step() == pytest.approx(2, rel=0.3)
    fixed, to_peak = MadeUp(early), MadeUp(early, iterations="peak")
    assert (fixed.first_step(), fixed.cost) == (to_peak.first_step(), to_peak.cost)


@pytest.mark.parametrize(("late_gain", "best"), [(0.01, 0.1), (3, 2)])
def test_a_late_gain_is_bought_with_a_bad_start_only_if_it_is_large(late_gain, best):
    def curve(x, i):
        return 40 * np.where(i < 30, bump(x, 0.1), 1 + late_gain * bump(x, 2))

    assert MadeUp(curve).first_step() == pytest.approx(best, rel=0.35)


def test_the_moves_together_give_up_no_more_than_two_percent_of_the_peak():
    def peak(x):
        return 40 * (1 - 0.02 * x**2)

    step = MadeUp(lambda x, i: np.where(i < 30, 15 - 4 * x, peak(x))).first_step()
    assert 0.975 < peak(np.log(step)) / 40 < 0.985


@pytest.mark.parametrize(("best", "edge"), [(1e-3, "0.005"), (100, "20")])
def test_an_end_on_the_edge_of_the_range_is_reported(best, edge):
    with pytest.warns(cfjax.CfjaxWarning, match=f"gb ended at {edge}, on the edge"):
        MadeUp(lambda x, i: i * bump(x, best)).first_step()


def test_a_whole_best_response_and_steps_without_effect_are_no_edge():
    assert MadeUp(lambda x, i: i * bump(x, 5), "br").first_step() == 1
    MadeUp(lambda x, i: 1.0 * i).first_step()


def test_a_search_is_remembered_for_the_same_request_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)

    def searched(**changes):
        runner = MadeUp(lambda x, i: i * bump(x, 0.3), **{"code": "same"} | changes)
        assert runner.first_step() == pytest.approx(0.3, rel=0.1)
        return runner.cost > 0

    assert searched() and not searched()
    parts = np.random.default_rng(0).normal(size=(2, 1, 2, 32, 2, 2, 2)) @ [1e-5, 1e-5j]
    for changes in [
        *(
            {"seed": 1},
            {"code": "other"},
            {"iterations": 12},
            {"precision": "double"},
            {"scheme": "gb-residual"},
        ),
        {"scheme": "gb-residual", "steps": {"gb-residual": {"momentum": [0.5]}}},
        {"scenario": LONG_BLOCK.replace(ue_power_dbm=10)},
        *({"channels": channels} for channels in parts),
    ]:
        assert searched(**changes) and not searched(**changes)
    assert searched(code="same" + PARTIAL) and searched(code="same" + PARTIAL)
    for entry in tmp_path.iterdir():
        cache.write(entry, b'{"of": "another form"}')
    assert searched() and not searched()
