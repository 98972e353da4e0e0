"""Stopping on precision ends at the same drop however the run is carried out."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import cfjax
from tests.campaigns.runs import Watch, interrupt, run, sweep

LOOKS = range(64, 513, 32)


@pytest.fixture(scope="module")
def whole():
    return run(512)


def width(results, drops):
    def of(rates):
        low, high = stats.ttest_1samp(rates[:, rates.mean(0).argmax()], 0).confidence_interval()
        return high - low

    return max(map(of, results.effective_rate.values[..., :drops, :].reshape(-1, drops, 6)))


def test_it_stops_at_the_first_look_that_is_narrow_enough(whole, tmp_path):
    target = 1.001 * width(whole, 256)
    expected = next(drops for drops in LOOKS if width(whole, drops) <= target)
    stopped = run(5000, ci_width=target)
    xr.testing.assert_equal(stopped, whole.isel({"drop": slice(expected)}))
    assert stopped.attrs["ci_width_reached"] == pytest.approx(width(whole, expected))

    with pytest.raises(KeyboardInterrupt):
        run(5000, ci_width=target, out=tmp_path, batch_size=23, progress=Watch(100, interrupt))
    xr.testing.assert_identical(run(5000, ci_width=target, out=tmp_path, batch_size=99), stopped)
    run(512, out=tmp_path)
    xr.testing.assert_identical(run(5000, ci_width=target, out=tmp_path), stopped)


def test_the_fewest_drops_and_the_cap():
    assert run(5000, ci_width=100).sizes["drop"] == 64
    assert run(20, ci_width=100).sizes["drop"] == 20
    with pytest.warns(cfjax.CfjaxWarning, match="reached its cap of 70 drops"):
        assert run(70, ci_width=1e-200).sizes["drop"] == 70
    with pytest.warns(cfjax.CfjaxWarning, match="fewer than two finite drops"):
        run(1, ci_width=1)


def test_a_sweep_stops_when_all_its_points_do(whole):
    target = 1.001 * width(whole, 160)
    results = sweep({"block_size": [20, 1000]}, drops=5000, ci_width=target)
    drops = results.sizes["drop"]
    assert width(results.sel(block_size=20), 64) < target < width(results, drops - 32)
    assert width(results, drops) <= target and results.finite.all()


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "1", True])
def test_bad_widths(bad):
    with pytest.raises(cfjax.InputError, match="ci_width must be"):
        run(ci_width=bad)
