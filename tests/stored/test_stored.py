"""Every release must open and resume what earlier ones wrote. `make.py` made these folders."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cfjax
from tests.stored import make

pytestmark = pytest.mark.filterwarnings("ignore:The drops come from several releases")


@pytest.fixture(params=["format-1"])
def folder(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "copy")


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_results_open(folder, name):
    results = cfjax.load_results(folder / name)
    xr.testing.assert_identical(results, xr.load_dataset(folder / name / "results.nc"))
    means = json.loads((folder / "means.json").read_text())[name]
    np.testing.assert_allclose(cfjax.summarize(results).effective_rate, means)
    assert cfjax.Scenario.from_json(results.attrs["scenario"]).users == 6


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_the_checkpoint_alone_gives_the_results(folder, name):
    stored, batches = cfjax.load_results(folder / name), set(folder.rglob("*.npz"))
    (folder / name / "results.nc").unlink()
    rebuilt = getattr(make, name)(folder / name)
    if "point_scenario" in stored:  # Its text lists every key, and later releases have more.
        texts = (each.point_scenario.values.flat for each in (stored, rebuilt))
        before, now = ([*map(cfjax.Scenario.from_json, each)] for each in texts)
        assert before == now
        stored = stored.drop_vars("point_scenario")
    xr.testing.assert_allclose(rebuilt[list(stored.data_vars)], stored, rtol=1e-12)
    assert set(folder.rglob("*.npz")) == batches
    assert rebuilt.attrs["versions"] == stored.attrs["versions"]


def test_given_drops_resume_in_the_order_that_they_started_in(folder):
    """Made with `drops=6`, when drops were taken in the file's order."""
    out = folder / "placements"
    channels = cfjax.open_channels(out / "channels.npy", layout="sionna-ofdm")
    scenario, stored = cfjax.Scenario(groups=3, group_size=2), cfjax.load_results(out)
    in_order = channels.read(range(12), scenario)
    expected = cfjax.simulate(scenario, "local-mf", channels=in_order, **make.SETTINGS)
    for drops in 9, 12:
        resumed = cfjax.simulate(
            scenario, "local-mf", channels=channels, drops=drops, out=out, **make.SETTINGS
        )
    np.testing.assert_array_equal(resumed.sum_group_rate[:, :6], stored.sum_group_rate)
    np.testing.assert_allclose(resumed.sum_group_rate, expected.sum_group_rate, rtol=1e-3)
    assert resumed.placement.values.tolist() == [0] * 4 + [1] * 4 + [2] * 4


def test_the_run_extends_with_its_stored_steps(folder):
    stored = cfjax.load_results(folder / "run")
    extended = make.run(folder / "run", drops=36)
    assert extended.attrs["steps"] == stored.attrs["steps"]
    xr.testing.assert_equal(extended.sum_group_rate[:, :20], stored.sum_group_rate)
    steps = json.loads(stored.attrs["steps"])
    fresh = cfjax.simulate(
        make.SCENARIO, ["gb", "local-mf"], drops=36, steps=steps, **make.SETTINGS
    )
    xr.testing.assert_allclose(extended.sum_group_rate[:, 20:], fresh.sum_group_rate[:, 20:])


def test_a_default_run_goes_on_with_the_default_schemes_of_its_release(folder, monkeypatch):
    def by_default():
        return cfjax.simulate(make.SCENARIO, drops=20, out=folder / "run", **make.SETTINGS)

    stored = cfjax.load_results(folder / "run")
    monkeypatch.setattr("cfjax._src.schemes.registry.DEFAULT_SCHEMES", ("local-mf",))
    assert by_default().scheme.values.tolist() == ["local-mf"]
    monkeypatch.setattr("cfjax._src.studies.simulation.EARLIER_DEFAULT_SCHEMES", ("gb", "local-mf"))
    resumed = by_default()
    xr.testing.assert_equal(resumed.sum_group_rate, stored.sum_group_rate)
    assert resumed.attrs["steps"] == stored.attrs["steps"]


def test_a_users_scheme_resumes_unless_it_has_changed(folder):
    stored = cfjax.load_results(folder / "own").sum_group_rate
    with pytest.raises(cfjax.InputError, match="the code or the parameters of own have changed"):
        make.own(folder / "own", gain=2.1)
    xr.testing.assert_equal(make.own(folder / "own", drops=4).sum_group_rate[:, :2], stored)
    np.testing.assert_allclose(make.own(None).sum_group_rate, stored, rtol=1e-3)
