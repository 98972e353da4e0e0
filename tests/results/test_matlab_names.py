"""No name is lost in a .mat file, whatever users call their metrics and attributes."""

import re

import numpy as np
import scipy.io
import xarray as xr

import cfjax

LONG = "a" * 63
NAMES = [
    *("η", "γ", "x_", "x__2", "sum mse", "sum-group rate", "ue rate", "sum_mse", "sum_group_rate"),
    *("dims", "units", "attributes", "renamed", "units_2", "end", "for", "_hidden", "2nd", "x2nd"),
    *(LONG + "b", LONG + "c", LONG, "A", "a", "line\nbreak", "é" * 70, "ü" * 70),
]
VALID = {"x_", "x__2", "sum_mse", "sum_group_rate", "units_2", "x2nd", LONG, "A", "a"}


def saved(results, folder):
    cfjax.save_results(results, folder / "results.mat")
    contents = scipy.io.loadmat(folder / "results.mat", simplify_cells=True)
    return {name: value for name, value in contents.items() if not name.startswith("__")}


def test_every_variable_and_attribute_can_be_found_by_its_old_name(tmp_path):
    values = dict(zip(NAMES, np.random.default_rng(0).normal(size=(len(NAMES), 2)), strict=True))
    results = xr.Dataset(
        {name: ("the drop", row, {"units": f"of {name}"}) for name, row in values.items()},
        coords={"the drop": [5, 6]},
        attrs={name: row[0] for name, row in values.items()},
    )
    contents = saved(results, tmp_path)
    variables, attributes = (
        {old: new for new, old in contents["renamed"][kind].items()}
        for kind in ("variables", "attributes")
    )
    assert set(variables) == {*NAMES, "the drop"} - VALID
    for name, row in values.items():
        new = variables.get(name, name)
        np.testing.assert_array_equal(contents[new], row)
        assert contents["units"][new] == f"of {name}"
        assert list(contents[contents["dims"][new]]) == [5, 6]
        assert contents["attributes"][attributes.get(name, name)] == row[0]
    for name in *contents, *contents["attributes"]:
        assert re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,62}", name) and name not in ("end", "for")
    # These results have no rates of UEs, so nothing may pass for them.
    assert "ue_rate" not in contents


def test_a_file_without_such_names_has_no_record_of_them(tmp_path):
    contents = saved(xr.Dataset({"sum_mse": ("drop", [1.0, 2.0])}, attrs={"seed": 1}), tmp_path)
    assert set(contents) == {"sum_mse", "dims", "units", "attributes"}
