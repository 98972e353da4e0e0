"""From the request to the files."""

import numpy as np
import pytest

import cfjax
from cfjax._src.campaigns.checkpoint.folder import locked
from cfjax._src.cli.main import main
from cfjax._src.paper import drawing, names, runs
from cfjax._src.paper import reproduce as library
from cfjax._src.paper.figures import figures
from cfjax._src.paper.reproduce import reproduce
from cfjax._src.studies.description import simulation_request
from cfjax._src.studies.planning import plan
from tests.paper.made_up import results_of
from tests.small import SMALL


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_names_as_people_type_them():
    typed = ["II", "Fig. 9", 4, "figure-4", "table-1", "2,3,"]
    assert names.chosen(typed) == [*(f"figure-{n}" for n in (2, 3, 4, 9)), "table-1", "table-2"]
    assert names.chosen(()) == names.chosen(None) == list(names.ITEMS)


@pytest.mark.parametrize("word", ["1", "10", "table-3", "", "2-5", "4.5"])
def test_a_bad_name_fails_before_any_work(word, engine, tmp_path, capsys):
    assert main(["reproduce", "4", word, "--out", str(tmp_path / "out")]) == 2
    assert "Choose from 2 to 9" in capsys.readouterr().err
    assert not engine
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "out"), [("report.md", ""), ("figure-5.pdf", ""), ("a", "a"), ("a", "a/b")]
)
def test_a_users_file_is_never_replaced(name, out, engine, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(cfjax.InputError):
        reproduce([4, 5], 8, tmp_path / out, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert not engine


def test_figures_of_peaks_stop_at_them_unless_their_folder_began_otherwise(
    engine, no_pictures, tmp_path
):
    begun = runs.resized(cfjax.Scenario(), "bs_antennas")[4]
    request = simulation_request([plan(begun.scenario, begun.schemes, iterations=15)], {})
    with locked(folder := tmp_path / "cfjax-runs" / begun.name, request, False):
        (folder / "results.nc").touch()
    reproduce(7, 20, tmp_path)
    assert [call["iterations"] for call in engine] == [15, 30, "peak", "peak"]
    found = table(tmp_path / "figure-7.csv")
    fixed = results_of(begun.scenario.replace(bs_antennas=32), begun.schemes, 20, 30)
    effective = fixed.sum_group_rate.mean("drop") * (1 - fixed.pilot_symbols / 1000)
    assert found["gb"][-1] == pytest.approx(effective.sel(scheme="gb").max().item())
    reproduce(7, 20, tmp_path, overwrite=True)
    assert engine[4]["iterations"] == "peak"


def test_the_command_computes_one_figure_and_later_adds_another(engine, tmp_path, capsys):
    assert main(["reproduce", "4", "--drops", "20", "--out", str(tmp_path)]) == 0
    assert [(call["name"], call["schemes"]) for call in engine] == [("main", runs.PLOTTED)]
    assert "Figure 4: Distributed BR-GS peaks at" in capsys.readouterr().out
    assert (tmp_path / "figure-4.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "figure-4.pdf").read_bytes().startswith(b"%PDF")
    before = (tmp_path / "report.md").read_text("utf-8")

    assert main(["reproduce", "I", "--out", str(tmp_path)]) == 0
    after = (tmp_path / "report.md").read_text("utf-8")
    assert before[before.index("## Figure 4") :] in after
    assert "## Table I:" in after
    assert "## Figure 5" not in after
    assert len(engine) == 1


def test_all_figures_share_their_runs(engine, no_pictures, tmp_path):
    reproduce(range(2, 10), 8, tmp_path)
    scenarios = {call["name"]: call["scenario"] for call in engine}
    assert len(engine) == len(scenarios) == 14
    assert scenarios["equal-accuracy"].group_pilot_power_offset_db == pytest.approx(6.0206)
    assert (scenarios["group-size-16"].users, scenarios["group-size-16"].groups) == (128, 8)

    by_iteration, by_block = table(tmp_path / "figure-4.csv"), table(tmp_path / "figure-5.csv")
    for number, column, default in (
        (5, "block_size", 1000),
        (6, "group_size", 4),
        (7, "bs_antennas", 8),
    ):
        rows = table(tmp_path / f"figure-{number}.csv")
        assert rows["br_gs"][rows[column] == default] == by_iteration["br_gs"].max()
    rate, steps = table(tmp_path / "figure-3.csv")["br"], np.arange(1, 31)
    effective = rate * (1 - 48 * steps / by_block["block_size"][:, None])
    assert by_block["br"] == pytest.approx(effective.max(1))
    assert list(by_block["br_iteration"]) == list(effective.argmax(1) + 1)
    # The made-up gb-residual is slower but cheaper, so it loses only in long blocks.
    behind = by_block["block_size"][by_block["gb_residual"] < by_block["gb"]]
    (remark,) = [
        line
        for line in (tmp_path / "report.md")
        .read_text("utf-8")
        .split("## Figure 5")[1]
        .split("## ")[0]
        .splitlines()
        if "is below gb" in line
    ]
    assert 0 < len(behind) < len(by_block)
    assert [size for size in by_block["block_size"] if f"= {size:.0f} (" in remark] == list(behind)


def test_failed_drops_and_late_peaks_are_reported(monkeypatch, no_pictures, tmp_path):
    results = results_of(cfjax.Scenario(), runs.PLOTTED, 8, 4)
    results.sum_group_rate.loc[{"scheme": "gb", "drop": 3}] = np.nan
    results.finite.loc[{"scheme": "gb", "drop": 3}] = False
    monkeypatch.setattr(library, "simulate", lambda *_, **__: results)
    text = reproduce(5, 8, tmp_path)["figure-5"].text
    assert "gb: 1 of 8 drops are not finite" in text
    assert "gb peaks at the last iteration" in text
    assert np.isfinite(table(tmp_path / "figure-5.csv")["gb_low"]).all()


def test_one_drop_gives_figures_but_no_verdict_on_a_rate(engine, no_pictures, tmp_path):
    sections = reproduce([2, 4, 5, 9], 1, tmp_path)
    assert {verdict for each in sections.values() for _, verdict in each.verdicts} == {"undecided"}


def test_the_picture_shows_the_curves_and_marks_what_the_paper_lacks():
    figure = figures(cfjax.Scenario())["figure-4"]
    results = results_of(cfjax.Scenario(), runs.PLOTTED, 8, 30)
    ax = drawing.draw(figure, figure.curves(results), "", "")
    (line,) = [line for line in ax.lines if line.get_label() == "Distributed GB"]
    rate = results.sum_group_rate.sel(scheme="gb").mean("drop").values
    assert line.get_ydata() == pytest.approx(rate * (1 - 0.024 * np.arange(1, 31)))
    assert sum("not from the paper" in text.get_text() for text in ax.get_legend().texts) == 1


def test_real_runs_resume_extend_and_refuse_another_seed(monkeypatch, no_pictures, tmp_path):
    """The engine runs two schemes, whose rates stand in for the others'."""
    run, computed = runs.Run("main", SMALL, ("gb", "local-mf")), []
    monkeypatch.setattr(runs, "main", lambda _: run)

    def simulate(*arguments, **keywords):
        results = cfjax.simulate(*arguments, **keywords)
        picks = [int(name in runs.LOCAL) for name in runs.PLOTTED]
        return results.isel(scheme=picks).assign_coords(scheme=list(runs.PLOTTED))

    def again(drops, **keywords):
        computed.clear()
        reproduce(
            4, drops, tmp_path, base=SMALL, progress=lambda *step: computed.append(step), **keywords
        )
        return table(tmp_path / "figure-4.csv")["gb"]

    monkeypatch.setattr(library, "simulate", simulate)
    first = again(16)
    summary = cfjax.summarize(cfjax.load_results(tmp_path / "cfjax-runs" / "main"))
    assert first == pytest.approx(summary.effective_rate.sel(scheme="gb").values)
    assert list(again(16)) == list(first)
    assert computed == []
    again(32)
    assert next(step[1:] for step in computed if step[0].endswith("drops")) == (16, 32)
    with pytest.raises(cfjax.InputError, match="seed is 0 there and 1 here"):
        reproduce([2, 4], 16, tmp_path, seed=1, base=SMALL)
    assert not (tmp_path / "figure-2.csv").exists()
    assert list(again(16, seed=1, overwrite=True)) != list(first)
