"""iterations="peak" against runs of a fixed length."""

import csv
import json

import numpy as np
import pytest
import xarray as xr

import cfjax
from cfjax._src.cli.main import main
from cfjax._src.studies import lengths
from cfjax._src.studies.simulation_job import SimulationJob
from tests.campaigns.runs import SCHEMES, Watch, contents, interrupt, run, sweep
from tests.campaigns.test_own_code import own
from tests.small import SMALL

pytestmark = pytest.mark.filterwarnings("error::cfjax.CfjaxWarning")
SHORT = SMALL.replace(block_size=150)
CURVES = ["sum_group_rate", "effective_rate", "sum_mse", "min_rate"]


def to_peak(drops=48, scenario=SHORT, **keywords):
    return run(drops, scenario, iterations="peak", **keywords)


def assert_like_fixed_runs(results, scenario=SHORT, longest=32, **keywords):
    """Each scheme is a run of its own length, and has the peak of a much longer one."""
    drops = results.sizes["drop"]
    for name in results.scheme.values.tolist():
        one, last = results.sel(scheme=[name]), results.last_iteration.sel(scheme=name).item()
        fixed = run(drops, scenario, name, iterations=last, **keywords)
        xr.testing.assert_equal(one.sel(iteration=slice(last))[list(fixed)], fixed)
        assert one[CURVES].sel(iteration=slice(last + 1, None)).to_dataarray().isnull().all()
        long = run(drops, scenario, name, iterations=longest)
        xr.testing.assert_equal(one.pilot_symbols, long.pilot_symbols.sel(iteration=one.iteration))
        means, summary = long.effective_rate.values[0].mean(0), cfjax.summarize(one)
        assert summary.best_iteration.item() == means.argmax() + 1 < last
        assert summary.peak_effective_rate.item() == pytest.approx(means.max(), rel=1e-12)


@pytest.fixture
def too_short(monkeypatch):
    monkeypatch.setattr(lengths, "safe_length", lambda _: 2)


@pytest.fixture
def computed(monkeypatch):
    """The first drop of each tile that is computed."""
    calls, compute = [], SimulationJob.compute

    def counted(job, device, indices, inputs=None):
        calls.append(indices[0])
        return compute(job, device, indices, inputs)

    monkeypatch.setattr(SimulationJob, "compute", counted)
    return calls


def test_each_scheme_stops_a_margin_past_its_peak():
    results = to_peak(keep="peak,precoders")
    assert_like_fixed_runs(results, keep="peak,precoders")
    last = results.last_iteration.values
    assert results.sizes["iteration"] == last.max() > last.min() and results.finite.all()
    assert (last <= 1.5 * results.peak_iteration + 3).all()
    assert json.loads(results.attrs["steps"]) == {"gb": {"step": [0.3, 0.2, 0.1]}}


def test_iterations_that_were_not_run_are_neither_failures_nor_peaks():
    results = to_peak()
    masked = results.where(results.sum_group_rate.notnull())
    xr.testing.assert_allclose(cfjax.summarize(masked), cfjax.summarize(results))
    assert cfjax.latex_table(masked) == cfjax.latex_table(results)
    shortest, longest = sorted(results.last_iteration.values)
    table = cfjax.latex_table(results.sel(iteration=longest))
    assert f"& n/a & n/a & n/a & ${shortest}$ & n/a" in table


def test_a_long_block_is_not_cut_off():
    settings = {"scenario": SMALL.replace(block_size=2000), "steps": {"gb": [0.01]}}
    results = to_peak(16, schemes="gb", **settings)
    longer = run(16, schemes="gb", iterations=64, **settings).effective_rate.values[0].mean(0)
    summary = cfjax.summarize(results)
    assert 32 < summary.best_iteration.item() == longer.argmax() + 1 < results.last_iteration < 64
    assert summary.peak_effective_rate.item() == pytest.approx(longer.max(), rel=1e-5)


def test_a_scheme_without_steps_can_look_beyond_its_first_program(monkeypatch):
    settings = {"scenario": SMALL.replace(block_size=500), "schemes": "local-mf"}
    expected = to_peak(16, **settings)
    monkeypatch.setattr(lengths, "_FIRST_HORIZON", 64)
    xr.testing.assert_identical(to_peak(16, **settings), expected)


def test_a_block_that_the_pilots_fill_ends_the_run():
    symbols = run(16, schemes="gb").pilot_symbols.values[0]
    for block_size, last in (1, 2), (symbols[1] + 1, 3):
        results = to_peak(16, SMALL.replace(block_size=block_size), schemes="gb")
        assert results.last_iteration.item() == last
        assert (results.effective_rate.sel(iteration=last) == 0).all()


def test_the_length_covers_a_rival_peak_and_a_rate_that_rises_again():
    noise = np.random.default_rng(0).normal(0, 0.05, (16, 32))
    falling = 10 - 0.2 * np.abs(np.arange(32) - 3)
    assert lengths.safe_length(falling + noise) == 6
    rival = np.where(np.arange(32) == 19, 9.999, falling) + noise - noise.mean(0)
    assert lengths.safe_length(rival) == 21
    assert lengths.safe_length(np.maximum(falling, 0.3 * np.arange(32)) + noise) > 32


def test_drops_that_break_down_do_not_shorten_the_length():
    sound = np.tile(20 - 0.1 * np.abs(np.arange(1, 33) - 12), (16, 1))
    broken = sound.copy()
    broken[:6, 2:] = np.nan
    assert lengths.length_despite_failures(broken, np.ones(32)) == lengths.safe_length(sound) == 16


def test_batches_resuming_and_other_schemes_make_no_difference(tmp_path, monkeypatch):
    whole = to_peak()
    with pytest.raises(KeyboardInterrupt):
        to_peak(out=tmp_path / "cut", progress=Watch(16, interrupt))
    for name in SCHEMES:
        alone = to_peak(schemes=name, out=tmp_path / "joined")
        xr.testing.assert_equal(alone, whole.sel(scheme=[name], iteration=alone.iteration))
    xr.testing.assert_equal(cfjax.load_results(tmp_path / "joined"), whole)
    monkeypatch.setattr(lengths, "safe_length", lambda _: pytest.fail("chosen again"))
    xr.testing.assert_identical(to_peak(out=tmp_path / "cut", batch_size=20), whole)
    for name in SCHEMES:  # One is shorter than the batches that they share.
        alone = to_peak(schemes=name, out=tmp_path / "cut")
        xr.testing.assert_equal(alone, to_peak(schemes=name, out=tmp_path / "joined"))
    xr.testing.assert_equal(cfjax.load_results(tmp_path / "cut"), whole)
    before = contents(tmp_path)
    with pytest.raises(cfjax.InputError, match="iterations is peak there and 30 here"):
        run(48, SHORT, iterations=30, out=tmp_path / "cut")
    assert contents(tmp_path) == before


def test_the_searched_steps_are_those_of_30_iterations_and_their_file_resumes(tmp_path):
    results = to_peak(16, steps=None, out=tmp_path)
    assert results.attrs["steps"] == run(16, SHORT, steps=None, iterations=30).attrs["steps"]
    again = to_peak(32, steps=tmp_path / "steps.toml", out=tmp_path)
    xr.testing.assert_identical(again, to_peak(32, steps=None))


def test_a_peak_at_the_end_goes_on_and_is_stored(too_short, computed, tmp_path):
    results, watch = to_peak(keep="peak"), Watch()
    assert results.last_iteration.sel(scheme="gb") > 2
    assert_like_fixed_runs(results, keep="peak")
    to_peak(20, schemes="gb", keep="peak", out=tmp_path, progress=watch)
    assert "Drops with more iterations" in watch.stages
    xr.testing.assert_identical(to_peak(keep="peak", out=tmp_path), results)
    computed.clear()
    xr.testing.assert_identical(to_peak(keep="peak", out=tmp_path), results)
    assert computed == []


def test_stopping_on_precision_judges_the_peak_that_it_went_on_to(too_short, tmp_path):
    fixed = run(160, SHORT, iterations=32, ci_width=1e9).attrs["ci_width_reached"]
    expected = run(5000, SHORT, iterations=32, ci_width=0.7 * fixed)
    results = to_peak(5000, ci_width=0.7 * fixed)
    assert 64 < results.sizes["drop"] == expected.sizes["drop"]
    assert results.attrs["ci_width_reached"] == pytest.approx(expected.attrs["ci_width_reached"])
    with pytest.raises(KeyboardInterrupt):
        to_peak(5000, ci_width=0.7 * fixed, out=tmp_path, progress=Watch(80, interrupt))
    xr.testing.assert_identical(to_peak(5000, ci_width=0.7 * fixed, out=tmp_path), results)


def test_each_point_of_a_sweep_has_its_own_lengths():
    results = sweep({"block_size": [60, 300]}, iterations="peak")
    assert (results.last_iteration.sel(scheme="gb").diff("block_size") > 0).all()
    for size in 60, 300:
        point = results.sel(block_size=size, drop=True)
        assert_like_fixed_runs(point, SMALL.replace(block_size=size))


@pytest.mark.thorough
def test_a_central_unit_has_no_peak_to_pass():
    results = to_peak(4, schemes=["rzf", "centralized"], metrics={"rates": cfjax.ue_rates})
    assert results.last_iteration.values.tolist() == [1, 30]
    fixed = run(4, SHORT, ["rzf", "centralized"], iterations=30, metrics={"rates": cfjax.ue_rates})
    for name in *CURVES, "rates":
        expected = fixed[name].where(fixed.iteration <= results.last_iteration)
        xr.testing.assert_equal(results[name], expected)


@pytest.mark.thorough
def test_a_folder_knows_a_users_scheme_whatever_its_length(tmp_path, monkeypatch):
    # Two lengths, and neither within the iterations that a program is first traced for.
    chosen = {"own": 35, "gb": 40}
    monkeypatch.setattr(lengths, "chosen_lengths", lambda *_: chosen)

    def resumed(factor):
        settings = {"schemes": [own(factor), "gb"], "steps": {"own": 0.3, "gb": 0.3}}
        return to_peak(16, out=tmp_path, **settings)

    first = resumed(1.0)
    assert first.last_iteration.values.tolist() == [35, 40]
    for way in r"\. It stays", ", since today's code does not reproduce":
        assert resumed(1.0).equals(first)
        with pytest.raises(cfjax.InputError, match=f"parameters of own have changed{way}"):
            resumed(2.0)
        monkeypatch.setattr("cfjax._src.campaigns.same_code.is_proven_same", lambda *_: False)
        monkeypatch.setattr("cfjax._src.campaigns.same_code.installation", lambda: "later")


def test_tables_files_and_plots_end_where_a_scheme_did(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("cfjax._src.plots.files.rendered", lambda *_: b"")
    (tmp_path / "given.toml").write_text("gb = [0.3, 0.2, 0.1]")
    keys = "base_stations=4", "bs_antennas=5", "groups=3", "group_size=2", "block_size=150"
    words = ["run", *(f"--set={key}" for key in keys), "--schemes=gb,local-mf", "--drops=48"]
    words += ["--iterations=peak", "--batch-size=16", f"--steps={tmp_path / 'given.toml'}"]
    assert main([*words, f"--out={tmp_path}", "--latex", "--json"]) == 0
    printed, results = capsys.readouterr(), to_peak()
    assert "Nothing after a scheme's last iteration was computed" in printed.err
    assert "may raise it" not in printed.err
    summary, by_iteration = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        for name in ("summary", "iterations")
    )
    lines = {kind: cfjax.plot(results, kind).lines for kind in ("rate", "sum-mse")}
    for row, name in enumerate(SCHEMES):
        last = results.last_iteration.values[row]
        rates = results.sum_group_rate.values[row, :, :last].mean(0)
        listed = json.loads(printed.out)["schemes"][name]
        assert listed["last_iteration"] == int(summary[row]["last_iteration"]) == last
        assert listed["rate"][last:] == [None] * (results.sizes["iteration"] - last)
        assert float(summary[row]["last_rate"]) == pytest.approx(rates[-1])
        own_rows = [float(each["rate"]) for each in by_iteration if each["scheme"] == name]
        assert own_rows == pytest.approx(rates) == list(lines["rate"][row].get_ydata())
        assert f"& ${last}$ & ${rates[-1]:.2f} " in (tmp_path / "summary.tex").read_text()
        errors = results.sum_mse.values[row, :, :last].mean(0)
        np.testing.assert_allclose(lines["sum-mse"][row].get_ydata(), errors)


def test_another_word_is_refused(capsys):
    with pytest.raises(cfjax.InputError, match="a whole number or \"peak\", not 'best'"):
        run(iterations="best")
    assert main(["run", "--iterations", "best"]) == 2
    assert "or peak" in capsys.readouterr().err
