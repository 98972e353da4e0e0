"""A folder takes further schemes, in any order, and computes only what it lacks."""

import collections
import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import pytest
import xarray as xr

import cfjax
from cfjax._src.campaigns.drop_table import DropTable
from cfjax._src.scenario.steps import load_steps
from tests.campaigns.runs import Watch, assert_same_numbers, contents, interrupt, run, sweep
from tests.small import STEPS, thorough
from tests.stored import make


@pytest.fixture
def computed(monkeypatch):
    """Call it for the drops of each scheme that were computed since the last call."""
    counts, add = collections.Counter(), DropTable.add

    def counting(self, batch):
        counts.update(dict.fromkeys(batch.schemes, len(batch.arrays["drop"])))
        return add(self, batch)

    def taken():
        found = dict(counts)
        counts.clear()
        return found

    monkeypatch.setattr(DropTable, "add", counting)
    return taken


class Scaled(cfjax.Scheme):
    name, uplink, step_range = "scaled", ("ul2",), None
    scale: jnp.ndarray

    def update(self, station, memory, step):
        return self.scale * cfjax.normalized(station.group_channels), memory


def test_further_schemes_join_in_any_order(tmp_path, computed):
    run(32, schemes="local-mf", out=tmp_path, keep="combiners")
    computed()
    grown = run(48, schemes=["gb", "local-mf"], out=tmp_path, keep="combiners")
    assert computed() == {"gb": 48, "local-mf": 16}
    turned = run(48, schemes=["local-mf", "gb"], out=tmp_path, keep="combiners")
    assert computed() == {}
    xr.testing.assert_identical(turned, cfjax.load_results(tmp_path))
    xr.testing.assert_identical(grown, run(48, keep="combiners"))
    xr.testing.assert_identical(turned.sel(scheme=["gb", "local-mf"]), grown)


def test_naming_some_schemes_loses_none(tmp_path, computed):
    run(32, schemes="gb", out=tmp_path)
    alone = run(32, schemes="local-mf", out=tmp_path)
    assert alone.scheme.values.tolist() == ["local-mf"]
    xr.testing.assert_identical(cfjax.load_results(tmp_path), run(32))
    assert list(load_steps(tmp_path / "steps.toml")) == ["gb"]
    computed()
    with pytest.warns(cfjax.CfjaxWarning, match="now leaves out gb"):
        run(48, schemes="local-mf", out=tmp_path)
    both = run(48, out=tmp_path)
    assert computed() == {"gb": 16, "local-mf": 16}
    xr.testing.assert_identical(both, run(48))


def test_one_of_the_first_schemes_goes_on_alone_with_its_steps(tmp_path, computed):
    first = run(16, steps=None, out=tmp_path)
    computed()
    with pytest.warns(cfjax.CfjaxWarning, match="now leaves out local-mf"):
        run(48, schemes="gb", steps=None, out=tmp_path)
    assert computed() == {"gb": 32}
    # The folder's steps file says what the search found, so it is the same experiment.
    whole = run(48, steps=tmp_path / "steps.toml", out=tmp_path)
    assert computed() == {"local-mf": 32}
    xr.testing.assert_identical(whole, run(48, steps=json.loads(first.attrs["steps"])))


def test_an_added_scheme_resumes_and_is_guarded_like_the_first(tmp_path, computed):
    def add(scale, **keywords):
        return run(schemes=["local-mf", Scaled(jnp.array(scale))], out=tmp_path, **keywords)

    run(out=tmp_path)
    with pytest.raises(KeyboardInterrupt):  # Without a batch, it may still change.
        add(0.9, progress=Watch(0, interrupt))
    with pytest.raises(KeyboardInterrupt):
        add(0.5, progress=Watch(16, interrupt))
    before, _ = contents(tmp_path), computed()
    with pytest.raises(cfjax.InputError, match=r"scaled have changed.*another name"):
        add(0.1)
    assert contents(tmp_path) == before
    resumed = add(0.5)
    assert computed() == {"scaled": 32}
    assert cfjax.load_results(tmp_path).scheme.values.tolist() == ["gb", "local-mf", "scaled"]

    (record,) = tmp_path.glob("cfjax-checkpoint/scheme-*.json")
    record.write_text("{")
    # The batches name their code themselves.
    with pytest.raises(cfjax.InputError, match="scaled have changed"):
        add(0.1)
    xr.testing.assert_identical(add(0.5), resumed)
    assert computed() == {}
    run(out=tmp_path, overwrite=True)
    assert not record.exists()


def test_a_sweep_that_shared_its_block_sizes_takes_a_scheme_that_searches(tmp_path, computed):
    over = {"block_size": [100, 1000]}
    sweep(over, schemes="local-mf", steps=None, out=tmp_path)
    assert computed() == {"local-mf": 16}
    sweep(over, schemes="gb", steps=None, out=tmp_path)
    joined = cfjax.load_results(tmp_path)
    grown = sweep(over, schemes=["local-mf", "gb"], steps=None, out=tmp_path)
    assert computed() == {"gb": 32}
    xr.testing.assert_identical(grown, sweep(over, schemes=["local-mf", "gb"], steps=None))
    xr.testing.assert_identical(joined, grown)


def test_the_peak_and_the_stop_on_precision_follow_the_named_schemes(tmp_path, computed):
    settings = {"drops": 200, "ci_width": 100, "keep": "peak"}
    run(schemes="local-mf", out=tmp_path, **settings)
    computed()
    grown = run(out=tmp_path, **settings)
    assert computed() == {"gb": 2 * 64}
    xr.testing.assert_identical(grown, run(**settings))


@pytest.mark.parametrize("order", [thorough(1), thorough(-1)])
def test_precoders_and_metrics_of_unicast_and_multicast_schemes_join(tmp_path, order):
    names = ["gb", "gb-unicast"][::order]
    settings = {"steps": STEPS, "keep": "precoders", "metrics": {"rates": cfjax.ue_rates}}
    for name in names:
        run(16, schemes=name, out=tmp_path, **settings)
    fresh = run(16, schemes=names, **settings)
    xr.testing.assert_identical(cfjax.load_results(tmp_path), fresh)
    xr.testing.assert_identical(run(16, schemes=names, out=tmp_path, **settings), fresh)
    assert run(16, schemes="gb", out=tmp_path, **settings).sizes["stream"] == 3


@pytest.mark.filterwarnings("ignore:The drops come from several releases")
def test_a_folder_of_the_first_format_grows(tmp_path, computed):
    folder = shutil.copytree(Path(make.__file__).parent / "format-1/run", tmp_path / "run")
    stored, names = cfjax.load_results(folder), ["local-mmse", "local-mf", "gb"]
    grown = cfjax.simulate(make.SCENARIO, names, drops=20, out=folder, **make.SETTINGS)
    assert computed() == {"local-mmse": 20}
    xr.testing.assert_equal(grown.sum_group_rate.sel(scheme=stored.scheme), stored.sum_group_rate)
    fresh = cfjax.simulate(make.SCENARIO, "local-mmse", drops=20, **make.SETTINGS)
    assert_same_numbers(grown.sum_group_rate[:1], fresh.sum_group_rate)
