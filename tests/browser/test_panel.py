"""The panel in JupyterLab, used with a mouse and a keyboard. `make test-browser` runs it."""

import json
import re

import pytest
from playwright.sync_api import expect

import cfjax
from tests.browser import lab
from tests.small import SMALL

DROPS = 40
NAME = "<b>$x_1$</b>"
CELL = f"""
import cfjax

class Marked(cfjax.Scheme):
    name, uplink, step_range = {NAME!r}, ("ul2",), None

    def update(self, station, memory, step):
        return station.group_channels, memory

panel = cfjax.explore(cfjax.{SMALL!r}, ["local-mf", Marked()], drops={DROPS})
panel
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def page(folder):
    with lab.notebook(folder, [CELL, "panel.results"]) as page:
        expect(lab.run_cell(page, 0)).to_contain_text("Ready")
        yield page


@pytest.fixture
def panel(page):
    """Strict: there must be just one, although `explore` and the last line both show it."""
    return page.locator(".cfjax-panel")


def slider(panel, label):
    return panel.locator(".widget-slider", has_text=label)


def power(panel):
    return float(
        slider(panel, "BS power").locator(".widget-readout").inner_text().replace("−", "-")
    )


def expect_table_of(panel, bs_power_dbm):
    results = cfjax.simulate(SMALL.replace(bs_power_dbm=bs_power_dbm), "local-mf", drops=DROPS)
    peak = results.effective_rate.mean("drop").max()
    expect(panel).to_contain_text(f"bs_power_dbm={bs_power_dbm:g}. {DROPS} drops")
    expect(panel.locator("tbody tr").first.locator("td").nth(1)).to_contain_text(f"{peak:.2f} ±")
    expect(panel.locator(".cfjax-stale")).to_have_count(0)


def test_dragging_a_slider_changes_the_table_to_the_values_of_simulate(page, panel):
    handle = slider(panel, "BS power").locator(".noUi-handle")
    handle.hover()
    box = handle.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] - 40, box["y"], steps=4)
    page.mouse.up()
    assert power(panel) < 20
    expect_table_of(panel, power(panel))


def test_of_quick_changes_the_last_wins(panel):
    last = power(panel) + 5
    for key in ["ArrowRight"] * 7 + ["ArrowLeft"] * 2:
        slider(panel, "BS power").locator(".noUi-handle").press(key)
    expect_table_of(panel, last)
    assert power(panel) == last


def test_a_bad_value_shows_its_message_and_changes_nothing(panel):
    table, field = panel.locator("table").inner_text(), panel.get_by_label("BS antennas")
    field.fill("0")
    field.press("Enter")
    expect(panel.locator(".cfjax-error")).to_contain_text("bs_antennas must be at least 1, not 0.")
    expect(field).to_have_value("5")
    assert panel.locator("table").inner_text() == table


def test_names_and_errors_stay_text(page, panel):
    panel.get_by_label("Any key").fill(f"{NAME} = 1")
    panel.get_by_label("Any key").press("Enter")
    expect(panel.locator(".cfjax-error")).to_contain_text(NAME)
    for view in panel, lab.run_cell(page, 1):
        expect(view.locator("tbody").first).to_contain_text(NAME)
        expect(view.locator("b, mjx-container")).to_have_count(0)


def test_the_play_button_moves_the_network_on(panel):
    image, readout = (
        panel.locator("img").last,
        slider(panel, "Iteration").locator(".widget-readout"),
    )
    picture, iteration = image.get_attribute("src"), readout.inner_text()
    panel.locator(".widget-play button").first.click()
    expect(readout).not_to_have_text(iteration)
    expect(image).not_to_have_attribute("src", picture)
    panel.locator(".widget-play button").first.click()


def test_the_saved_notebook_holds_a_still_picture_that_the_live_panel_hides(page, panel, folder):
    still = page.get_by_alt_text("A still picture of the panel").locator("..")
    expect(still).to_contain_text(re.compile(f"bs_power_dbm={power(panel):g}\\. "))
    expect(still).to_be_hidden()
    page.evaluate("jupyterapp.shell.currentWidget.context.save()")
    outputs = json.loads((folder / "panel.ipynb").read_text("utf-8"))["cells"][0]["outputs"]
    assert "image/png" in outputs[-1]["data"]
