"""`cfjax.tune` and `cfjax tune`. All runs of gb share one compiled gradient."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cfjax
from cfjax._src.cli.main import main
from cfjax._src.runtime import devices
from cfjax._src.scenario.steps import load_steps
from cfjax._src.studies import memory
from cfjax._src.studies.planning import plan
from cfjax._src.tuning import runner
from tests.small import SMALL, STEPS

TIMID = {"gb": [0.02]}
SIZES = ("base_stations", "bs_antennas", "groups", "group_size")
COMMAND = [
    *("tune", "--schemes", "gb", "--iterations", "3", "--updates", "30", "--drops", "48"),
    *(word for key in SIZES for word in ("--set", f"{key}={getattr(SMALL, key)}")),
]


@pytest.fixture(scope="module")
def tuned():
    return cfjax.tune(SMALL, "gb", iterations=3, updates=30, drops=48, steps=TIMID)


def test_the_saved_steps_give_the_reported_gain_in_simulate(tuned, tmp_path):
    tuned.save(tmp_path / "steps.toml")
    before, after = (
        cfjax.simulate(SMALL, "gb", drops=48, steps=steps).sum_group_rate.values
        for steps in (TIMID, tmp_path / "steps.toml")
    )
    np.testing.assert_array_equal(tuned.before.sum_group_rate, before)
    np.testing.assert_array_equal(tuned.after.sum_group_rate, after)
    gains, row = (after - before)[0, :, 2], tuned.summary.sel(scheme="gb")
    assert row.gain.item() == pytest.approx(gains.mean())
    assert row.gain_stderr.item() == pytest.approx(gains.std(ddof=1) / np.sqrt(48))
    assert row.gain > 5 * row.gain_stderr
    assert after[0, :, -1].mean() > after[0, :, 2].mean()


def test_the_default_objective_is_the_peak_effective_rate():
    # In so short a block, iteration 2 is the best that takes a step.
    scenario = SMALL.replace(block_size=50)
    result = cfjax.tune(scenario, "gb", updates=30, drops=48, steps=TIMID)
    for name in "before", "after":
        peak = getattr(result, name).effective_rate.mean("drop").max().item()
        assert result.summary[name].item() == pytest.approx(peak)
    gains = (result.after.effective_rate - result.before.effective_rate).sel(iteration=2)
    assert gains.mean() > 5 * gains.std() / np.sqrt(48)
    assert "blocks of 50 symbols" in repr(result)


def test_save_replaces_a_file_only_when_asked(tuned, tmp_path):
    path = tmp_path / "steps.toml"
    path.write_text("gb = [0.1]")
    with pytest.raises(cfjax.InputError, match="overwrite=True"):
        tuned.save(path)
    assert path.read_text() == "gb = [0.1]"
    tuned.save(path, overwrite=True)
    assert load_steps(path) == tuned.steps


class Looping(cfjax.Scheme):
    """GB behind a while loop, which has no reverse-mode derivative."""

    name = "looping"
    uplink = ("ul2", "ul3")

    def update(self, station, memory, step):
        moved = station.precoders + 2 * step * (station.estimates["ul2"] - station.estimates["ul3"])
        return jax.lax.while_loop(lambda w: jnp.linalg.norm(w) > 4, lambda w: w / 2, moved), memory


@pytest.mark.thorough
def test_a_users_scheme_without_a_derivative_on_given_channels():
    parts = np.random.default_rng(0).normal(size=(2, 24, 4, 6, 5, 2))
    channels, steps = 1e-5 * (parts[0] + 1j * parts[1]), {"looping": [0.02]}
    with pytest.warns(cfjax.CfjaxWarning, match="looping is tuned by finite differences"):
        result = cfjax.tune(
            SMALL, Looping(), iterations=3, updates=20, channels=channels, steps=steps
        )
    assert result.after["drop"].values.tolist() == list(range(18, 24))
    assert result.summary.gain > 5 * result.summary.gain_stderr


@pytest.mark.thorough
def test_the_reports_errors_count_placements():
    parts = np.random.default_rng(0).normal(size=(2, 24, 4, 6, 5, 2))
    channels, settings = 1e-5 * (parts[0] + 1j * parts[1]), {"iterations": 3, "updates": 1}
    result = cfjax.tune(SMALL, "gb", channels=channels, steps=STEPS, drops=24, **settings)
    by_channel = result.after.sum_group_rate.sel(iteration=3).values.reshape(4, 6).mean(0)
    assert (result.summary.drops.item(), result.summary.samples.item()) == (24, 6)
    assert result.summary.after_stderr.item() == pytest.approx(by_channel.std(ddof=1) / 6**0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"schemes": "gb,local-mf"}, "local-mf has no steps to tune: each iteration replaces"),
        ({"schemes": "centralized"}, "centralized has no steps to tune: a central unit"),
        ({"iterations": 1}, "iterations to tune for must be a whole number from 2"),
        ({"updates": 0}, "updates must be"),
        ({"drops": 0}, "drops must be"),
        ({"scenario": SMALL.replace(block_size=18), "schemes": "gb"}, "block_size is 18"),
    ],
)
def test_bad_requests_are_refused_before_any_work(arguments, message):
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.tune(**arguments, progress=lambda *_: pytest.fail("work began"))


def test_memory_narrows_the_tiles_and_then_refuses(monkeypatch):
    experiment = plan(SMALL, "gb")
    for module in runner, devices:
        monkeypatch.setattr(module, "free_bytes", lambda _: 60 * memory.drop_bytes(experiment))
    sizes = runner.gradient_capacity(experiment, 24, None)
    assert 1 <= sizes.tile * len(sizes.devices) <= 4
    with pytest.raises(cfjax.InputError, match="Tuning through 250 iterations needs about"):
        cfjax.tune(SMALL, "gb", iterations=250, progress=lambda *_: pytest.fail("work began"))


def test_the_command_learns_the_same_and_keeps_other_schemes_steps(tuned, tmp_path, capsys):
    path = tmp_path / "steps.toml"
    path.write_text("gb = [0.02]\nbr = [0.5, 0.25]")
    assert main([*COMMAND, "--steps", str(path), "--out", str(path), "--overwrite", "--json"]) == 0
    assert load_steps(path) == tuned.steps | {"br": {"step": (0.5, 0.25)}}
    assert json.loads(capsys.readouterr().out)["schemes"]["gb"]["gain"] == tuned.summary.gain.item()


def test_the_command_prints_a_table_and_makes_the_folder(tuned, tmp_path, capsys):
    start, out = tmp_path / "start.toml", tmp_path / "new" / "steps.toml"
    start.write_text("gb = [0.02]")
    assert main([*COMMAND, "--steps", str(start), "--out", str(out)]) == 0
    assert load_steps(out) == tuned.steps
    assert f"{tuned.summary.gain.item():+.2f} ±" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "old.toml"], "add --overwrite"),
        (["--out", ".", "--overwrite"], "is not a file"),
        (["--out", "folder/"], "is not a file"),
        (["--out", "old.toml/steps.toml"], "Cannot write"),
        (["old.toml", "--out", "./old.toml", "--overwrite"], "is an input"),
        ([], "--out"),
    ],
)
def test_a_bad_out_is_refused_before_any_work(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cfjax._src.tuning.tune.plan", lambda *_, **__: pytest.fail("work began"))
    (tmp_path / "old.toml").write_text("groups = 2")
    assert main(["tune", *words]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["groups = 2"]
