"""Means, intervals and paired differences, against SciPy."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import cfjax
from cfjax._src.results.statistics import half_width
from cfjax._src.studies import dataset
from tests.campaigns.runs import run, sweep
from tests.small import SMALL

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SHORT_BLOCK = SMALL.replace(block_size=100)


@pytest.fixture(scope="module")
def results():
    return run(scenario=SHORT_BLOCK)


def break_drops(monkeypatch, drops):
    """Make gb's MSE infinite in one iteration of these drops, and leave its rates alone."""
    collect = dataset.collected

    def faulty(*arguments):
        arrays = collect(*arguments)
        arrays["sum_mse"][np.isin(arrays["drop"], drops), 0, 2] = np.inf
        return arrays

    monkeypatch.setattr(dataset, "collected", faulty)


def test_summary_matches_scipy(results):
    summary = cfjax.summarize(results).sel(scheme="gb")
    rates = results.sum_group_rate.sel(scheme="gb").values
    np.testing.assert_allclose(summary.rate, rates.mean(0))
    np.testing.assert_allclose(summary.rate_stderr, stats.sem(rates))

    # gb spends 3 + 4 + 4 symbols an iteration.
    effective = rates * (1 - 11 * np.arange(1, 7) / 100)
    best = effective.mean(0).argmax()
    assert 0 < best < 5
    assert summary.best_iteration == best + 1
    interval = stats.ttest_1samp(effective[:, best], 0).confidence_interval()
    half = half_width(summary.peak_stderr, summary.drops)
    peak = summary.peak_effective_rate
    np.testing.assert_allclose([peak - half, peak + half], interval)


def test_differences_are_paired(results):
    best = cfjax.summarize(results).best_iteration
    gb, matched = results.effective_rate.sel(iteration=best).values
    pair = cfjax.compare(results).sel(scheme="gb", versus="local-mf")
    np.testing.assert_allclose(pair.difference, gb.mean() - matched.mean())
    np.testing.assert_allclose(
        pair.difference / pair.stderr, stats.ttest_rel(gb, matched).statistic
    )
    assert pair.stderr < np.hypot(stats.sem(gb), stats.sem(matched))


def test_selections_stay_usable(results):
    whole = cfjax.summarize(results)
    for scheme in "gb", ["gb"]:
        xr.testing.assert_equal(
            cfjax.summarize(results.sel(scheme=scheme)), whole.sel(scheme=["gb"])
        )
        assert cfjax.compare(results.sel(scheme=scheme)).difference == 0
    part = cfjax.summarize(results.isel({"drop": slice(10, 20)}))
    np.testing.assert_allclose(part.rate, results.sum_group_rate.values[:, 10:20].mean(1))
    assert (cfjax.summarize(results.sel(iteration=2)).best_iteration == 2).all()
    masked = cfjax.summarize(results.where(results["drop"] < 10))
    np.testing.assert_allclose(masked.rate, results.sum_group_rate.values[:, :10].mean(1))


@pytest.mark.parametrize("drop", [0, [0]])
def test_one_drop_has_no_interval(results, drop):
    one = results.isel({"drop": drop})
    summary = cfjax.summarize(one)
    assert np.isfinite(summary.rate).all()
    assert np.isnan(half_width(summary.peak_stderr, summary.drops)).all()
    assert np.isnan(cfjax.compare(one).stderr).all()


def test_failed_drops_are_named_counted_and_left_out(results, monkeypatch):
    break_drops(monkeypatch, [3, 20])
    with pytest.warns(cfjax.CfjaxWarning, match=r"gb: 2 of 48 drops are not finite.*drop 3, 20"):
        broken = run(scenario=SHORT_BLOCK)
    summary = cfjax.summarize(broken)
    assert summary.failed.values.tolist() == [2, 0]
    assert summary.drops.values.tolist() == [46, 48]
    assert "drop 3, 20" in summary.attrs["notes"]
    sound = np.delete(results.sum_group_rate.values[0], [3, 20], 0)
    np.testing.assert_allclose(summary.rate[0], sound.mean(0))
    np.testing.assert_allclose(summary.rate_stderr[0], stats.sem(sound))
    assert cfjax.compare(broken).drops.values.tolist() == [[46, 46], [46, 48]]


def test_a_sweep_names_the_point_of_a_failed_drop(monkeypatch):
    break_drops(monkeypatch, [5])
    with pytest.warns(cfjax.CfjaxWarning, match=r"gb at bs_power_dbm=20.0: 1 of 16 .*drop 5"):
        sweep({"bs_power_dbm": [20]})


def test_a_scheme_that_always_overflows_has_no_mean():
    with pytest.warns(cfjax.CfjaxWarning, match="gb: 16 of 16 drops are not finite"):
        summary = cfjax.summarize(run(16, steps={"gb": [3e38]}))
    assert np.isnan(summary.peak_effective_rate.values).tolist() == [True, False]


def test_other_objects_are_refused(results):
    with pytest.raises(cfjax.InputError, match="Expected the Dataset"):
        cfjax.summarize(results.sum_group_rate)
    with pytest.raises(cfjax.InputError, match="lack drop"):
        cfjax.compare(results.mean("drop"))


@pytest.mark.parametrize("samples", [2, 500, 501, 1000, 10**8, [501, 4000], [3, 4000]])
def test_intervals_are_students_for_few_samples_and_for_many(samples):
    wanted = 2 * stats.t.ppf(0.975, np.subtract(samples, 1))
    np.testing.assert_allclose(half_width(2.0, np.array(samples)), wanted, rtol=1e-13)
    labelled = half_width(xr.DataArray(2.0), xr.DataArray(samples))
    xr.testing.assert_allclose(labelled, xr.DataArray(wanted), rtol=1e-13, atol=0)
