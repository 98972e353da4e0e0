"""Folders with users' code from release 0.2 open and extend, unless that code has changed."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cfjax
from cfjax._src.cli.main import main
from tests.campaigns.runs import contents
from tests.small import thorough
from tests.stored import with_own_code as made

pytestmark = pytest.mark.filterwarnings("ignore:The drops come from several releases")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parent / "format-1-own-code", tmp_path / "copy")


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        thorough("grown", [({"level": 0.49}, "late"), ({"gain": 1.05}, "echo")]),
        thorough("swept", [({"level": 0.49}, "outside")]),
        (
            "modelled",
            [({"gain": 1.1e-10}, "the channel model"), ({"scale": 1.01}, "the metric power")],
        ),
    ],
)
def test_a_folder_extends_only_with_the_code_that_made_it(folder, name, changes):
    run, out = getattr(made, name), folder / name
    stored, batches = cfjax.load_results(out), set(out.rglob("*.npz"))
    for change, part in changes:
        with pytest.raises(cfjax.InputError, match=f"of {part} have changed.*not reproduce drop"):
            run(out, **change)
    assert set(out.rglob("*.npz")) == batches
    extended = run(out, drops=4).sum_group_rate
    xr.testing.assert_equal(extended.isel({"drop": slice(2)}), stored.sum_group_rate)
    xr.testing.assert_allclose(extended, run(None, drops=4).sum_group_rate, rtol=1e-3)


@pytest.mark.parametrize(("level", "drop"), [(0.5, 2), (0.25, 0)])
def test_a_folder_that_mixes_two_versions_is_named_and_kept(folder, level, drop):
    before = contents(folder)
    with pytest.raises(cfjax.InputError, match=f"not reproduce drop {drop}. It stays as it is"):
        made.mixed(folder / "mixed", level=level)
    assert contents(folder) == before
    assert cfjax.load_results(folder / "mixed").sizes["drop"] == 4


def test_a_learning_resumes_only_with_the_code_that_made_it(folder):
    (file,) = (folder / "tuned").iterdir()
    with pytest.raises(cfjax.InputError, match="has changed since"):
        made.tuned(folder / "tuned", sign=-1.0)
    resumed = made.tuned(folder / "tuned")
    assert list((folder / "tuned").iterdir()) == [file]
    np.testing.assert_array_equal(resumed.curve[0], np.load(file)["curve"][:, 1])


def test_ergodic_results_open_and_todays_seed_gives_their_setups(folder, capsys):
    stored = cfjax.load_results(folder / "ergodic")
    assert main(["plot", str(folder / "ergodic")]) == 0
    assert "21.28 ± 7.05" in capsys.readouterr().out
    again = cfjax.ergodic(made.BOOK, "mr,p-mmse", setups=3, realizations=20, seed=7)
    xr.testing.assert_allclose(again.drop_vars(["converged", "link_power"]), stored, rtol=1e-4)
    assert again.attrs.keys() == {*stored.attrs, "link"}


def test_an_ergodic_folder_without_a_link_extends_as_the_downlink(folder):
    run = {"schemes": "mr,p-mmse", "realizations": 20, "seed": 7, "out": folder / "ergodic-grown"}
    with pytest.raises(cfjax.InputError, match="link is downlink there and uplink here"):
        cfjax.ergodic(made.BOOK, link="uplink", **run)
    extended, whole = (
        cfjax.ergodic(made.BOOK, setups=3, **run),
        cfjax.load_results(folder / "ergodic"),
    )
    xr.testing.assert_allclose(extended.ue_rate, whole.ue_rate, rtol=1e-4)
