"""Resuming, extending and repairing a run, and keeping other people's files safe."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import cfjax
from cfjax._src.campaigns import batch
from cfjax._src.studies import simulation_job
from tests.campaigns.runs import (
    Watch,
    assert_same_numbers,
    batch_files,
    contents,
    disk_full_beyond,
    interrupt,
    random_channels,
    run,
)
from tests.small import SMALL

pytestmark = pytest.mark.filterwarnings("error::cfjax.CfjaxWarning")


@pytest.fixture(scope="module")
def whole():
    return run(160)


def first(results, drops):
    return results.isel({"drop": slice(drops)})


def test_an_interrupted_run_resumes_with_another_batch_size(whole, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(160, out=tmp_path, progress=Watch(48, interrupt))
    watch = Watch()
    resumed = run(160, out=tmp_path, batch_size=50, progress=watch)
    assert watch.counts == [48, 98, 148, 160]
    xr.testing.assert_identical(resumed, whole)
    xr.testing.assert_identical(cfjax.load_results(tmp_path), whole)


def test_more_and_fewer_drops_compute_nothing_twice(whole, tmp_path):
    for drops, new in (21, 21), (70, 49), (5, 0), (70, 0), (71, 1):
        watch = Watch()
        xr.testing.assert_identical(run(drops, out=tmp_path, progress=watch), first(whole, drops))
        assert watch.computed == new
        assert cfjax.load_results(tmp_path).sizes["drop"] == drops


def test_default_steps_are_chosen_once(tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        run(steps=None, out=tmp_path, progress=Watch(16, interrupt))
    with monkeypatch.context() as patch:
        patch.setattr(simulation_job, "default_steps", lambda *_: pytest.fail("searched again"))
        run(32, steps=None, out=tmp_path)
        (tmp_path / "cfjax-checkpoint/point-0/steps.json").write_text("{")
        resumed = run(steps=None, out=tmp_path)
    xr.testing.assert_identical(resumed, run(steps=None))
    xr.testing.assert_identical(resumed, run(steps=tmp_path / "steps.toml"))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"iterations": 5}, "iterations is 6 there and 5 here"),
        ({"precision": "double"}, "precision is single there and double here"),
        ({"scenario": SMALL.replace(ue_power_dbm=3)}, "ue_power_dbm is 20 there and 3.0 here"),
        ({"steps": None}, r"steps for gb is \[0.3, 0.2, 0.1\] there and the default here"),
        ({"keep": "precoders"}, r"keep is none there and \[precoders\] here"),
        ({"channels": random_channels(2)}, "channels are drawn there and given here"),
    ],
)
def test_another_experiment_is_refused_by_name(tmp_path, change, named):
    run(16, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(cfjax.InputError, match=named):
        run(16, out=tmp_path, **change)
    assert contents(tmp_path) == before


def test_channels_are_known_by_their_values(tmp_path):
    channels, settings = random_channels(3), {"schemes": "local-mf", "out": tmp_path}
    assert cfjax.summarize(run(3, channels=channels, **settings)).attrs["notes"] == ""
    extended = run(16, channels=channels.copy(order="F"), **settings)
    assert "16 drops reuse the 3 given channels" in cfjax.summarize(extended).attrs["notes"]
    for other in channels[::-1], cfjax.open_channels(channels, gain_db=1):
        with pytest.raises(cfjax.InputError, match="the channels have other values"):
            run(16, channels=other, **settings)


def test_overwrite_removes_only_what_cfjax_wrote(tmp_path):
    run(out=tmp_path)
    for name in "summary.csv", "rate.png", "results.mat", "mine.png", "notes.txt":
        (tmp_path / name).write_text(name)
    other = {"seed": 1, "steps": {"gb": [0.25]}}
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path, overwrite=True, progress=Watch(16, interrupt), **other)
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"cfjax-checkpoint", "mine.png", "notes.txt", "steps.toml"}
    # Given steps are saved at once, since they may have come from the file that was removed.
    assert (tmp_path / "steps.toml").read_text().endswith("gb = [0.25]\n")
    xr.testing.assert_identical(run(out=tmp_path, **other), run(**other))


def test_a_users_steps_file_stays(tmp_path):
    path = tmp_path / "steps.toml"
    path.write_text("GB = [0.3]\nbr = [0.5]\n")
    run(16, out=tmp_path, steps=path)
    with pytest.warns(cfjax.CfjaxWarning, match="is yours"):
        run(16, out=tmp_path, overwrite=True)
    assert path.read_text() == "GB = [0.3]\nbr = [0.5]\n"


def test_edited_steps_survive_an_interrupted_overwrite(tmp_path):
    run(16, out=tmp_path)
    path = tmp_path / "steps.toml"
    path.write_text(path.read_text().replace("0.3", "0.4"))
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path, steps=path, overwrite=True, progress=Watch(16, interrupt))
    assert "0.4" in run(out=tmp_path, steps=path).attrs["steps"]


def test_results_without_a_checkpoint_need_overwrite(tmp_path):
    run(16, out=tmp_path)
    shutil.rmtree(tmp_path / "cfjax-checkpoint")
    with pytest.raises(cfjax.InputError, match="without their checkpoint"):
        run(16, out=tmp_path, seed=1)
    assert run(16, out=tmp_path, seed=1, overwrite=True).attrs["seed"] == 1


def test_a_run_that_computed_nothing_does_not_hold_the_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path, progress=Watch(0, interrupt))
    assert run(16, out=tmp_path, seed=1).attrs["seed"] == 1


def test_damaged_and_foreign_batches_are_computed_again(whole, tmp_path):
    run(96, out=tmp_path / "ours")
    run(96, out=tmp_path / "theirs", seed=1)
    flipped, cut, _, emptied, lost, replaced = batch_files(tmp_path / "ours")
    raw = bytearray(flipped.read_bytes())
    raw[len(raw) // 2] ^= 1
    flipped.write_bytes(raw)
    cut.write_bytes(cut.read_bytes()[:100])
    emptied.write_bytes(b"")
    lost.unlink()
    replaced.unlink()
    shutil.copy(batch_files(tmp_path / "theirs")[-1], replaced.parent)

    watch = Watch()
    with pytest.warns(cfjax.CfjaxWarning, match="Drops 0 to 15, 16 to 31, 48 to 63, 80 to 95"):
        repaired = run(96, out=tmp_path / "ours", progress=watch)
    assert watch.computed == 80
    xr.testing.assert_identical(repaired, first(whole, 96))


def test_a_damaged_manifest_is_restored_and_two_are_refused(tmp_path):
    run(16, out=tmp_path)
    before, manifests = contents(tmp_path), sorted(tmp_path.glob("*/manifest*.json"))
    altered = manifests[0].read_text().replace('"seed": 0', '"seed": 1')
    for path in manifests:
        path.write_text(altered)
        with pytest.raises(cfjax.InputError, match="seed is 0 there"):
            run(16, out=tmp_path, seed=1)
        with pytest.warns(cfjax.CfjaxWarning, match="Restoring"):
            run(16, out=tmp_path)
        assert path.read_bytes() == before[path]
    for path in manifests:
        path.write_text(altered)
    with pytest.raises(cfjax.InputError, match="manifests are damaged"):
        run(16, out=tmp_path, seed=1)


@pytest.mark.parametrize(("room", "fails_at"), [(2000, r"\.npz"), (12000, r"results\.nc")])
def test_a_full_disk_loses_nothing(whole, tmp_path, room, fails_at):
    run(32, out=tmp_path)
    before = contents(tmp_path)
    with disk_full_beyond(room), pytest.raises(cfjax.InputError, match=f"{fails_at}.*Free some"):
        run(64, out=tmp_path)
    assert before.items() <= contents(tmp_path).items()
    assert not list(tmp_path.rglob("*partial"))
    xr.testing.assert_identical(run(64, out=tmp_path), first(whole, 64))


def test_drops_of_several_releases_are_flagged(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(batch, "installed_versions", lambda: '{"jax": "0.0.1"}')
        run(16, out=tmp_path)
    assert json.loads(run(16, out=tmp_path).attrs["versions"]) == {"jax": "0.0.1"}
    with pytest.warns(cfjax.CfjaxWarning, match="several releases: jax 0.0.1, 0.1"):
        run(32, out=tmp_path)


_CHILD = """
import sys
from tests.campaigns.runs import Watch, run
run(10**5, out=sys.argv[1], progress=Watch(32, lambda: print(flush=True)))
"""


def test_a_killed_process_frees_the_folder_and_loses_no_batch(tmp_path):
    command = [sys.executable, "-c", _CHILD, tmp_path]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline()
            with pytest.raises(cfjax.InputError, match="Another run is using"):
                run(out=tmp_path, overwrite=True)
        finally:
            child.kill()
    saved = batch_files(tmp_path)
    assert len(saved) >= 2
    drops, watch = 16 * len(saved) + 16, Watch()
    assert_same_numbers(run(drops, out=tmp_path, progress=watch), run(drops))
    assert watch.computed == 16


@pytest.mark.parametrize(
    "keywords",
    [{"out": ""}, {"out": 3}, {"overwrite": "no"}, {"progress": "yes"}, {"batch_size": 0}],
)
def test_bad_options_are_named(keywords):
    with pytest.raises(cfjax.InputError, match=f"^{next(iter(keywords))} must"):
        run(**keywords)
