"""Tables, CSV and JSON, against NumPy and SciPy."""

import csv
import io
import json
import re
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import cfjax
from cfjax._src.cli.main import main
from cfjax._src.reports.documents import csv_text
from cfjax._src.reports.points import points
from tests.plots import synthetic

pytestmark = pytest.mark.usefixtures("quick_plots")


@pytest.fixture
def printed(command):
    def show(results, *flags):
        cfjax.save_results(results, "results.nc")
        outcome = command("plot", ".", *flags)
        assert outcome.status == 0
        return outcome

    return show


def interval(samples):
    return samples.mean(), stats.t.ppf(0.975, len(samples) - 1) * stats.sem(samples)


def at_peak(results, scheme):
    rates = results.effective_rate.sel(scheme=scheme).values
    best = np.nanmean(rates, 0).argmax()
    return rates[:, best], best + 1


def numbers(text):
    return re.findall(r"[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?", text)


def rows_of(out, scheme):
    lines = (line for line in out.splitlines() if line.startswith(f"{scheme} "))
    return [list(map(float, numbers(line))) for line in lines]


def test_the_tables_hold_student_intervals_and_paired_differences(printed):
    results = synthetic.run()
    out = printed(results).out
    (peaks, best), (baseline, _) = at_peak(results, "gb-residual"), at_peak(results, "local-mmse")
    last = results.sum_group_rate.values[2, :, -1]
    gain, lowest = interval(peaks - baseline), interval(results.min_rate.values[2, :, -1])
    assert rows_of(out, "gb-residual *") == [
        pytest.approx([*interval(peaks), best, 100 * best, *interval(last), *lowest], abs=0.005),
        pytest.approx([*gain, *gain, peaks.mean() / baseline.mean()], abs=0.005),
    ]
    assert rows_of(out, "gb")[1][:2] == pytest.approx(
        interval(at_peak(results, "gb")[0] - baseline), abs=0.005
    )
    assert "* Not from the paper: gb-residual." in out
    assert "with base_stations=4, groups=3, group_size=2." in out
    assert "last iteration" not in out


@pytest.mark.parametrize("width", [80, 50, 20])
def test_a_narrow_terminal_loses_no_number(printed, monkeypatch, width):
    results = synthetic.sweep({"bs_antennas": [4, 8]}, schemes=["gb", "centralized-minmax"])

    def decimals(text):
        return sorted(number for number in numbers(text) if "." in number)

    wide = printed(results).out
    monkeypatch.setenv("COLUMNS", str(width))
    narrow = printed(results).out
    assert decimals(narrow) == decimals(wide)
    rows = [line for line in narrow.splitlines() if re.match(r"[48] ", line)]
    assert max(map(len, rows)) <= max(width, 48)


@pytest.mark.parametrize("scale", [1e-4, 1e-12])
def test_small_rates_do_not_print_as_zero(printed, scale):
    results = synthetic.run(scale=scale)
    mean, width = rows_of(printed(results).out, "gb")[0][:2]
    expected = interval(at_peak(results, "gb")[0])
    assert mean == pytest.approx(expected[0], rel=0.05, abs=0)
    assert width == pytest.approx(expected[1], rel=0.5, abs=0)


def test_troubled_drops_are_named_and_left_out(printed):
    results = synthetic.broken(synthetic.run(), "gb", [2, 7])
    results.converged[1, 5] = False
    _, out, err = printed(results)
    peaks = np.delete(at_peak(results, "gb")[0], [2, 7])
    row = rows_of(out, "gb")[0]
    assert row[:2] == pytest.approx(interval(peaks), abs=0.005)
    assert row[-2:] == [2, 0]
    assert rows_of(out, "local-mmse")[0][-2:] == [0, 1]
    assert re.search(r"Warning: gb: .*not finite.*drop 2, 7", err)
    assert re.search(r"Warning: local-mmse: .*drop 5", err)


def test_json_is_strict_without_intervals_or_finite_drops(printed):
    results = synthetic.broken(synthetic.run(drops=1, iterations=2), "gb", [0])
    schemes = json.loads(printed(results, "--json").out, parse_constant=pytest.fail)["schemes"]
    assert schemes["gb"]["rate"] == [None, None]
    assert schemes["gb"]["best_iteration"] is None
    assert schemes["local-mmse"]["rate_stderr"] == [None, None]
    assert schemes["local-mmse"]["rate"] == results.sum_group_rate.values[1, 0].tolist()
    out = printed(results).out
    assert "nan" not in out.lower()
    assert "One drop gives no confidence interval" in out
    assert "The peak of local-mmse, gb-residual is at the last iteration" in out


def test_pilots_that_fill_the_block_are_explained(printed):
    results = synthetic.run()
    results.effective_rate[0] = 0
    assert "The pilots of gb fill the whole block" in printed(results).out


def test_names_stay_text_in_a_terminal(printed):
    out = printed(synthetic.run(["[bold]a[/]:smile:", "b\x1b[2J\nc"])).out
    assert "[bold]a[/]:smile: *" in out
    assert r"b\x1b[2J\nc *" in out
    assert "\x1b" not in out


def test_an_ascii_terminal_gets_aligned_stand_ins(command, monkeypatch):
    cfjax.save_results(synthetic.run(["gb", "β"]), "results.nc")
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["plot", "."]) == 0
    lines = stream.buffer.getvalue().decode().splitlines()
    first, second = [line for line in lines if line.startswith(("gb", r"\u03b2"))][:2]
    assert first.index("+/-") == second.index("+/-")


def test_csv_keeps_every_digit_and_holds_no_formula():
    names = ["=SUM(A1)", '@a,"b"', " -x"]
    results = synthetic.sweep({"bs_power_dbm": [-10.0, 30.0]}, schemes=names)
    rows = list(csv.DictReader(io.StringIO(csv_text("summary.csv", points(results)))))
    assert [row["scheme"] for row in rows] == 2 * [f"'{name}" for name in names]
    assert [float(row["bs_power_dbm"]) for row in rows] == 3 * [-10] + 3 * [30]
    peaks, best = at_peak(results.sel(bs_power_dbm=30), names[1])
    stated = [float(rows[4][name]) for name in ("peak_effective_rate", "peak_ci95")]
    assert stated == pytest.approx(interval(peaks), rel=1e-9)
    assert int(rows[4]["best_iteration"]) == best


def test_csv_by_iteration_and_by_pair():
    results = synthetic.run()
    curves, pairs = (
        list(csv.DictReader(io.StringIO(csv_text(name, points(results)))))
        for name in ("iterations.csv", "differences.csv")
    )
    means = [float(row["rate"]) for row in curves]
    assert means == pytest.approx(results.sum_group_rate.values.mean(1).ravel())
    pair = next(row for row in pairs if (row["scheme"], row["versus"]) == ("gb", "gb-residual"))
    expected = interval(at_peak(results, "gb")[0] - at_peak(results, "gb-residual")[0])
    assert [float(pair["difference"]), float(pair["ci95"])] == pytest.approx(expected)


def test_plot_compares_folders_and_spares_a_users_own_table(command, tmp_path):
    for name, scale in ("one", 1), ("two", 2):
        cfjax.save_results(synthetic.run(scale=scale), f"{name}.nc")
    words = "plot", "one.nc", "two.nc", "--style", "column", "--latex", "--schemes", "gb"
    assert "Add --out" in command(*words).err
    words += "--out", "figures"
    assert "once for each" in command(*words, "--label", "A").err
    printed = json.loads(command(*words, "--json").out)["results"]
    one, two = (np.array(printed[name]["schemes"]["gb"]["rate"]) for name in ("one", "two"))
    np.testing.assert_allclose(two, 2 * one)
    assert (tmp_path / "figures/rate.png").read_text() == "rate 2"
    assert "== M, 8 ==" in command(*words, "--label", "M_4", "--label", "M, 8").out
    table = tmp_path / "figures/summary.tex"
    assert r"\emph{M\_4}" in table.read_text()
    table.write_text("mine")
    assert "is yours" in command(*words).err
    assert table.read_text() == "mine"


@pytest.mark.parametrize(
    ("schemes", "groups", "scale", "expected"),
    [
        (["gb", "centralized"], 3, 0.1, []),
        (["gb", "local-mf"], 2, 1, ["no more groups"]),
        (["local-mf"], 2, 1, []),
        (["gb", "centralized"], 3, 1, ["no upper bound"]),
        (["centralized"], 1, 1, ["no more groups", "no upper bound"]),
    ],
)
def test_a_surprising_regime_gets_its_sentence(printed, schemes, groups, scale, expected):
    scenario = cfjax.Scenario(groups=groups).to_json()
    results = synthetic.run(schemes, scale=scale).assign_attrs(scenario=scenario)
    for text in printed(results).out, cfjax.summarize(results).attrs["notes"]:
        assert [each for each in ("no more groups", "no upper bound") if each in text] == expected
        assert ("centralized-rate" in text) == bool(expected)


def test_a_sweep_says_that_a_regime_holds_at_some_points(printed):
    results = synthetic.sweep({"groups": [3, 2]})
    scenarios = [cfjax.Scenario(groups=groups).to_json() for groups in (3, 2)]
    results["point_scenario"] = "groups", np.array(scenarios, object)
    for text in printed(results).out, cfjax.summarize(results).attrs["notes"]:
        assert "no more groups than UE antennas at some points" in text
    assert "no more groups" not in cfjax.summarize(results.sel(groups=3)).attrs["notes"]


def test_the_points_of_a_masked_sweep_keep_their_scenarios():
    texts = [cfjax.Scenario(bs_antennas=size).to_json() for size in (2, 4)]
    results = synthetic.sweep({"bs_antennas": [2, 4]}).assign(point_scenario=("bs_antennas", texts))
    masked = points(results.where(results.finite))
    assert [point.scenario["bs_antennas"] for point in masked] == [2, 4]


def test_runs_joined_without_labels_are_counted():
    joined = xr.concat([synthetic.run(), synthetic.run(seed=1)], "trial")
    assert [point.values for point in points(joined)] == [{"trial": 0}, {"trial": 1}]
