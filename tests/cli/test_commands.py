"""The commands end to end, against the library and NumPy."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray as xr

import cfjax
from cfjax._src.campaigns.checkpoint.outputs import DERIVED_FILES
from cfjax._src.cli.main import application
from tests.plots import synthetic
from tests.small import SMALL, STEPS

GROUPS = ["--set", "groups=3", "--set", "group_size=2"]
SIZES = ["--set", "base_stations=4", "--set", "bs_antennas=5", *GROUPS]
QUICK = ["--schemes", "gb,local-mf", "--steps", "given.toml", "--iterations", 6]


@pytest.fixture(autouse=True)
def steps_file(tmp_path):
    (tmp_path / "given.toml").write_text(f"gb = {STEPS['gb']}\n")


def test_json_has_the_documented_shape_and_the_librarys_numbers(command):
    status, out, err = command("run", *SIZES, *QUICK, "--drops", 16, "--seed", 3, "--json")
    results = cfjax.simulate(SMALL, ["gb", "local-mf"], drops=16, iterations=6, seed=3, steps=STEPS)
    assert status == 0
    assert "Device: " in err
    assert "--out DIR" in err
    assert os.listdir() == ["given.toml"]
    document = json.loads(out)
    assert list(document) == ["schemes"]
    assert list(document["schemes"]) == ["gb", "local-mf"]
    for name, printed in document["schemes"].items():
        rates = results.sum_group_rate.sel(scheme=name).values
        effective = results.effective_rate.sel(scheme=name).values.mean(0)
        assert printed == {
            "rate": pytest.approx(rates.mean(0)),
            "rate_stderr": pytest.approx(rates.std(0, ddof=1) / 4),
            "effective_rate": pytest.approx(effective),
            "best_iteration": effective.argmax() + 1,
        }


def test_a_folder_is_filled_extended_and_replaced_only_on_request(command, quick_plots):
    run = ["run", *SIZES, *QUICK, "--out", "out"]
    assert command(*run, "--drops", 16, "--mat", "--format", "pdf").status == 0
    plots = {"rate", "effective-rate", "min-rate", "ue-cdf", "group-cdf", "map"}
    assert {path.stem for path in Path("out").glob("*.pdf")} == plots
    written = {path.name for path in Path("out").glob("*.*")}
    assert written - set(DERIVED_FILES) == {"results.nc", "steps.toml"}
    saved = xr.load_dataset("out/results.nc")
    exported = scipy.io.loadmat("out/results.mat")["sum_group_rate"]
    np.testing.assert_array_equal(exported, saved.sum_group_rate)

    Path("out/rate.pdf").write_text("stale")
    extended = command(*run, "--drops", 20)
    assert "results.mat' is older than this run" in extended.err
    assert Path("out/rate.pdf").read_text() == "rate 1"
    with open("out/summary.csv") as file:
        assert [row["drops"] for row in csv.DictReader(file)] == ["20", "20"]

    refused = command(*run, "--drops", 16, "--seed", 1)
    assert (refused.status, refused.out) == (2, "")
    assert "seed" in refused.err
    assert Path("out/rate.pdf").exists()
    assert command(*run, "--drops", 16, "--seed", 1, "--overwrite", "--keep", "precoders")[0] == 0
    assert not list(Path("out").glob("*.pdf"))
    assert "precoders" in cfjax.load_results("out")


def test_a_sweep_lists_its_points_with_the_last_key_fastest(command, quick_plots):
    over = ["--over", "BS-power-dBm=−10,1 W", "--over", "block_size=200,1000"]
    status, out, _ = command("sweep", *SIZES, *QUICK, *over, "--drops", 16, "--out", "o", "--json")
    assert status == 0
    listed, saved = json.loads(out)["points"], cfjax.load_results("o")
    assert [tuple(point["set"].values()) for point in listed] == [
        (-10, 200),
        (-10, 1000),
        (30, 200),
        (30, 1000),
    ]
    for point in listed:
        expected = saved.effective_rate.sel(point["set"]).sel(scheme="gb").values.mean(0)
        assert point["schemes"]["gb"]["effective_rate"] == pytest.approx(expected)
    assert Path("o/sweep.png").read_text() == "sweep 4"
    assert not Path("o/map.png").exists()


def test_channel_options_reach_the_reader_and_the_summary(command, quick_plots):
    rng = np.random.default_rng(0)
    channels = 1e-4 * (rng.normal(size=(2, 4, 4, 6, 5, 2, 2)) @ [1, 1j])
    channels[:, :, :, 5] = 0
    for name, part in zip("ab", channels, strict=True):
        np.savez(f"{name}.npz", H=part, other=part.conj())
    files = ["--channels", "a.npz", "--channels", "b.npz", "--layout", "native", "--variable", "H"]
    status, out, err = command(
        "run", *GROUPS, *QUICK, *files, "--gain-db", "-20", "--drops", 16, "--out", "o"
    )
    assert status == 0
    gains = (abs(channels[:, :, :, :5]) ** 2).mean((-1, -2))
    low, high = 10 * np.log10([gains.min(), gains.max()]) + 30 + 95 - 20
    assert f"{low:.1f} to {high:.1f} dB" in out
    assert "reuse the 8 given channels" in out
    assert err.count("Warning: 1 UE of 6 can hear no BS") == 1
    assert ".py:" not in err
    assert Path("o/rate.png").exists()
    assert not Path("o/map.png").exists()


def test_values_of_set_arrive_untouched(command, monkeypatch):
    seen = {}

    def simulate(scenario, **keywords):
        seen.update(keywords, scenario=scenario)
        return synthetic.run()

    monkeypatch.setattr("cfjax._src.studies.simulation.simulate", simulate)
    Path("my.toml").write_text("ue_power_dbm = 5\nbs_power_dbm = 5\n")
    texts = ["group_size=[2, 3]", "bs_noise_dbm=-90 dBm", "bs_power_dbm=1 W", "area_m=[500,600]"]
    flags = ["--drops", "1e3", "--ci-width", "0.5", "--scheduler", "here", "--batch-size=7"]
    words = [word for text in texts for word in ("--set", text)]
    assert command("run", *words, "my.toml", *flags, "--precision", "double").status == 0
    assert seen["scenario"] == cfjax.Scenario(
        group_size=[2, 3], bs_noise_dbm=-90, area_m=[500, 600], ue_power_dbm=5
    )
    passed = [seen[name] for name in ("drops", "ci_width", "client", "batch_size", "precision")]
    assert passed == [1000, 0.5, "here", 7, "double"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rnu", 'Did you mean "run"'),
        ("run --drop 3", "--drops"),
        ("run --drops", "cfjax run --help"),
        ("run --drops 1.000", "whole number"),
        ("run --drops 1,000", "whole number"),
        ("run --drops 0", "drops must be"),
        ("run --seed -1", "seed must be"),
        ("run --ci-width 0,5", "point"),
        ("run --ci-width nan", "number"),
        ("run --precision half", "single, double"),
        ("run --schemes gb, br extra", "Unexpected argument 'extra'"),
        ("run --schemes gb,local", "local-mf or local-mmse"),
        ("run --set bs_antenna=4", "bs_antennas"),
        ("run --set bs_antennas", "KEY=VALUE"),
        ("run missing.toml", "missing.toml"),
        ("run --steps missing.toml", "missing.toml"),
        ("run --channels missing.npy", "missing.npy"),
        ("run --layout sionna", "--channels"),
        ("run --gain-db -3", "--channels"),
        ("run --keep precoders", "--out"),
        ("run --mat", "--out"),
        ("run --out given.toml", "need a folder"),
        ("run --out o --format jpg", "png"),
        ("sweep", "--over"),
        ("sweep --over groups", "KEY=V1,V2"),
        ("sweep --over groups=2 --over Groups=3", "twice"),
        ("sweep --over groups=2,3 --set groups=4", "both"),
        ("plot nowhere", "no results"),
        ("plot given.toml", "NetCDF"),
        ("init given.toml", "--overwrite"),
        ("init --force", "--force"),
    ],
)
def test_bad_input_exits_2_with_a_short_message(command, words, message):
    status, out, err = command(*words.split())
    assert (status, out) == (2, "")
    assert err.startswith("Error: ")
    assert message in err
    assert len(err) < 300
    assert os.listdir() == ["given.toml"]


def test_a_users_own_picture_is_not_replaced(command):
    Path("map.png").write_text("mine")
    status, _, err = command("run", "--out", ".", "--overwrite")
    assert status == 2
    assert "map.png" in err
    assert Path("map.png").read_text() == "mine"


def test_init_writes_the_papers_scenario(command):
    assert command("init").status == 0
    assert cfjax.load_scenario("scenario.toml") == cfjax.Scenario()
    assert command("init", "-").out == Path("scenario.toml").read_text()
    Path("scenario.toml").write_text("groups = 2")
    assert command("init").status == 2
    assert cfjax.load_scenario("scenario.toml").groups == 2
    assert command("init", "--overwrite").status == 0
    assert cfjax.load_scenario("scenario.toml").groups == 8


def test_plot_redraws_chosen_schemes_elsewhere(command):
    cfjax.save_results(synthetic.run(), "saved/results.nc")
    status, out, _ = command("plot", "saved", "--schemes", "GB", "--format", "svg", "--out", "new")
    assert status == 0
    assert "local-mmse" not in out
    assert os.listdir("saved") == ["results.nc"]
    picture = Path("new/effective-rate.svg").read_text()
    assert "Distributed GB" in picture
    assert "Local MMSE" not in picture
    assert "gb, local-mmse, gb-residual" in command("plot", "saved", "--schemes", "rzf").err


@pytest.mark.usefixtures("quick_plots")
def test_a_further_scheme_joins_the_folders_tables(command, tmp_path):
    small = ["--set=base_stations=4", "--set=bs_antennas=5", "--set=groups=3", "--set=group_size=2"]
    words = "run", *small, "--drops", 16, "--iterations", 6, "--out", "grown", "--schemes"
    assert command(*words, "local-mf", "--latex").status == 0
    status, out, err = command(*words, "local-mmse", "--json")
    assert (status, list(json.loads(out)["schemes"])) == (0, ["local-mmse"])
    assert "also hold local-mf" in err
    rows = (tmp_path / "grown/summary.csv").read_text().splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == ["local-mf", "local-mmse"]
    assert "Local MMSE" in (tmp_path / "grown/summary.tex").read_text()


def test_every_option_has_one_paragraph_of_help():
    app = application()
    commands = [app[name] for name in app if not name.startswith("-")]
    found = [
        x for each in commands for x in each.assemble_argument_collection(parse_docstring=True)
    ]
    texts = [(each.name, each.parameter.help) for each in found if each.show]
    assert len(texts) > 100
    assert not [name for name, text in texts if not text or "\n" in text]
