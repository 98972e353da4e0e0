"""Results and scenarios as a cell's last line."""

import sys

import pytest
import xarray as xr

import cfjax
from cfjax._src.reports.notebook import dataset_html
from tests.plots import synthetic

RUN = synthetic.run(schemes=["gb", "<b>mine"])


def test_a_result_shows_its_peaks_above_its_arrays():
    table, arrays = dataset_html(RUN).split("<details", 1)
    assert f"{RUN.effective_rate[0].mean('drop').max():.2f} ±" in table
    assert "&lt;b&gt;mine" in table
    assert "<b>" not in table
    assert "ue_position_m" in arrays


@pytest.mark.parametrize(
    "other", [xr.Dataset({"a": 1}), RUN.mean("drop", keep_attrs=True), RUN[["ue_rate"]]]
)
def test_any_other_dataset_looks_as_xarray_shows_it(other):
    assert dataset_html(other).startswith(other._repr_html_()[:200])


def test_a_look_at_a_foreign_dataset_loads_nothing_of_cfjax(monkeypatch):
    assert "<summary>Arrays" in cfjax._dataset_html(RUN)
    monkeypatch.setitem(sys.modules, "cfjax._src.reports.notebook", None)
    other = xr.Dataset({"a": 1})
    assert cfjax._dataset_html(other).startswith(other._repr_html_()[:200])


def test_a_scenario_shows_its_main_and_its_changed_keys():
    shown = cfjax.Scenario(shadowing_db=4)._repr_html_()
    assert all(f">{cell}<" in shown for cell in ("base_stations", "25", "shadowing_db", "4.0"))
    assert "rician_k_db" not in shown
