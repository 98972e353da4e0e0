"""The panel without a browser: its widgets are set as a browser would set them."""

import sys
import threading
import warnings

import ipywidgets as widgets
import numpy as np
import optax
import pytest
import xarray as xr

import cfjax
from cfjax._src.explorer import computing, pictures
from cfjax._src.explorer.request import Request
from cfjax._src.runtime.pool import side_by_side
from tests.small import SMALL

NAME = "<b>$x_1$</b>"
FAILING_ANTENNAS = 6


class Marked(cfjax.Scheme):
    name, uplink, step_range = NAME, ("ul2",), None

    def update(self, station, memory, step):
        if station.precoders.shape[1] == FAILING_ANTENNAS:
            raise RuntimeError("<i>$broken$</i>")
        return station.group_channels, memory


@pytest.fixture
def drawn(monkeypatch):
    """Each picture's results, in place of the picture."""
    found = []

    def picture(results, kind):
        found.append((kind, results))
        return str(len(found) - 1).encode()

    monkeypatch.setattr(pictures, "picture", picture)
    return found


def inside(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from inside(child)


def control(panel, label):
    return next(x for x in inside(panel) if getattr(x, "description", "").startswith(label))


def text(panel):
    return "".join(each.value for each in inside(panel) if isinstance(each, widgets.HTML))


def on_screen(panel, drawn):
    """The results of the curves and of the network. None where the picture is veiled."""
    images = [each for each in inside(panel) if isinstance(each, widgets.Image)]
    return [None if "cfjax-stale" in x._dom_classes else drawn[int(x.value)][1] for x in images]


def run(code, **variables):
    exec(code, variables)
    return variables["results"]


def test_a_change_sharpens_to_what_simulate_and_the_code_give(drawn):
    panel = cfjax.explore(SMALL, "gb", drops=40)
    panel.wait()
    drawn.clear()
    control(panel, "BS power").value = 12 + 4e-15  # As a browser sends it.
    panel.wait()
    assert control(panel, "BS power").value == 12 + 4e-15
    assert [x.sizes["drop"] for kind, x in drawn if kind == "effective-rate"] == [16, 40]
    assert panel.scenario == SMALL.replace(bs_power_dbm=12)
    expected = cfjax.simulate(SMALL.replace(bs_power_dbm=12), "gb", drops=40)
    xr.testing.assert_identical(panel.results, expected)
    xr.testing.assert_identical(run(panel.code), expected)
    assert f"{expected.effective_rate.mean('drop').max():.2f} ±" in text(panel)
    assert "results = cfjax.simulate(" in text(panel)

    control(panel, "Pin").click()
    panel.scenario = SMALL.replace(ue_power_dbm=47.5)
    panel.wait()
    assert (control(panel, "BS power").value, control(panel, "UE power").value) == (30, 47.5)
    curves = on_screen(panel, drawn)[0]
    xr.testing.assert_identical(curves["pinned"], expected)
    xr.testing.assert_identical(curves["now"], panel.results)


def test_the_network_is_that_of_the_chosen_drop_and_iteration(drawn):
    panel = cfjax.explore(SMALL, "gb", drops=16)
    results = panel.results
    control(panel, "Drop").value = 5
    for iteration in 1, 4, 30:
        next(x for x in inside(panel) if isinstance(x, widgets.Play)).value = iteration
        panel.wait()
        shown = on_screen(panel, drawn)[1]
        rate = shown.peak_ue_rate.values.reshape(3, 2).min(1).sum()
        assert rate == pytest.approx(results.sum_group_rate[0, 5, iteration - 1].item(), rel=1e-5)
        np.testing.assert_array_equal(shown.ue_position_m[0], results.ue_position_m[5])


def test_the_newest_change_wins_and_no_other_is_shown_under_it(drawn, monkeypatch):
    panel = cfjax.explore(SMALL, "local-mf", drops=16)
    panel.wait()
    drawing, go, draw = threading.Event(), threading.Event(), pictures.picture
    powers, seen = [], []

    def held(*arguments):
        drawing.set()
        assert go.wait(120)
        return draw(*arguments)

    def simulate(scenario, *arguments, **keywords):
        powers.append(scenario.bs_power_dbm)
        return cfjax.simulate(scenario, *arguments, **keywords)

    monkeypatch.setattr(pictures, "picture", held)
    monkeypatch.setattr(computing, "simulate", simulate)
    for image in (each for each in inside(panel) if isinstance(each, widgets.Image)):
        image.observe(lambda change: seen.append(drawn[int(change.new)][1].scenario), "value")
    control(panel, "BS power").value = 10
    assert drawing.wait(120)
    for power in 11, 12, 13:
        control(panel, "BS power").value = power
    assert on_screen(panel, drawn) == [None, None]
    with pytest.raises(TimeoutError):
        panel.wait(0)
    go.set()
    panel.wait()
    assert powers == [10, 13]
    assert seen == [SMALL.replace(bs_power_dbm=13).to_json()] * 2


def test_a_bad_value_shows_its_message_and_the_last_good_state_stays(drawn):
    panel = cfjax.explore(SMALL, "local-mf", drops=16)
    before = panel.results
    control(panel, "BS antennas").value = 0
    assert "bs_antennas must be at least 1" in text(panel)
    assert control(panel, "BS antennas").value == 5
    control(panel, "Any key").value = "<b>$key$ = 3"
    assert "&lt;b&gt;$key$" in text(panel)
    next(x for x in inside(panel) if isinstance(x, widgets.TagsInput)).value = []
    assert "No scheme is given" in text(panel)
    with pytest.raises(cfjax.InputError, match="Scenario"):
        panel.scenario = "mine.toml"
    xr.testing.assert_identical(panel.results, before)
    xr.testing.assert_identical(on_screen(panel, drawn)[0], before)

    control(panel, "Any key").value = "ue_noise_dbm = 0 dBm"
    panel.wait()
    assert "No scheme" not in text(panel)
    assert "implausible SNR" in text(panel)
    assert control(panel, "UE noise").value == 0


def test_the_panel_and_a_cell_that_runs_meanwhile_keep_their_own_warnings(drawn, monkeypatch):
    running, go = threading.Event(), threading.Event()

    def warn(message):
        side_by_side(lambda each: warnings.warn(each, cfjax.CfjaxWarning, stacklevel=1), [message])

    def simulate(*arguments, **keywords):
        warn("Of the panel")
        running.set()
        assert go.wait(120)
        return cfjax.simulate(*arguments, **keywords)

    monkeypatch.setattr(computing, "simulate", simulate)
    with warnings.catch_warnings(record=True, action="default") as printed:
        panel = cfjax.explore(SMALL, "local-mf", drops=16)
        assert running.wait(120)
        warn("Of the cell")
        warnings.filterwarnings("error", "Strict")
        go.set()
        panel.wait()
        assert "Of the cell" not in text(panel)
        with pytest.raises(cfjax.CfjaxWarning):
            warn("Strict")
        control(panel, "Any key").value = "spacing_m = 0.5"
        panel.wait()
    assert [str(each.message) for each in printed] == ["Of the cell"]
    assert "Of the panel" in text(panel)
    assert "only 0.5 m wide" in text(panel)


def test_an_own_scheme_stays_text_and_its_failure_is_survived(monkeypatch):
    panel = cfjax.explore(SMALL, Marked(), drops=16)
    assert "Compiling" in text(panel)
    xr.testing.assert_identical(run(panel.code, Marked=Marked), panel.results)
    images = [each.value for each in inside(panel) if isinstance(each, widgets.Image)]
    assert [each[:4] for each in images] == [b"\x89PNG"] * 2
    assert "&lt;b&gt;$x_1$" in text(panel)
    assert "<b>" not in text(panel)

    control(panel, "BS antennas").value = 6
    with pytest.warns(cfjax.CfjaxWarning, match="last good settings.*broken"):
        panel.wait()
    assert panel.scenario == SMALL
    assert control(panel, "BS antennas").value == 5
    assert "&lt;i&gt;$broken$" in text(panel)

    monkeypatch.setitem(globals(), "FAILING_ANTENNAS", 5)
    panel.scenario = SMALL
    with pytest.raises(cfjax.InputError, match="broken"):
        panel.wait()


@pytest.mark.thorough
def test_given_channels_set_the_sizes_and_have_no_network_picture(drawn):
    given = 1e-5 * np.random.default_rng(0).normal(size=(9, 4, 6, 5, 2, 2)) @ [1, 1j]
    panel = cfjax.explore(cfjax.Scenario(groups=3, group_size=2), "local-mf", channels=given)
    expected = cfjax.simulate(SMALL, "local-mf", channels=given)
    xr.testing.assert_identical(panel.results, expected)
    xr.testing.assert_identical(run(panel.code, panel=panel), expected)
    assert control(panel, "BSs").value == 4
    assert control(panel, "Spacing").disabled
    assert {kind for kind, _ in drawn} == {"effective-rate"}


def test_the_code_spells_out_lists_and_names_what_it_cannot_spell():
    scenario = SMALL.replace(group_size=[1, 2, 3], dl_pilots=np.fft.fft(np.eye(4))[:, :3])
    learned = cfjax.with_optimizer("gb", optax.sgd(0.1))
    request = Request.of(scenario, ["GB", learned, Marked()], 7, None)
    code = request.code(request, {"mine": request, "Renamed": Marked})
    assert "['gb', mine.schemes['gb-optax'], Renamed()]" in code
    assert "['gb', sgd, " in request.code(request, {"sgd": learned})
    assert eval(code.splitlines()[3].strip(" ,")) == scenario


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.delitem(sys.modules, "cfjax._src.explorer.panel", raising=False)
    with pytest.raises(cfjax.InputError, match=r"ipywidgets.*\[notebook\]"):
        cfjax.explore()
