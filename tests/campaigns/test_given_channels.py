"""Placements, pools and large-scale gains through a whole run."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import cfjax
from cfjax._src.functional.drops import Purpose
from cfjax._src.studies.planning import checked_drops, plan
from cfjax._src.tuning import holding_out
from tests.campaigns.runs import run, sweep
from tests.imported.writers import random_channels
from tests.small import SMALL

pytestmark = pytest.mark.filterwarnings("error::cfjax.CfjaxWarning")
PLACEMENTS, SUBCARRIERS = 8, 12
LEVELS = np.geomspace(0.02, 1, PLACEMENTS).reshape(-1, 1, 1, 1, 1, 1)
ALIKE = LEVELS * random_channels((PLACEMENTS, 1, 4, 6, 5, 2))
ALIKE = ALIKE + 0.001 * random_channels((PLACEMENTS, SUBCARRIERS, 4, 6, 5, 2), seed=1)
GAINS_DB = np.random.default_rng(0).uniform(-115, -85, (2, 4, 6))


def correlated(first="batch"):
    layout = f"uplink:{first},frequency,bs,ue,bs_antenna,ue_antenna"
    return cfjax.open_channels(ALIKE, layout=layout)


def test_a_subset_spreads_over_placements_and_its_interval_counts_them(tmp_path):
    settings = {"schemes": "local-mf", "keep": "channels", "out": tmp_path}
    results = run(16, channels=correlated(), **settings)
    expected = ALIKE[:, :2].swapaxes(0, 1).reshape(16, 4, 6, 5, 2)
    np.testing.assert_allclose(results.channels, expected, rtol=1e-5)
    np.testing.assert_array_equal(ALIKE.reshape(-1, 4, 6, 5, 2)[results.file_drop], expected)
    summary = cfjax.summarize(cfjax.load_results(tmp_path))
    means = results.sum_group_rate.values.reshape(2, PLACEMENTS, -1).mean(0)
    np.testing.assert_allclose(summary.rate_stderr[0], stats.sem(means))
    with pytest.raises(cfjax.InputError, match="order of the drops"):
        run(16, channels=correlated("time"), **settings)


def test_subcarriers_do_not_reach_a_width_that_placements_cannot():
    with pytest.warns(cfjax.CfjaxWarning, match="same 8 placements will hardly narrow it"):
        results = run(96, schemes="local-mf", channels=correlated(), ci_width=4)
    naive = stats.sem(results.effective_rate.values[0], 0).max()
    assert 4 * naive < 4 < results.attrs["ci_width_reached"]
    rates = results.effective_rate.values[0]
    means = rates[:, rates.mean(0).argmax()].reshape(SUBCARRIERS, PLACEMENTS).mean(0)
    width = 2 * stats.t.ppf(0.975, PLACEMENTS - 1) * stats.sem(means)
    assert results.attrs["ci_width_reached"] == pytest.approx(width)


def test_a_sweep_keeps_the_placements():
    results = sweep({"bs_power_dbm": [20, 30]}, schemes="local-mf", channels=correlated())
    assert results.placement.dims == ("drop",)
    assert (cfjax.summarize(results).samples == PLACEMENTS).all()


def test_tuning_holds_out_whole_placements():
    experiment, split = holding_out.split(plan(SMALL, "gb", channels=correlated()))
    supply = experiment.channels
    assert supply.placements(split.judging(4)).tolist() == [6, 7, 6, 7]
    assert set(supply.placements(split.learning(200, seed=0))) == set(range(6))
    searched = supply.read(np.arange(96), SMALL, Purpose.STEP_SEARCH)
    assert not np.isin(searched[:, 0, 0, 0, 0], ALIKE[6:]).any()
    assert dataclasses.replace(supply, held_out=0).placements(np.arange(8)).tolist() == [*range(8)]


def test_a_pool_gives_each_drop_its_ues_by_the_seed():
    values = random_channels((60, 4, 5, 2))
    values[7] = np.nan
    pool = cfjax.open_channels(values, layout="uplink:position,bs,bs_antenna,ue_antenna")
    settings = {"schemes": "local-mf", "channels": pool, "keep": "channels"}
    results, other = run(16, **settings), run(16, seed=1, **settings)
    expected = values[results.pool_position.values].swapaxes(1, 2)
    np.testing.assert_allclose(results.channels, expected, rtol=1e-5)
    assert (results.pool_position != other.pool_position).mean() > 0.9
    assert "Left out 1 of the 60" in results.attrs["channel_summary"]
    assert cfjax.summarize(results).samples == 16
    assert checked_drops(None, plan(SMALL, "gb", channels=pool)) == 1000


def test_gains_get_rayleigh_fading():
    gains = cfjax.open_channels(GAINS_DB, layout="gains-db:drop,bs,ue")
    results = run(32, schemes="local-mf", channels=gains, keep="channels")
    powers = abs(results.channels.values.reshape(16, 2, 4, 6, 10)) ** 2
    fading = powers / 10 ** (GAINS_DB[..., None] / 10)
    assert stats.kstest(fading.ravel(), "expon").pvalue > 1e-3
    assert cfjax.summarize(results).samples == 2


@pytest.mark.thorough
def test_gains_age_as_a_model_with_the_same_gains_does():
    linear, ageing = 10 ** (GAINS_DB[0] / 10), SMALL.replace(ageing_correlation=0.5)
    gains = cfjax.open_channels(linear, layout="gains:bs,ue")
    aged = run(16, scenario=ageing, schemes="local-mf", channels=gains).sum_group_rate
    model = cfjax.ChannelModel(gains=lambda key: linear)
    expected = run(16, scenario=ageing, schemes="local-mf", channels=model).sum_group_rate
    np.testing.assert_allclose(aged, expected, rtol=1e-2)
    still = run(16, schemes="local-mf", channels=gains).sum_group_rate
    assert aged[..., -1].mean() < 0.9 * still[..., -1].mean()
