"""`ergodic` on the engine: sweeps, checkpoints and stopping. test_cluster.py has its workers."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import cfjax
from cfjax._src.cli.main import main
from cfjax._src.studies.ergodic_job import ErgodicJob
from tests.campaigns.runs import contents, run
from tests.stored.with_own_code import BOOK

pytestmark = pytest.mark.filterwarnings("error::cfjax.CfjaxWarning")


def ergodic(scenario=BOOK, schemes="mr", **keywords):
    return cfjax.ergodic(scenario, schemes, **{"setups": 4, "realizations": 20} | keywords)


def test_a_folder_extends_by_setups_and_schemes_and_computes_nothing_twice(tmp_path, monkeypatch):
    computed, compute = [], ErgodicJob.compute

    def counting(job, device, indices, inputs):
        computed.extend((name, index) for name in job.names for index in indices.tolist())
        return compute(job, device, indices, inputs)

    monkeypatch.setattr(ErgodicJob, "compute", counting)
    ergodic(setups=2, out=tmp_path)
    ergodic(setups=4, out=tmp_path)
    assert ergodic(schemes="p-mmse", out=tmp_path).scheme.values.tolist() == ["p-mmse"]
    saved, both = cfjax.load_results(tmp_path), ergodic(schemes="mr,p-mmse", out=tmp_path)
    assert sorted(computed) == [(name, index) for name in ("mr", "p-mmse") for index in range(4)]
    xr.testing.assert_equal(saved, both)
    xr.testing.assert_allclose(both, ergodic(schemes="mr,p-mmse"), rtol=1e-9)


def test_another_experiment_is_refused_by_name(tmp_path):
    ergodic(out=tmp_path)
    before, covariances = contents(tmp_path), 1e-10 * np.ones((4, 3, 1, 1)) * np.eye(2)
    for other, named in [
        (lambda: ergodic(out=tmp_path, realizations=30), "realizations is 20 there and 30 here"),
        (lambda: ergodic(out=tmp_path, covariances=covariances), "drawn there and given here"),
        (lambda: run(out=tmp_path), "ergodic there and trained here"),
    ]:
        with pytest.raises(cfjax.InputError, match=named):
            other()
    assert contents(tmp_path) == before


def test_each_point_of_a_sweep_is_its_own_run_with_its_own_share_of_pilots(tmp_path):
    results = ergodic(over={"block_size": [10, 100], "groups": [2, 3]}, out=tmp_path)
    xr.testing.assert_identical(cfjax.load_results(tmp_path), results)
    for keys in {"block_size": 10, "groups": 2}, {"block_size": 100, "groups": 3}:
        point, alone = results.sel(keys, drop=True), ergodic(BOOK.replace(**keys))
        np.testing.assert_array_equal(point.ue_rate[..., : keys["groups"]], alone.ue_rate)
        summary = cfjax.summarize(results).sel(keys, drop=True)
        xr.testing.assert_allclose(summary, cfjax.summarize(alone), rtol=1e-12)


def test_it_stops_at_the_first_look_that_is_narrow_enough():
    def width(setups):
        low, high = stats.ttest_1samp(whole[:setups], 0).confidence_interval()
        return high - low

    whole = ergodic(setups=160).sum_group_rate.values[0]
    target = 1.001 * width(128)
    expected = next(setups for setups in (64, 96, 128) if width(setups) <= target)
    stopped = ergodic(setups=None, ci_width=target)
    np.testing.assert_array_equal(stopped.sum_group_rate[0], whole[:expected])
    assert stopped.attrs["ci_width_reached"] == pytest.approx(width(expected))


def test_the_command_sweeps(tmp_path, capsys):
    words = ["ergodic", "--schemes=mr", "--setups=4", "--over=groups=2,3", f"--out={tmp_path}"]
    words += [f"--set={key}" for key in ("base_stations=4", "bs_antennas=2", "group_size=1")]
    assert main([*words, "--json"]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point["set"] for point in points] == [{"groups": 2}, {"groups": 3}]
    rates = ergodic(BOOK.replace(groups=2)).ue_rate
    assert points[0]["schemes"]["mr"]["ue_rate"] == pytest.approx(rates.mean().item())
    assert (tmp_path / "summary.csv").read_text().startswith("groups,scheme,ue_rate,")
    assert (tmp_path / "sweep.png").exists()
    assert main(["plot", str(tmp_path), "--latex"]) == 0
    assert f"{rates.mean().item():.2f} ±" in capsys.readouterr().out
